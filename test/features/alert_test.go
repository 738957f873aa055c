package features

import (
	"encoding/json"
	"math"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// South and west, so that a lost sign shows.
var valparaiso = client.Location{Latitude: -33.0472, Longitude: -71.6127}

func checkLocation(t *testing.T, got *client.Location, want client.Location) {
	t.Helper()
	const step = 360.0 / (1 << 24) // TS 23.032 §6.1
	if got == nil || math.Abs(got.Latitude-want.Latitude) > 2*step || math.Abs(got.Longitude-want.Longitude) > 2*step {
		t.Fatalf("the location is %v, want %v", got, want)
	}
}

func alerted(p *rig.Phone, change client.Change) client.EmergencyNotice {
	return rig.Next(p, func(n client.EmergencyNotice) bool { return n.Alert == change && !n.Receipt })
}

func receipt(p *rig.Phone, change client.Change) {
	rig.Next(p, func(n client.EmergencyNotice) bool { return n.Alert == change && n.Receipt })
}

func radiosAlarmed(t *testing.T, w *rig.World, want lmr.Alarm) {
	t.Helper()
	alarm, err := w.Town.NextAlarm(rig.Context(t))
	rig.Must(t, err)
	same(t, "the alarm on the air", alarm, want)
}

// §12.1.3.1, §12.1.3.2, §12.1.3.4
func TestAlert_12_1_3(t *testing.T) {
	inEachHome(t, responders, func(t *testing.T, w *rig.World, g group) {
		ctx := rig.Context(t)
		alice, bob := w.Server.Phone("alice"), w.Server.Phone("bob").Join(g.id)
		rig.Must(t, alice.SetLocation(valparaiso))
		rig.Must(t, alice.Alert(ctx, g.id))
		receipt(alice, client.Raised)
		notice := alerted(bob, client.Raised)
		same(t, "the alert", [2]string{notice.Group, notice.User}, [2]string{g.id, alice.User()})
		checkLocation(t, notice.Location, valparaiso)
		radiosAlarmed(t, w, lmr.Alarm{Unit: w.Alice(), Talkgroup: g.talkgroup})
		w.Server.Await("/v1/affiliations", rig.Object{"group": g.id, "user": alice.User(), "state": "affiliated"})

		var listed []struct{ Location *client.Location }
		text, _ := json.Marshal(w.Home(g.id).Await(emergencies, rig.Object{"group": g.id, "urgency": "routine"})["alerts"])
		rig.Must(t, json.Unmarshal(text, &listed))
		checkLocation(t, listed[0].Location, valparaiso)

		w.Home(g.id).Restart()
		w.AwaitReady()
		carol := w.Server.Phone("carol").Join(g.id)
		checkLocation(t, alerted(carol, client.Raised).Location, valparaiso)

		rig.Refused(t, bob.CancelAlert(ctx, g.id, alice.User()), 403, 100)
		rig.Must(t, carol.CancelAlert(ctx, g.id, alice.User()))
		receipt(carol, client.Cancelled)
		same(t, "whose alert ended", alerted(alice, client.Cancelled).OriginatedBy, alice.User())
		w.Home(g.id).AwaitNone(emergencies, nil)

		rig.Must(t, bob.Alert(ctx, g.id))
		rig.Must(t, bob.CancelAlert(ctx, g.id, ""))
		receipt(bob, client.Cancelled)
		same(t, "who cancelled", alerted(carol, client.Cancelled).User, bob.User())
		rig.Refused(t, alice.Alert(ctx, w.Home(g.id).ID("incident")), 403, 168)
	})
}

// §6.2.8.1.1, §6.3.3.1.12
func TestEmergencyCallWithAlert_6_3_3_1_12(t *testing.T) {
	inEachHome(t, responders, func(t *testing.T, w *rig.World, g group) {
		alice, bob := w.Server.Phone("alice").Join(g.id), w.Server.Phone("bob").Join(g.id)
		rig.Must(t, alice.SetLocation(valparaiso))
		call := alice.Call(g.id, client.CallOptions{Urgency: client.Emergency, Alert: true})
		checkLocation(t, alerted(bob, client.Raised).Location, valparaiso)
		radiosAlarmed(t, w, lmr.Alarm{Unit: w.Alice(), Talkgroup: g.talkgroup})

		rig.Must(t, call.CancelUrgency(rig.Context(t)))
		w.Home(g.id).Await(emergencies, rig.Object{"urgency": "routine"}) // the alert stands
		clearEmergency(w.Home(g.id), g.id)
		alerted(bob, client.Cancelled)
		alerted(alice, client.Cancelled)
	})
}

// §16.1: an alert on a constituent reaches the whole regroup, and holds it together.
func TestAlertInRegroup_16_1(t *testing.T) {
	rig.InBothLayouts(t, responders, func(t *testing.T, w *rig.World) {
		alice, bob := w.Server.Phone("alice").Join(w.Fire), w.Server.Phone("bob").Join(w.EMS)
		id := w.Server.Regroup("incident1", w.Fire, w.EMS)
		alice.Told(id)
		bob.Told(id)
		w.Town.Alarm(2001, 102)
		for _, p := range []*rig.Phone{alice, bob} {
			notice := alerted(p, client.Raised)
			same(t, "the alert", [2]string{notice.Group, notice.User}, [2]string{id, w.Radio(2001)})
		}
		rig.Refused(t, alice.RemoveRegroup(rig.Context(t), client.Regroup{ID: id}), 403, 169)
		clearEmergency(w.Server, id)
		alerted(bob, client.Cancelled)

		rig.Must(t, bob.Alert(rig.Context(t), id))
		receipt(bob, client.Raised)
		same(t, "who raised it", alerted(alice, client.Raised).User, bob.User())
		rig.Must(t, bob.CancelAlert(rig.Context(t), id, ""))
		receipt(bob, client.Cancelled)
		w.Server.Cancel(id)
	})
}
