package iwf

import (
	"sync"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// ear hears one leg. It cuts the call's speech into transmissions for the radio
// side, and hands floor verdicts to the radio that is waiting for them.
type ear struct {
	terminal *terminal
	leg      *mcptt.Leg

	mu       sync.Mutex
	floor    mcptt.FloorEvent // the latest FloorHeld or FloorFree
	burst    *downlink
	began    time.Time
	verdicts func(mcptt.FloorEvent)
	ended    bool
}

func newEar(t *terminal, leg *mcptt.Leg) *ear { return &ear{terminal: t, leg: leg} }

// expect sends floor events to see, which must not block, until stop is called.
func (e *ear) expect(see func(mcptt.FloorEvent)) (stop func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.verdicts = see
	return func() { e.expect(nil) }
}

func (e *ear) held() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.floor.Kind == mcptt.FloorHeld
}

// Floor implements [mcptt.Ear].
func (e *ear) Floor(event mcptt.FloorEvent) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.verdicts != nil && event.Kind != mcptt.FloorAsked {
		e.verdicts(event)
	}
	switch event.Kind {
	case mcptt.FloorHeld:
		e.floor = event
		if e.burst != nil && !e.burst.claim(event) {
			e.finish()
		}
	case mcptt.FloorAsked:
		e.finish()
		e.begin(event)
	case mcptt.FloorFree, mcptt.FloorGranted:
		e.floor = mcptt.FloorEvent{Kind: mcptt.FloorFree}
		if event.Kind == mcptt.FloorGranted || !e.overtaken() {
			e.finish()
		}
	}
}

// overtaken reports whether speech has just come ahead of its Floor Taken. Speech and floor
// control travel apart, so a Floor Idle at that moment is older than the speech and does not end it.
func (e *ear) overtaken() bool {
	return e.burst != nil && e.burst.floor.Load() == nil && time.Since(e.began) < namePatience
}

// Frame implements [mcptt.Ear].
func (e *ear) Frame(f codec.Frame) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.burst == nil || e.burst.starved.Load() {
		e.finish()
		e.begin(e.floor)
	}
	if e.burst != nil {
		_ = e.burst.speech.Write(f) // a refused burst has been reported already
	}
}

func (e *ear) begin(event mcptt.FloorEvent) {
	if !e.ended {
		e.burst, e.began = e.terminal.transmit(e.leg, event), time.Now()
	}
}

// finish lets the present transmission drain.
func (e *ear) finish() {
	if e.burst != nil {
		_ = e.burst.speech.Close()
		e.burst = nil
	}
}

func (e *ear) end() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.ended = true
	e.finish()
}
