package core

import (
	"context"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Partners that say what the specifications ask of them, where ours says more or something else.

// intercepted is a network whose invitations to partners go through a function.
type intercepted struct {
	Network
	invite func(to Address, inv Invitation, send func() (Answer, error)) (Answer, error)
}

func (n intercepted) Invite(ctx context.Context, to Address, inv Invitation, leg *Leg) (Answer, error) {
	send := func() (Answer, error) { return n.Network.Invite(ctx, to, inv, leg) }
	if to.Partner == "" {
		return send()
	}
	return n.invite(to, inv, send)
}

func (s *system) intercept(invite func(Address, Invitation, func() (Answer, error)) (Answer, error)) {
	c := s.core().Core
	c.locked(func() { c.network = intercepted{c.network, invite} })
}

// talkgroup affiliates one to a group.
func (s *system) talkgroup(g mc.GroupID) mc.UserID {
	user := uid("tg", s.domain)
	s.core().Enrol(Terminal{User: user, Via: user, Group: g})
	s.w.pass(100 * time.Millisecond)
	return user
}

func TestInvitationToATemporaryGroupNamesNoConstituent_TS24379_10_1_1_3_2(t *testing.T) {
	simulate(t, twoSystems, func(w *world) {
		s, task := w.systems[north], gid("task", south)
		invite := func(user mc.UserID, g mc.GroupID) error {
			_, _, err := s.core().Invited(w.ctx, south, Participating, Invitation{
				Kind: PrearrangedCall, From: Controlling, Group: g, Caller: uid("bob", south), Callee: user, Floor: phoneTerms,
			})
			w.pass(100 * time.Millisecond)
			return err
		}
		ann, bob := s.newPhone("ann", southFire), s.newPhone("bob", northFire)
		w.must(invite(ann.key.User, task))
		equal(w, "calls", ann.talksIn(), []mc.GroupID{task})
		w.must(invite(s.talkgroup(southFire), task))
		w.refused(invite(bob.key.User, task), mc.NotAffiliated)

		cal := s.newPhone("cal", gid("ems", south), gid("lounge", south))
		w.refused(invite(cal.key.User, southFire), mc.NotAffiliated) // an ordinary group, since others are in it
		w.must(cal.affiliate(gid("lounge", south)))
		w.refused(invite(cal.key.User, gid("ems", south)), mc.NotAffiliated) // it crossed the de-affiliation
	})
}

func TestTalkgroupIsRedirectedToAnUnannouncedTemporaryGroup_TS24379_6_3_5_2(t *testing.T) {
	simulate(t, twoSystems, func(w *world) {
		s, bob := w.systems[north], w.systems[south].newPhone("bob", southFire)
		r, err := w.systems[south].core().CreateRegroup(w.ctx, Regroup{Kind: TemporaryGroup, Groups: []mc.GroupID{southFire}, Origin: admin}, false)
		w.must(err)
		const host = "sip:second-server@south"
		s.intercept(func(to Address, inv Invitation, send func() (Answer, error)) (Answer, error) {
			if to.URI != host || inv.Group != r.ID || inv.Constituent != southFire {
				return Answer{}, &Redirect{URI: host, Group: r.ID}
			}
			return send()
		})
		_, _, err = s.core().Dial(w.ctx, TerminalKey(s.talkgroup(southFire)), Invitation{Group: southFire, Floor: phoneTerms})
		w.must(err)
		w.pass(100 * time.Millisecond)
		equal(w, "calls", bob.talksIn(), []mc.GroupID{r.ID})
	})
}

func TestFloorTakenOvertakesThePartnersAnswer_TS24380_6_3_5(t *testing.T) {
	simulate(t, twoSystems, func(w *world) {
		s, home := w.systems[north], w.systems[south]
		home.newPhone("cal", southFire)
		bob, ann := home.newPhone("bob", southFire), s.newPhone("ann")
		equal(w, "answer", bob.call(southFire).press(floor.Request).Type, floor.Granted)
		s.intercept(func(_ Address, _ Invitation, send func() (Answer, error)) (Answer, error) {
			defer time.Sleep(50 * time.Millisecond)
			return send()
		})
		ann.locked(func() { ann.declines = true })
		w.must(ann.affiliate(southFire))
		w.pass(100 * time.Millisecond)
		equal(w, "talker", ann.call(southFire).state().floor.GrantedParty, string(bob.key.User))
	})
}

func TestReceiptOfAnAlertNamesNoGroup_TS24379_12_1_3(t *testing.T) {
	simulate(t, twoSystems, func(w *world) {
		s := w.systems[north]
		ann, stranger := s.newPhone("ann", southFire), w.systems[south].newPhone("bob", northFire)
		receipt := func(user mc.UserID) error {
			return s.core().Declared(w.ctx, south, Address{Role: Participating, User: user}, Declaration{Alert: RaiseAlert, Receipt: true})
		}
		w.must(receipt(ann.key.User))
		w.refused(receipt(stranger.key.User), mc.UnknownUser)
		w.pass(time.Second)
		ann.locked(func() { equal(w, "notices", ann.warnings, []Declaration{{Alert: RaiseAlert, Receipt: true}}) })
	})
}

func TestAlertAffiliatesAPartnersUserWithNoPublish_TS24379_9_1(t *testing.T) {
	simulate(t, twoSystems, func(w *world) {
		home, ann := w.systems[south].core(), uid("ann", north)
		w.must(home.Declared(w.ctx, north, Address{Role: Controlling}, Declaration{Group: southFire, By: ann, Client: "one", Alert: RaiseAlert}))
		equal(w, "affiliations", len(home.Affiliations(ann)), 1)
	})
}

func TestAlertsAffiliationIsUndoneWhenTheAnswerIsLost_TS24379_9_2_2_2_14(t *testing.T) {
	simulate(t, twoSystems, func(w *world) {
		ann, home := w.systems[north].newPhone("ann"), w.systems[south].core()
		lose(w, south, north, "response to MESSAGE")
		w.refused(ann.declare(Declaration{Group: southFire, Alert: RaiseAlert}), mc.PartnerSilent)
		equal(w, "affiliations", len(home.Affiliations("")), 1)
		w.pass(lingerTime)
		equal(w, "affiliations", home.Affiliations(""), nil)
	})
}

func TestAnyWordThatARegroupIsUnknownEndsIt_TS23283_10_3_7_6_1(t *testing.T) {
	for _, code := range []mc.WarningCode{113, 142, 163} {
		simulate(t, twoSystems, func(w *world) {
			s := w.systems[north]
			ann := s.newPhone("ann", northFire)
			id := gid("x", south)
			w.must(s.core().Notified(w.ctx, south, NonControlling, Notice{ID: id, Preconfigured: gid("plan", south), Groups: []mc.GroupID{northFire}}))
			w.pass(time.Second)
			equal(w, "known", ann.knows(), []mc.GroupID{id})
			s.intercept(func(Address, Invitation, func() (Answer, error)) (Answer, error) {
				return Answer{}, mc.FromWire(404, code, "")
			})
			if _, _, err := ann.dial(w.ctx, Invitation{Group: id}); err == nil {
				w.t.Fatal("the call was accepted")
			}
			w.pass(time.Second)
			equal(w, "known after warning "+code.Text(), append(s.regroups(), ann.knows()...), nil)
		})
	}
}
