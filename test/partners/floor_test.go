package partners

import (
	"testing"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

func TestTS24380_6_5_FloorControlThroughTheNonControllingFunction(t *testing.T) {
	federated(t, terms{}, func(t *testing.T, f *federation) {
		alice, bob := f.county.Phone("alice", queueing).Join(f.county.ID("fire")), f.county.Phone("bob").Join(f.city.ID("fire"))
		carol, dave := f.city.Phone("carol", queueing).Join(f.city.ID("fire")), f.city.Phone("dave", queueing).Join(f.city.ID("fire"))
		id := temporary(f.county, f.county.ID("fire"), f.city.ID("fire"))
		talking := startTalking(t, alice.Call(id))
		// Three requests come down one leg, and each answer must find its own asker.
		carols, daves := carol.Answered(id), dave.Answered(id)
		queues(dave, daves)
		queues(carol, carols)
		denied(t, bob.Answered(id), denyTaken)
		if position, err := carols.QueuePosition(rig.Context(t)); position != 2 {
			t.Errorf("carol is at %d in the queue (%v), want 2", position, err)
		}
		talking.stop()
		rig.Next[client.FloorGranted](dave)
		rig.None[client.FloorGranted](carol)
		say(t, daves)
		say(t, carols)
		hears(t, bob, alice.User(), id)
		for _, listener := range []*rig.Phone{alice, bob} {
			hears(t, listener, dave.User(), id)
			hears(t, listener, carol.User(), id)
		}
	})
}

func TestTS23379_10_6_2_4_4_MergingRunningCalls(t *testing.T) {
	for name, homeTalks := range map[string]bool{"a talker in the partner": false, "a talker in each": true} {
		t.Run(name, func(t *testing.T) {
			federated(t, terms{}, func(t *testing.T, f *federation) {
				ours, theirs := f.county.ID("fire"), f.city.ID("fire")
				alice, bob := f.county.Phone("alice").Join(ours), f.county.Phone("bob", queueing).Join(ours)
				carol, dave := f.city.Phone("carol").Join(theirs), f.city.Phone("dave", queueing).Join(theirs)
				alices := alice.Call(ours)
				survivor := startTalking(t, carol.Call(theirs))
				bobs, daves := bob.Answered(ours), dave.Answered(theirs)
				queues(dave, daves)
				rival := survivor
				if homeTalks {
					survivor = startTalking(t, alices)
					queues(bob, bobs)
				}

				id := temporary(f.county, ours, theirs)
				f.county.Await("/v1/temporary-groups", rig.Object{"id": id, "merged": []string{ours, theirs}})
				for _, p := range []*rig.Phone{alice, bob, carol, dave} {
					follows(p, id)
				}
				f.path(f.county, f.city).await(t, `^INFO`, `Info-Package: g.3gpp.mcptt-floor-request`).expect(t, "<user-id>"+carol.User(), "<floor-participant-reference>")
				if homeTalks {
					rival.cutOff()
					seesTalker(dave, alice.User())
				} else {
					seesTalker(alice, carol.User())
				}
				survivor.stop()
				if homeTalks {
					rig.Next[client.FloorGranted](bob)
					rig.Must(t, bobs.ReleaseFloor(rig.Context(t)))
				} else {
					hears(t, alice, carol.User(), id)
				}
				rig.Next[client.FloorGranted](dave) // with no new request
				say(t, daves)
				hears(t, alice, dave.User(), id)
			})
		})
	}
}
