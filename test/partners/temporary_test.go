package partners

import (
	"net/http"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// Temporary groups whose constituents are in several systems.

func TestTS23379_10_6_2_4_1_TemporaryGroupWithRadios(t *testing.T) {
	withEveryHome(t, func(t *testing.T, w *rig.World, p pair) {
		alice, bob := phonesOf(w, p)
		id := temporary(w.Server, p.groups...)
		say(t, alice.Call(id))
		hears(t, bob, alice.User(), id)
		radiosHear(t, w.Town, w.Alice(), p.talkgroups...)
		radioSays(t, w.Town, 2001, p.talkgroups[1])
		call := hears(t, alice, w.Radio(2001), id).Call
		radiosHear(t, w.Town, 2001, p.talkgroups[0])
		dissolve(w.Server, id)
		rig.Ends(t, call)
		w.Gateway.AwaitNone("/v1/temporary-groups", nil)
		refusedCall(t, alice, id, 404, 113)
	})
}

func TestTS23379_10_6_2_4_1_1_TemporaryGroupCallSharesNoMembers(t *testing.T) {
	federated(t, terms{}, func(t *testing.T, f *federation) {
		alice := f.county.Phone("alice").Join(f.county.ID("fire"))
		carol, dave := f.city.Phone("carol").Join(f.city.ID("fire")), f.city.Phone("dave").Join(f.city.ID("ems"))
		id := temporary(f.county, f.county.ID("fire"), f.city.ID("fire"))
		say(t, alice.Call(id))
		if burst := hears(t, carol, alice.User(), id); !burst.Indicator.Temporary {
			t.Errorf("the floor indicator is %+v, want a temporary group's", burst.Indicator)
		}
		path := f.path(f.county, f.city)
		path.await(t, `^INVITE sip:non-controlling@`).expect(t, element("mcptt-request-uri", f.city.ID("fire")), element("mcptt-calling-group-id", id), `Contact: .*isfocus`)
		path.never(t, `^INVITE sip:participating@`)
		rig.None[client.Invited](dave)
	})
}

func TestAGroupInOneKindOfRegroupIsRefusedForTheOther(t *testing.T) {
	rig.InBothLayouts(t, rig.Setup{}, func(t *testing.T, w *rig.World) {
		id := temporary(w.Gateway, w.EMS, w.Roads)
		r := regroupOf(w.Server, w.Fire, w.EMS)
		alice := w.Server.Phone("alice")
		rig.Refused(t, alice.CreateRegroup(rig.Context(t), r), refusalStatus(w), 148)
		dissolve(w.Gateway, id)
		rig.Must(t, alice.CreateRegroup(rig.Context(t), r))
		expectReason(t, w.Gateway.Expect(http.StatusConflict, http.MethodPost, "/v1/temporary-groups", rig.Object{"groups": []string{w.Roads, w.Fire}}), "group-already-regrouped")
	})
}

func TestTS23379_10_6_2_4_2_TrustedMode(t *testing.T) {
	federated(t, terms{partner: "trusted: true"}, func(t *testing.T, f *federation) {
		theirs := f.city.ID("fire")
		alice, carol, dave := f.county.Phone("alice").Join(f.county.ID("fire")), f.city.Phone("carol").Join(theirs), f.city.Phone("dave")
		id := temporary(f.county, f.county.ID("fire"), theirs)
		call := alice.Call(id)
		say(t, call)
		say(t, hears(t, carol, alice.User(), id).Call)
		hears(t, alice, carol.User(), id)
		path := f.path(f.county, f.city)
		path.await(t, `^SIP/2.0 403`, `P-Refused-URI-List: <`+theirs).expect(t, carol.User())
		path.await(t, `^INVITE sip:participating@`, element("mcptt-request-uri", carol.User()))
		path.never(t, dave.User())

		// A member of the partner's group starts a call with no redirection.
		f.county.Expect(http.StatusNoContent, http.MethodDelete, "/v1/calls/"+f.county.Await("/v1/calls", nil)["id"].(string), nil)
		f.city.AwaitNone("/v1/calls", nil)
		say(t, carol.Call(id))
		hears(t, alice, carol.User(), id)
		f.path(f.city, f.county).never(t, `^SIP/2.0 302`)
	})
}

func TestTrustedModeHandsOverATalkgroup(t *testing.T) {
	t.Parallel()
	w := rig.NewWorld(t, rig.Split, rig.Setup{Partner: "trusted: true"})
	alice := w.Server.Phone("alice").Join(w.Office)
	id := temporary(w.Server, w.Office, w.EMS)
	radioSays(t, w.Town, 2001, 102)
	call := hears(t, alice, w.Radio(2001), id).Call
	rig.Must(t, call.HangUp(rig.Context(t)))
	w.Gateway.AwaitNone("/v1/calls", nil)

	say(t, alice.Call(id))
	radiosHear(t, w.Town, w.Alice(), 102)
	w.Gateway.Await("/v1/calls", rig.Object{"group": id, "role": "participating"})
	radioSays(t, w.Town, 2002, 102)
	hears(t, alice, w.Radio(2002), id)
}

func TestC1_163211_TemporaryGroupCallFromAnUntrustedPartner(t *testing.T) {
	for _, c := range []struct {
		name, group, kind string
		associated        bool
	}{
		{"prearranged, with associated-group-id", "fire", "prearranged", true},
		{"prearranged, without", "fire", "prearranged", false},
		{"chat, with associated-group-id", "lounge", "chat", true},
		{"chat, without", "lounge", "chat", false},
	} {
		t.Run(c.name, func(t *testing.T) {
			federated(t, terms{}, func(t *testing.T, f *federation) {
				own, other := f.city.ID(c.group), f.city.ID("ems")
				alice, carol, dave := f.county.Phone("alice").Join(f.county.ID("fire")), f.city.Phone("carol").Join(own), f.city.Phone("dave").Join(own)
				id := temporary(f.county, f.county.ID("fire"), other, own)
				var options client.CallOptions
				if c.associated {
					options.AssociatedGroup = own
				}
				call := carol.Call(id, options)
				say(t, call)
				hears(t, alice, carol.User(), id)

				question, towardsHome := f.path(f.county, f.city), f.path(f.city, f.county)
				question.await(t, `^OPTIONS sip:non-controlling@`, element("mcptt-request-uri", own), element("mcptt-calling-user-id", carol.User()))
				if c.associated {
					question.never(t, `^OPTIONS`, other)
				} else {
					question.await(t, `^OPTIONS`, other)
				}
				towardsHome.await(t, `^SIP/2.0 302`).expect(t, `Contact: <sip:non-controlling@city`, element("mcptt-request-uri", own), element("session-type", c.kind))
				towardsHome.await(t, `^INVITE sip:controlling@`, element("mcptt-calling-group-id", own)).expect(t, element("mcptt-request-uri", id))

				if c.kind == "chat" { // nobody is invited; each joins
					rig.None[client.Invited](dave)
					dave.Call(own, client.CallOptions{Chat: true})
					say(t, call)
				}
				hears(t, dave, carol.User(), id)
			})
		})
	}
}

func TestC1_163211_ACallerWhomNoConstituentKnowsIsRefused(t *testing.T) {
	federated(t, terms{groups: map[string]string{"city/fire": `members: ["sip:carol@city.example.org"]`}}, func(t *testing.T, f *federation) {
		alice := f.county.Phone("alice").Join(f.county.ID("fire"))
		id := temporary(f.county, f.county.ID("fire"), f.city.ID("fire"))
		refusedCall(t, f.city.Phone("dave"), id, 403, 116)
		refusedCall(t, f.city.Phone("carol"), id, 403, 120)
		rig.None[client.Invited](alice)
	})
}
