package partners

import (
	"testing"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// party is a phone and its leg of the call.
type party struct {
	*rig.Phone
	call *client.Call
}

func (p party) leaves(t testing.TB) { rig.Must(t, p.call.HangUp(rig.Context(t))) }

func TestTS23379_10_6_2_4_1_2_ReleaseAcrossSystems(t *testing.T) {
	conditions := []struct {
		reason, release string
		// The initiator is in one system, and the other two are in the other.
		cause func(t *testing.T, home *rig.System, id string, initiator, second, third party)
	}{
		{"hang-time", "hang_time: 2s", func(*testing.T, *rig.System, string, party, party, party) {}},
		{"initiator-left", "end_with_initiator: true", func(t *testing.T, home *rig.System, id string, initiator, second, third party) {
			second.leaves(t)
			awaitParticipants(t, home, id, initiator.User(), third.User())
			initiator.leaves(t)
		}},
		{"second-last-participant-left", "", func(t *testing.T, home *rig.System, id string, initiator, second, third party) {
			initiator.leaves(t)
			awaitParticipants(t, home, id, second.User(), third.User())
			second.leaves(t)
		}},
		{"last-participant-left", "keep_last_participant: true", func(t *testing.T, home *rig.System, id string, initiator, second, third party) {
			initiator.leaves(t)
			second.leaves(t)
			awaitParticipants(t, home, id, third.User())
			third.leaves(t)
		}},
		{"too-few-affiliated", "min_affiliated: 3", func(_ *testing.T, _ *rig.System, _ string, _, second, _ party) { second.Join() }},
	}
	for _, c := range conditions {
		for _, where := range []string{"begun at home", "begun in the partner"} {
			t.Run(c.reason+", "+where, func(t *testing.T) {
				federated(t, terms{groups: map[string]string{"county/fire": "release: {" + c.release + "}"}}, func(t *testing.T, f *federation) {
					near, far, names := f.county, f.city, []string{"alice", "carol", "dave"}
					if where != "begun at home" {
						near, far, names = f.city, f.county, []string{"carol", "alice", "bob"}
					}
					first, second, third := near.Phone(names[0]).Join(near.ID("fire")), far.Phone(names[1]).Join(far.ID("fire")), far.Phone(names[2]).Join(far.ID("fire"))
					id := temporary(f.county, f.county.ID("fire"), f.city.ID("fire"))
					call := first.Call(id, client.CallOptions{ImplicitRequest: true})
					talking := startTalking(t, call)
					parties := []party{{first, call}, {second, second.Answered(id)}, {third, third.Answered(id)}}
					awaitParticipants(t, f.county, id, first.User(), second.User(), third.User())
					talking.stop()

					c.cause(t, f.county, id, parties[0], parties[1], parties[2])
					for _, p := range parties {
						rig.Ends(t, p.call)
					}
					expectReason(t, f.county.Await("/v1/history", rig.Object{"group": id, "state": "ended"}), c.reason)
					f.city.AwaitNone("/v1/calls", nil)
				})
			})
		}
	}
}
