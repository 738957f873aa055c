package core

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

func TestTalkerAndQueueSurviveMergeAndSplit_TS23379_10_6_2_4_4(t *testing.T) {
	for _, home := range twoSystems {
		t.Run("homed in "+string(home), func(t *testing.T) {
			simulate(t, twoSystems, func(w *world) {
				s := w.systems[south]
				ann, bob, cal := s.newPhone("ann", southFire), s.newPhone("bob", southFire), w.systems[north].newPhone("cal", northFire)
				talker := ann.call(southFire)
				talker.press(floor.Request)
				waiter := bob.calls()[0]
				waiter.press(floor.Request)
				id, err := w.systems[home].regroup("x", northFire, southFire)
				w.must(err)
				w.pass(mergeTime + 500*time.Millisecond)
				equal(w, "calls", slices.Concat(ann.talksIn(), bob.talksIn(), cal.talksIn()), []mc.GroupID{id, id, id})
				talker.speak(5)
				talker.press(floor.Release)
				w.pass(500 * time.Millisecond)
				equal(w, "frames", cal.calls()[0].state().frames, 5)
				equal(w, "next talker", cal.calls()[0].state().floor.GrantedParty, string(bob.key.User))

				w.must(w.systems[home].cancel(id))
				w.pass(time.Second)
				waiter.speak(5)
				waiter.press(floor.Release)
				equal(w, "calls", slices.Concat(ann.talksIn(), bob.talksIn(), cal.talksIn()), []mc.GroupID{southFire, southFire})
				equal(w, "frames", talker.state().frames, 5)
			})
		})
	}
}

func TestTemporaryGroupCallFromAPartner_TS24379_6_3_3_1_13_7(t *testing.T) {
	for _, trusted := range []bool{false, true} {
		t.Run(fmt.Sprint("trusted ", trusted), func(t *testing.T) {
			simulate(t, threeSystems, func(w *world) {
				w.systems[north].core().SetPartners([]Partner{{Domain: south, Trusted: trusted}, {Domain: east}})
				w.systems[south].core().SetPartners([]Partner{{Domain: north, Trusted: trusted}, {Domain: east}})
				ann, bob := w.systems[south].newPhone("ann", southFire), w.systems[south].newPhone("bob", southFire)
				cal := w.systems[east].newPhone("cal", gid("fire", east))
				r, err := w.systems[north].core().CreateRegroup(w.ctx, Regroup{Kind: TemporaryGroup, Groups: []mc.GroupID{gid("fire", east), southFire}, Origin: admin}, false)
				w.must(err)
				equal(w, "answer", ann.call(r.ID).press(floor.Request).Type, floor.Granted)
				equal(w, "calls", slices.Concat(bob.talksIn(), cal.talksIn()), []mc.GroupID{r.ID, r.ID})
				nonControlling := slices.ContainsFunc(w.systems[south].core().Calls(), func(c Call) bool { return c.Role == NonControlling })
				equal(w, "the partner keeps its members to itself", nonControlling, !trusted)
			})
		})
	}
}

func TestRedirectFollowsTheCallingClientsOwnGroup(t *testing.T) {
	simulate(t, threeSystems, func(w *world) {
		w.systems[north].newPhone("ann", northFire)
		ann := w.systems[north].newPhone("ann", southFire)
		r, err := w.systems[east].core().CreateRegroup(w.ctx, Regroup{Kind: TemporaryGroup, Groups: []mc.GroupID{northFire, southFire}, Origin: admin}, false)
		w.must(err)
		ann.call(r.ID)
		equal(w, "calls", ann.talksIn(), []mc.GroupID{r.ID})
	})
}

func TestEmergencyCallOnAnUnknownTemporaryGroupStands(t *testing.T) {
	simulate(t, twoSystems, func(w *world) {
		ann := w.systems[south].newPhone("ann", northFire)
		r, err := w.systems[north].core().CreateRegroup(w.ctx, Regroup{Kind: TemporaryGroup, Groups: []mc.GroupID{northFire}, Origin: admin}, false)
		w.must(err)
		_, _, err = ann.dial(w.ctx, Invitation{Group: r.ID, Urgency: mc.Emergency})
		w.must(err)
		w.pass(time.Second)
		equal(w, "calls", ann.talksIn(), []mc.GroupID{r.ID})
		equal(w, "groups", ann.groups(), []mc.GroupID{northFire})
	})
}

func TestMemberWhoDeclinedIsNotInvitedAgain_TS24379_10_1_1_4_6(t *testing.T) {
	simulate(t, twoSystems, func(w *world) {
		ann, bob := w.systems[north].newPhone("ann", northFire), w.systems[south].newPhone("bob", southFire)
		w.systems[north].newPhone("cal", northFire)
		id, err := w.systems[north].regroup("x", northFire, southFire)
		w.must(err)
		bob.locked(func() { bob.declines = true })
		ann.call(id)
		bob.locked(func() { bob.declines = false })
		w.must(bob.register(time.Hour))
		w.pass(time.Second)
		equal(w, "calls", bob.talksIn(), nil)
		late := w.systems[south].newPhone("cal", southFire)
		equal(w, "calls of the late member", late.talksIn(), []mc.GroupID{id})
		equal(w, "calls", bob.talksIn(), nil)
	})
}

func TestDiallingWhileAPartnersInvitationRingsJoins(t *testing.T) {
	simulate(t, twoSystems, func(w *world) {
		ann, bob := w.systems[north].newPhone("ann", northFire), w.systems[south].newPhone("bob", northFire)
		bob.locked(func() { bob.ringTime = 20 * time.Second })
		ann.call(northFire)
		l, answer, err := bob.dial(w.ctx, Invitation{Group: northFire, Urgency: mc.Emergency})
		w.must(err)
		equal(w, "urgency", []mc.Urgency{answer.Urgency, ann.calls()[0].state().urgency}, []mc.Urgency{mc.Emergency, mc.Emergency})
		equal(w, "answer", l.press(floor.Request).Type, floor.Granted)
	})
}

func TestPartnersUserChangesGroupInOneStep_TS24379_9_2_2_3_3(t *testing.T) {
	simulate(t, twoSystems, func(w *world) {
		home := w.systems[north].core()
		user, ids := uid("ann", south), []mc.ClientID{"one"}
		for range 50 { // the two requests race
			w.must(home.AffiliateRemote(south, user, northFire, ids))
			left := make(chan error)
			go func() { left <- home.AffiliateRemote(south, user, northFire, nil) }()
			w.must(cmp.Or(home.AffiliateRemote(south, user, northEMS, ids), <-left))
			equal(w, "affiliations", len(home.Affiliations(user)), 1)
			w.must(home.AffiliateRemote(south, user, northEMS, nil))
		}
	})
}

func TestCallerWhoCrossesAnAttemptToRejoinAnEndedCallStartsAnother(t *testing.T) {
	simulate(t, twoSystems, func(w *world) {
		ann, bob, cal := w.systems[north].newPhone("ann", northFire), w.systems[south].newPhone("bob", southFire), w.systems[south].newPhone("cal")
		w.systems[north].newPhone("cal", northFire)
		id, err := w.systems[north].regroup("x", northFire, southFire)
		w.must(err)
		w.pass(time.Second)
		_, _, err = ann.dial(w.ctx, Invitation{Group: id})
		w.must(err)
		w.pass(time.Second)
		bob.calls()[0].hangUp() // the south is out of the call, so it does not see that end
		w.pass(10 * time.Minute)

		w.must(cal.affiliate(southFire))
		_, _, err = cal.dial(w.ctx, Invitation{Group: id})
		w.must(err)
		w.pass(time.Second)
		equal(w, "calls of a member at the home", len(ann.calls()), 1)
	})
}

func TestAnAffiliationAsTheCallStartsLeavesItToTheHomeToInvite(t *testing.T) {
	simulate(t, twoSystems, func(w *world) {
		southEMS := gid("ems", south)
		ann, late := w.systems[north].newPhone("ann", northFire), w.systems[south].newPhone("cal")
		w.systems[south].newPhone("bob", southFire)
		id, err := w.systems[north].regroup("x", northFire, southFire, southEMS)
		w.must(err)
		w.pass(time.Second)
		_, _, err = ann.dial(w.ctx, Invitation{Group: id})
		w.must(err)
		w.pass(100 * time.Millisecond)
		w.must(late.affiliate(southEMS))
		w.pass(mergeTime / 2)
		equal(w, "calls while the home may yet invite", len(late.calls()), 0)
		w.pass(mergeTime)
		equal(w, "calls once it has not", len(late.calls()), 1)
	})
}
