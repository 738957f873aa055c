package core

import (
	"context"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// renaming is a network on which every partner answers that the call is on one group.
type renaming struct {
	Network
	group mc.GroupID
}

func (n renaming) Invite(ctx context.Context, to Address, inv Invitation, leg *Leg) (Answer, error) {
	answer, err := n.Network.Invite(ctx, to, inv, leg)
	if to.Partner != "" {
		answer.Group = n.group
	}
	return answer, err
}

func TestAPartnersAnswerCannotPassItsCallOffAsOurGroups(t *testing.T) {
	simulate(t, twoSystems, func(w *world) {
		s := w.systems[north]
		ann, bob := s.newPhone("ann", northFire, southFire), s.newPhone("bob", northFire)
		c := s.core().Core
		c.locked(func() { c.network = renaming{c.network, northFire} })
		ann.call(southFire)
		equal(w, "calls", ann.talksIn(), []mc.GroupID{southFire})
		bob.call(northFire)
		equal(w, "calls", ann.talksIn(), []mc.GroupID{northFire, southFire})
	})
}

func TestAPartnerCannotReachOurUserInOurGroupsName(t *testing.T) {
	simulate(t, twoSystems, func(w *world) {
		s := w.systems[north]
		ann, caller := s.newPhone("ann", northFire, southFire), uid("bob", south)
		_, _, err := s.core().Invited(w.ctx, south, Participating, Invitation{
			Kind: PrearrangedCall, From: Controlling, Group: northFire, Constituent: southFire, Caller: caller, Callee: ann.key.User, Floor: phoneTerms,
		})
		w.refused(err, mc.ForeignDomain)
		alert := Declaration{Group: northFire, Constituent: southFire, By: caller, Alert: RaiseAlert}
		w.refused(s.core().Declared(w.ctx, south, Address{Role: Participating, User: ann.key.User}, alert), mc.ForeignDomain)
	})
}
