package partners

import (
	"net/http"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// Regroups between MCPTT systems, when a home refuses or messages are lost.

// impatient keeps short the tests that have to wait out a lost message.
const impatient = "partner_timeout: 3s"

func TestTS23379_10_6_2_9_3_3_RejectionByAPartnerRollsBackTheRest(t *testing.T) {
	federated(t, terms{three: true}, func(t *testing.T, f *federation) {
		alice := f.county.Phone("alice").Join(f.county.ID("fire"))
		carol := f.city.Phone("carol").Join(f.city.ID("fire"))
		f.state.Regroup("flood", f.state.ID("fire"), f.state.ID("ems"))
		r := regroupOf(f.county, f.county.ID("fire"), f.city.ID("fire"), f.state.ID("fire"))
		rig.Refused(t, alice.CreateRegroup(rig.Context(t), r), 480, 148)
		noRegroups(t, f.county)

		f.county.Await("/v1/partners", rig.Object{"domain": f.city.Domain, "unacknowledged": 0})
		noRegroups(t, f.city)
		carol.Call(f.city.ID("fire"))
		rig.None[client.RegroupNotice](alice)
	})
}

func TestASilentPartnerHasRefusedAndIsRolledBack(t *testing.T) {
	federated(t, terms{sip: impatient}, func(t *testing.T, f *federation) {
		carol := f.city.Phone("carol").Join(f.city.ID("fire"))
		path := f.path(f.county, f.city)
		path.lose(`^SIP/2.0|<regroup-action>remove`) // it takes the regroup, and is not heard to
		id := f.county.ID("storm")
		expectReason(t, f.county.Expect(http.StatusConflict, http.MethodPost, "/v1/regroups", rig.Object{
			"id": id, "preconfigured_group": f.county.ID("incident"), "groups": []string{f.county.ID("fire"), f.city.ID("fire")},
		}), "partner-unreachable")
		noRegroups(t, f.county)
		carol.Told(id)

		f.county.Restart() // which must not forget what it owes
		f.county.Await("/v1/partners", rig.Object{"unacknowledged": 1})
		path.lose()
		carol.ToldOfRemoval(id)
		noRegroups(t, f.city)
		f.county.Await("/v1/partners", rig.Object{"state": "up", "unacknowledged": 0})
	})
}

func TestTS23379_10_6_2_9_5_1_CallByAUserWhoseSystemMissedTheRegroup(t *testing.T) {
	federated(t, terms{sip: impatient}, func(t *testing.T, f *federation) {
		fire, ems := f.county.ID("fire"), f.county.ID("ems")
		alice, carol := f.county.Phone("alice").Join(ems), f.city.Phone("carol").Join(fire)
		path := f.path(f.county, f.city)
		path.lose(`^MESSAGE`)
		id := f.county.Regroup("storm", fire, ems)
		path.await(t, `^MESSAGE sip:participating@`, "<user>"+carol.User())
		refusedCall(t, carol, fire, 403, 148)
		path.lose()
		carol.Told(id)
		say(t, carol.Call(id))
		hears(t, alice, carol.User(), id)
	})
}

func TestTS23379_10_6_2_9_5_2_CallByAUserWhoseSystemMissedTheCancellation(t *testing.T) {
	for name, home := range map[string]func(*federation) *rig.System{
		"as participating function":   func(f *federation) *rig.System { return f.county },
		"as non-controlling function": func(f *federation) *rig.System { return f.city },
	} {
		t.Run(name, func(t *testing.T) {
			federated(t, terms{}, func(t *testing.T, f *federation) {
				fire := home(f).ID("fire")
				carol := f.city.Phone("carol").Join(fire)
				id := f.county.Regroup("storm", fire, f.county.ID("ems"))
				carol.Told(id)
				f.path(f.county, f.city).lose(`^MESSAGE`) // for good: the refusal alone must do
				f.county.Cancel(id)
				refusedCall(t, carol, id, 404, 113)
				carol.ToldOfRemoval(id)
				carol.Call(fire)
			})
		})
	}
}

func TestThreeSystemsInOneRegroup(t *testing.T) {
	federated(t, terms{three: true}, func(t *testing.T, f *federation) {
		// Dave's system, his group's home and the regroup's home are three different ones.
		alice := f.county.Phone("alice").Join(f.county.ID("fire"))
		carol, dave := f.city.Phone("carol").Join(f.city.ID("fire")), f.city.Phone("dave").Join(f.state.ID("fire"))
		r := regroupOf(f.county, f.county.ID("fire"), f.city.ID("fire"), f.state.ID("fire"))
		rig.Must(t, carol.CreateRegroup(rig.Context(t), r))
		for _, p := range []*rig.Phone{alice, carol, dave} {
			p.Told(r.ID)
		}
		say(t, dave.Call(r.ID))
		hears(t, alice, dave.User(), r.ID)
		hears(t, carol, dave.User(), r.ID)
		radiosHear(t, f.town, rig.GatewayRadio, 101)
		radioSays(t, f.town, 1001, 101)
		for _, p := range []*rig.Phone{alice, carol, dave} {
			hears(t, p, f.state.ID("town-1001"), r.ID)
		}
		rig.Must(t, carol.RemoveRegroup(rig.Context(t), r))
		for _, p := range []*rig.Phone{alice, carol, dave} {
			p.ToldOfRemoval(r.ID)
		}
		for _, s := range []*rig.System{f.county, f.city, f.state} {
			s.AwaitNone("/v1/regroups", nil)
			s.AwaitNone("/v1/calls", rig.Object{"group": r.ID})
		}
	})
}
