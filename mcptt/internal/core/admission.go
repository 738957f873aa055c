package core

import (
	"context"
	"slices"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Who may enter the call of a group or regroup of ours, and by which group.

// enterHome is the controlling function's admission (§10.1.1.4.2, §10.1.2.4.1).
func (c *Core) enterHome(ctx context.Context, cl *client, inv Invitation) (*Leg, error) {
	if r := c.settledRegroup(ctx, inv.Group); r != nil {
		return c.enterRegroup(ctx, cl, r, inv)
	}
	if gone := c.tombstones[inv.Group]; gone != nil && c.groups[inv.Group] == nil {
		return nil, c.refuseCancelled(cl, gone)
	}
	if err := c.mayAffiliate(cl, inv.Group); err != nil {
		return nil, err
	}
	r, running := c.activeRegroupOf(inv.Group), c.hosted[inv.Group]
	switch {
	case r != nil && r.Kind != TemporaryGroup:
		c.remind(cl, r)
		return nil, mc.Refuse(mc.AlreadyRegrouped, "%s is in the regroup %s", inv.Group, r.ID)
	case r != nil && c.isHome(r.ID):
		inv.Group, inv.Constituent = r.ID, inv.Group
		return c.enterRegroup(ctx, cl, r, inv)
	case r != nil:
		inv.Group, inv.Constituent = r.ID, inv.Group
		return c.enterConstituent(ctx, cl, inv)
	case running != nil && running.role == NonControlling:
		inv.Group, inv.Constituent = running.group, inv.Group
		return c.enterConstituent(ctx, cl, inv)
	}
	policy := c.policy(inv.Group)
	if inv.Kind != CallKind(policy.Type) && inv.Kind != "" && cl.owner() == cl.User && cl.Kind != GatewayMember {
		reason := map[mc.GroupType]mc.Reason{mc.Chat: mc.GroupIsChat, mc.Prearranged: mc.GroupIsPrearranged}[policy.Type]
		return nil, mc.Refuse(reason, "%s is a %s group", inv.Group, policy.Type)
	}
	if err := c.checkAffiliated(cl, inv.Group, inv); err != nil {
		return nil, err
	}
	return c.enterControlled(ctx, cl, inv.Group, policy, inv)
}

func (c *Core) refuseCancelled(cl *client, gone *regroup) error {
	c.remind(cl, gone)
	return mc.Refuse(mc.RegroupCancelled, "the regroup %s has been cancelled", gone.ID)
}

// checkAffiliated admits a member that is affiliated, or that this call affiliates implicitly (§9.1).
func (c *Core) checkAffiliated(cl *client, g mc.GroupID, inv Invitation) error {
	switch {
	case cl.has(g), inv.Urgency != mc.Routine:
		return nil
	case c.policy(g).Type != mc.Chat:
		return mc.Refuse(mc.NotAffiliated, "%s is not affiliated to %s", cl.User, g)
	default:
		return c.checkRoomFor(cl, g)
	}
}

// checkRoomFor refuses an implicit affiliation that would pass the user's limit.
func (c *Core) checkRoomFor(cl *client, g mc.GroupID) error {
	if c.mayAffiliate(cl, g) == nil && !slices.Contains(c.allowedGroups(cl, with(cl.Groups, g)), g) {
		return mc.Refuse(mc.TooManyAffiliations, "%s has as many affiliations as allowed", cl.User)
	}
	return nil
}

// enterRegroup admits a caller to a regroup of ours, or says where it must go instead.
func (c *Core) enterRegroup(ctx context.Context, cl *client, r *regroup, inv Invitation) (*Leg, error) {
	candidates := r.Groups
	if inv.Constituent != "" && len(r.Groups) > 0 {
		if candidates = []mc.GroupID{inv.Constituent}; !slices.Contains(r.Groups, inv.Constituent) {
			return nil, mc.Refuse(mc.NotAffiliated, "%s is not part of %s", inv.Constituent, r.ID)
		}
	}
	via, ok := c.takesPart(cl, r)
	for _, g := range candidates {
		if !ok && c.entitles(cl, g, r, inv) {
			via, ok = g, true
		}
	}
	if !ok {
		redirect, err := c.findConstituent(ctx, cl, r, candidates)
		switch {
		case err != nil:
			return nil, err
		case r.State != Active:
			return nil, c.refuseCancelled(cl, r)
		case r.Kind != TemporaryGroup || !c.trusts(redirect.Group.Domain()) || c.seats[constituentSeat(redirect.Group, r.ID)] != nil:
			return nil, &redirect
		}
		via = redirect.Group
	}
	if c.hosted[r.ID] == nil && !c.mayOpen(r, cl, inv.Caller) {
		return nil, mc.Refuse(mc.MayNotInitiate, "only its owner talks in the broadcast regroup %s", r.ID)
	}
	return c.enterControlled(ctx, cl, via, c.regroupPolicy(r), inv)
}

// entitles reports whether a constituent admits a caller who is not known to be affiliated to it.
func (c *Core) entitles(cl *client, g mc.GroupID, r *regroup, inv Invitation) bool {
	if c.isHome(g) {
		return c.mayAffiliate(cl, g) == nil && c.checkAffiliated(cl, g, inv) == nil
	}
	// A partner vouches for its own user in its own group.
	return r.Kind == GroupRegroup && g == inv.Constituent && cl.Kind == PartnerMember && g.Domain() == cl.User.Domain()
}

func (c *Core) mayOpen(r *regroup, cl *client, caller mc.UserID) bool {
	switch {
	case !r.Broadcast:
		return true
	case r.Owner == "":
		return cl != nil && cl.Kind == SIPMember && c.may(cl, mc.AllowRegroup)
	default:
		return caller == r.Owner || cl != nil && cl.owner() == r.Owner
	}
}

// findConstituent asks the homes of the candidates, all at once, which has the caller as a member (§6.3.3.1.13.7).
func (c *Core) findConstituent(ctx context.Context, cl *client, r *regroup, candidates []mc.GroupID) (Redirect, error) {
	type verdict struct {
		Redirect
		err error
	}
	ctx, cancel := context.WithTimeout(ctx, c.PartnerTimeout)
	defer cancel()
	var verdicts []chan verdict
	for _, g := range candidates {
		if !c.isHome(g) && (cl.Kind == PartnerMember || r.Kind == TemporaryGroup) && !c.closed {
			result := make(chan verdict, 1)
			verdicts = append(verdicts, result)
			c.spawn(func() {
				v := verdict{err: context.Canceled}
				defer func() { result <- v }()
				v.Redirect, v.err = c.network.Authorise(ctx, g, cl.User)
				v.err = blame(g.Domain(), v.err)
			})
		}
	}
	best := verdict{err: mc.Refuse(mc.NotAffiliated, "%s is not affiliated to a group of %s", cl.User, r.ID)}
	c.unlocked(func() {
		for _, result := range verdicts {
			if v := <-result; best.err != nil || v.err == nil && v.Kind != ChatCall {
				best = v
			}
			if best.err == nil && best.Kind != ChatCall { // a chat group takes any member, affiliated or not
				return
			}
		}
	})
	if best.err == nil && (!slices.Contains(r.Groups, best.Group) || c.isHome(best.Group)) {
		best.err = mc.Refuse(mc.NotAffiliated, "%s is not part of %s", best.Group, r.ID)
	}
	return best.Redirect, best.err
}

// Authorise tells a temporary group's home whether a user may start its call through one of our groups (§6.3.4.1.3).
func (c *Core) Authorise(from mc.Domain, g mc.GroupID, user mc.UserID) (Redirect, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, err := c.usableGroup(g); err != nil {
		return Redirect{}, err
	}
	r := c.regroupOf(g)
	if r != nil && r.ID.Domain() != from {
		return Redirect{}, mc.Refuse(mc.AlreadyRegrouped, "%s is in another system's regroup", g)
	}
	affiliated := func(g mc.GroupID) bool {
		return c.isHome(g) && slices.ContainsFunc(c.clients[user], func(cl *client) bool { return cl.has(g) })
	}
	if r != nil && !affiliated(g) {
		if i := slices.IndexFunc(r.Groups, affiliated); i >= 0 {
			g = r.Groups[i]
		}
	}
	switch group := c.groups[g]; {
	case !affiliated(g) && !group.has(user):
		return Redirect{}, mc.Refuse(mc.NotMember, "%s is not a member of %s", user, g)
	case !affiliated(g) && group.Type != mc.Chat: // its call would be refused here, where another constituent may take it
		return Redirect{}, mc.Refuse(mc.NotAffiliated, "%s is not affiliated to %s", user, g)
	case slices.Contains(group.ReceiveOnly, user) && c.hosted[g] == nil:
		return Redirect{}, mc.Refuse(mc.MayNotInitiate, "%s only listens to %s", user, g)
	default:
		return Redirect{Group: g, Kind: CallKind(group.Type)}, nil
	}
}
