package core

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

var (
	seeds     = flag.Int("seeds", 40, "how many random incidents TestSystemsAgree runs")
	firstSeed = flag.Uint64("first-seed", 1, "the seed of the first")
)

// TestSystemsAgree runs random incidents across three systems. A seed fixes
// what is asked for, but not the order of goroutines, so a failure prints every message.
func TestSystemsAgree(t *testing.T) {
	for i := range uint64(*seeds) {
		seed := *firstSeed + i
		t.Run(fmt.Sprint("seed-", seed), func(t *testing.T) {
			simulate(t, threeSystems, func(w *world) { newIncident(w, seed).run() })
		})
	}
}

var threeSystems = []mc.Domain{north, south, east}

type incident struct {
	*world
	dice    *rand.Rand
	groups  []mc.GroupID
	ids     []mc.GroupID // few, so that they are used again
	pending sync.WaitGroup
	failing map[mc.Domain]bool
	// amnesic systems have crashed while their store was refusing writes.
	amnesic map[mc.Domain]bool
}

func newIncident(w *world, seed uint64) *incident {
	in := &incident{world: w, dice: rand.New(rand.NewPCG(seed, 0)), failing: map[mc.Domain]bool{}, amnesic: map[mc.Domain]bool{}}
	w.mu.Lock()
	w.rng = rand.New(rand.NewPCG(seed, 1))
	w.mu.Unlock()
	for _, d := range threeSystems {
		in.groups = append(in.groups, gid("fire", d), gid("ems", d), gid("lounge", d))
		in.ids = append(in.ids, gid("x", d), gid("y", d))
	}
	for _, d := range threeSystems {
		s := w.systems[d]
		for i := range s.partners {
			s.partners[i].Trusted = seed%4 == 0
		}
		s.core().SetPartners(s.partners)
		if seed%3 == 0 {
			s.edit("ems", func(g *mc.Group) { g.Required = []mc.UserID{uid("bob", d)} })
			s.edit("plan", func(g *mc.Group) { g.Required = []mc.UserID{uid("ann", east)} })
		}
		for _, user := range []string{"ann", "ann", "bob"} {
			s.newPhone(user, some(in, in.groups, 3)...)
		}
	}
	return in
}

func pick[T any](in *incident, from []T) T { return from[in.dice.IntN(len(from))] }

// some returns from one to most different items.
func some[T any](in *incident, from []T, most int) (items []T) {
	for _, i := range in.dice.Perm(len(from))[:1+in.dice.IntN(most)] {
		items = append(items, from[i])
	}
	return items
}

func (in *incident) anySystem() *system { return in.systems[pick(in, threeSystems)] }

// do makes a request without waiting for it. Any outcome is fair.
func (in *incident) do(what string, request func() error) {
	in.note("DO %s", what)
	in.pending.Go(func() { in.note("DONE %s: %v", what, request()) })
}

func (in *incident) run() {
	steps := []func(){
		in.regroup, in.regroup, in.regroup, in.regroup, in.cancel, in.cancel, in.cancel, in.affiliate, in.affiliate, in.moveRadio,
		in.dial, in.dial, in.dial, in.dial, in.useLine, in.useLine, in.useLine, in.declare, in.clearEmergencies, in.registerAgain,
	}
	if in.dice.IntN(4) > 0 {
		steps = append(steps, in.changeWeather, in.partition, in.restart, in.breakStore)
	}
	pauses := []time.Duration{0, 0, time.Millisecond, 3 * time.Millisecond, 50 * time.Millisecond, 400 * time.Millisecond, 3 * time.Second}
	for range 80 {
		pick(in, steps)()
		in.pass(pick(in, pauses))
		in.checkNoGroupInTwoRegroups()
		in.checkOneLegEach()
	}
	in.heal()
	in.checkNoGroupInTwoRegroups()
	in.checkAgreement()
	in.checkEverybodyHearsOnce()
	in.windUp()
	in.checkNothingLeft()
}

func (in *incident) regroup() {
	s, id := in.anySystem(), pick(in, in.ids)
	if in.dice.IntN(3) > 0 {
		s = in.systems[id.Domain()]
	}
	want := Regroup{ID: id, Kind: pick(in, []RegroupKind{GroupRegroup, GroupRegroup, UserRegroup, TemporaryGroup}), Origin: admin}
	if want.Kind != TemporaryGroup {
		want.Preconfigured = gid("plan", id.Domain())
	}
	if want.Kind == UserRegroup {
		for _, ph := range some(in, in.phones, 4) {
			want.Users = append(want.Users, ph.key.User)
		}
	} else {
		want.Groups = some(in, in.groups, 3)
	}
	p := s.core()
	in.do(fmt.Sprint(s.domain, " regroups ", want.Kind, " ", id, want.Groups, want.Users), func() error {
		_, err := p.CreateRegroup(in.ctx, want, false)
		return err
	})
}

func (in *incident) cancel() {
	s, id := in.anySystem(), pick(in, in.ids)
	if known := s.regroups(); len(known) > 0 && in.dice.IntN(4) > 0 {
		id = pick(in, known)
	}
	p, force := s.core(), id.Domain() == s.domain && in.dice.IntN(2) == 0
	in.do(fmt.Sprint(s.domain, " cancels ", id), func() error { return p.RemoveRegroup(in.ctx, id, "", admin, force) })
}

func (in *incident) affiliate() {
	ph, groups := pick(in, in.phones), some(in, in.groups, 4)[1:]
	in.do(fmt.Sprint(ph.name, " affiliates ", groups), func() error { return ph.affiliate(groups...) })
}

// moveRadio enrols a talkgroup, and puts a radio on it.
func (in *incident) moveRadio() {
	s, n := in.anySystem(), in.dice.IntN(len(in.groups))
	talkgroup, radio := uid(fmt.Sprint("radio-tg", n), s.domain), uid(fmt.Sprint("radio", in.dice.IntN(2)), s.domain)
	in.note("DO %s moves to %s", radio, in.groups[n])
	s.core().Enrol(Terminal{User: talkgroup, Via: talkgroup, Group: in.groups[n]})
	s.core().Enrol(Terminal{User: radio, Via: talkgroup, Group: in.groups[n]})
	if p := s.core(); in.dice.IntN(3) == 0 {
		in.do(fmt.Sprint(radio, " keys up"), func() error {
			_, _, err := p.Dial(in.ctx, TerminalKey(talkgroup), Invitation{Kind: kindOf(in.groups[n]), Group: in.groups[n], Caller: radio, Floor: phoneTerms})
			return err
		})
	}
}

func kindOf(g mc.GroupID) CallKind {
	if mc.UserID(g).Name() == "lounge" {
		return ChatCall
	}
	return PrearrangedCall
}

func (in *incident) dial() {
	ph := pick(in, in.phones)
	targets := slices.Concat(ph.knows(), ph.system.regroups(), []mc.GroupID{pick(in, in.groups), pick(in, in.ids)})
	for _, a := range ph.system.core().Affiliations(ph.key.User) {
		targets = append(targets, a.Group)
	}
	g := pick(in, targets)
	inv := Invitation{Kind: kindOf(g), Group: g, Floor: FloorTerms{Implicit: in.dice.IntN(2) == 0}}
	switch in.dice.IntN(16) {
	case 0:
		inv.Urgency = mc.Emergency
	case 1:
		inv.Urgency = mc.ImminentPeril
	case 2:
		inv = Invitation{Kind: PrivateCall, Callee: pick(in, in.phones).key.User}
	}
	patience := pick(in, []time.Duration{3 * time.Millisecond, time.Minute, time.Minute, time.Minute, time.Minute})
	in.do(fmt.Sprint(ph.name, " dials ", inv.Group, inv.Callee), func() error {
		ctx, cancel := context.WithTimeout(in.ctx, patience)
		defer cancel()
		_, _, err := ph.dial(ctx, inv)
		return err
	})
}

func (in *incident) useLine() {
	ph := pick(in, in.phones)
	lines := ph.calls()
	if len(lines) == 0 {
		return
	}
	switch l := pick(in, lines); in.dice.IntN(10) {
	case 0, 1:
		in.note("DO %s leaves %s", ph.name, l.state().group)
		l.hangUp()
	case 2:
		d := Declaration{Urgency: mc.Emergency, Cancel: l.state().urgency == mc.Emergency}
		in.do(fmt.Sprint(ph.name, " declares ", d), func() error { return l.Update(in.ctx, d) })
	case 3, 4:
		l.send(floor.Release)
	default:
		l.send(floor.Request)
	}
}

func (in *incident) declare() {
	ph := pick(in, in.phones)
	d := Declaration{Group: pick(in, append(ph.knows(), pick(in, in.groups))), Alert: pick(in, []AlertChange{RaiseAlert, CancelAlert})}
	in.do(fmt.Sprint(ph.name, " declares ", d, " in ", d.Group), func() error { return ph.declare(d) })
}

func (in *incident) clearEmergencies() {
	for _, d := range threeSystems {
		p := in.systems[d].core()
		for _, e := range p.Emergencies() {
			in.do(fmt.Sprint("clear ", e.Group), func() error { return p.ClearEmergency(e.Group) })
		}
	}
}

func (in *incident) registerAgain() {
	if ph := pick(in, in.phones); in.dice.IntN(2) == 0 {
		in.do(ph.name+" reboots", ph.reboot)
	} else {
		in.do(ph.name+" refreshes", func() error { return ph.register(time.Hour) })
	}
}

func (in *incident) changeWeather() {
	next := weather{loss: pick(in, []float64{0, 0.05, 0.3}), delay: pick(in, []time.Duration{0, 20 * time.Millisecond, 800 * time.Millisecond})}
	in.note("DO weather %+v", next)
	in.setWeather(next)
}

func (in *incident) partition() {
	pair := in.dice.Perm(len(threeSystems))
	cut(in.world, threeSystems[pair[0]], threeSystems[pair[1]], in.dice.IntN(3) == 0)
}

func (in *incident) restart() {
	s := in.anySystem()
	s.core().locked(func() { in.amnesic[s.domain] = in.amnesic[s.domain] || len(s.core().journal.unsaved) > 0 })
	s.restart()
}

func (in *incident) breakStore() {
	s := in.anySystem()
	in.failing[s.domain] = !in.failing[s.domain] && in.dice.IntN(2) == 0
	in.note("DO %s store failing: %v", s.domain, in.failing[s.domain])
	if s.disk.FailCommits(nil); in.failing[s.domain] {
		s.disk.FailCommits(store.ErrDiskFull)
	}
}

// heal lets messages flow again, for longer than any time-out or back-off.
func (in *incident) heal() {
	in.note("HEAL")
	in.setWeather(weather{})
	for i, d := range threeSystems {
		in.systems[d].disk.FailCommits(nil)
		cut(in.world, d, threeSystems[(i+1)%len(threeSystems)], false)
	}
	in.pending.Wait()
	in.pass(time.Minute)
	for _, ph := range in.phones {
		if in.amnesic[ph.system.domain] { // what it has told this phone is not on record
			in.must(ph.reboot())
		}
	}
	in.pass(time.Minute)
}

// endCalls has everybody leave who can. Talkgroups wait for the hang time, unless they are in a chat.
func (in *incident) endCalls() {
	in.note("END CALLS")
	for _, ph := range in.phones {
		for _, l := range ph.calls() {
			l.hangUp()
		}
	}
	for _, s := range in.systems {
		for _, a := range s.core().Affiliations("") {
			if a.Kind == GatewayMember && kindOf(a.Group) == ChatCall {
				s.core().Withdraw(a.User)
			}
		}
	}
	in.pass(2 * time.Minute)
}

// windUp ends every call, emergency, regroup and registration.
func (in *incident) windUp() {
	in.endCalls()
	for _, s := range in.systems {
		in.checkNoCalls(s)
	}
	for _, s := range in.systems {
		p := s.core()
		for _, id := range s.regroups() {
			if id.Domain() == s.domain {
				in.must(p.RemoveRegroup(in.ctx, id, "", admin, true))
			}
		}
		for _, a := range p.Affiliations("") {
			p.Withdraw(a.User)
		}
	}
	in.clearEmergencies()
	in.pending.Wait()
	in.pass(time.Second)
	for _, ph := range in.phones {
		equal(in.world, ph.name+" knows", ph.knows(), nil)
		in.must(ph.system.core().Deregister(ph.key))
	}
	in.pass(2 * lingerTime)
}
