package trust

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// usersOf returns the users key of a configuration.
func usersOf(s *rig.System, names ...string) string {
	yaml := "users:\n"
	for _, name := range names {
		yaml += fmt.Sprintf("  - {id: %q, password: %s, allow: [regroup, emergency]}\n", s.ID(name), rig.Password)
	}
	return yaml
}

// groupsOf returns the groups key, with a preconfigured group called incident. A group is
// NAME or NAME=LINK/TALKGROUP, and is open to the users of the system and of its partner, if any.
func groupsOf(s, partner *rig.System, groups ...string) string {
	members := fmt.Sprintf("%q", s.ID("*"))
	if partner != nil {
		members += fmt.Sprintf(", %q", partner.ID("*"))
	}
	yaml := fmt.Sprintf("groups:\n  - {id: %q, preconfigured_only: true}\n", s.ID("incident"))
	for _, group := range groups {
		name, talkgroup, _ := strings.Cut(group, "=")
		if link, id, ok := strings.Cut(talkgroup, "/"); ok {
			talkgroup = fmt.Sprintf("{link: %s, id: %s}", link, id)
		}
		yaml += fmt.Sprintf("  - {id: %q, members: [%s], talkgroups: [%s]}\n", s.ID(name), members, talkgroup)
	}
	return yaml
}

// column returns one field of each item, sorted.
func column(items []rig.Object, key string) (values []string) {
	for _, item := range items {
		values = append(values, fmt.Sprint(item[key]))
	}
	slices.Sort(values)
	return values
}

func groupsOfUser(s *rig.System, user string) []string {
	return column(s.List("/v1/affiliations", rig.Object{"user": user}), "group")
}

// regroupState returns a regroup's state followed by its groups, if the system has it.
func regroupState(s *rig.System, id string) (states []string) {
	for _, r := range s.List("/v1/regroups", rig.Object{"id": id}) {
		states = append(states, fmt.Sprint(r["state"], " ", strings.Trim(fmt.Sprint(r["groups"]), "[]")))
	}
	return states
}

func knownTo(p *rig.Phone) (regroups []string) {
	for _, r := range p.Regroups() {
		regroups = append(regroups, r.ID)
	}
	return regroups
}

func equal(t *testing.T, what string, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("%s: got %q, want %q", what, got, want)
	}
}
