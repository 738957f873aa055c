package partners

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// federation is MCPTT systems that are each other's partners, with a tap on every path.
//
//	county  alice, bob
//	city    carol, dave
//	state   erin, frank, and the DVM link town with talkgroup 101 in its fire; only if asked for
//
// Each has the groups fire, ems, lounge (chat) and incident (preconfigured only), of which everybody is a member.
// The first user of each may regroup, declare an emergency, share her location and use the alias chief.
type federation struct {
	county, city, state *rig.System
	town                *rig.Town
	taps                map[[2]*rig.System]*tap
}

// terms add YAML keys, written as inside braces, to the usual entries.
type terms struct {
	three   bool
	groups  map[string]string // by system and name, as in "county/fire"
	partner string
	sip     string
}

func federated(t *testing.T, with terms, test func(t *testing.T, f *federation)) {
	t.Parallel()
	f := &federation{county: rig.NewSystem(t, "county.example.org"), city: rig.NewSystem(t, "city.example.org"), taps: map[[2]*rig.System]*tap{}}
	systems := []*rig.System{f.county, f.city}
	if with.three {
		f.state, f.town = rig.NewSystem(t, "state.example.org"), rig.NewTown(t)
		systems = append(systems, f.state)
	}
	for _, from := range systems {
		for _, to := range systems {
			if from != to {
				f.taps[[2]*rig.System{from, to}] = newTap(t, from.Host, func(message, io.Writer) netip.Addr { return to.Host })
			}
		}
	}
	for _, s := range systems {
		s.SIP = with.sip
		t.Cleanup(s.Stop) // while the taps still carry its goodbyes
	}
	for i, s := range systems {
		s.Start(usersYAML(s, [][]string{{"alice", "bob"}, {"carol", "dave"}, {"erin", "frank"}}[i]) + f.groupsYAML(s, systems, with) + f.peersYAML(s, systems, with))
	}
	if with.three {
		f.state.Await("/v1/links", rig.Object{"state": "up"})
	}
	test(t, f)
	validateXML(t, slices.Collect(maps.Values(f.taps))...)
}

func usersYAML(s *rig.System, names []string) string {
	return fmt.Sprintf("users:\n  - {id: %q, password: %s, allow: [regroup, emergency, share-location], aliases: [%q]}\n  - {id: %q, password: %[2]s}\n",
		s.ID(names[0]), rig.Password, s.ID("chief"), s.ID(names[1]))
}

func (f *federation) groupsYAML(s *rig.System, systems []*rig.System, with terms) string {
	var everybody []string
	for _, other := range systems {
		everybody = append(everybody, fmt.Sprintf("%q", other.ID("*")))
	}
	members := "members: [" + strings.Join(everybody, ", ") + "]"
	groups := map[string]string{"fire": members, "ems": members, "lounge": members + ", type: chat", "incident": "preconfigured_only: true"}
	if s == f.state {
		groups["fire"] += ", talkgroups: [{link: town, id: 101}]"
	}
	yaml := "groups:\n"
	for name, keys := range groups {
		more := with.groups[strings.TrimSuffix(s.Domain, ".example.org")+"/"+name]
		if strings.Contains(more, "members:") {
			keys = strings.Replace(keys, members, "name: "+name, 1)
		}
		yaml += fmt.Sprintf("  - {id: %q, %s, %s}\n", s.ID(name), keys, more)
	}
	return yaml
}

func (f *federation) peersYAML(s *rig.System, systems []*rig.System, with terms) string {
	yaml := "partners:\n"
	for _, other := range systems {
		if other != s {
			yaml += fmt.Sprintf("  - {domain: %s, address: %q, sources: [%s], probe_interval: 500ms, %s}\n", other.Domain, f.path(s, other).address, other.Host, with.partner)
		}
	}
	if s == f.state {
		yaml += "links:\n  - " + f.town.AsLink("town", "") + "\n"
	}
	return yaml
}

// path returns the tap that carries one system's requests to another, and the dialogs that they start.
func (f *federation) path(from, to *rig.System) *tap { return f.taps[[2]*rig.System{from, to}] }

// temporary forms a temporary group, which has the settings of the first of its constituents that the system knows.
func temporary(s *rig.System, groups ...string) string {
	id := s.ID("task-force")
	s.Expect(http.StatusCreated, http.MethodPost, "/v1/temporary-groups", rig.Object{"id": id, "groups": groups})
	return id
}

func dissolve(s *rig.System, id string) {
	s.Expect(http.StatusNoContent, http.MethodDelete, "/v1/temporary-groups/"+url.PathEscape(id), nil)
}

// awaitParticipants waits until a system knows exactly these users to be in its call of a group.
func awaitParticipants(t testing.TB, s *rig.System, group string, users ...string) {
	t.Helper()
	t.Logf("%s is to have %v in %s", s.Domain, users, group)
	s.Await("/v1/calls", rig.Object{"group": group, "participants": slices.Sorted(slices.Values(users))})
}

func noRegroups(t testing.TB, systems ...*rig.System) {
	t.Helper()
	for _, s := range systems {
		if found := s.List("/v1/regroups", nil); len(found) > 0 {
			t.Fatalf("%s has %v", s.Domain, found)
		}
	}
}

func expectReason(t testing.TB, problem rig.Object, reason string) {
	t.Helper()
	if problem["reason"] != reason {
		t.Fatalf("got %v, want the reason %s", problem, reason)
	}
}
