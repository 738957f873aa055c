package iwf

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

const (
	// floorPatience is how long a radio's speech waits for an answer to its
	// floor request, and queuePatience how long for another talker to finish.
	floorPatience = 3 * time.Second
	queuePatience = 500 * time.Millisecond
	// requestRepeat is T101.
	requestRepeat = 500 * time.Millisecond
	// retryPause comes before dialling or asking again.
	retryPause = 250 * time.Millisecond
	dialTries  = 4
	// fadePatience frees the floor of a link that has failed to close its stream.
	fadePatience = 3 * time.Second
)

var (
	errFloorHeld = errors.New("somebody else has the floor")
	errRevoked   = errors.New("the floor was taken from it")
	errAskAgain  = errors.New("nobody is listening")
	errLegEnded  = errors.New("the call ended")
	errTooLong   = errors.New("it went on for longer than the link's limit")
)

// uplink is one radio's transmission on its way into a call. The radio cannot
// be told to wait or to stop, so its speech is spooled until it has the floor,
// and gated if it loses it (TS 23.283 §10.5.4).
type uplink struct {
	*terminal
	tx     lmr.Transmission
	talker mcptt.UserID
	speech *spool
}

// receive starts carrying a transmission. It calls unkeyed when the link closes the stream.
func (t *terminal) receive(tx lmr.Transmission, unkeyed func()) lmr.Stream {
	u := &uplink{terminal: t, tx: tx, talker: t.talker(tx.Source), speech: newSpool(t.link, unkeyed)}
	t.spoken.Store(true)
	if !t.uplinks.join(&t.link.tasks, u.run) {
		u.speech.refuse(lmr.ErrBusy)
	}
	return u.speech
}

func (u *uplink) run() {
	verdict := lmr.ErrDenied
	defer func() { u.speech.refuse(verdict) }()
	if id := u.tx.Talkgroup; id != 0 { // talking is the surest sign of an affiliation
		u.link.contest(u.terminal, false)
		u.link.affiliate(0, id, true)
		if _, routed := u.link.gateway.directory().Routes[Talkgroup{u.link.name, id}]; routed {
			u.link.affiliate(u.tx.Source, id, true)
		}
	}
	ctx, cancel := context.WithTimeoutCause(u.ctx, u.link.settings().MaxTalkTime, errTooLong)
	defer cancel()
	err := u.carry(ctx)
	if errors.Is(err, errRevoked) {
		verdict = lmr.ErrPreempted
	}
	if err != nil && !errors.Is(err, errAskAgain) && u.ctx.Err() == nil {
		u.link.skip(u.tx, err.Error())
	}
}

// carry goes on through the end of a call that a regroup or a fault caused.
func (u *uplink) carry(ctx context.Context) error {
	for dials := 0; ; {
		_, _, keyed := u.speech.state()
		e, err := u.enter(ctx)
		if err == nil {
			err = u.talk(ctx, e)
		}
		switch {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case errors.Is(err, errAskAgain) && keyed:
			u.speech.trim(time.Second)
		case e == nil && u.worthRedialling(err), errors.Is(err, errLegEnded) && e.leg.Interrupted():
			if dials++; dials >= dialTries {
				return err
			}
		default:
			return err
		}
		select {
		case <-time.After(retryPause):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// worthRedialling reports whether a refused group call may get through in a moment. It may have
// crossed an affiliation, the notice of a regroup, an invitation or the end of the last call; and
// a partner that refuses a radio's emergency is asked next in its talkgroup's name.
func (u *uplink) worthRedialling(err error) bool {
	return u.tx.Target == 0 && (u.tx.Emergency || !refusalOf(err).Reason.Deliberate())
}

// enter returns the ear of the call that the speech belongs in, and dials if there is none.
func (u *uplink) enter(ctx context.Context) (*ear, error) {
	e := u.current()
	switch {
	case u.tx.Target == 0 && e == nil:
		return u.dialGroup(ctx, u.talker, u.tx.Emergency)
	case u.tx.Target == 0 || e != nil && u.inCallWith(u.tx.Target):
		return e, nil
	}
	leg, err := u.link.gateway.server.DialUser(ctx, u.user, u.link.gateway.directory().users[u.tx.Target], u.tx.Emergency)
	if err != nil {
		return nil, err
	}
	u.setPeer(u.tx.Target)
	return u.take(leg), nil
}

// talk asks for the floor, and plays the speech for as long as it has it.
func (u *uplink) talk(ctx context.Context, e *ear) error {
	ctx, lose := context.WithCancelCause(ctx)
	defer lose(nil)
	defer context.AfterFunc(e.leg.Context(), func() { lose(errLegEnded) })()
	granted := newSignal()
	var holding bool // only the ear's callbacks touch it, one at a time
	defer e.expect(func(verdict mcptt.FloorEvent) {
		switch {
		case verdict.Kind == mcptt.FloorGranted:
			holding = true
			granted.fire()
		case verdict.Again, holding && verdict.Kind == mcptt.FloorFree:
			lose(errAskAgain)
		case holding:
			lose(errRevoked)
		case verdict.Kind == mcptt.FloorRefused:
			lose(errFloorHeld)
		}
	})()
	defer e.leg.Release()

	e.leg.Note(true, fmt.Sprintf("key up by radio %d", u.tx.Source))
	if err := u.awaitFloor(ctx, e, granted); err != nil {
		return err
	}
	defer e.leg.Note(true, "unkey")
	return u.speech.play(ctx, pacing{prime: u.link.settings().JitterBuffer, patience: fadePatience}, func(f codec.Frame) error {
		e.leg.Speak(f)
		return nil
	})
}

func (u *uplink) awaitFloor(ctx context.Context, e *ear, granted signal) error {
	for start := time.Now(); ; {
		e.leg.Request(ctx, u.talker, u.tx.Emergency)
		select {
		case <-granted:
			return nil
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(requestRepeat):
		}
		patience := floorPatience
		if u.tx.Emergency || u.arbitrates() { // it pre-empts, and the talker has its grace time
			patience = 2 * floorPatience
		} else if e.held() {
			patience = queuePatience
		}
		if time.Since(start) >= patience {
			return errFloorHeld
		}
	}
}
