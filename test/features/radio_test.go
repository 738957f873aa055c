package features

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/dvmsim"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/issisim"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// The emergency bit starts an emergency call, which lasts when the radio goes back to routine.
func TestRadioEmergencyCall_TS23283_10_6(t *testing.T) {
	inEachHome(t, responders, func(t *testing.T, w *rig.World, g group) {
		carol := w.Server.Phone("carol").Join(g.id)
		radioSays(t, w, lmr.Transmission{Source: 1001, Talkgroup: g.talkgroup, Emergency: true})
		same(t, "the invitation", rig.Next[client.Invited](carol).Info.Urgency, client.Emergency)
		hears(t, carol, w.Radio(1001), low)
		w.Home(g.id).Await(emergencies, rig.Object{"urgency": "emergency", "by": w.Radio(1001)})

		radioSays(t, w, lmr.Transmission{Source: 1001, Talkgroup: g.talkgroup})
		burst := hears(t, carol, w.Radio(1001), low)
		same(t, "the floor indicator", burst.Indicator.Urgency, client.Emergency)
		rig.Must(t, burst.Call.CancelUrgency(rig.Context(t)))
		w.Home(g.id).AwaitNone(emergencies, nil)

		radioSays(t, w, lmr.Transmission{Source: 1002, Talkgroup: g.talkgroup})
		same(t, "the floor indicator", hears(t, carol, w.Radio(1002), low).Indicator.Urgency, client.Normal)
	})
}

func TestRadioEmergencyPreemptsPhone_TS23283_10_6(t *testing.T) {
	inEachHome(t, rig.Setup{}, func(t *testing.T, w *rig.World, g group) {
		alice, bob := w.Server.Phone("alice").Join(g.id), w.Server.Phone("bob").Join(g.id)
		talking := holdFloor(t, alice.Call(g.id), high)
		rig.Must(t, failure(w.Town.Next(rig.Context(t), g.talkgroup)))
		radioSays(t, w, lmr.Transmission{Source: 1001, Talkgroup: g.talkgroup, Emergency: true}, dvmsim.Preempt)
		revoked(t, talking, preempted)
		for _, p := range []*rig.Phone{alice, bob} {
			same(t, "the floor indicator", hears(t, p, w.Radio(1001), low).Indicator.Urgency, client.Emergency)
		}
		w.Home(g.id).Await(emergencies, rig.Object{"urgency": "emergency", "by": w.Radio(1001)})
	})
}

func TestRadioAlarm_TS23283_10_6(t *testing.T) {
	inEachHome(t, responders, func(t *testing.T, w *rig.World, g group) {
		alice, carol := w.Server.Phone("alice").Join(g.id), w.Server.Phone("carol").Join(g.id)
		w.Town.Alarm(1001, g.talkgroup)
		notice := alerted(alice, client.Raised)
		same(t, "the alert", [2]string{notice.Group, notice.User}, [2]string{g.id, w.Radio(1001)})
		rig.Must(t, carol.CancelAlert(rig.Context(t), g.id, w.Radio(1001)))
		alerted(alice, client.Cancelled)
		w.Home(g.id).AwaitNone(emergencies, nil)

		rig.Must(t, alice.Alert(rig.Context(t), g.id))
		radiosAlarmed(t, w, lmr.Alarm{Unit: w.Alice(), Talkgroup: g.talkgroup}) // the first, so the radio's own did not come back
	})
}

func TestRadioAlarmOutlastsAPartnersOutage(t *testing.T) {
	t.Parallel()
	w := rig.NewWorld(t, rig.Split, rig.Setup{})
	w.Server.Stop()
	w.Town.Alarm(1001, 101)
	rig.Eventually(t, "five attempts", func() bool { return strings.Count(w.Gateway.Log(), "alarm not delivered") >= 5 })
	w.Server.Restart()
	w.Server.Await(emergencies, rig.Object{"group": w.Fire})
}

func TestEmergencyOverISSI_TS23283_10_6(t *testing.T) {
	t.Parallel()
	s := rig.NewSystem(t, "county.example.org")
	rfss, err := issisim.Start(issisim.Config{Home: []lmr.TalkgroupID{201}})
	rig.Must(t, err)
	t.Cleanup(rfss.Close)
	s.Start(directory(s, keys{"alice": "allow: [emergency]", "fire": "talkgroups: [{link: state, id: 201}]"}) + fmt.Sprintf(
		"links: [{name: state, type: issi, address: %q, listen: %q, local_rfss: %s, peer_rfss: %s, radio_id: 7000}]",
		rfss.Addr(), netip.AddrPortFrom(s.Host, 5071), issisim.DefaultGatewayRFSS, issisim.DefaultRFSS))
	ctx, fire := rig.Context(t), s.ID("fire")
	rig.Must(t, rfss.WaitRegistered(ctx, 201))
	s.Await("/v1/links", rig.Object{"state": "up"})
	alice := s.Phone("alice").Join(fire)

	call := alice.Call(fire, client.CallOptions{Urgency: client.Emergency})
	say(t, call, high)
	heard, err := rfss.Hear(ctx, 201)
	rig.Must(t, err)
	frames, err := heard.Wait(ctx)
	rig.Must(t, err)
	high.check(t, "the radios", frames)
	same(t, "the emergency on the ISSI", heard.Emergency, true)
	rig.Must(t, call.CancelUrgency(ctx))

	talking := holdFloor(t, call, high)
	heard, err = rfss.Hear(ctx, 201)
	rig.Must(t, err)
	same(t, "the emergency on the ISSI", heard.Emergency, false)
	rig.Must(t, rfss.Talk(ctx, lmr.Transmission{Source: 1001, Talkgroup: 201, Emergency: true}, radioFrames(t, toneTime)))
	revoked(t, talking, preempted)
	same(t, "the floor indicator", hears(t, alice, s.ID("state-1001"), low).Indicator.Urgency, client.Emergency)
}

// TS 23.283 §10.5.4: phones hear the overriding talker, and none of the radio, which is keyed throughout.
func TestOverrideOfKeyedRadio_TS23283_10_5_4(t *testing.T) {
	setup := rig.Setup{Users: keys{"alice": "priority: 9"}, Partner: "max_priority: 9"}
	inEachHome(t, setup, func(t *testing.T, w *rig.World, g group) {
		alice := w.Server.Phone("alice", withMedia(client.Media{Priority: 9})).Join(g.id)
		bob := w.Server.Phone("bob", withMedia(client.Media{Priority: 9})).Join(g.id)
		frames := radioFrames(t, rig.Patience)
		keyed, _ := inBackground(t, func(ctx context.Context) error {
			return w.Town.Talk(ctx, lmr.Transmission{Source: 1001, Talkgroup: g.talkgroup}, frames)
		})
		radioTalks := func(e client.FloorTaken) bool { return e.User == w.Radio(1001) }
		call := rig.Next(alice, radioTalks).Call
		denied(t, rig.Next(bob, radioTalks).Call, floorTaken) // he asks for more priority than he has

		say(t, call, high)
		same(t, "frames of the radio", low.count(t, hears(t, bob, alice.User(), high).Frames), 0)
		same(t, "the radio has unkeyed", len(keyed), 0)
	})
}

func TestPrivateCallWithRadio_TS23283_10_4(t *testing.T) {
	rig.InBothLayouts(t, rig.Setup{}, func(t *testing.T, w *rig.World) {
		ctx, alice := rig.Context(t), w.Server.Phone("alice")
		rig.Refused(t, failure(alice.CallUser(ctx, w.Radio(1001), client.CallOptions{NoFloorControl: true})), 488, 100)
		call := callUser(t, alice, w.Radio(1001), client.CallOptions{})
		say(t, call, high)
		same(t, "the caller on the air", radiosHear(t, high)(w.Town.NextPrivate(ctx, 1001)).Source, w.Alice())
		radioSays(t, w, lmr.Transmission{Source: 1001, Target: w.Alice()})
		same(t, "the call of the reply", hears(t, alice, w.Radio(1001), low).Call, call)
		rig.Refused(t, failure(w.Server.Phone("bob").CallUser(ctx, w.Radio(1001), client.CallOptions{})), 486, 100)
		rig.Must(t, call.HangUp(ctx))
		w.Gateway.AwaitNone("/v1/calls", nil)
	})
}

func TestRadioCallsUser_TS23283_10_4(t *testing.T) {
	rig.InBothLayouts(t, rig.Setup{}, func(t *testing.T, w *rig.World) {
		if w.Layout == rig.Split { // the gateway needs an entry of its own for her radio ID
			w.Gateway.Reload(w.Gateway.YAML() + fmt.Sprintf("users: [{id: %q, radio_id: 7001}]", w.Server.ID("alice")))
		}
		alice := w.Server.Phone("alice")
		radioSays(t, w, lmr.Transmission{Source: 1001, Target: 7001, Emergency: true})
		call := hears(t, alice, w.Radio(1001), low).Call
		same(t, "the call", call.Info().Type, client.Private)
		same(t, "its urgency", call.Info().Urgency, client.Emergency)
		say(t, call, high)
		same(t, "the caller on the air", radiosHear(t, high)(w.Town.NextPrivate(rig.Context(t), 1001)).Source, 7001)
	})
}

// A partner that knows only the talkgroup as a member still gets a radio's call for help, in the talkgroup's name.
func TestEmergencyOfUnknownRadio_TS29379_3_1(t *testing.T) {
	t.Parallel()
	const talkgroup = "sip:town-tg101@radio.example.org"
	w := rig.NewWorld(t, rig.Split, rig.Setup{Groups: keys{"fire": "members: [sip:alice@county.example.org, " + talkgroup + "]"}})
	alice := w.Server.Phone("alice").Join(w.Fire)
	w.Town.Alarm(1001, 101)
	same(t, "who raised it", alerted(alice, client.Raised).User, talkgroup)
	radioSays(t, w, lmr.Transmission{Source: 1002, Talkgroup: 101, Emergency: true})
	same(t, "the floor indicator", hears(t, alice, w.Radio(1002), low).Indicator.Urgency, client.Emergency)
}
