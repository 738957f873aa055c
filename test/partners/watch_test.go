package partners

import (
	"strings"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

func TestPartnersAreWatchedWithOPTIONS(t *testing.T) {
	federated(t, terms{sip: impatient}, func(_ *testing.T, f *federation) {
		path := f.path(f.county, f.city)
		f.county.Await("/v1/partners", rig.Object{"domain": f.city.Domain, "state": "up"})
		path.lose(`^OPTIONS`)
		f.county.Await("/v1/partners", rig.Object{"state": "down", "detail": "no answer to OPTIONS"})
		path.lose()
		f.county.Await("/v1/partners", rig.Object{"state": "up"})
	})
}

func TestLosingTheFirstOPTIONSEndsNoCall(t *testing.T) {
	federated(t, terms{sip: impatient}, func(t *testing.T, f *federation) {
		fire, path := f.county.ID("fire"), f.path(f.county, f.city)
		alice, carol := f.county.Phone("alice").Join(fire), f.city.Phone("carol").Join(fire)
		call := alice.Call(fire)
		carol.Answered(fire)
		awaitParticipants(t, f.county, fire, alice.User(), carol.User())

		// A change to the partner's entry starts the watching afresh.
		probe := `^OPTIONS sip:renamed@`
		path.lose(probe)
		f.county.Reload(strings.Replace(f.county.YAML(), "probe_interval:", `psi: {controlling: "sip:renamed@city.example.org"}, probe_interval:`, 1))
		path.await(t, probe)
		path.lose()
		rig.Eventually(t, "the next OPTIONS", func() bool { return len(path.matching(probe)) > 1 })
		say(t, call)
		hears(t, carol, alice.User(), fire)
		rig.None[client.CallEnded](carol)
	})
}
