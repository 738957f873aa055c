package flows

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/dvmsim"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

func patch(name string, talkgroups ...lmr.TalkgroupID) dvmsim.Patch {
	return dvmsim.Patch{Name: name, Talkgroups: talkgroups}
}

// formed waits until the phones are told of a console's regroup, and returns its ID.
func formed(w *rig.World, phones ...*rig.Phone) string {
	id := w.Server.Await("/v1/regroups", rig.Object{"state": "active", "origin": "console", "origin_name": "town"})["id"].(string)
	for _, p := range phones {
		p.Told(id)
	}
	return id
}

func TestTS23283_10_3_7_2_2_FormationAnd_3_2_CancellationByAConsole(t *testing.T) {
	t.Parallel()
	for _, repeat := range []bool{false, true} {
		t.Run(fmt.Sprint("repeating ", repeat), func(t *testing.T) {
			w := world(t, rig.Setup{})
			alice, bob := phone(w, "alice", w.Fire), phone(w, "bob", w.EMS)
			w.Town.Patch(dvmsim.Patch{Name: "Patch 1", Talkgroups: []lmr.TalkgroupID{101, 102}, Repeat: repeat})
			id := formed(w, alice, bob)

			key(t, w, 2001, 102, short)
			hearAll(t, w.Radio(2001), short, alice, bob)
			say(t, alice.Answered(id), short)
			hearAll(t, alice.User(), short, bob)
			if !repeat {
				untouched(t, "101", onAir(t, w, 101, 2001), coded(codec.IMBE, short))
			}
			whole(t, "101", onAir(t, w, 101, 7001), short)
			copied := keyed(t, w, 102, 7001)
			whole(t, "102", unkeyed(t, copied), short)
			equal(t, "whether the console made the copy", copied.Repeated, repeat)
			key(t, w, 1001, 101, short)
			hearAll(t, w.Radio(1001), short, alice, bob) // and no echo came before it
			quiet(t, w, 101)

			w.Town.Unpatch("Patch 1")
			alice.ToldOfRemoval(id)
			w.Server.AwaitNone("/v1/regroups", nil)
		})
	}
}

func TestAOneWayPatchIsABroadcastRegroup(t *testing.T) {
	w := world(t, rig.Setup{})
	alice, bob := phone(w, "alice", w.Fire), phone(w, "bob", w.EMS)
	w.Town.Patch(dvmsim.Patch{Name: "Announce", Talkgroups: []lmr.TalkgroupID{102, 101}, OneWay: true, Repeat: true})
	id := formed(w, alice, bob)
	_, err := alice.CallGroup(rig.Context(t), id, client.CallOptions{})
	_ = rig.Refused(t, err, 403, 119)
	key(t, w, 1001, 101, short)
	w.Server.Await("/v1/history", rig.Object{"state": "skipped", "initiator": w.Radio(1001)})
	for _, unit := range []lmr.UnitID{2001, 2002} {
		key(t, w, unit, 102, short)
		hearAll(t, w.Radio(unit), short, alice, bob)
	}
	quiet(t, w, 101, 102)
}

func TestSupergroupsOfHarrisAndMotorola(t *testing.T) {
	t.Parallel()
	for name, vendor := range map[string]dvmsim.Vendor{"Harris": dvmsim.Harris, "Motorola": dvmsim.Motorola} {
		t.Run(name, func(t *testing.T) {
			w := world(t, rig.Setup{More: `regroup_mappings: [{supergroup: 9001, regroup: "sip:wildfire@county.example.org"}]`})
			alice, bob := phone(w, "alice", w.Fire), phone(w, "bob", w.EMS)
			rig.Must(t, w.Town.Regroup(vendor, 9001, 101, 102))
			id := formed(w, alice, bob)
			equal(t, "the regroup", id, w.Server.ID("wildfire"))

			w.Server.Restart() // the console said it once, and will not again
			w.AwaitReady()
			key(t, w, 2001, 9001, short)
			hearAll(t, w.Radio(2001), short, alice, bob)
			say(t, alice.Answered(id), short)
			for _, talkgroup := range []lmr.TalkgroupID{101, 102} {
				untouched(t, "a member", onAir(t, w, talkgroup, 2001), coded(codec.IMBE, short))
				whole(t, "a member", onAir(t, w, talkgroup, 7001), short)
			}
			whole(t, "the supergroup", onAir(t, w, 9001, 7001), short)
			w.Town.Ungroup(vendor, 9001)
			bob.ToldOfRemoval(id)
		})
	}
}

func TestTS23283_10_3_7_4_2_ARefusedPatchFormsWhenTheObstacleClears(t *testing.T) {
	w := world(t, rig.Setup{})
	alice, bob := phone(w, "alice", w.Fire), phone(w, "bob", w.EMS)
	obstacle := w.Server.Regroup("incident1", w.Fire, w.Police)
	w.Town.Patch(dvmsim.Patch{Name: "Patch 1", Talkgroups: []lmr.TalkgroupID{101, 102}, Repeat: true})
	w.Server.Await("/v1/regroups", rig.Object{"state": "refused", "reason": "group-already-regrouped"})

	// Field fault 6: the console repeats all the same, and nothing loops.
	alice.Told(obstacle)
	say(t, alice.Call(obstacle), short)
	onAir(t, w, 101, 7001)
	onAir(t, w, 103, 7001)
	onAir(t, w, 102, 7001)
	problem := w.Server.Expect(http.StatusConflict, http.MethodPost, "/v1/regroups", rig.Object{"link": "town", "talkgroups": []int{102, 104}})
	equal(t, "the reason against a patched talkgroup", problem["reason"], any("group-already-regrouped"))

	w.Server.Cancel(obstacle)
	formed(w, alice, bob)
	w.Server.AwaitNone("/v1/regroups", rig.Object{"state": "refused"})
	quiet(t, w, 101, 102, 103)
	rig.None(alice, spoken)
}

func TestAPatchFollowsTheConsoleThroughChangesAndOutages(t *testing.T) {
	w := world(t, rig.Setup{})
	alice, carol := phone(w, "alice", w.Fire), phone(w, "carol", w.Police)
	w.Town.Patch(patch("Patch 1", 101, 999))
	w.Server.Await("/v1/regroups", rig.Object{"state": "refused", "reason": "unknown-group"})
	w.Town.Patch(patch("Patch 1", 101, 102))
	id := formed(w, alice)
	w.Server.Restart()
	w.AwaitReady()

	w.Town.Patch(patch("Patch 1", 101, 102, 103))
	carol.Told(id)

	w.Server.Stop()
	w.Town.Unpatch("Patch 1")
	w.Server.Start(w.Server.YAML())
	carol.ToldOfRemoval(id)
	w.Server.AwaitNone("/v1/regroups", nil)

	// An operator can cancel it here, and it then stays cancelled.
	w.Town.Patch(patch("Patch 1", 101, 103))
	w.Server.Cancel(formed(w, carol))
	w.Server.Await("/v1/regroups", rig.Object{"state": "refused", "reason": "regroup-cancelled"})
}

func TestRegroupMappingsInBothDirections(t *testing.T) {
	w := world(t, rig.Setup{})
	alice, bob := phone(w, "alice", w.Office), phone(w, "bob", w.EMS)
	id := w.Server.ID("wildfire")
	w.Server.Expect(http.StatusCreated, http.MethodPost, "/v1/regroup-mappings", rig.Object{"name": "wildfire", "patch": "Hill Fire", "regroup": id, "groups": []string{w.Office}})

	rig.Must(t, alice.CreateRegroup(rig.Context(t), regroupOf(w, "wildfire", w.Fire, w.EMS)))
	bob.Told(id)
	published, err := w.Town.WaitPublished(rig.Context(t), 1)
	rig.Must(t, err)
	equal(t, "what consoles show", fmt.Sprint(published[0].Name, published[0].Talkgroups), "Hill Fire[101 102]")
	w.Server.Cancel(id)
	bob.ToldOfRemoval(id)
	_, err = w.Town.WaitPublished(rig.Context(t), 0)
	rig.Must(t, err)

	w.Town.Patch(patch("HILL FIRE", 101, 102))
	equal(t, "the regroup", formed(w, alice, bob), id)
	key(t, w, 1001, 101, short)
	hearAll(t, w.Radio(1001), short, alice, bob)

	w.Server.Expect(http.StatusNoContent, http.MethodDelete, "/v1/regroup-mappings/wildfire", nil)
	alice.ToldOfRemoval(id)
	rig.Next(bob, func(n client.RegroupNotice) bool { return !n.Removed && n.ID != id })
}
