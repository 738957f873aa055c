package flows

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

func regroupOf(w *rig.World, name string, groups ...string) client.Regroup {
	return client.Regroup{ID: w.Server.ID(name), Preconfigured: w.Server.ID("incident"), Groups: groups}
}

func TestTS23283_10_3_7_2_1_FormationAnd_3_1_CancellationByAClient(t *testing.T) {
	w := world(t, rig.Setup{Groups: map[string]string{"incident": "talk_time: 7s"}})
	alice, bob, carol := phone(w, "alice", w.Fire), phone(w, "bob", w.Fire, w.EMS), phone(w, "carol", w.Police)
	r := regroupOf(w, "incident1", w.Fire, w.EMS)
	rig.Must(t, alice.CreateRegroup(rig.Context(t), r))
	alice.Told(r.ID)
	equal(t, "the preconfigured group", bob.Told(r.ID).Preconfigured, r.Preconfigured)
	w.Server.Await("/v1/regroups", rig.Object{"id": r.ID, "state": "active", "origin": "client", "origin_name": alice.User()})

	call := alice.Call(r.ID)
	say(t, call, short)
	equal(t, "the talk time, in seconds", rig.Next[client.FloorGranted](alice).Duration.Seconds(), 7)
	hearAll(t, alice.User(), short, bob)
	whole(t, "101", onAir(t, w, 101, 7001), short)
	whole(t, "102", onAir(t, w, 102, 7001), short)

	key(t, w, 2001, 102, short)
	hearAll(t, w.Radio(2001), short, alice, bob) // so bob, who is in both groups, heard alice once
	untouched(t, "101", onAir(t, w, 101, 2001), coded(codec.IMBE, short))
	quiet(t, w, 101, 102, 103) // field fault 5
	rig.None[client.RegroupNotice](carol)

	rig.Must(t, alice.RemoveRegroup(rig.Context(t), r))
	bob.ToldOfRemoval(r.ID)
	rig.Ends(t, call)
	key(t, w, 2001, 102, short)
	equal(t, "the group afterwards", hear(t, bob, w.Radio(2001)).Group, w.EMS)
	rig.None(alice, spoken)
	quiet(t, w, 101)
}

func TestTS23283_10_3_7_2_2_FormationByRESTFromTalkgroups(t *testing.T) {
	w := world(t, rig.Setup{})
	alice := phone(w, "alice", w.Fire)
	request := rig.Object{"link": "town", "talkgroups": []int{101, 102}}
	w.Server.Expect(http.StatusOK, http.MethodPost, "/v1/regroups?dry_run=true", request)
	equal(t, "regroups after a dry run", len(w.Server.List("/v1/regroups", nil)), 0)
	id := w.Server.Expect(http.StatusCreated, http.MethodPost, "/v1/regroups", request)["id"].(string)
	alice.Told(id)
	key(t, w, 2001, 102, short)
	equal(t, "the call's group", hear(t, alice, w.Radio(2001)).Group, id)
	w.Server.Cancel(id)
	alice.ToldOfRemoval(id)
	w.Server.Expect(http.StatusNotFound, http.MethodDelete, "/v1/regroups/"+url.PathEscape(id), nil)
}

func TestTS23283_10_3_7_4_RejectionLeavesNothingHalfDone(t *testing.T) {
	w := world(t, rig.Setup{Groups: map[string]string{"office": "disabled: true"}})
	alice, bob := phone(w, "alice", w.Roads), phone(w, "bob", w.Police)
	standing := w.Server.Regroup("standing", w.Fire, w.EMS)
	rejected := func(r client.Regroup, status, code int, reason string) {
		t.Helper()
		refusal := rig.Refused(t, alice.CreateRegroup(rig.Context(t), r), status, code)
		if code == 100 && !strings.HasSuffix(refusal.Warning.Text, strings.ReplaceAll(reason, "-", " ")) {
			t.Errorf("the warning %q does not say %s", refusal.Warning.Text, reason)
		}
		problem := w.Server.Expect(http.StatusConflict, http.MethodPost, "/v1/regroups", rig.Object{"id": r.ID, "preconfigured_group": r.Preconfigured, "groups": r.Groups})
		equal(t, "the reason", problem["reason"], any(reason))
		equal(t, "the reason is logged", strings.Contains(w.Server.Log(), "reason="+reason), true)
		equal(t, "regroups", len(w.Server.List("/v1/regroups", nil)), 1)
	}
	_ = rig.Refused(t, bob.CreateRegroup(rig.Context(t), regroupOf(w, "new", w.Police, w.Roads)), 403, 160)
	_ = rig.Refused(t, bob.RemoveRegroup(rig.Context(t), regroupOf(w, "standing")), 403, 161)
	_ = rig.Refused(t, alice.RemoveRegroup(rig.Context(t), regroupOf(w, "new")), 403, 163)
	rejected(regroupOf(w, "new", w.Police, w.Fire), 403, 148, "group-already-regrouped")
	rejected(regroupOf(w, "new", w.Police, standing), 403, 148, "group-already-regrouped")
	rejected(regroupOf(w, "standing", w.Police, w.Roads), 403, 165, "regroup-id-in-use")
	rejected(regroupOf(w, "fire", w.Police, w.Roads), 403, 165, "regroup-id-in-use")
	rejected(regroupOf(w, "new", w.Police, w.Server.ID("nowhere")), 404, 113, "unknown-group")
	rejected(client.Regroup{ID: w.Server.ID("new"), Preconfigured: w.Server.ID("nowhere"), Groups: []string{w.Police, w.Roads}}, 404, 113, "unknown-group")
	rejected(regroupOf(w, "new", w.Police, w.Office), 403, 115, "group-disabled")
	alice.Call(w.Roads, client.CallOptions{Urgency: client.Emergency})
	rejected(regroupOf(w, "new", w.Police, w.Roads), 403, 100, "group-in-emergency")

	say(t, bob.Call(w.Police), short)
	onAir(t, w, 103, rig.GatewayRadio)
	rig.None[client.RegroupNotice](bob)
}

func TestTS23283_10_3_7_4_1_RejectionByALinkThatDoesNotRegroup(t *testing.T) {
	w := world(t, rig.Setup{Link: "regroup: false"})
	alice := phone(w, "alice", w.Office)
	refusal := rig.Refused(t, alice.CreateRegroup(rig.Context(t), regroupOf(w, "new", w.Office, w.Fire)), 403, 100)
	equal(t, "the warning", refusal.Warning.Text, "function not allowed due to link does not regroup")
	w.Town.Patch(patch("Patch 1", 101, 102))
	w.Server.Await("/v1/regroups", rig.Object{"state": "refused", "reason": "link-does-not-regroup"})
	equal(t, "regroups", len(w.Server.List("/v1/regroups", active)), 0)
	alice.Call(w.Office)
}

func TestPhonesAreToldOfAPartnersRegroupThatALinkStaysOutOf(t *testing.T) {
	t.Parallel()
	town, home, ours := rig.NewTown(t), rig.NewSystem(t, "city.example.org"), rig.NewSystem(t, "county.example.org")
	fire, ems := home.ID("fire"), home.ID("ems")
	home.Start(fmt.Sprintf("groups: [{id: %q, members: [%q]}, {id: %q}, {id: %q, preconfigured_only: true}]\npartners: [%s]",
		fire, ours.ID("*"), ems, home.ID("incident"), ours.AsPartner("")))
	ours.Start(fmt.Sprintf("users: [{id: %q, password: %s}]\ngroups: [{id: %q, talkgroups: [{link: town, id: 101}]}]\nlinks: [%s]\npartners: [%s]",
		ours.ID("alice"), rig.Password, fire, town.AsLink("town", "regroup: false"), home.AsPartner("")))
	ours.Await("/v1/partners", rig.Object{"state": "up"})
	alice := ours.Phone("alice").Join(fire)
	alice.Told(home.Regroup("incident1", fire, ems))
}

func TestTS23283_10_3_7_5_1_CallOnRegroupedGroup(t *testing.T) {
	w := world(t, rig.Setup{})
	bob := newHandset(t, w, "bob").register(600)
	bob.affiliate(w.Fire).is(200)
	id := w.Server.Regroup("incident1", w.Fire, w.EMS)
	bob.accept("MESSAGE") // and he forgets it
	bob.invite(w.Fire, amrWB, "").is(403).has(`"148 group is regrouped"`)
	bob.accept("MESSAGE").has(id, ">create<")
	bob.invite(id, amrWB, "").is(200)
}

func TestTS23283_10_3_7_6_1_CallOnCancelledRegroup(t *testing.T) {
	w := world(t, rig.Setup{})
	bob := newHandset(t, w, "bob").register(600)
	bob.affiliate(w.Fire).is(200)
	id := w.Server.Regroup("incident1", w.Fire, w.EMS)
	bob.accept("MESSAGE")
	w.Server.Cancel(id)
	bob.accept("MESSAGE").has(">remove<") // and he forgets it
	w.Server.Restart()
	bob.invite(id, amrWB, "").is(404).has(`"113 `)
	bob.accept("MESSAGE").has(id, ">remove<")
	bob.invite(w.Fire, amrWB, "").is(200)
}

func TestANoticeIsRepeatedUntilItIsAcknowledged(t *testing.T) {
	w := world(t, rig.Setup{})
	var reachable atomic.Bool
	bob := w.Server.Phone("bob", func(c *client.Config) {
		c.OnRegroup = func(context.Context, client.RegroupNotice) client.Reply {
			if reachable.Load() {
				return client.Accept
			}
			return client.Decline
		}
	}).Join(w.Fire)
	id := w.Server.Regroup("incident1", w.Fire, w.EMS)
	bob.Told(id)
	bob.Told(id)
	w.Server.Restart()
	reachable.Store(true)
	rig.Next(bob, func(n client.RegroupNotice) bool { return n.ID == id && n.Reply == client.Accept })
}

func TestTS23283_10_3_7_7_LateAffiliation(t *testing.T) {
	w := world(t, rig.Setup{})
	alice := phone(w, "alice", w.Fire)
	id := w.Server.Regroup("incident1", w.Fire, w.EMS)
	alice.Told(id)
	call := alice.Call(id)

	bob := phone(w, "bob", w.Fire, w.EMS) // §10.3.7.7.1
	bob.Told(id)
	bobs := bob.Answered(id)
	w.Town.Affiliate(2001, 102) // §10.3.7.7.2
	w.Server.Await("/v1/affiliations", rig.Object{"radio_id": 2001, "regroup": id})

	// §10.3.7.2.2: taking part ends with the last affiliation to a constituent.
	bob.Join(w.EMS)
	say(t, call, short)
	hearAll(t, alice.User(), short, bob)
	rig.None[client.RegroupNotice](bob)
	bob.Join(w.Police)
	bob.ToldOfRemoval(id)
	rig.Ends(t, bobs)
	_, err := bob.CallGroup(rig.Context(t), id, client.CallOptions{})
	_ = rig.Refused(t, err, 403, 120)
	w.Town.Affiliate(2001, 103)
	w.Server.AwaitNone("/v1/affiliations", rig.Object{"radio_id": 2001, "regroup": id})
}

func TestAKeyedRadioTalksThroughFormationAndCancellation(t *testing.T) {
	w := world(t, rig.Setup{})
	alice, bob := phone(w, "alice", w.Fire), phone(w, "bob", w.EMS)
	const n = 2 * long
	wait, _ := keyUp(t, w, 1001, 101, n)
	taken(alice, w.Radio(1001))
	id := w.Server.Regroup("incident1", w.Fire, w.EMS)
	taken(bob, w.Radio(1001))
	relayed := keyed(t, w, 102, 1001)
	w.Server.Cancel(id)
	unkeyed(t, relayed)
	rig.Must(t, wait())
	hearInParts(t, alice, w.Radio(1001), n)
}

func TestStateSurvivesARestart(t *testing.T) {
	w := world(t, rig.Setup{})
	alice, bob := phone(w, "alice", w.Fire), phone(w, "bob", w.Police)
	w.Town.Affiliate(2001, 102)
	w.Server.Await("/v1/affiliations", rig.Object{"radio_id": 2001})
	w.Server.Expect(http.StatusCreated, http.MethodPost, "/v1/regroup-mappings", rig.Object{"name": "storm", "patch": "Storm", "regroup": w.Server.ID("storm")})
	id := w.Server.Regroup("incident1", w.Fire, w.EMS)
	alice.Told(id)

	w.Server.Restart()
	w.AwaitReady()
	equal(t, "registrations", len(w.Server.List("/v1/registrations", nil)), 2)
	equal(t, "the radio's affiliations", len(w.Server.List("/v1/affiliations", rig.Object{"radio_id": 2001, "regroup": id})), 1)
	key(t, w, 2001, 102, short)
	equal(t, "the call's group", hear(t, alice, w.Radio(2001)).Group, id)
	w.Town.Patch(patch("Storm", 103, 104))
	bob.Told(w.Server.ID("storm"))
	w.Server.Cancel(id)
	alice.ToldOfRemoval(id)
}
