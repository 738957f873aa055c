package core

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

var (
	oneSystem  = []mc.Domain{north}
	twoSystems = []mc.Domain{north, south}

	northFire, northEMS = gid("fire", north), gid("ems", north)
	southFire           = gid("fire", south)
)

func TestRegistrationExpires_TS24379_7(t *testing.T) {
	simulate(t, twoSystems, func(w *world) {
		s := w.systems[north]
		ann := s.newPhone("ann", northFire, southFire)
		w.must(ann.register(time.Minute))
		w.pass(59 * time.Second)
		w.must(ann.register(time.Minute))
		s.restart()
		w.pass(59 * time.Second)
		equal(w, "groups", ann.groups(), []mc.GroupID{northFire, southFire})
		w.pass(2 * time.Second)
		equal(w, "bindings", s.core().AllBindings(), nil)
		equal(w, "affiliations at the partner", w.systems[south].core().Affiliations(""), nil)
		equal(w, "stored", s.stored("clients"), nil)
	})
}

func TestHangTimeReleasesAcrossSystems_TS23379_10_6_2_4_1_2(t *testing.T) {
	simulate(t, twoSystems, func(w *world) {
		ann, bob := w.systems[north].newPhone("ann", northFire), w.systems[south].newPhone("bob", southFire)
		id, err := w.systems[north].regroup("x", northFire, southFire)
		w.must(err)
		l := ann.call(id)
		w.pass(20 * time.Second)
		equal(w, "answer", l.press(floor.Request).Type, floor.Granted)
		l.press(floor.Release)
		w.pass(29 * time.Second)
		equal(w, "calls", bob.talksIn(), []mc.GroupID{id})
		w.pass(time.Second)
		equal(w, "calls", slices.Concat(ann.talksIn(), bob.talksIn()), nil)
		equal(w, "at home", w.systems[north].reasons(CallEnded), []mc.Reason{mc.HangTime})
		equal(w, "at the partner", w.systems[south].reasons(CallEnded), []mc.Reason{mc.ControllerEnded})
	})
}

func TestChatCallHasNoHangTime_TS24379_10_1_2(t *testing.T) {
	simulate(t, oneSystem, func(w *world) {
		ann, lounge := w.systems[north].newPhone("ann"), gid("lounge", north)
		ann.call(lounge)
		w.pass(30 * time.Minute)
		equal(w, "calls", ann.talksIn(), []mc.GroupID{lounge})
	})
}

func TestMaximumDuration_TS24379_6_3_8_1(t *testing.T) {
	simulate(t, oneSystem, func(w *world) {
		s := w.systems[north]
		s.edit("fire", func(g *mc.Group) { g.MaxDuration = 10 * time.Second })
		ann, bob := s.newPhone("ann", northFire), s.newPhone("bob", northFire)
		l := ann.call(northFire)
		l.press(floor.Request)
		l.speak(9 * 50)
		equal(w, "calls", bob.talksIn(), []mc.GroupID{northFire})
		l.speak(50)
		equal(w, "ended", s.reasons(CallEnded), []mc.Reason{mc.MaxDuration})
		equal(w, "calls", bob.talksIn(), nil)
	})
}

func TestTNG1_TS24379_6_3_3_3(t *testing.T) {
	for name, c := range map[string]struct {
		ringTime, took time.Duration
		abandon        bool
		warning        mc.WarningCode
	}{
		"answered": {ringTime: 2 * time.Second, took: 2 * time.Second, abandon: true},
		"proceeds": {ringTime: 20 * time.Second, took: 5 * time.Second, warning: mc.ProceededWithoutRequired},
		"abandons": {ringTime: 20 * time.Second, took: 5 * time.Second, abandon: true},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, twoSystems, func(w *world) {
				w.systems[north].edit("fire", func(g *mc.Group) {
					g.Required, g.AbandonWithoutRequired = []mc.UserID{uid("bob", south)}, c.abandon
				})
				ann, bob := w.systems[north].newPhone("ann", northFire), w.systems[south].newPhone("bob", northFire)
				bob.locked(func() { bob.ringTime = c.ringTime })
				began := time.Now()
				_, answer, err := ann.dial(w.ctx, Invitation{Group: northFire})
				equal(w, "time", time.Since(began).Round(100*time.Millisecond), c.took)
				if w.pass(time.Second); name == "abandons" {
					w.refused(err, mc.RequiredMissing)
					equal(w, "calls", w.systems[north].core().Calls(), nil)
					return
				}
				w.must(err)
				equal(w, "warning", answer.Warning, c.warning)
			})
		})
	}
}

func TestTNG2OutlastsARestart_TS24379_6_3_3_1(t *testing.T) {
	simulate(t, oneSystem, func(w *world) {
		s := w.systems[north]
		s.edit("fire", func(g *mc.Group) { g.EmergencyTimeout = 10 * time.Minute })
		ann, bob := s.newPhone("ann", northFire), s.newPhone("bob", northFire)
		_, _, err := ann.dial(w.ctx, Invitation{Group: northFire, Urgency: mc.Emergency})
		w.must(err)
		w.pass(5 * time.Minute)
		s.restart()
		w.pass(299 * time.Second)
		_, err = s.regroup("x", northFire)
		w.refused(err, mc.GroupInEmergency)
		w.pass(2 * time.Second)
		equal(w, "emergencies", s.core().Emergencies(), nil)
		bob.locked(func() { equal(w, "told", bob.warnings, []Declaration{{Urgency: mc.Emergency, Cancel: true}}) })
	})
}

func TestTombstoneAnswersLateCallersForADay_TS23283_10_3_7_6_1(t *testing.T) {
	simulate(t, oneSystem, func(w *world) {
		s := w.systems[north]
		ann := s.newPhone("ann", northFire)
		w.must(ann.register(48 * time.Hour))
		id, err := s.regroup("x", northFire)
		w.must(cmp.Or(err, s.cancel(id)))
		w.pass(tombstoneTime - time.Minute)
		s.restart()
		w.must(ann.notified(Notice{ID: id}))
		_, _, err = ann.dial(w.ctx, Invitation{Group: id})
		w.refused(err, mc.UnknownGroup)
		w.pass(time.Second)
		equal(w, "known", ann.knows(), nil)
		w.pass(time.Minute)
		equal(w, "stored", s.stored("regroups"), nil)
		_, _, _ = ann.dial(w.ctx, Invitation{Group: id})
		equal(w, "refusals", s.reasons(CallRefused), []mc.Reason{mc.RegroupCancelled, mc.UnknownGroup})
	})
}
