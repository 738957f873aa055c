package core

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// lose drops the messages from one party to another that contain a text.
func lose[A, B ~string](w *world, from A, to B, text string) {
	w.setWeather(weather{drop: func(l link, what string) bool {
		return l == link{string(from), string(to)} && strings.Contains(what, text)
	}})
}

func TestSilentPartnerIsRolledBackOnItsReturn_TS23283_10_3_7_4(t *testing.T) {
	simulate(t, twoSystems, func(w *world) {
		home, partner := w.systems[north], w.systems[south]
		bob := partner.newPhone("bob", southFire)
		time.AfterFunc(time.Second, func() { cut(w, north, south, true) })
		lose(w, south, north, "")
		began := time.Now()
		id, err := home.regroup("x", northFire, southFire)
		w.refused(err, mc.PartnerSilent)
		equal(w, "wait", time.Since(began), 5*time.Second)
		w.pass(10 * time.Minute)
		equal(w, "at home", home.regroups(), nil)
		equal(w, "at the partner", partner.regroups(), []mc.GroupID{id})
		home.crash()
		w.setWeather(weather{})
		cut(w, north, south, false)
		home.start()
		w.pass(time.Second)
		equal(w, "at the partner", slices.Concat(partner.regroups(), bob.knows()), nil)
	})
}

func TestRestartInMidFormationRollsBack_TS24379_16_2_3_1(t *testing.T) {
	simulate(t, threeSystems, func(w *world) {
		home := w.systems[north]
		cut(w, north, east, true)
		outcome := make(chan error)
		go func() {
			_, err := home.regroup("x", southFire, gid("fire", east))
			outcome <- err
		}()
		w.pass(time.Second)
		equal(w, "at the partner", w.systems[south].regroups(), []mc.GroupID{gid("x", north)})
		home.restart()
		if <-outcome == nil {
			w.t.Fatal("the regroup was acknowledged")
		}
		w.pass(time.Second)
		equal(w, "regroups", slices.Concat(home.regroups(), w.systems[south].regroups()), nil)
	})
}

func TestNoticeIsRepeatedEverLessOften_TS24379_16_2_2_4(t *testing.T) {
	simulate(t, oneSystem, func(w *world) {
		s := w.systems[north]
		ann := s.newPhone("ann", northFire)
		var sent []time.Time
		w.setWeather(weather{drop: func(link, string) bool {
			sent = append(sent, time.Now())
			return true
		}})
		id, err := s.regroup("x", northFire)
		w.must(err)
		w.pass(5 * time.Minute)
		w.setWeather(weather{})
		if len(sent) < 12 {
			w.t.Fatalf("sent %d times", len(sent))
		}
		for i := range len(sent) - 1 {
			pause, most := sent[i+1].Sub(sent[i])-s.core().PartnerTimeout, min(500*time.Millisecond<<i, 30*time.Second)
			if pause > most || pause < most*4/5 {
				w.t.Errorf("pause %d is %v, want just under %v", i, pause, most)
			}
		}
		w.pass(10 * time.Minute)
		equal(w, "known", ann.knows(), []mc.GroupID{id})
		ann.locked(func() { equal(w, "notices once acknowledged", ann.notices, 1) })
	})
}

func TestFailingStoreRefusesChangesWhileCallsGoOn(t *testing.T) {
	simulate(t, oneSystem, func(w *world) {
		s := w.systems[north]
		ann, bob := s.newPhone("ann", northFire), s.newPhone("bob", northFire)
		id, err := s.regroup("x", northFire)
		w.must(err)
		s.disk.FailCommits(store.ErrDiskFull)
		_, err = s.regroup("y", northEMS)
		w.refused(err, mc.StoreUnavailable)
		w.refused(s.cancel(id), mc.StoreUnavailable)
		w.refused(ann.affiliate(northEMS), mc.StoreUnavailable)
		equal(w, "regroups", s.regroups(), []mc.GroupID{id})
		equal(w, "groups", ann.groups(), []mc.GroupID{northFire})

		w.must(ann.register(3 * time.Hour))
		l, _, err := ann.dial(w.ctx, Invitation{Group: id, Urgency: mc.Emergency})
		w.must(err)
		equal(w, "answer", l.press(floor.Request).Type, floor.Granted)
		l.speak(5)
		l.press(floor.Release)
		equal(w, "frames", bob.calls()[0].state().frames, 5)

		// What went through meanwhile is written once the store is well.
		s.disk.FailCommits(nil)
		w.pass(2 * time.Hour)
		s.restart()
		equal(w, "registered", len(s.core().BindingsOf(ann.key.User)), 1)
		equal(w, "emergencies", len(s.core().Emergencies()), 1)
		equal(w, "regroups", s.regroups(), []mc.GroupID{id})
	})
}

func TestLateRemovalSparesANewerRegroupOfTheSameID(t *testing.T) {
	simulate(t, threeSystems, func(w *world) {
		home := w.systems[north]
		cal := w.systems[east].newPhone("cal", northFire, southFire)
		id, err := home.regroup("x", northFire, gid("ems", east))
		w.must(err)
		w.pass(time.Second)
		w.must(home.cancel(id))
		w.pass(time.Second)
		_, err = home.regroup("x", northFire)
		w.must(err)
		w.pass(time.Second)
		cut(w, north, east, true)
		w.must(home.cancel(id))
		_, err = home.regroup("x", southFire)
		w.must(err)
		w.pass(time.Minute)
		cut(w, north, east, false)
		w.pass(time.Minute)
		cal.locked(func() { equal(w, "groups", cal.regroups[id].Groups, []mc.GroupID{southFire}) })
	})
}

func TestImplicitAffiliationIsUndoneWhenTheAnswerIsLost_TS24379_9_2_2_2_14(t *testing.T) {
	simulate(t, twoSystems, func(w *world) {
		ann, home := w.systems[north].newPhone("ann"), w.systems[south].core()
		lose(w, south, north, "response to INVITE")
		_, _, err := ann.dial(w.ctx, Invitation{Kind: ChatCall, Group: gid("lounge", south)})
		w.refused(err, mc.PartnerSilent)
		equal(w, "affiliations", len(home.Affiliations("")), 1)
		w.pass(lingerTime)
		equal(w, "affiliations", home.Affiliations(""), nil)
	})
}

func TestEmergencyDuringFormationRefusesTheRegroup_TS23283_10_3_7_2(t *testing.T) {
	simulate(t, twoSystems, func(w *world) {
		ann := w.systems[north].newPhone("ann", northFire)
		declared := make(chan error, 1)
		time.AfterFunc(time.Millisecond, func() { declared <- ann.declare(Declaration{Group: northFire, Alert: RaiseAlert}) })
		_, err := w.systems[north].regroup("x", northFire, southFire)
		w.must(<-declared)
		w.refused(err, mc.GroupInEmergency)
		w.pass(time.Second)
		equal(w, "at the partner", w.systems[south].regroups(), nil)
	})
}

func TestRegroupOutlastsAPartnerThatRefusesItsRepetition_TS24379_16_2_4_1(t *testing.T) {
	simulate(t, twoSystems, func(w *world) {
		home, partner := w.systems[north], w.systems[south]
		partner.literal.Store(true)
		bob := partner.newPhone("bob", southFire)
		id, err := home.regroup("x", northFire, southFire)
		w.must(err)
		stands := func(when string) {
			w.pass(time.Minute)
			equal(w, when, slices.Concat(home.regroups(), partner.regroups(), bob.knows()), []mc.GroupID{id, id, id})
		}
		cut(w, north, south, true)
		w.pass(time.Minute)
		cut(w, north, south, false)
		stands("after an outage")
		home.restart()
		stands("after a restart")
	})
}

func TestRegroupEndsWhenAPartnerHasGivenItsGroupToAnother_TS23283_10_3_7_1(t *testing.T) {
	simulate(t, twoSystems, func(w *world) {
		home, partner := w.systems[north], w.systems[south]
		ours, err := home.regroup("x", northFire, southFire)
		w.must(err)
		cut(w, north, south, true)
		w.must(partner.core().RemoveRegroup(w.ctx, ours, "", admin, true))
		theirs, err := partner.regroup("y", southFire)
		w.must(err)
		w.pass(time.Minute)
		cut(w, north, south, false)
		w.pass(time.Minute)
		equal(w, "regroups", slices.Concat(home.regroups(), partner.regroups()), []mc.GroupID{theirs})
	})
}

func TestARefusedRemovalHoldsUpNoLaterNotice_TS24379_16_2_2_5(t *testing.T) {
	simulate(t, oneSystem, func(w *world) {
		s := w.systems[north]
		ann := s.newPhone("ann", northFire)
		lose(w, north, ann.name, "")
		missed, err := s.regroup("x", northFire)
		w.must(err)
		w.pass(time.Second)
		w.must(s.cancel(missed))
		id, err := s.regroup("y", northFire)
		w.must(err)
		w.setWeather(weather{})
		w.pass(time.Minute)
		equal(w, "known", ann.knows(), []mc.GroupID{id})
	})
}
