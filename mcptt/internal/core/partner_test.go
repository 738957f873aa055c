package core

import (
	"context"
	"fmt"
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

func TestAPartnerCannotReachOurUserInAThirdSystemsName(t *testing.T) {
	simulate(t, twoSystems, func(w *world) {
		s, third := w.systems[north], mc.GroupID("sip:fire@east.example.org")
		s.core().Apply(Changes{Groups: []mc.Group{{ID: third}}})
		ann := s.newPhone("ann", southFire)
		_, _, err := s.core().Invited(w.ctx, south, Participating, Invitation{
			Kind: PrearrangedCall, From: Controlling, Group: third, Constituent: southFire, Caller: uid("bob", south), Callee: ann.key.User, Floor: phoneTerms,
		})
		w.refused(err, mc.ForeignDomain)
	})
}

func TestOnePartnerCannotTakeEveryRegroup(t *testing.T) {
	simulate(t, twoSystems, func(w *world) {
		c, ann := w.systems[north].core(), uid("ann", north)
		tell := func(i int) error {
			id := mc.GroupID(fmt.Sprintf("sip:regroup%d@%s", i, south))
			return c.Notified(w.ctx, south, Participating, Notice{ID: id, Preconfigured: southFire, Users: []mc.UserID{ann}})
		}
		for i := range 500 {
			equal(w, "refusal", tell(i), nil)
		}
		w.refused(tell(500), mc.NoResources)
		equal(w, "refusal of a repeat", tell(0), nil)
		_, err := c.CreateRegroup(w.ctx, Regroup{Kind: UserRegroup, Preconfigured: northFire, Users: []mc.UserID{ann}, Origin: Origin{Kind: FromAPI}}, false)
		equal(w, "refusal of our own", err, nil)
	})
}
