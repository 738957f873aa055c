package partners

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/dvmsim"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// Regroup with a preconfigured group, between an MCPTT system and the IWF.

// pair is two groups to regroup, and their talkgroups.
type pair struct {
	groups     []string
	talkgroups []lmr.TalkgroupID
}

// withEveryHome runs a test all in one, and split with the two groups homed on one side, on the other, and on both.
func withEveryHome(t *testing.T, test func(t *testing.T, w *rig.World, p pair)) {
	t.Parallel()
	for _, c := range []struct {
		name   string
		layout rig.Layout
		a, b   lmr.TalkgroupID
	}{
		{"all in one", rig.AllInOne, 101, 102},
		{"a group on each side", rig.Split, 101, 102},
		{"groups in the server", rig.Split, 101, 103},
		{"groups in the gateway", rig.Split, 102, 104},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			w := rig.NewWorld(t, c.layout, rig.Setup{})
			groups := map[lmr.TalkgroupID]string{101: w.Fire, 102: w.EMS, 103: w.Police, 104: w.Roads}
			test(t, w, pair{[]string{groups[c.a], groups[c.b]}, []lmr.TalkgroupID{c.a, c.b}})
		})
	}
}

func regroupOf(home *rig.System, groups ...string) client.Regroup {
	return client.Regroup{ID: home.ID("storm"), Preconfigured: home.ID("incident"), Groups: groups}
}

// patch has the console patch talkgroups, and returns the ID of the regroup that this becomes.
func patch(w *rig.World, p dvmsim.Patch) string {
	p.Name, p.Repeat = "Storm", true
	w.Town.Patch(p)
	return fmt.Sprint(w.Gateway.Await("/v1/regroups", rig.Object{"state": "active", "origin": "console"})["id"])
}

func awaitEverywhere(w *rig.World, id string) {
	for _, s := range w.Systems() {
		s.Await("/v1/regroups", rig.Object{"id": id, "state": "active"})
	}
}

// talkTogether checks that a phone and a radio, one from each group, are heard by the phones of both.
func talkTogether(t *testing.T, w *rig.World, p pair, id string, alice, bob *rig.Phone) {
	t.Helper()
	awaitEverywhere(w, id)
	say(t, alice.Call(id))
	hears(t, bob, alice.User(), id)
	radiosHear(t, w.Town, w.Alice(), p.talkgroups...)
	radioSays(t, w.Town, 2001, p.talkgroups[1])
	hears(t, alice, w.Radio(2001), id)
	hears(t, bob, w.Radio(2001), id)
}

// talkApart checks that a removal reaches everybody, and that each group is then by itself.
func talkApart(t *testing.T, w *rig.World, p pair, id string, alice, bob *rig.Phone) {
	t.Helper()
	alice.ToldOfRemoval(id)
	bob.ToldOfRemoval(id)
	for _, s := range w.Systems() {
		s.AwaitNone("/v1/regroups", nil)
	}
	say(t, alice.Call(p.groups[0]))
	radiosHear(t, w.Town, w.Alice(), p.talkgroups[0])
	radioSays(t, w.Town, 2001, p.talkgroups[1])
	hears(t, bob, w.Radio(2001), p.groups[1])
	radiosHeardNoMore(t, w.Town, p.talkgroups...)
}

func phonesOf(w *rig.World, p pair) (alice, bob *rig.Phone) {
	return w.Server.Phone("alice").Join(p.groups[0]), w.Server.Phone("bob").Join(p.groups[1])
}

func TestTS23283_10_3_7_2_1_FormationInTheMCPTTSystem(t *testing.T) {
	withEveryHome(t, func(t *testing.T, w *rig.World, p pair) {
		alice, bob := phonesOf(w, p)
		want := regroupOf(w.Server, p.groups...)
		rig.Refused(t, bob.CreateRegroup(rig.Context(t), want), 403, 160)
		rig.Must(t, alice.CreateRegroup(rig.Context(t), want))
		alice.Told(want.ID)
		if got := bob.Told(want.ID); got.Preconfigured != want.Preconfigured {
			t.Errorf("bob was told %+v, want the preconfigured group %s", got, want.Preconfigured)
		}
		talkTogether(t, w, p, want.ID, alice, bob)
		radiosHear(t, w.Town, 2001, p.talkgroups[0]) // in a patch, the console does this
	})
}

func TestTS23283_10_3_7_2_2_FormationInTheIWF(t *testing.T) {
	withEveryHome(t, func(t *testing.T, w *rig.World, p pair) {
		alice, bob := phonesOf(w, p)
		id := patch(w, dvmsim.Patch{Talkgroups: p.talkgroups})
		alice.Told(id)
		bob.Told(id)
		talkTogether(t, w, p, id, alice, bob)
	})
}

func TestTS23283_10_3_7_3_1_CancellationInTheMCPTTSystem(t *testing.T) {
	withEveryHome(t, func(t *testing.T, w *rig.World, p pair) {
		alice, bob := phonesOf(w, p)
		r := regroupOf(w.Server, p.groups...)
		rig.Must(t, alice.CreateRegroup(rig.Context(t), r))
		alice.Told(r.ID)
		bob.Told(r.ID)
		awaitEverywhere(w, r.ID)
		rig.Refused(t, bob.RemoveRegroup(rig.Context(t), r), 403, 161)
		rig.Must(t, alice.RemoveRegroup(rig.Context(t), r))
		talkApart(t, w, p, r.ID, alice, bob)
		rig.Refused(t, alice.RemoveRegroup(rig.Context(t), r), 403, 163)
	})
}

func TestTS23283_10_3_7_3_2_CancellationInTheIWF(t *testing.T) {
	withEveryHome(t, func(t *testing.T, w *rig.World, p pair) {
		alice, bob := phonesOf(w, p)
		id := patch(w, dvmsim.Patch{Talkgroups: p.talkgroups})
		alice.Told(id)
		bob.Told(id)
		w.Town.Unpatch("Storm")
		talkApart(t, w, p, id, alice, bob)
	})
}

func TestAClientFormsAndCancelsARegroupHomedInTheIWF(t *testing.T) {
	t.Parallel()
	w := rig.NewWorld(t, rig.Split, rig.Setup{})
	p := pair{[]string{w.Fire, w.EMS}, []lmr.TalkgroupID{101, 102}}
	alice, bob := phonesOf(w, p)
	r := regroupOf(w.Gateway, p.groups...)
	rig.Must(t, alice.CreateRegroup(rig.Context(t), r))
	alice.Told(r.ID)
	bob.Told(r.ID)
	rig.Refused(t, alice.CreateRegroup(rig.Context(t), r), 403, 165)
	rig.Must(t, alice.RemoveRegroup(rig.Context(t), r))
	talkApart(t, w, p, r.ID, alice, bob)
}

// refusalStatus is 480 where the refusal is another home's (TS 24.379 §16.2.3.1).
func refusalStatus(w *rig.World) int {
	return map[rig.Layout]int{rig.AllInOne: 403, rig.Split: 480}[w.Layout]
}

func TestTS23283_10_3_7_4_1_RejectionByTheIWF(t *testing.T) {
	for name, c := range map[string]struct {
		link     string
		obstacle func(w *rig.World)
		warning  client.Warning
		reason   string
	}{
		"already patched": {
			obstacle: func(w *rig.World) { patch(w, dvmsim.Patch{Talkgroups: []lmr.TalkgroupID{102, 104}}) },
			warning:  client.Warning{Code: 148, Text: "group is regrouped"}, reason: "group-already-regrouped",
		},
		"in an emergency": {
			obstacle: func(w *rig.World) {
				w.Town.Alarm(2001, 102)
				w.Gateway.Await("/v1/emergencies", rig.Object{"group": w.EMS})
			},
			warning: client.Warning{Code: 100, Text: "function not allowed due to group in emergency"}, reason: "group-in-emergency",
		},
		"set not to regroup": {
			link: "regroup: false", obstacle: func(*rig.World) {},
			warning: client.Warning{Code: 100, Text: "function not allowed due to link does not regroup"}, reason: "link-does-not-regroup",
		},
	} {
		t.Run(name, func(t *testing.T) {
			rig.InBothLayouts(t, rig.Setup{Link: c.link}, func(t *testing.T, w *rig.World) {
				alice, bob := w.Server.Phone("alice").Join(w.Office), w.Server.Phone("bob").Join(w.Office)
				c.obstacle(w)
				r := regroupOf(w.Server, w.Office, w.EMS)
				if got := rig.Refused(t, alice.CreateRegroup(rig.Context(t), r), refusalStatus(w), c.warning.Code); got.Warning != c.warning {
					t.Errorf("got the warning %v, want %v", got.Warning, c.warning)
				}
				expectReason(t, w.Server.Expect(http.StatusConflict, http.MethodPost, "/v1/regroups",
					rig.Object{"preconfigured_group": r.Preconfigured, "groups": r.Groups}), c.reason)
				say(t, alice.Call(w.Office))
				hears(t, bob, alice.User(), w.Office)
				rig.None[client.RegroupNotice](bob)
			})
		})
	}
}

func TestTS23283_10_3_7_4_2_RejectionByTheMCPTTSystem(t *testing.T) {
	rig.InBothLayouts(t, rig.Setup{}, func(t *testing.T, w *rig.World) {
		bob := w.Server.Phone("bob").Join(w.EMS)
		obstacle := w.Server.Regroup("flood", w.Fire, w.Office)
		awaitEverywhere(w, obstacle)
		expectReason(t, w.Gateway.Expect(http.StatusConflict, http.MethodPost, "/v1/regroups",
			rig.Object{"link": "town", "talkgroups": []int{101, 102}}), "group-already-regrouped")

		w.Town.Patch(dvmsim.Patch{Name: "Storm", Talkgroups: []lmr.TalkgroupID{101, 102}})
		id := fmt.Sprint(w.Gateway.Await("/v1/regroups", rig.Object{"state": "refused", "reason": "group-already-regrouped"})["id"])
		radioSays(t, w.Town, 2001, 102)
		hears(t, bob, w.Radio(2001), w.EMS)
		rig.None[client.RegroupNotice](bob)

		w.Server.Cancel(obstacle)
		bob.Told(id)
	})
}

// In the next two the client has acknowledged the notice, so that only its call can bring it again.

func TestTS23283_10_3_7_5_1_CallOnARegroupedGroup(t *testing.T) {
	withEveryHome(t, func(t *testing.T, w *rig.World, p pair) {
		alice, bob := phonesOf(w, p)
		id := patch(w, dvmsim.Patch{Talkgroups: p.talkgroups})
		for i, phone := range []*rig.Phone{alice, bob} {
			phone.Told(id)
			refusedCall(t, phone, p.groups[i], 403, 148)
			phone.Told(id)
		}
		say(t, alice.Call(id))
		hears(t, bob, alice.User(), id)
	})
}

func TestTS23283_10_3_7_6_1_CallOnACancelledRegroup(t *testing.T) {
	withEveryHome(t, func(t *testing.T, w *rig.World, p pair) {
		alice := w.Server.Phone("alice").Join(p.groups[0])
		id := patch(w, dvmsim.Patch{Talkgroups: p.talkgroups})
		alice.Told(id)
		w.Town.Unpatch("Storm")
		alice.ToldOfRemoval(id)
		refusedCall(t, alice, id, 404, 113, client.CallOptions{AssociatedGroup: p.groups[0]})
		alice.ToldOfRemoval(id)
	})
}

func TestTS23283_10_3_7_7_1_NewlyAffiliatedUser(t *testing.T) {
	withEveryHome(t, func(t *testing.T, w *rig.World, p pair) {
		alice := w.Server.Phone("alice").Join(p.groups[0])
		id := patch(w, dvmsim.Patch{Talkgroups: p.talkgroups})
		alice.Told(id)
		call := alice.Call(id)
		bob := w.Server.Phone("bob").Join(p.groups[1])
		bob.Told(id)
		joined := bob.Answered(id)
		say(t, call)
		hears(t, bob, alice.User(), id)

		bob.Join() // §10.3.7.2.2: it takes part until its last affiliation ends
		bob.ToldOfRemoval(id)
		rig.Ends(t, joined)
	})
}

func TestTS23283_10_3_7_7_2_NewlyAffiliatedRadio(t *testing.T) {
	// No talkgroup is a member here, so the IWF has no part until the radio comes.
	rig.InBothLayouts(t, rig.Setup{}, func(t *testing.T, w *rig.World) {
		listOnlyRadio1001(w)
		alice := w.Server.Phone("alice").Join(w.Office)
		id := w.Server.Regroup("storm", w.Fire, w.Office)
		alice.Told(id)
		w.Town.Affiliate(1001, 101)
		for _, s := range w.Systems() {
			s.Await("/v1/affiliations", rig.Object{"user": w.Radio(1001), "group": w.Fire, "regroup": id})
		}
		say(t, alice.Call(id))
		radiosHear(t, w.Town, w.Alice(), 101)
		radioSays(t, w.Town, 1001, 101)
		hears(t, alice, w.Radio(1001), id)
	})
}

func TestTS23283_10_3_7_1_BroadcastRegroupOfAUser(t *testing.T) {
	rig.InBothLayouts(t, rig.Setup{Groups: map[string]string{"incident": "broadcast: true"}}, func(t *testing.T, w *rig.World) {
		alice, bob := w.Server.Phone("alice").Join(w.Fire), w.Server.Phone("bob").Join(w.EMS)
		r := regroupOf(w.Server, w.Fire, w.EMS)
		rig.Must(t, alice.CreateRegroup(rig.Context(t), r))
		bob.Told(r.ID)
		refusedCall(t, bob, r.ID, 403, 119)
		radioSays(t, w.Town, 2001, 102)
		w.Gateway.Await("/v1/history", rig.Object{"state": "skipped"})

		talking := startTalking(t, alice.Call(r.ID))
		call := bob.Answered(r.ID)
		if taken := seesTalker(bob, alice.User()); taken.MayRequest || !call.Info().Broadcast {
			t.Errorf("bob may request the floor: %v; his call is a broadcast: %v", taken.MayRequest, call.Info().Broadcast)
		}
		denied(t, call, denyReceiveOnly)
		talking.stop()
		hears(t, bob, alice.User(), r.ID)
		radiosHear(t, w.Town, w.Alice(), 101, 102)
	})
}

func TestTS23283_10_3_7_1_BroadcastRegroupOfTheIWF(t *testing.T) {
	withEveryHome(t, func(t *testing.T, w *rig.World, p pair) {
		alice, bob := phonesOf(w, p)
		id := patch(w, dvmsim.Patch{Talkgroups: p.talkgroups, OneWay: true})
		alice.Told(id)
		bob.Told(id)
		refusedCall(t, alice, id, 403, 119)
		radioSays(t, w.Town, 1001, p.talkgroups[0])
		hears(t, alice, w.Radio(1001), id)
		hears(t, bob, w.Radio(1001), id)
	})
}

func TestTS23283_10_3_8_UserRegroup(t *testing.T) {
	rig.InBothLayouts(t, rig.Setup{}, func(t *testing.T, w *rig.World) {
		alice, bob, carol := w.Server.Phone("alice"), w.Server.Phone("bob"), w.Server.Phone("carol")
		for _, home := range w.Systems() {
			r := regroupOf(home)
			r.Users = []string{alice.User(), bob.User(), w.Gateway.ID("nobody")}
			rig.Refused(t, alice.CreateRegroup(rig.Context(t), r), map[bool]int{true: 404, false: 480}[home == w.Gateway], 141)

			r.ID, r.Users[2] = home.ID("crew"), w.Radio(1001)
			rig.Must(t, alice.CreateRegroup(rig.Context(t), r))
			alice.Told(r.ID)
			bob.Told(r.ID)
			refusedCall(t, carol, r.ID, 403, 120)
			call := alice.Call(r.ID)
			say(t, call)
			hears(t, bob, alice.User(), r.ID)
			heard, err := w.Town.NextPrivate(rig.Context(t), 1001)
			rig.Must(t, err)
			recording, err := heard.Wait(rig.Context(t))
			rig.Must(t, err)
			checkHum(t, "radio 1001", recording.Frames)

			rig.Must(t, alice.RemoveRegroup(rig.Context(t), r))
			bob.ToldOfRemoval(r.ID)
			rig.Ends(t, call)
			rig.None[client.RegroupNotice](carol)
		}
	})
}

func TestARunningCallCarriesOnThroughARegroup(t *testing.T) {
	withEveryHome(t, func(t *testing.T, w *rig.World, p pair) {
		alice, bob := phonesOf(w, p)
		for _, home := range w.Systems() {
			call := alice.Call(p.groups[0])
			talking := startTalking(t, call)
			id := home.Regroup("storm", p.groups...)
			follows(alice, id)
			joined := seesTalker(bob, alice.User()).Call
			heard, err := w.Town.Next(rig.Context(t), p.talkgroups[1])
			rig.Must(t, err)

			home.Cancel(id)
			follows(alice, p.groups[0])
			rig.Ends(t, joined)
			_, err = heard.Wait(rig.Context(t))
			rig.Must(t, err)
			talking.stop()
			radiosHear(t, w.Town, w.Alice(), p.talkgroups[0])
			radiosHeardNoMore(t, w.Town, p.talkgroups[0]) // her own talkgroup was keyed once
			rig.Must(t, call.HangUp(rig.Context(t)))
			for _, s := range w.Systems() {
				s.AwaitNone("/v1/calls", nil)
				s.AwaitNone("/v1/regroups", nil)
			}
			rig.None(bob, func(e client.CallStarted) bool { return e.Info.Group == p.groups[0] })
		}
	})
}
