package links

import (
	"errors"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// talkAtLength has a phone hold the floor until it is taken away.
func talkAtLength(t *testing.T, call *client.Call) (wait func() error) {
	t.Helper()
	frames, err := call.Encode(speech.Lookout.Samples(), speech.Rate)
	rig.Must(t, err)
	ctx := rig.Context(t)
	rig.Must(t, call.RequestFloor(ctx))
	return meanwhile(t, func() (err error) {
		for err == nil {
			_, err = call.Send(ctx, frames)
		}
		return err
	})
}

func wantRevoked(t *testing.T, err error) {
	t.Helper()
	const preempted = 4 // TS 24.380 §8.2.10.2
	if revoked, ok := errors.AsType[client.FloorRevoked](err); !ok || revoked.Cause != preempted {
		t.Fatalf("the phone's talk ended with %v, want Floor Revoke with cause %d", err, preempted)
	}
}

// wantDenied checks that the home's deny reaches a phone.
func wantDenied(t *testing.T, p *state, phone *rig.Phone, call *client.Call, source lmr.UnitID) {
	t.Helper()
	phone.Say(call, speech.Lookout) // after which the deny need not wait for a call to be set up
	p.hears(theirs, source, speech.Lookout)
	p.DenyNext(theirs)
	if err := call.RequestFloor(rig.Context(t)); !errors.As(err, new(client.FloorDenied)) {
		t.Fatalf("the request ended with %v, want Floor Deny", err)
	}
}

func TestISSIHomesDenyIsFloorDeny(t *testing.T) {
	s, p := patrol(t, theirs, "")
	alice := s.phone("alice", "patrol")
	call := alice.Call(s.ID("patrol"))
	wantDenied(t, p, alice, call, aliceRadio)
	talkAtLength(t, call)
	p.keyed(theirs)
}

func TestISSIHomesPreemptionIsFloorRevoke(t *testing.T) {
	s, p := patrol(t, theirs, "")
	alice := s.phone("alice", "patrol")
	talked := talkAtLength(t, alice.Call(s.ID("patrol")))
	p.keyed(theirs)
	if !p.Preempt(theirs) {
		t.Fatal("the gateway did not hold the home's floor")
	}
	p.say(theirs, speech.Trooper)
	wantRevoked(t, talked())
	alice.Hears(s.ID("state-3001"), speech.Trooper)
}

func TestISSISlowGrantLosesNoSpeech(t *testing.T) {
	t.Parallel()
	for _, delay := range []time.Duration{300 * time.Millisecond, 5 * time.Second} {
		t.Run(delay.String(), func(t *testing.T) {
			s, p := patrol(t, theirs, "")
			alice := s.phone("alice", "patrol")
			p.DelayNext(theirs, delay)
			alice.Say(alice.Call(s.ID("patrol")), speech.Lookout)
			p.hears(theirs, aliceRadio, speech.Lookout)
		})
	}
}

func TestISSIWaitThatEndsInNoGrantIsFloorRevoke(t *testing.T) {
	t.Parallel()
	for name, wait := range map[string]time.Duration{"denied": 5 * time.Second, "endless": time.Hour} {
		t.Run(name, func(t *testing.T) {
			s, p := patrol(t, theirs, "")
			alice := s.phone("alice", "patrol")
			p.DelayNext(theirs, wait)
			p.DenyNext(theirs)
			wantRevoked(t, talkAtLength(t, alice.Call(s.ID("patrol")))())
		})
	}
}

func TestISSIRadioIsDeniedWhileAPhoneTalksInOurTalkgroup(t *testing.T) {
	s, p := patrol(t, ours, "")
	alice := s.phone("alice", "patrol")
	call := alice.Call(s.ID("patrol"))
	talked := talkAtLength(t, call)
	p.keyed(ours)
	if err := p.talk(ours, speech.Trooper); !errors.Is(err, lmr.ErrDenied) {
		t.Errorf("the radio's request ended with %v", err)
	}
	rig.Must(t, call.ReleaseFloor(rig.Context(t)))
	if err := talked(); !errors.Is(err, client.ErrNoFloor) {
		t.Errorf("the phone's talk ended with %v", err)
	}
}

func TestISSIOneOfTwoCallersAtOnceIsHeard(t *testing.T) {
	inBothRoles(t, func(t *testing.T, talkgroup lmr.TalkgroupID) {
		s, p := patrol(t, talkgroup, "")
		alice := s.phone("alice", "patrol")
		call, ctx := alice.Call(s.ID("patrol")), rig.Context(t)
		rig.IMBE(speech.Trooper) // coded beforehand, so that the two start together
		frames, err := call.Encode(speech.Lookout.Samples(), speech.Rate)
		rig.Must(t, err)
		radio := meanwhile(t, func() error { return p.talk(talkgroup, speech.Trooper) })
		if err = call.RequestFloor(ctx); err == nil {
			_, err = call.Send(ctx, frames)
			rig.Must(t, call.ReleaseFloor(ctx))
		}
		switch {
		case radio() == nil:
			alice.Hears(s.ID("state-3001"), speech.Trooper)
		case err == nil:
			p.hears(talkgroup, aliceRadio, speech.Lookout)
		default:
			t.Fatalf("neither could talk: the radio had %v, and the phone %v", radio(), err)
		}
	})
}

func TestISSIRadiosEmergencyPreemptsAPhone(t *testing.T) {
	inBothRoles(t, func(t *testing.T, talkgroup lmr.TalkgroupID) {
		s, p := patrol(t, talkgroup, "")
		alice := s.phone("alice", "patrol")
		talked := talkAtLength(t, alice.Call(s.ID("patrol")))
		if p.keyed(talkgroup).Emergency {
			t.Error("routine speech arrived as an emergency")
		}
		rig.Must(t, p.Talk(rig.Context(t), lmr.Transmission{Source: trooper, Talkgroup: talkgroup, Emergency: true}, rig.IMBE(speech.Trooper)))
		wantRevoked(t, talked())
		if burst := alice.Hears(s.ID("state-3001"), speech.Trooper); burst.Indicator.Urgency != client.Emergency {
			t.Errorf("the phone heard it as %v", burst.Indicator.Urgency)
		}
		s.Await("/v1/emergencies", rig.Object{"group": s.ID("patrol")}) // which outlasts the speech
	})
}

func TestISSIPhonesEmergencyPreemptsARadioAndIsCancelled(t *testing.T) {
	inBothRoles(t, func(t *testing.T, talkgroup lmr.TalkgroupID) {
		s, p := patrol(t, talkgroup, "")
		alice := s.phone("alice", "patrol")
		endless := rig.IMBE(speech.Trooper)
		for range 3 {
			endless = append(endless[:len(endless):len(endless)], endless...)
		}
		ctx := rig.Context(t)
		radio := meanwhile(t, func() error { return p.Talk(ctx, lmr.Transmission{Source: trooper, Talkgroup: talkgroup}, endless) })
		call := rig.Next[client.FloorTaken](alice).Call
		rig.Must(t, call.Upgrade(ctx, client.Emergency, false))
		alice.Say(call, speech.Lookout)
		if err := radio(); !errors.Is(err, lmr.ErrPreempted) {
			t.Errorf("the radio's talk ended with %v", err)
		}
		if !p.hears(talkgroup, aliceRadio, speech.Lookout).Emergency {
			t.Error("the emergency arrived as routine speech")
		}

		rig.Must(t, call.CancelUrgency(ctx))
		talkAtLength(t, call)
		if p.keyed(talkgroup).Emergency {
			t.Error("speech after the cancellation arrived as an emergency")
		}
	})
}
