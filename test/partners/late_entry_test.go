package partners

import (
	"context"
	"fmt"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// lateEntry runs a test while alice and bob are about to have a call, which a user of the
// city's would enter through the county's group, or through the city's as part of a temporary group.
func lateEntry(t *testing.T, test func(t *testing.T, f *federation, through string, start func() *client.Call)) {
	t.Parallel()
	for _, way := range []string{"by the participating function", "by the non-controlling function", "in trusted mode"} {
		t.Run(way, func(t *testing.T) {
			federated(t, terms{sip: impatient, partner: fmt.Sprint("trusted: ", way == "in trusted mode")}, func(t *testing.T, f *federation) {
				called, through := f.county.ID("fire"), f.county.ID("fire")
				alice := f.county.Phone("alice").Join(called)
				f.county.Phone("bob").Join(called)
				if way != "by the participating function" {
					through = f.city.ID("fire")
					called = temporary(f.county, called, through)
				}
				test(t, f, through, func() *client.Call { return alice.Call(called) })
			})
		})
	}
}

func TestLateEntryOfANewlyAffiliatedMember(t *testing.T) {
	lateEntry(t, func(t *testing.T, f *federation, through string, start func() *client.Call) {
		call := start()
		say(t, call) // by the end of which the city has said that it has nobody
		carol := f.city.Phone("carol").Join(through)
		carol.Answered(call.Info().Group)
		say(t, call)
		hears(t, carol, f.county.ID("alice"), call.Info().Group)
	})
}

func TestLateEntryOfAMemberBackInCoverage(t *testing.T) {
	lateEntry(t, func(t *testing.T, f *federation, through string, start func() *client.Call) {
		device := func(c *client.Config) {
			c.Server, c.ClientID = f.city.Address("tcp"), "urn:uuid:6f1c2a9e-3b7d-4c58-9a10-2e5d8b4f7c31"
		}
		rig.Must(t, f.city.Phone("carol", device).Join(through).Close()) // registered and affiliated, and gone
		call := start()
		say(t, call)
		carol := f.city.Phone("carol", device)
		carol.Answered(call.Info().Group)
		say(t, call)
		hears(t, carol, f.county.ID("alice"), call.Info().Group)
	})
}

func TestLateEntryNeverInvitesAgainOneWhoDeclined(t *testing.T) {
	lateEntry(t, func(t *testing.T, f *federation, through string, start func() *client.Call) {
		dave := f.city.Phone("dave", answering(func(context.Context) client.Reply { return client.Decline })).Join(through)
		call := start()
		rig.Next[client.Invited](dave)
		say(t, call)
		rig.Must(t, dave.Register(rig.Context(t)))
		dave.Join(through)
		carol := f.city.Phone("carol").Join(through)
		carol.Answered(call.Info().Group)
		say(t, call)
		hears(t, carol, f.county.ID("alice"), call.Info().Group)
		rig.None[client.Invited](dave)
	})
}

func TestLateEntryAfterAnOutageThatOnlyTheHomeSaw(t *testing.T) {
	lateEntry(t, func(t *testing.T, f *federation, through string, start func() *client.Call) {
		alice, bob, carol := f.county.ID("alice"), f.county.ID("bob"), f.city.Phone("carol").Join(through)
		call := start()
		group, path := call.Info().Group, f.path(f.county, f.city)
		carol.Answered(group)
		awaitParticipants(t, f.county, group, alice, bob, carol.User())

		path.lose(`^(OPTIONS|BYE)`)
		awaitParticipants(t, f.county, group, alice, bob)
		path.await(t, `^BYE`)
		path.lose(`^BYE`) // her system takes the old dialog to be going on
		carol.Answered(group)
		say(t, call)
		hears(t, carol, alice, group)
	})
}
