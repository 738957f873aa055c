package flows

import (
	"context"
	"net/http"
	"strings"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

func TestTS24379_10_1_1_LateEntryLeavingAndRejoin(t *testing.T) {
	w := world(t, rig.Setup{})
	alice, bob := phone(w, "alice", w.Office), phone(w, "bob", w.Office)
	call, bobs := alice.Call(w.Office), bob.Answered(w.Office)
	equal(t, "the caller", bobs.Info().Caller, alice.User())

	// §10.1.1.4.6: who affiliates in mid-sentence is invited, and told who talks.
	_, stop := hold(t, call)
	carol := phone(w, "carol", w.Office)
	carols := taken(carol, alice.User())
	stop()
	rig.Must(t, call.ReleaseFloor(rig.Context(t)))

	rig.Must(t, bobs.HangUp(rig.Context(t)))
	say(t, carols, short)
	hearAll(t, carol.User(), short, alice)
	rig.None(bob, func(e client.FloorTaken) bool { return e.User == carol.User() })

	bobs, err := bob.Rejoin(rig.Context(t), bobs.Info(), client.CallOptions{})
	rig.Must(t, err)
	rig.Must(t, carols.HangUp(rig.Context(t)))
	carols = carol.Call(w.Office)
	equal(t, "the warning on late entry", carols.Info().Warning.Code, 123)
	say(t, bobs, short)
	hearAll(t, bob.User(), short, alice)

	// §6.3.8.1: one participant is no call.
	rig.Must(t, carols.HangUp(rig.Context(t)))
	rig.Must(t, bobs.HangUp(rig.Context(t)))
	rig.Ends(t, call)
	_, err = bob.Rejoin(rig.Context(t), bobs.Info(), client.CallOptions{})
	_ = rig.Refused(t, err, 404, 137)
}

func TestTS24379_6_3_8_1_ReleaseOnHangTime(t *testing.T) {
	w := world(t, rig.Setup{Groups: map[string]string{"fire": "release: {hang_time: 1s}"}})
	alice := phone(w, "alice", w.Fire)
	for range 2 { // the radios then start another
		key(t, w, 1001, 101, long) // which outlasts the hang time
		hearAll(t, w.Radio(1001), long, alice)
		rig.Ends(t, alice.Answered(w.Fire))
	}
	w.Server.Await("/v1/history", rig.Object{"group": w.Fire, "reason": "hang-time", "initiator": w.Radio(1001)})
}

func TestTS24379_4_4_WarningCodesOfARefusedCall(t *testing.T) {
	const onlyAlice, bob = `members: ["sip:alice@county.example.org"]`, `"sip:bob@county.example.org"`
	w := world(t, rig.Setup{Users: map[string]string{"bob": "max_calls: 1"}, Groups: map[string]string{
		"office": onlyAlice, "roads": "disabled: true", "police": "receive_only: [" + bob + "]",
	}})
	p := phone(w, "bob", w.Fire, w.Police)
	refused := func(group string, options client.CallOptions, status, code int) {
		t.Helper()
		_, err := p.CallGroup(rig.Context(t), group, options)
		_ = rig.Refused(t, err, status, code)
	}
	refused(w.Server.ID("nowhere"), client.CallOptions{}, 404, 113)
	refused(w.Roads, client.CallOptions{}, 403, 115)
	refused(w.Office, client.CallOptions{}, 403, 116)
	refused(w.Fire, client.CallOptions{Chat: true}, 404, 117)
	refused(w.Police, client.CallOptions{}, 403, 119)
	refused(w.EMS, client.CallOptions{}, 403, 120)
	refused("sip:fire@elsewhere.example.org", client.CallOptions{}, 404, 142)
	refused(w.Server.ID("incident"), client.CallOptions{}, 403, 167)
	p.Join(w.Fire, w.EMS).Call(w.Fire)
	refused(w.EMS, client.CallOptions{}, 486, 103)
}

func TestSlowAndDeadMembersDelayNobody(t *testing.T) {
	w := world(t, rig.Setup{})
	overTCP := func(c *client.Config) { c.Server = w.Server.Address("tcp") }
	rig.Must(t, w.Server.Phone("carol").Join(w.Fire).Close())
	rig.Must(t, w.Server.Phone("carol", overTCP).Join(w.Fire).Close())
	w.Server.Phone("dave", func(c *client.Config) {
		c.OnCall = func(ctx context.Context, invitation client.Invitation) client.Reply {
			invitation.Ring()
			<-ctx.Done()
			return client.Ignore
		}
	}).Join(w.Fire)
	alice, bob := phone(w, "alice", w.Fire), phone(w, "bob", w.Fire)
	// Waiting for any of them would take SIP's 32 s, which is longer than the test's patience.
	say(t, alice.Call(w.Fire), short)
	hearAll(t, alice.User(), short, bob)
	whole(t, "the radios", onAir(t, w, 101, 7001), short)
}

func TestFieldFault13_FullSizeInviteOverUDP(t *testing.T) {
	w := world(t, rig.Setup{})
	alice, bob := newHandset(t, w, "alice").register(600), newHandset(t, w, "bob").register(600)
	alice.affiliate(w.Office).is(200)
	bob.affiliate(w.Office).is(200)
	alice.invite(w.Office, amrWB+strings.Repeat("a=x-unknown:an attribute that only adds to the size\n", 60), "").is(200)
	if size := len(bob.await("INVITE").has("multipart/mixed", "AMR-WB/16000", w.Office).text); size <= 1300 {
		t.Errorf("our INVITE has %d bytes, too few to show that sipgo's limit is lifted", size)
	}
}

func TestFieldFault15_MediaFollowsEachNewOffer(t *testing.T) {
	w := world(t, rig.Setup{})
	alice, bob := phone(w, "alice", w.Office), phone(w, "bob", w.Office)
	call, bobs := alice.Call(w.Office), bob.Answered(w.Office)
	for _, method := range []client.Method{client.ByReinvite, client.ByUpdate} {
		rig.Must(t, call.MoveMedia(rig.Context(t), method))
		rig.Must(t, bobs.MoveMedia(rig.Context(t), method))
		say(t, call, short)
		hearAll(t, alice.User(), short, bob)
	}
}

func TestFieldFault16_ACallWithoutRTPLasts(t *testing.T) {
	w := world(t, rig.Setup{})
	alice, bob := phone(w, "alice", w.Office), phone(w, "bob", w.Office)
	call, bobs := alice.Call(w.Office), bob.Answered(w.Office)
	// TS 24.380 T1 frees the floor of a talker who sends nothing, and the call goes on.
	rig.Must(t, call.RequestFloor(rig.Context(t)))
	w.Server.Await("/v1/calls", rig.Object{"talker": alice.User()})
	w.Server.AwaitNone("/v1/calls", rig.Object{"talker": alice.User()})
	say(t, bobs, short)
	hearAll(t, bob.User(), short, alice)
}

func TestFieldFault4_AnAdministratorEndsAKeyedRadiosCall(t *testing.T) {
	rig.InBothLayouts(t, rig.Setup{}, func(t *testing.T, w *rig.World) {
		alice := phone(w, "alice", w.Fire)
		_, unkey := keyUp(t, w, 1001, 101, ending)
		call := taken(alice, w.Radio(1001))
		id := w.Server.Await("/v1/calls", rig.Object{"group": w.Fire, "role": "controlling"})["id"].(string)
		w.Server.Expect(http.StatusNoContent, http.MethodDelete, "/v1/calls/"+id, nil)
		rig.Ends(t, call)
		w.Gateway.Await("/v1/history", rig.Object{"state": "skipped"}) // so it has not dialled again
		equal(t, "calls", len(w.Server.List("/v1/calls", running)), 0)
		unkey()
		key(t, w, 1002, 101, short)
		taken(alice, w.Radio(1002))
	})
}
