package dvm

import (
	"errors"
	"fmt"
	"time"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/jitter"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/fne"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/p25"
)

const (
	// streamTimeout ends a call whose TDU never comes.
	streamTimeout = time.Second
	// streamMemory is how long an ended stream is known, to drop its stragglers.
	streamMemory = 3 * time.Second
	// maxHeld is how many LDUs may wait for a late entry's link control and algorithm.
	maxHeld    = 3
	maxStreams = 1024
)

// inbound is one stream from the network. After a fade it may open again.
type inbound struct {
	// t is fixed by the first LDU that names a destination, and so outlasts damaged link control.
	t         lmr.Transmission
	described bool // link control has been seen
	clear     bool // and so has the algorithm
	encrypted bool
	echo      bool

	order    reorder
	held     []parcel
	delivery *delivery // nil while closed

	heard      time.Time
	closeAt    time.Time // set while it waits for LDUs that its end overtook
	terminated bool
	displaced  bool // another stream has taken its destination
}

func (c *inbound) named() bool { return destinationOf(c.t) != destination{} }

// over reports whether the stream can never open again.
func (c *inbound) over() bool { return c.terminated && c.closeAt.IsZero() }

// receiver turns the FNE's voice streams into transmissions. It is given the time, and blocks only in close.
type receiver struct {
	floor   *floor
	courier *courier
	drops   *drops.Counter
	calls   map[fne.StreamID]*inbound
	sweeps  *time.Ticker // runs while there are calls
}

func newReceiver(h lmr.Handler, f *floor, counter *drops.Counter, log zerolog.Logger) *receiver {
	r := &receiver{
		floor: f, courier: newCourier(h, counter, log), drops: counter,
		calls: map[fne.StreamID]*inbound{}, sweeps: time.NewTicker(codec.FrameTime),
	}
	r.sweeps.Stop()
	return r
}

// call returns nil when there is no room for another.
func (r *receiver) call(now time.Time, stream fne.StreamID) *inbound {
	if c, ok := r.calls[stream]; ok {
		return c
	}
	if len(r.calls) >= maxStreams {
		r.drops.Add(drops.Overflow, fmt.Errorf("more than %d streams", maxStreams))
		return nil
	}
	if len(r.calls) == 0 {
		r.sweeps.Reset(codec.FrameTime)
	}
	r.calls[stream] = &inbound{heard: now}
	return r.calls[stream]
}

func (r *receiver) voice(now time.Time, stream fne.StreamID, seq uint16, m *p25.Message) {
	c := r.call(now, stream)
	if c == nil {
		return
	}
	if !c.named() {
		c.t = m.Transmission()
		c.echo = c.named() && r.floor.echoes(now, c.t)
	}
	if cause, ok := r.admit(now, c, seq, m); !ok {
		r.drops.Add(cause, nil)
		return
	}
	c.heard = now
	if c.delivery == nil && c.named() {
		r.open(now, c, m.Control)
	}
	c.learn(m)
	r.forward(now, c, false)
}

func (r *receiver) admit(now time.Time, c *inbound, seq uint16, m *p25.Message) (drops.Cause, bool) {
	switch {
	case c.over():
		return drops.Late, false
	case c.echo:
		c.heard = now
		return dropEcho, false
	case c.displaced && c.delivery == nil && r.floor.heldByRadio(destinationOf(c.t)):
		c.heard = now
		return dropCollision, false
	}
	err := c.order.push(now, seq, m)
	if errors.Is(err, jitter.ErrDuplicate) {
		return drops.Duplicate, false
	}
	return drops.Late, err == nil
}

// open takes the destination, whether or not the speech will be of use.
func (r *receiver) open(now time.Time, c *inbound, control p25.Control) {
	c.delivery, c.displaced = r.courier.start(destinationOf(c.t)), false
	if c.terminated {
		return
	}
	theirs, ours := r.floor.seize(c)
	if theirs != nil {
		theirs.displaced, theirs.closeAt = true, now.Add(reorderWindow)
	}
	if ours != nil {
		why := lmr.ErrBusy
		if control&p25.SwitchOver != 0 {
			why = lmr.ErrPreempted
		}
		ours.lose(fmt.Errorf("%w: the FNE has chosen radio %d", why, c.t.Source))
	}
}

// learn acts on arrival, so that one encrypted LDU also stops those that still wait.
func (c *inbound) learn(m *p25.Message) {
	if !c.described && m.LinkControl.Valid() {
		t := m.Transmission()
		c.described, c.t.Emergency = true, t.Emergency
		if c.t.Source == 0 {
			c.t.Source = t.Source
		}
	}
	c.clear = c.clear || m.Encryption.Algorithm == p25.Clear
	if !c.encrypted && m.Encrypted() {
		c.encrypted, c.held = true, []parcel{{kind: encryptedSpeech}}
	}
}

// forward hands on what is in order. At a late entry it first waits for both
// kinds of LDU: one tells of an emergency, and the other of encryption.
func (r *receiver) forward(now time.Time, c *inbound, drain bool) {
	for {
		frames, lost, ok := c.order.pop(now, drain)
		if !ok {
			break
		}
		if c.encrypted {
			continue
		}
		for range lost {
			r.drops.Add(drops.Lost, nil)
			c.held = append(c.held, parcel{kind: lostSpeech})
		}
		c.held = append(c.held, parcel{kind: speech, frames: frames})
	}
	// Speech that has waited in vain is taken for what its service options say.
	if waited := drain || len(c.held) > maxHeld; waited && c.delivery == nil {
		for range c.held {
			r.drops.Add(dropNameless, nil)
		}
		c.held = c.held[:0]
	} else if waited {
		c.described, c.clear = true, true
	}
	if c.delivery != nil && (c.encrypted || c.described && c.clear) {
		for _, p := range c.held {
			p.t = c.t
			c.delivery.send(p)
		}
		c.held = c.held[:0]
	}
}

// terminate ends only the TDU's own stream: the FNE also relays those of talkers who lost.
func (r *receiver) terminate(now time.Time, stream fne.StreamID) {
	if c := r.call(now, stream); c != nil && !c.terminated {
		c.terminated, c.heard, c.closeAt = true, now, now.Add(reorderWindow)
		r.floor.vacate(c, time.Time{})
	}
}

func (r *receiver) sweep(now time.Time) {
	for stream, c := range r.calls {
		quiet := now.Sub(c.heard)
		if quiet >= streamTimeout || !c.closeAt.IsZero() && !now.Before(c.closeAt) {
			r.end(now, c)
		} else {
			r.forward(now, c, false)
		}
		if quiet >= streamMemory {
			delete(r.calls, stream)
		}
	}
	if len(r.calls) == 0 {
		r.sweeps.Stop()
	}
}

func (r *receiver) end(now time.Time, c *inbound) {
	r.forward(now, c, true)
	c.closeAt, c.order.flowing = time.Time{}, false
	if c.delivery != nil {
		r.floor.vacate(c, c.heard.Add(collisionTime))
		c.delivery.end()
		c.delivery = nil
	}
}

// close ends every call, and waits until the handler has been told.
func (r *receiver) close() {
	r.sweeps.Stop()
	for _, c := range r.calls {
		r.end(time.Now(), c)
	}
	r.courier.wait()
}
