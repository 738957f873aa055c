package features

import (
	"context"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

func callUser(t *testing.T, p *rig.Phone, user string, options client.CallOptions) *client.Call {
	t.Helper()
	call, err := p.CallUser(rig.Context(t), user, options)
	rig.Must(t, err)
	return call
}

// ringer is a phone's user, who lets it ring until told to pick up.
type ringer struct{ pickUp, stopped chan struct{} }

func newRinger() ringer { return ringer{make(chan struct{}), make(chan struct{})} }

func (r ringer) adjust(c *client.Config) {
	c.OnCall = func(ctx context.Context, invitation client.Invitation) client.Reply {
		invitation.Ring()
		select {
		case <-r.pickUp:
		case <-ctx.Done():
			close(r.stopped)
		}
		return client.Accept
	}
}

func (r ringer) awaitCancel(t *testing.T) {
	t.Helper()
	select {
	case <-r.stopped:
	case <-rig.Context(t).Done():
		t.Fatal("the phone went on ringing")
	}
}

func TestPrivateCallAutomatic_11_1_1(t *testing.T) {
	nearAndFar(t, nil, func(t *testing.T, near, far *rig.System) {
		alice, bob := near.Phone("alice"), far.Phone("bob")
		call := callUser(t, alice, bob.User(), client.CallOptions{ImplicitRequest: true})
		rig.Next[client.FloorGranted](alice)
		answered := bob.Answered("")
		info := answered.Info()
		same(t, "the call", [3]string{string(info.Type), info.Caller, string(info.AnswerMode)}, [3]string{"private", alice.User(), "automatic"})
		converse(t, alice, call, bob, answered)
		rig.Must(t, answered.HangUp(rig.Context(t)))
		rig.Ends(t, call)

		rig.Must(t, callUser(t, alice, bob.User(), client.CallOptions{}).HangUp(rig.Context(t)))
		rig.Ends(t, bob.Answered(""))
		near.AwaitNone("/v1/calls", nil)
		far.AwaitNone("/v1/calls", nil)
	})
}

// §11.1.1.3.2: every client rings, and the first to answer has the call.
func TestPrivateCallManualOnSeveralClients_11_1_1_3_2(t *testing.T) {
	nearAndFar(t, nil, func(t *testing.T, near, far *rig.System) {
		desk, handset := newRinger(), newRinger()
		alice, atDesk, bob := near.Phone("alice"), far.Phone("bob", desk.adjust), far.Phone("bob", handset.adjust)
		far.Phone("bob", answering(client.Busy))
		done, _ := inBackground(t, func(ctx context.Context) error {
			return failure(alice.CallUser(ctx, bob.User(), client.CallOptions{AnswerMode: client.Manual}))
		})
		rig.Next[client.Ringing](alice)
		same(t, "the answer mode", rig.Next[client.Invited](atDesk).Info.AnswerMode, client.Manual)
		rig.None[client.CallStarted](alice)
		close(handset.pickUp)
		rig.Must(t, <-done)
		desk.awaitCancel(t)
		converse(t, alice, rig.Next[client.CallStarted](alice).Call, bob, bob.Answered(""))
	})
}

// §6.3.2.2.5, §6.3.2.2.6: the called user's setting yields only to a forced answer.
func TestPrivateCallAnswerModes_6_3_2_2_5(t *testing.T) {
	nearAndFar(t, keys{"alice": "allow: [force-answer]"}, func(t *testing.T, near, far *rig.System) {
		alice, bob := near.Phone("alice"), far.Phone("bob", func(c *client.Config) { c.AnswerMode = client.Manual })
		for asked, want := range map[client.AnswerMode]client.AnswerMode{client.Automatic: client.Manual, client.Forced: client.Forced} {
			call := callUser(t, alice, bob.User(), client.CallOptions{AnswerMode: asked})
			same(t, "the answer mode", bob.Answered("").Info().AnswerMode, want)
			rig.Must(t, call.HangUp(rig.Context(t)))
		}
		rig.Refused(t, failure(near.Phone("carol").CallUser(rig.Context(t), bob.User(), client.CallOptions{AnswerMode: client.Forced})), 403, 143)
	})
}

func TestPrivateCallCancelled_11_1_1(t *testing.T) {
	nearAndFar(t, nil, func(t *testing.T, near, far *rig.System) {
		user := newRinger()
		alice, bob := near.Phone("alice"), far.Phone("bob", user.adjust)
		_, giveUp := inBackground(t, func(ctx context.Context) error {
			return failure(alice.CallUser(ctx, bob.User(), client.CallOptions{AnswerMode: client.Manual}))
		})
		rig.Next[client.Ringing](alice)
		giveUp()
		user.awaitCancel(t)
		rig.None[client.CallStarted](bob)
	})
}

func TestPrivateCallRefused_11_1_1_3(t *testing.T) {
	extra := keys{"alice": "max_private_calls: 1", "carol": "deny: [private-call, receive-private-call]"}
	nearAndFar(t, extra, func(t *testing.T, near, far *rig.System) {
		alice, carol := near.Phone("alice"), near.Phone("carol")
		refused := func(from *rig.Phone, to string, status, code int) {
			t.Helper()
			rig.Refused(t, failure(from.CallUser(rig.Context(t), to, client.CallOptions{})), status, code)
		}
		refused(alice, far.ID("nobody"), 404, 141)
		refused(alice, far.ID("bob"), 480, 146)
		refused(alice, far.Phone("bob", answering(client.Decline)).User(), 480, 110)
		refused(alice, far.Phone("carol").User(), 403, 127)
		dave := far.Phone("dave")
		refused(carol, dave.User(), 403, 107)
		callUser(t, alice, dave.User(), client.CallOptions{})
		refused(alice, far.ID("bob"), 486, 124)
		refused(dave, alice.User(), 486, 124)
	})
}

// §11.1.2: both talk at once, and each hears only the other.
func TestPrivateCallWithoutFloorControl_11_1_2(t *testing.T) {
	nearAndFar(t, nil, func(t *testing.T, near, far *rig.System) {
		alice, bob := near.Phone("alice"), far.Phone("bob")
		call := callUser(t, alice, bob.User(), client.CallOptions{NoFloorControl: true})
		answered := bob.Answered("")
		done, _ := inBackground(t, func(ctx context.Context) error { return answered.Talk(ctx, low.pcm(toneTime), 8000) })
		say(t, call, high)
		rig.Must(t, <-done)
		same(t, "frames of her own tone", high.count(t, hears(t, alice, "", low).Frames), 0)
		same(t, "frames of his own tone", low.count(t, hears(t, bob, "", high).Frames), 0)
		rig.None[client.FloorTaken](bob)
	})
}

// §11.1.1.2.1.4, §11.1.1.2.1.5: either end may make a private call an emergency, and take that back.
func TestEmergencyPrivateCall_11_1_1_4_3(t *testing.T) {
	nearAndFar(t, keys{"alice": "allow: [emergency]", "bob": "allow: [emergency]"}, func(t *testing.T, near, far *rig.System) {
		ctx, alice, bob := rig.Context(t), near.Phone("alice"), far.Phone("bob")
		call := callUser(t, alice, bob.User(), client.CallOptions{Urgency: client.Emergency})
		answered := bob.Answered("")
		same(t, "bob's call", answered.Info().Urgency, client.Emergency)
		rig.Must(t, call.CancelUrgency(ctx))
		becomes(bob, client.Normal)

		talking := holdFloor(t, call, high)
		rig.Must(t, answered.Upgrade(ctx, client.Emergency, true))
		becomes(alice, client.Emergency)
		revoked(t, talking, preempted)
		say(t, answered, low)
		hears(t, alice, bob.User(), low)
		same(t, "groups in emergency", len(near.List(emergencies, nil)), 0)
	})
}
