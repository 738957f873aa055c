package iwf

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

const (
	// namePatience is how long speech waits for the Floor Taken that names its
	// talker. If none comes, less than half that much speech is only stragglers.
	namePatience = 200 * time.Millisecond
	// silencePatience unkeys when a talker's packets stop without a release.
	silencePatience = 2 * time.Second
	// keyPatience bounds one attempt to get the channel, and keyRetry spaces them. A
	// trunked system may queue a request for seconds, and the spool outlasts that wait.
	keyPatience = 8 * time.Second
	keyRetry    = 100 * time.Millisecond
	// staleSpeech is how late speech may still be put on the air.
	staleSpeech = 3 * time.Second
	// copyPatience is how long a console has to repeat speech, our own first LDU included.
	copyPatience = 1200 * time.Millisecond
)

var errNoChannel = fmt.Errorf("%w: the radio system gave no channel within %v", lmr.ErrDenied, keyPatience)

// downlink is one talker's speech on its way to the radios.
type downlink struct {
	*terminal
	leg    *mcptt.Leg
	speech *spool
	// asked is set when the floor waits for the radio system's consent.
	asked   bool
	floor   atomic.Pointer[mcptt.FloorEvent] // nil until the talker is known
	named   signal
	starved atomic.Bool // it gave up waiting, so later speech needs another key-up
	began   time.Time
	// standIn is set when it goes out in place of a console's copy that did not come.
	standIn bool
}

// transmit starts a transmission for whoever the event names. It does not block.
func (t *terminal) transmit(leg *mcptt.Leg, event mcptt.FloorEvent) *downlink {
	d := &downlink{terminal: t, leg: leg, speech: newSpool(t.link, nil), asked: event.Kind == mcptt.FloorAsked, named: newSignal(), began: time.Now()}
	if d.asked || event.Kind == mcptt.FloorHeld {
		d.claim(event)
	}
	if !t.downlinks.join(&t.link.tasks, d.run) {
		d.speech.refuse(lmr.ErrBusy)
	}
	return d
}

// claim reports whether the transmission is this talker's, as it becomes if it was nobody's.
func (d *downlink) claim(event mcptt.FloorEvent) bool {
	if d.floor.CompareAndSwap(nil, &event) {
		d.named.fire()
	}
	return d.floor.Load().Talker == event.Talker
}

func (d *downlink) run() {
	defer d.speech.refuse(lmr.ErrDenied)
	event, ok := d.awaitTalker()
	if !ok {
		d.starved.Store(true)
		return
	}
	tx := d.address
	tx.Source, tx.Alias = d.link.gateway.directory().sourceOn(d.link, event.Talker)
	tx.Emergency = event.Emergency
	if !d.needed(event.Talker) {
		d.consent(true)
		d.speech.discard()
		return
	}
	d.setPeer(tx.Source)
	ctx, cancel := context.WithTimeoutCause(d.ctx, d.link.settings().MaxTalkTime, errTooLong)
	defer cancel()
	switch err := d.carry(ctx, tx, event.Talker); {
	case errors.Is(err, errStarved):
		d.starved.Store(true)
	case err != nil && d.ctx.Err() == nil:
		d.leg.Note(true, "not transmitted: "+err.Error())
		skipped := d.link.skipped(tx, fmt.Sprintf("the speech of %s was not transmitted: %v", event.Talker, err))
		skipped.Talker = event.Talker
		d.link.gateway.emit(skipped)
	}
}

func (d *downlink) awaitTalker() (mcptt.FloorEvent, bool) {
	select {
	case <-d.named:
	case <-time.After(namePatience):
	case <-d.ctx.Done():
		return mcptt.FloorEvent{}, false
	}
	if event := d.floor.Load(); event != nil {
		return *event, true
	}
	frames, _, _ := d.speech.state()
	return mcptt.FloorEvent{}, frames >= int(namePatience/codec.FrameTime)/2
}

// needed reports whether radios would miss the speech if it were not sent on this talkgroup.
func (d *downlink) needed(talker mcptt.UserID) bool {
	l, id := d.link, d.address.Talkgroup
	dir := l.gateway.directory()
	if _, routed := dir.Routes[Talkgroup{l.name, id}]; id != 0 && !routed {
		return d.spoken.Load() // a supergroup, which radios have moved to only if one has talked on it
	}
	patch, patched := l.echoes.repeaterOf(id)
	if !patched || !d.leftTo(patch, talker) {
		return true
	}
	// A console that announces a patch may yet fail to repeat, and only its copy shows that it does.
	d.consent(true)
	for !l.echoes.repeating(patch) {
		if time.Since(d.began) >= copyPatience {
			frames, _, open := d.speech.state()
			d.standIn = true
			return frames > 0 || open
		}
		select {
		case <-time.After(keyRetry):
		case <-d.ctx.Done():
			return false
		}
	}
	return false
}

// leftTo reports whether another member of a console's patch has the speech, from which the console repeats it here.
func (d *downlink) leftTo(patch lmr.Patch, talker mcptt.UserID) bool {
	l, id := d.link, d.address.Talkgroup
	dir := l.gateway.directory()
	if from, ok := l.echoes.origin(dir.unitOf(l, talker)); ok && repeats(patch, from, id) {
		return true
	}
	regroups := l.gateway.server.Regroups()
	for _, other := range patch.Talkgroups {
		route, routed := dir.Routes[Talkgroup{l.name, other}]
		if other == id {
			break
		} else if routed && repeats(patch, other, id) && conversation(regroups, route.Group) == conversation(regroups, d.route.Group) {
			return true
		}
	}
	return false
}

func (d *downlink) consent(given bool) {
	if _, _, current := d.speech.state(); d.asked && current {
		d.leg.Consent(given)
	}
	d.asked = false
}

// carry keeps trying for the channel while the speech is fresh: the link may
// return, or the radio that holds it unkey.
func (d *downlink) carry(ctx context.Context, tx lmr.Transmission, talker mcptt.UserID) error {
	for deadline := time.Now().Add(staleSpeech); ; {
		err := d.keyAndPlay(ctx, tx, talker)
		refused := errors.Is(err, lmr.ErrBusy) || errors.Is(err, lmr.ErrDenied) || errors.Is(err, lmr.ErrPreempted)
		frames, _, open := d.speech.state()
		switch {
		case refused && d.asked:
			d.consent(false)
			return err
		case refused && open && d.arbitrates():
			d.leg.Consent(false) // which revokes the floor, unless the talker outranks the radio system
		}
		d.consent(true) // a link that is down stops nobody else
		if open {
			deadline = time.Now().Add(staleSpeech / 3)
		}
		retry := errors.Is(err, lmr.ErrDown) || errors.Is(err, lmr.ErrBusy) && !d.arbitrates() || refused && tx.Emergency
		if !retry || !open && (frames == 0 || time.Now().After(deadline)) {
			return err
		}
		select {
		case <-time.After(keyRetry):
			d.speech.trim(staleSpeech)
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// keyAndPlay is one key-up. It unkeys on every path.
func (d *downlink) keyAndPlay(ctx context.Context, tx lmr.Transmission, talker mcptt.UserID) error {
	l := d.link
	keying, cancel := context.WithTimeoutCause(ctx, keyPatience, errNoChannel)
	defer cancel()
	stream, err := l.radio.Transmit(keying, tx)
	if err != nil {
		return err
	}
	origin, _ := l.echoes.origin(l.gateway.directory().unitOf(l, talker))
	defer l.echoes.send(passage{Transmission: tx, origin: origin, standIn: d.standIn})()
	defer stream.Close()
	defer d.leg.Note(false, "unkey")
	l.sent.Add(1)
	d.leg.Note(false, fmt.Sprintf("key up as radio %d", tx.Source))
	d.consent(true)
	l.contest(d.terminal, false)

	// A transmitter wants a frame every frame time, from shortly after it is keyed.
	silence, quietUntil := codec.Silence(l.traits.Codec), time.Now().Add(l.settings().JitterBuffer+namePatience)
	return d.speech.play(ctx, pacing{prime: l.settings().JitterBuffer, patience: silencePatience, gap: func() error {
		if time.Now().Before(quietUntil) {
			return nil
		}
		return stream.Write(silence)
	}}, func(f codec.Frame) error {
		quietUntil = time.Time{}
		return stream.Write(f)
	})
}
