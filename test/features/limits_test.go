package features

import (
	"errors"
	"fmt"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// Deny causes, TS 24.380 §8.2.6.2.
const floorTaken, receiveOnly = 1, 5

func denied(t *testing.T, call *client.Call, cause int) {
	t.Helper()
	err := call.RequestFloor(rig.Context(t))
	if deny, ok := errors.AsType[client.FloorDenied](err); !ok || deny.Cause != cause {
		t.Fatalf("the floor request ended with %v, want Floor Deny with cause %d", err, cause)
	}
}

func dial(t *testing.T, p *rig.Phone, id string) error {
	return failure(p.CallGroup(rig.Context(t), id, client.CallOptions{}))
}

func TestBroadcastCall_4_12(t *testing.T) {
	inEachHome(t, rig.Setup{Users: keys{"bob": "deny: [broadcast]"}}, func(t *testing.T, w *rig.World, g group) {
		ctx, alice, bob := rig.Context(t), w.Server.Phone("alice").Join(g.id), w.Server.Phone("bob").Join(g.id)
		rig.Refused(t, failure(bob.CallGroup(ctx, g.id, client.CallOptions{Broadcast: true})), 403, 119)
		call := alice.Call(g.id, client.CallOptions{Broadcast: true})
		answered := bob.Answered(g.id)
		same(t, "bob's call is a broadcast", answered.Info().Broadcast, true)
		denied(t, answered, receiveOnly)
		rig.Refused(t, failure(answered.WatchParticipants(ctx)), 480, 105)
		say(t, call, high)
		same(t, "bob may request the floor", rig.Next[client.FloorTaken](bob).MayRequest, false)
		same(t, "the broadcast indicator", hears(t, bob, alice.User(), high).Indicator.Broadcast, true)
		radiosHear(t, high)(w.Town.Next(ctx, g.talkgroup))
		rig.Ends(t, answered)
	})
}

// A broadcast must not silence a call for help.
func TestEmergencyDuringBroadcast_4_12(t *testing.T) {
	inEachHome(t, responders, func(t *testing.T, w *rig.World, g group) {
		bob, dave := w.Server.Phone("bob").Join(g.id), w.Server.Phone("dave").Join(g.id)
		talking := holdFloor(t, dave.Call(g.id, client.CallOptions{Broadcast: true}), low)
		call := bob.Answered(g.id)
		rig.Must(t, call.Upgrade(rig.Context(t), client.Emergency, false))
		say(t, call, high)
		revoked(t, talking, preempted)
		hears(t, dave, bob.User(), high)
	})
}

// TS 24.380 §6.3.5.3.4
func TestReceiveOnlyMember_TS24380_6_3_5(t *testing.T) {
	inEachHome(t, rig.Setup{Groups: both("receive_only: [sip:bob@county.example.org]")}, func(t *testing.T, w *rig.World, g group) {
		bob := w.Server.Phone("bob").Join(g.id)
		rig.Refused(t, dial(t, bob, g.id), 403, 119)
		radioSays(t, w, lmr.Transmission{Source: 1001, Talkgroup: g.talkgroup})
		same(t, "bob may request the floor", rig.Next[client.FloorTaken](bob).MayRequest, false)
		denied(t, hears(t, bob, w.Radio(1001), low).Call, receiveOnly)
	})
}

func TestUserLimits_4_4(t *testing.T) {
	setup := rig.Setup{Users: keys{"alice": "allow: [emergency], max_clients: 1, max_affiliations: 2, max_calls: 1"}}
	rig.InBothLayouts(t, setup, func(t *testing.T, w *rig.World) {
		ctx, alice := rig.Context(t), w.Server.Phone("alice")
		rig.Refused(t, failure(client.Dial(ctx, client.Config{Server: w.Server.Address("udp"), User: alice.User(), Password: rig.Password})), 486, 164)
		groups, err := alice.Affiliate(ctx, w.Fire, w.EMS, w.Police)
		rig.Must(t, err)
		sameSet(t, "alice's groups", groups, w.Fire, w.EMS)
		alice.Call(w.EMS)
		rig.Refused(t, dial(t, alice, w.Fire), 486, 103)
		alice.Call(w.Fire, client.CallOptions{Urgency: client.Emergency}) // no limit holds an emergency back
	})
}

func TestTooManyAffiliationsToJoinChat_10_1_2_4_1(t *testing.T) {
	setup := rig.Setup{Users: keys{"alice": "max_affiliations: 1"}, Groups: both("type: chat")}
	inEachHome(t, setup, func(t *testing.T, w *rig.World, g group) {
		alice := w.Server.Phone("alice").Join(w.Office)
		rig.Refused(t, failure(alice.CallGroup(rig.Context(t), g.id, client.CallOptions{Chat: true})), 486, 102)
	})
}

func TestGroupAdmission_10_1_1_4_2(t *testing.T) {
	setup := rig.Setup{Groups: keys{"ems": "members: [sip:alice@county.example.org]", "roads": "disabled: true", "police": "type: chat"}}
	rig.InBothLayouts(t, setup, func(t *testing.T, w *rig.World) {
		alice := w.Server.Phone("alice")
		rig.Refused(t, dial(t, alice, w.Gateway.ID("nothing")), 404, 113)
		rig.Refused(t, dial(t, alice, w.Roads), 403, 115)
		rig.Refused(t, dial(t, w.Server.Phone("bob"), w.EMS), 403, 116)
		rig.Refused(t, failure(alice.CallGroup(rig.Context(t), w.EMS, client.CallOptions{Chat: true})), 404, 117)
		rig.Refused(t, dial(t, alice, w.Police), 404, 118)
		rig.Refused(t, dial(t, alice, w.EMS), 403, 120)
		rig.Refused(t, dial(t, alice, "sip:fire@elsewhere.example.org"), 404, 142)
		rig.Refused(t, dial(t, alice, w.Gateway.ID("incident")), 403, 167)
	})
}

func TestTooManyParticipants_10_1_1_4_2(t *testing.T) {
	inEachHome(t, rig.Setup{Groups: both("max_participants: 2")}, func(t *testing.T, w *rig.World, g group) {
		alice := w.Server.Phone("alice").Join(g.id)
		call := alice.Call(g.id) // with the talkgroup, two
		same(t, "the warning", call.Info().Warning.Code, 0)
		bob := w.Server.Phone("bob").Join(g.id)
		rig.Refused(t, dial(t, bob, g.id), 486, 122)
		rig.None[client.Invited](bob)

		rig.Must(t, call.HangUp(rig.Context(t)))
		w.Home(g.id).AwaitNone("/v1/calls", nil)
		w.Server.AwaitNone("/v1/calls", nil)
		same(t, "the warning of a call that leaves somebody out", alice.Call(g.id).Info().Warning.Code, 122)
	})
}

// §6.3.3.3, timer TNG1
func TestRequiredMembers_6_3_3_3(t *testing.T) {
	const required = "required: [sip:bob@county.example.org], ack_timeout: 200ms, abandon_without_required: %v"
	setup := rig.Setup{Groups: keys{"ems": fmt.Sprintf(required, false), "roads": fmt.Sprintf(required, true)}}
	rig.InBothLayouts(t, setup, func(t *testing.T, w *rig.World) {
		alice := w.Server.Phone("alice").Join(w.EMS, w.Roads)
		w.Server.Phone("bob", answering(client.Ignore)).Join(w.EMS, w.Roads)
		same(t, "the warning", alice.Call(w.EMS).Info().Warning.Code, 111)
		rig.Refused(t, dial(t, alice, w.Roads), 480, 112)
	})
}
