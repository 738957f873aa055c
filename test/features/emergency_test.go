package features

import (
	"errors"
	"net/http"
	"net/url"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// Alice and bob may declare an emergency, carol may cancel anybody's, and dave may do neither.
var responders = rig.Setup{Users: keys{"bob": "allow: [emergency]", "carol": "allow: [cancel-emergency]"}}

const emergencies = "/v1/emergencies"

func clearEmergency(home *rig.System, id string) {
	home.Expect(http.StatusNoContent, http.MethodDelete, emergencies+"/"+url.PathEscape(id), nil)
}

func becomes(p *rig.Phone, urgency client.Urgency) {
	rig.Next(p, func(e client.CallChanged) bool { return e.Info.Urgency == urgency })
}

func revoked(t *testing.T, talking <-chan error, cause int) {
	t.Helper()
	err := <-talking
	if revoke, ok := errors.AsType[client.FloorRevoked](err); !ok || revoke.Cause != cause {
		t.Fatalf("the talker stopped with %v, want Floor Revoke with cause %d", err, cause)
	}
}

const preempted = 4 // TS 24.380 §8.2.10.2

// §10.1.1.4.2: the call affiliates its caller, and reaches phones and radios as an emergency.
func TestEmergencyGroupCall_10_1_1_4_2(t *testing.T) {
	inEachHome(t, responders, func(t *testing.T, w *rig.World, g group) {
		alice, bob := w.Server.Phone("alice"), w.Server.Phone("bob").Join(g.id)
		call := alice.Call(g.id, client.CallOptions{Urgency: client.Emergency, ImplicitRequest: true})
		same(t, "bob's call", bob.Answered(g.id).Info().Urgency, client.Emergency)
		say(t, call, high)
		same(t, "the floor indicator", hears(t, bob, alice.User(), high).Indicator.Urgency, client.Emergency)
		same(t, "the emergency bit", radiosHear(t, high)(w.Town.Next(rig.Context(t), g.talkgroup)).Emergency, true)
		w.Home(g.id).Await(emergencies, rig.Object{"group": g.id, "urgency": "emergency", "by": alice.User()})
		w.Server.Await("/v1/affiliations", rig.Object{"group": g.id, "user": alice.User(), "state": "affiliated"})

		rig.Must(t, call.CancelUrgency(rig.Context(t)))
		becomes(bob, client.Normal)
		w.Home(g.id).AwaitNone(emergencies, nil)
		say(t, call, high)
		same(t, "the floor indicator", hears(t, bob, alice.User(), high).Indicator.Urgency, client.Normal)
		same(t, "the emergency bit", radiosHear(t, high)(w.Town.Next(rig.Context(t), g.talkgroup)).Emergency, false)
	})
}

// §10.1.1.4.7, §10.1.1.4.8, and TS 24.380 §6.3.4.4.7: each step up takes the floor from the one below.
func TestUpgradePreempts_10_1_1_4_7(t *testing.T) {
	inEachHome(t, responders, func(t *testing.T, w *rig.World, g group) {
		alice, bob, dave := w.Server.Phone("alice").Join(g.id), w.Server.Phone("bob").Join(g.id), w.Server.Phone("dave").Join(g.id)
		routine := holdFloor(t, dave.Call(g.id), low)
		aliceCall, bobCall := alice.Answered(g.id), bob.Answered(g.id)

		rig.Must(t, bobCall.Upgrade(rig.Context(t), client.ImminentPeril, true))
		revoked(t, routine, preempted)
		rig.Next[client.FloorGranted](bob)
		becomes(dave, client.ImminentPeril)
		becomes(alice, client.ImminentPeril)
		w.Home(g.id).Await(emergencies, rig.Object{"urgency": "imminent-peril", "by": bob.User()})
		peril := holdFloor(t, bobCall, low)

		rig.Must(t, aliceCall.Upgrade(rig.Context(t), client.Emergency, true))
		revoked(t, peril, preempted)
		rig.Next[client.FloorGranted](alice)
		becomes(dave, client.Emergency)
		say(t, aliceCall, high)
		hears(t, dave, alice.User(), high)

		rig.Must(t, bobCall.Upgrade(rig.Context(t), client.ImminentPeril, false))
		w.Home(g.id).Await(emergencies, rig.Object{"urgency": "emergency", "by": alice.User()})
	})
}

// §10.1.1.4.8
func TestImminentPerilCall_10_1_1_4_8(t *testing.T) {
	inEachHome(t, responders, func(t *testing.T, w *rig.World, g group) {
		alice, bob := w.Server.Phone("alice").Join(g.id), w.Server.Phone("bob").Join(g.id)
		call := alice.Call(g.id, client.CallOptions{Urgency: client.ImminentPeril})
		same(t, "bob's call", bob.Answered(g.id).Info().Urgency, client.ImminentPeril)
		say(t, call, high)
		same(t, "the floor indicator", hears(t, bob, alice.User(), high).Indicator.Urgency, client.ImminentPeril)
		same(t, "the emergency bit", radiosHear(t, high)(w.Town.Next(rig.Context(t), g.talkgroup)).Emergency, false)
		rig.Must(t, call.CancelUrgency(rig.Context(t)))
		becomes(bob, client.Normal)
		w.Home(g.id).AwaitNone(emergencies, nil)
	})
}

// §10.1.2.4.1: only an emergency makes a chat group invite its members.
func TestEmergencyInChatGroup_10_1_2_4_1(t *testing.T) {
	inEachHome(t, rig.Setup{Groups: both("type: chat")}, func(t *testing.T, w *rig.World, g group) {
		alice, bob := w.Server.Phone("alice").Join(g.id), w.Server.Phone("bob").Join(g.id)
		call := alice.Call(g.id, client.CallOptions{Chat: true})
		rig.Must(t, call.Upgrade(rig.Context(t), client.Emergency, false))
		same(t, "bob's first invitation", rig.Next[client.Invited](bob).Info.Urgency, client.Emergency)
		say(t, call, high)
		hears(t, bob, alice.User(), high)
	})
}

// §6.3.3.1.13.2, §6.3.3.1.13.4, §6.3.3.1.14
func TestEmergencyAuthorisation_6_3_3_1_13(t *testing.T) {
	inEachHome(t, responders, func(t *testing.T, w *rig.World, g group) {
		ctx := rig.Context(t)
		alice, bob := w.Server.Phone("alice").Join(g.id), w.Server.Phone("bob").Join(g.id)
		carol, dave := w.Server.Phone("carol").Join(g.id), w.Server.Phone("dave").Join(g.id)
		for _, urgency := range []client.Urgency{client.Emergency, client.ImminentPeril} {
			rig.Refused(t, failure(dave.CallGroup(ctx, g.id, client.CallOptions{Urgency: urgency})), 403, 100)
		}
		rig.Refused(t, dave.Alert(ctx, g.id), 403, 100)
		daveCall := dave.Call(g.id)
		rig.Refused(t, daveCall.Upgrade(ctx, client.Emergency, false), 403, 100)
		same(t, "emergencies", len(w.Home(g.id).List(emergencies, nil)), 0)

		rig.Must(t, alice.Answered(g.id).Upgrade(ctx, client.Emergency, false))
		for _, p := range []*rig.Phone{bob, carol, dave} {
			becomes(p, client.Emergency)
		}
		rig.Refused(t, daveCall.CancelUrgency(ctx), 403, 100)
		rig.Refused(t, bob.Answered(g.id).CancelUrgency(ctx), 403, 100)
		rig.Refused(t, bob.CancelUrgency(ctx, g.id, client.Emergency), 403, 100)
		same(t, "emergencies", len(w.Home(g.id).List(emergencies, rig.Object{"urgency": "emergency"})), 1)

		rig.Must(t, carol.Answered(g.id).CancelUrgency(ctx))
		becomes(alice, client.Normal)
		w.Home(g.id).AwaitNone(emergencies, nil)
	})
}

// §6.3.3.1.11: the state outlasts its call and a restart, and members outside a call are told by MESSAGE when it ends.
func TestEmergencyStateLasts_6_3_3_1_11(t *testing.T) {
	inEachHome(t, responders, func(t *testing.T, w *rig.World, g group) {
		alice, bob := w.Server.Phone("alice").Join(g.id), w.Server.Phone("bob").Join(g.id)
		carol := w.Server.Phone("carol", answering(client.Decline)).Join(g.id)
		first := alice.Call(g.id, client.CallOptions{Urgency: client.Emergency})
		bob.Answered(g.id)
		w.Home(g.id).Restart()
		w.AwaitReady()
		rig.Ends(t, first)
		w.Home(g.id).Await(emergencies, rig.Object{"group": g.id, "urgency": "emergency", "by": alice.User()})

		call := bob.Call(g.id)
		same(t, "an ordinary call", call.Info().Urgency, client.Emergency)
		say(t, call, high)
		hears(t, alice, bob.User(), high)
		clearEmergency(w.Home(g.id), g.id)
		becomes(bob, client.Normal)
		rig.Next(carol, func(n client.EmergencyNotice) bool { return n.Group == g.id && n.Emergency == client.Cancelled })
		w.Home(g.id).Restart()
		same(t, "emergencies", len(w.Home(g.id).List(emergencies, nil)), 0)
	})
}

// §12.1.1.5, §12.1.3.3
func TestCancelEmergencyOutsideCall_12_1_3_3(t *testing.T) {
	inEachHome(t, responders, func(t *testing.T, w *rig.World, g group) {
		alice, bob := w.Server.Phone("alice").Join(g.id), w.Server.Phone("bob").Join(g.id)
		call := alice.Call(g.id, client.CallOptions{Urgency: client.Emergency})
		bob.Answered(g.id)
		rig.Must(t, call.HangUp(rig.Context(t)))
		rig.Must(t, alice.CancelUrgency(rig.Context(t), g.id, client.Emergency))
		becomes(bob, client.Normal)
		w.Home(g.id).AwaitNone(emergencies, nil)
	})
}

// §6.3.3.1.16, timer TNG2
func TestEmergencyTimeout_6_3_3_1_16(t *testing.T) {
	t.Parallel()
	w := rig.NewWorld(t, rig.AllInOne, rig.Setup{Groups: both("emergency_timeout: 1s")})
	alice := w.Server.Phone("alice").Join(w.Fire)
	alice.Call(w.Fire, client.CallOptions{Urgency: client.Emergency})
	w.Server.AwaitNone(emergencies, nil)

	w.Town.Alarm(1001, 101) // nothing on the air ever cancels it
	rig.Next(alice, func(n client.EmergencyNotice) bool { return n.Alert == client.Raised })
	notice := rig.Next(alice, func(n client.EmergencyNotice) bool { return n.Alert == client.Cancelled })
	same(t, "whose alert ended", notice.User, w.Radio(1001))
	w.Server.AwaitNone(emergencies, nil)
}

// TS 23.283 §10.3.7.4
func TestGroupInEmergencyRefusesRegroup_TS23283_10_3_7_4(t *testing.T) {
	inEachHome(t, responders, func(t *testing.T, w *rig.World, g group) {
		alice, bob := w.Server.Phone("alice").Join(w.Police), w.Server.Phone("bob").Join(g.id)
		regroup := client.Regroup{ID: w.Server.ID("incident1"), Preconfigured: w.Server.ID("incident"), Groups: []string{g.id, w.Police}}
		refused := func() {
			t.Helper()
			answer := w.Server.Expect(http.StatusConflict, http.MethodPost, "/v1/regroups", rig.Object{"preconfigured_group": regroup.Preconfigured, "groups": regroup.Groups})
			same(t, "the reason", answer["reason"], "group-in-emergency")
			status := 403
			if w.Home(g.id) != w.Server {
				status = 480 // §16.2.3.1, when a non-controlling function refuses
			}
			refusal := rig.Refused(t, alice.CreateRegroup(rig.Context(t), regroup), status, 100)
			same(t, "the warning", refusal.Warning.Text, "function not allowed due to group in emergency")
		}
		rig.Must(t, bob.Alert(rig.Context(t), g.id))
		refused()
		rig.Must(t, bob.CancelAlert(rig.Context(t), g.id, ""))
		call := bob.Call(g.id, client.CallOptions{Urgency: client.Emergency})
		refused()
		rig.Must(t, call.CancelUrgency(rig.Context(t)))
		rig.Must(t, alice.CreateRegroup(rig.Context(t), regroup))
		bob.Told(regroup.ID)
	})
}

// §16.2.3.2
func TestRegroupInEmergencyRefusesRemoval_16_2_3_2(t *testing.T) {
	rig.InBothLayouts(t, responders, func(t *testing.T, w *rig.World) {
		alice, bob := w.Server.Phone("alice").Join(w.Fire), w.Server.Phone("bob").Join(w.EMS)
		id := w.Server.Regroup("incident1", w.Fire, w.EMS)
		alice.Told(id)
		bob.Told(id)
		say(t, bob.Call(id, client.CallOptions{Urgency: client.Emergency}), high)
		same(t, "the floor indicator", hears(t, alice, bob.User(), high).Indicator.Urgency, client.Emergency)
		same(t, "the emergency bit", radiosHear(t, high)(w.Town.Next(rig.Context(t), 102)).Emergency, true)

		path := "/v1/regroups/" + url.PathEscape(id)
		rig.Refused(t, alice.RemoveRegroup(rig.Context(t), client.Regroup{ID: id}), 403, 169)
		w.Server.Restart()
		w.AwaitReady()
		for _, s := range w.Systems() {
			same(t, "the reason", s.Expect(http.StatusConflict, http.MethodDelete, path, nil)["reason"], "regroup-in-emergency")
		}
		w.Server.Expect(http.StatusNoContent, http.MethodDelete, path+"?force=true", nil)
		alice.ToldOfRemoval(id)
		bob.ToldOfRemoval(id)
		w.Server.AwaitNone(emergencies, rig.Object{"group": id})
	})
}
