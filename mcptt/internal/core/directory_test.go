package core

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

func TestDirectoryChangesUnderARunningCall(t *testing.T) {
	bobID := uid("bob", north)
	for name, c := range map[string]struct {
		change func(*system)
		left   string // who is still in the call
	}{
		"group renamed":  {func(s *system) { s.edit("fire", func(g *mc.Group) { g.Name = "Fire" }) }, "ann bob cal"},
		"group disabled": {func(s *system) { s.edit("fire", func(g *mc.Group) { g.Disabled = true }) }, ""},
		"group removed":  {func(s *system) { s.core().Apply(Changes{RemovedGroups: []mc.GroupID{northFire}}) }, ""},
		"member removed": {func(s *system) {
			s.edit("fire", func(g *mc.Group) { g.Members = []mc.UserID{mc.Everyone(south), uid("ann", north)} })
		}, "ann cal"},
		"user removed":     {func(s *system) { s.core().Apply(Changes{RemovedUsers: []mc.UserID{bobID}}) }, "ann cal"},
		"password changed": {func(s *system) { s.core().Apply(Changes{Users: []mc.User{{ID: bobID, Password: "new"}}}) }, "ann cal"},
		"partner removed":  {func(s *system) { s.core().SetPartners(nil) }, "ann bob"},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, twoSystems, func(w *world) {
				s := w.systems[north]
				ann := s.newPhone("ann", northFire)
				s.newPhone("bob", northFire)
				w.systems[south].newPhone("cal", northFire)
				ann.call(northFire).press(floor.Request)
				c.change(s)
				w.pass(time.Second)
				var left, affiliated []string
				for _, ph := range w.phones {
					if len(ph.calls()) > 0 {
						left = append(left, ph.key.User.Name())
					}
				}
				for _, a := range s.core().Affiliations("") {
					affiliated = append(affiliated, a.User.Name())
				}
				equal(w, "in the call", strings.Join(left, " "), c.left)
				equal(w, "affiliated", strings.Join(affiliated, " "), c.left)
			})
		})
	}
}

func TestRemovingAConstituentEndsItsRegroup(t *testing.T) {
	simulate(t, twoSystems, func(w *world) {
		s := w.systems[north]
		ann, bob := s.newPhone("ann", northFire), w.systems[south].newPhone("bob", southFire)
		id, err := s.regroup("x", northFire, southFire)
		w.must(err)
		ann.call(id)
		s.core().Apply(Changes{RemovedGroups: []mc.GroupID{northFire}})
		w.pass(time.Second)
		equal(w, "left", slices.Concat(s.regroups(), w.systems[south].regroups(), ann.knows(), bob.knows(), ann.talksIn(), bob.talksIn()), nil)
	})
}

func TestMemberMadeReceiveOnlyDuringARegroupsCallIsDenied(t *testing.T) {
	simulate(t, oneSystem, func(w *world) {
		s := w.systems[north]
		ann := s.newPhone("ann", northFire)
		s.newPhone("bob", northEMS)
		id, err := s.regroup("x", northFire, northEMS)
		w.must(err)
		l := ann.call(id)
		s.edit("fire", func(g *mc.Group) { g.ReceiveOnly = []mc.UserID{ann.key.User} })
		equal(w, "cause", l.press(floor.Request).Cause.Value, floor.DenyReceiveOnly)
	})
}
