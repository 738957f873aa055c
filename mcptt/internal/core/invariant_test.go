package core

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// atHome returns the active regroups as their homes have them.
func (in *incident) atHome() map[mc.GroupID]Regroup {
	all := map[mc.GroupID]Regroup{}
	for d, s := range in.systems {
		for _, r := range s.core().Regroups() {
			if r.ID.Domain() == d && r.State == Active {
				all[r.ID] = r
			}
		}
	}
	return all
}

func (in *incident) checkNoGroupInTwoRegroups() {
	claim := func(judge string, claimed map[mc.GroupID]mc.GroupID, g, by mc.GroupID) {
		if other := claimed[g]; other != "" {
			in.t.Fatalf("according to %s, %s is in %s and in %s", judge, g, other, by)
		}
		claimed[g] = by
	}
	claimed := map[mc.GroupID]mc.GroupID{}
	for id, r := range in.atHome() {
		for _, g := range r.Groups {
			claim("their homes", claimed, g, id)
		}
	}
	// What a system has only been told can lag, so it is judged by the groups that are its own.
	for d, s := range in.systems {
		p, claimed := s.core(), map[mc.GroupID]mc.GroupID{}
		p.locked(func() {
			for id, r := range p.regroups {
				for _, g := range r.Groups {
					if g.Domain() == d && p.binds(r, g) {
						claim(string(d), claimed, g, id)
					}
				}
			}
		})
	}
}

func (in *incident) checkOneLegEach() {
	for _, s := range in.systems {
		p, taken := s.core(), map[seat]bool{}
		p.locked(func() {
			for _, call := range p.calls {
				for _, leg := range call.legs {
					if leg.client == nil || leg.client.Kind == PartnerMember || call.kind == PrivateCall {
						continue
					}
					place := seat{leg.user, leg.client.Key, call.group}
					if taken[place] || p.seats[leg.seat] != leg {
						in.t.Fatalf("%v has two legs, or one without a seat", place)
					}
					taken[place] = true
				}
			}
		})
	}
}

func describeRegroup(id, preconfigured mc.GroupID, groups []mc.GroupID) string {
	return fmt.Sprint(id, " ", preconfigured, groups)
}

// groups returns those that a phone is affiliated to, according to its own system.
func (ph *phone) groups() (groups []mc.GroupID) {
	for _, a := range ph.system.core().Affiliations(ph.key.User) {
		if a.Client == ph.key.Key {
			equal(ph.w, fmt.Sprint(ph.name, " in ", a.Group), a.State, Affiliated)
			groups = append(groups, a.Group)
		}
	}
	return groups
}

func (ph *phone) belongsTo(r Regroup) bool {
	return slices.Contains(r.Users, ph.key.User) || slices.ContainsFunc(ph.groups(), func(g mc.GroupID) bool { return slices.Contains(r.Groups, g) })
}

func (in *incident) checkAgreement() {
	truth := in.atHome()
	for d, s := range in.systems {
		for _, r := range s.core().Regroups() {
			home := truth[r.ID]
			equal(in.world, fmt.Sprint("state of ", r.ID, " in ", d), r.State, Active)
			equal(in.world, fmt.Sprint("regroup in ", d), describeRegroup(r.ID, r.Preconfigured, r.Groups), describeRegroup(home.ID, home.Preconfigured, home.Groups))
		}
		for id, r := range truth {
			if hasGroupIn(r.Groups, d) && !slices.Contains(s.regroups(), id) {
				in.t.Fatalf("%s has groups in %s and does not know it", d, id)
			}
		}
		for _, p := range s.core().Partners() {
			if !p.Up || p.Unacknowledged > 0 {
				in.t.Fatalf("%s has the partner %+v", d, p)
			}
		}
	}
	in.checkAffiliationsAgree()
	for _, ph := range in.phones {
		in.checkKnowledge(ph, truth)
	}
}

func (in *incident) checkAffiliationsAgree() {
	own, atHome := map[membership]bool{}, map[membership]bool{}
	for d, s := range in.systems {
		for _, a := range s.core().Affiliations("") {
			if a.User.Domain() != d {
				atHome[membership{a.User, a.Group}] = true
			} else if a.Group.Domain() != d {
				own[membership{a.User, a.Group}] = true
			}
		}
	}
	for m := range own {
		if !atHome[m] && !in.amnesic[m.Group.Domain()] {
			in.t.Fatalf("the group's home lacks %v", m)
		}
	}
	for m := range atHome {
		if !own[m] && !in.amnesic[m.User.Domain()] {
			in.t.Fatalf("only the group's home has %v", m)
		}
	}
}

// orphaned reports whether a partner has named a user for an affiliation that the user's own system lost with its store.
func (in *incident) orphaned(ph *phone, r Regroup) bool {
	return in.amnesic[ph.system.domain] && slices.ContainsFunc(ph.system.core().Regroups(), func(known Regroup) bool {
		return known.ID == r.ID && slices.Contains(known.Users, ph.key.User)
	})
}

func (in *incident) checkKnowledge(ph *phone, truth map[mc.GroupID]Regroup) {
	var got, want []string
	for id, r := range truth {
		if r.Kind != TemporaryGroup && (ph.belongsTo(r) || in.orphaned(ph, r)) {
			want = append(want, describeRegroup(id, r.Preconfigured, r.Groups))
		}
	}
	ph.locked(func() {
		for id, n := range ph.regroups {
			got = append(got, describeRegroup(id, n.Preconfigured, n.Groups))
		}
	})
	slices.Sort(got)
	slices.Sort(want)
	equal(in.world, ph.name+" knows", got, want)
}

// checkEverybodyHearsOnce has a member talk in each regroup, from a fresh call.
func (in *incident) checkEverybodyHearsOnce() {
	in.endCalls()
	truth := in.atHome()
	for _, id := range slices.Sorted(maps.Keys(truth)) {
		r := truth[id]
		members := slices.DeleteFunc(slices.Clone(in.phones), func(ph *phone) bool { return !ph.belongsTo(r) })
		// The members of a temporary group's chat constituent are not invited.
		joinsItself := r.Kind == TemporaryGroup && slices.ContainsFunc(r.Groups, func(g mc.GroupID) bool { return kindOf(g) == ChatCall })
		if slices.ContainsFunc(members, func(ph *phone) bool { return ph.key.User != members[0].key.User }) && !joinsItself {
			in.checkHeardOnce(r, pick(in, members), members)
		}
	}
}

func (in *incident) checkHeardOnce(r Regroup, talker *phone, members []*phone) {
	const frames = 3
	id := r.ID
	in.note("CHECK %s talks in %s", talker.name, id)
	l := talker.call(id)
	in.pass(time.Second)
	if m := l.press(floor.Request); m.Type != floor.Granted {
		in.t.Fatalf("%s asked for the floor of %s and got %+v", talker.name, id, m)
	}
	l.speak(frames)
	l.press(floor.Release)
	in.pass(time.Second)
	for _, ph := range in.phones {
		var got, want []int
		for _, l := range ph.calls() {
			if state := l.state(); state.group == id {
				got = append(got, state.frames)
			}
		}
		// A system that has not been told of a temporary group puts through only the
		// clients of the constituent that calls a user first.
		sibling := func(other *phone) bool { return other != ph && other.key.User == ph.key.User }
		if in.orphaned(ph, r) || !slices.Contains(ph.system.regroups(), id) && slices.ContainsFunc(members, sibling) {
			continue
		}
		if ph == talker {
			want = []int{0}
		} else if slices.Contains(members, ph) {
			want = []int{frames}
		}
		equal(in.world, fmt.Sprint("frames on each leg of ", ph.name, " in ", id), got, want)
	}
}

func (in *incident) checkEmpty(s *system, sizes func(*process) map[string]int) {
	p := s.core()
	p.locked(func() {
		for name, size := range sizes(p) {
			if size > 0 {
				in.t.Errorf("%s is left with %d %s", s.domain, size, name)
			}
		}
	})
}

func (in *incident) checkNoCalls(s *system) {
	in.checkEmpty(s, func(p *process) map[string]int {
		sizes := map[string]int{"hosted calls": len(p.hosted), "relayed calls": len(p.relayed), "seats": len(p.seats)}
		for _, call := range p.calls {
			sizes[fmt.Sprint("call ", call.id, " ", call.role, " ", call.group, call.roster(nil))]++
		}
		for _, clients := range p.clients {
			for _, cl := range clients {
				sizes["legs"] += len(cl.legs)
			}
		}
		return sizes
	})
}

func (in *incident) checkNothingLeft() {
	for _, s := range in.systems {
		in.checkNoCalls(s)
		in.checkEmpty(s, func(p *process) map[string]int {
			sizes := map[string]int{
				"regroups": len(p.regroups), "tellings": len(p.tellings), "emergencies": len(p.emergencies),
				"contacts": len(p.byPublicID), "publications": len(p.publications), "unsaved changes": len(p.journal.unsaved),
			}
			for _, partner := range p.partners {
				sizes["notices"] += len(partner.told)
			}
			for _, table := range []string{"publications", "notices", "tellings", "emergencies"} {
				sizes["stored "+table] = len(s.stored(table))
			}
			for user := range p.clients {
				if !in.amnesic[user.Domain()] {
					sizes["clients of "+string(user)]++
				}
			}
			return sizes
		})
	}
}
