package core

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Invited takes a partner's invitation, addressed to one of our roles. Besides
// a refusal it can fail with a [Redirect] or a [Handover].
func (c *Core) Invited(ctx context.Context, from mc.Domain, to Role, inv Invitation) (*Leg, Answer, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	var (
		cl  *client
		leg *Leg
		err error
	)
	switch {
	case c.closed:
		err = &mc.Refusal{Reason: mc.ShuttingDown}
	case c.partners[from] == nil:
		err = mc.Refuse(mc.ForeignDomain, "%s is not a partner", from)
	case inv.From == Participating:
		if cl, err = c.partnerUser(from, inv.Caller, inv.Client); err == nil {
			leg, err = c.calledByUser(ctx, cl, to, &inv)
		}
	case to == Participating:
		leg, err = c.terminate(ctx, from, inv)
	case inv.From == Controlling:
		leg, err = c.constituentInvited(from, inv)
	default:
		leg, err = c.constituentCalls(ctx, from, inv)
	}
	return c.conclude(cl, inv, leg, err)
}

// calledByUser takes the call of a partner's user on something of ours.
func (c *Core) calledByUser(ctx context.Context, cl *client, to Role, inv *Invitation) (*Leg, error) {
	inv.Session = ""
	if err := c.resolveRejoin(inv); err != nil {
		return nil, err
	}
	inv.Alias = c.aliasFor(cl, inv.Group, inv.Alias)
	if inv.Kind == PrivateCall {
		if inv.Callee.Domain() != c.Domain {
			return nil, mc.Refuse(mc.UnknownUser, "%s is not served here", inv.Callee)
		}
		return c.dialPrivate(ctx, cl, *inv)
	}
	if r := c.activeRegroupOf(inv.Group); r != nil && to == NonControlling && r.Held {
		inv.Group, inv.Constituent = r.ID, inv.Group // as redirected by the regroup's home
	}
	if r := c.settledRegroup(ctx, inv.Group); r != nil && r.Held {
		if via, ok := c.takesPart(cl, r); ok || !c.isHome(inv.Constituent) {
			inv.Constituent = via
		}
		if inv.Constituent == "" {
			return nil, mc.Refuse(mc.NotAffiliated, "%s is not affiliated to a group of %s", cl.User, r.ID)
		}
		return c.enterConstituent(ctx, cl, *inv)
	}
	return c.enterHome(ctx, cl, *inv)
}

// terminate is the terminating participating function: it puts a partner's call through to one of our users (§10.1.1.3.2).
func (c *Core) terminate(ctx context.Context, from mc.Domain, inv Invitation) (*Leg, error) {
	if inv.Kind == PrivateCall {
		return c.terminatePrivate(ctx, from, inv)
	}
	clients, via, err := c.listeners(from, inv.Callee, inv.Group, inv.Constituent)
	if err != nil {
		return nil, err
	}
	user := clients[0].owner()
	if old := c.relayed[seat{user: user, group: inv.Group}]; old != nil {
		if up := old.upstream; !up.connected || up.partner != from || up.session == inv.Session {
			return nil, mc.Refuse(mc.AlreadyInCall, "%s is in the call already", user)
		}
		c.release(old, mc.Replaced) // its release never reached us
	}
	if !slices.ContainsFunc(clients, func(cl *client) bool { return c.seats[cl.seat(inv.Group)] == nil }) {
		return nil, mc.Refuse(mc.AlreadyInCall, "%s is in the call already", user)
	}
	inv.Constituent = via
	call := c.relayCall(user, inv)
	call.ackRequired = inv.Required
	if r := c.regroups[inv.Group]; r != nil && r.Kind == TemporaryGroup && r.session == inv.Session && r.excused != nil && c.isHome(via) {
		for _, cl := range clients {
			delete(r.excused, cl.seat(r.ID))
		}
		call.excused = r.excused // one that was handed over and declines is not then invited through its group
	}
	upstream := c.acceptUpstream(call, from, inv)
	for _, cl := range clients {
		c.inviteMember(call, cl, via)
	}
	if len(call.legs) == 0 {
		return upstream, mc.Refuse(mc.TooManyCalls, "%s is in as many group calls as allowed", user)
	}
	// A client that dials the same group at this moment has answered as well as one that picks up.
	answered := func(leg *Leg) bool { return leg.connected || !leg.invited }
	return upstream, c.await(ctx, upstream, func() bool { return slices.ContainsFunc(slices.Collect(maps.Values(call.legs)), answered) })
}

func (c *Core) acceptUpstream(call *call, from mc.Domain, inv Invitation) *Leg {
	inv.Floor.Implicit = false
	leg := c.addUpstream(call, from, inv)
	c.traceFrom(leg, SIP, "INVITE "+string(cmp.Or(inv.Group, mc.GroupID(inv.Callee))))
	c.connectUpstream(leg, inv.Urgency)
	return leg
}

// listeners returns the clients of one of our users that a partner may reach in
// a group's name, and the group that they are affiliated to.
func (c *Core) listeners(from mc.Domain, user mc.UserID, g, constituent mc.GroupID) (clients []*client, via mc.GroupID, err error) {
	r := c.regroups[g]
	hasPart := g.Domain() == from || constituent.Domain() == from || r != nil && hasGroupIn(r.Groups, from)
	if !hasPart || c.isAnothersGroup(from, g) {
		return nil, "", mc.Refuse(mc.ForeignDomain, "%s cannot speak for %q", from, g)
	}
	all := c.clients[user]
	if len(all) == 0 {
		all = c.clientsOf(user)
	}
	switch {
	case user.Domain() != c.Domain || len(all) == 0 && c.users[user] == nil:
		return nil, "", mc.Refuse(mc.UnknownUser, "there is no user %s", user)
	case len(all) == 0:
		return nil, "", mc.Refuse(mc.NotRegistered, "%s is not registered", user)
	}
	for _, cl := range all {
		through, ok := g, cl.has(g)
		if !ok && r != nil {
			through, ok = c.takesPart(cl, r)
		}
		if !ok && !c.isHome(constituent) { // the regroup's notice may still be on its way
			through, ok = constituent, cl.has(constituent)
		}
		if !ok && constituent == "" && c.mayBeTemporary(user, g) {
			through, ok = "", hasGroupIn(cl.Groups, from) // only its home knows through which
		}
		if ok {
			clients, via = append(clients, cl), through
		}
	}
	if len(clients) == 0 {
		return nil, "", mc.Refuse(mc.NotAffiliated, "%s is not affiliated to %s", user, g)
	}
	return clients, via, nil
}

// mayBeTemporary reports whether nothing is known of a partner's group. Its
// temporary groups are not announced, and their calls need not name a constituent.
func (c *Core) mayBeTemporary(user mc.UserID, g mc.GroupID) bool {
	return c.regroups[g] == nil && c.groups[g] == nil && len(c.affiliates[g]) == 0 && c.publications[membership{user, g}] == nil
}

// constituentInvited is the non-controlling function, invited by a regroup's home (§10.1.1.5.2).
func (c *Core) constituentInvited(from mc.Domain, inv Invitation) (*Leg, error) {
	g := inv.Constituent
	if inv.Group.Domain() != from {
		return nil, mc.Refuse(mc.ForeignDomain, "%s cannot speak for %q", from, inv.Group)
	}
	if _, err := c.usableGroup(g); err != nil {
		return nil, err
	}
	if err := c.checkSubordinate(g, inv.Group); err != nil {
		return nil, err
	}
	r := c.regroups[inv.Group]
	call := c.hosted[g]
	if call != nil && call.upstream != nil {
		// When both sides invite at once, ours stands.
		if !call.upstream.connected || call.upstream.session == inv.Session {
			return nil, mc.Refuse(mc.AlreadyInCall, "%s is in the call already", g)
		}
		c.release(call, mc.Replaced)
		call = nil
	}
	if call != nil {
		call.mergeTimer.stop()
		leg := c.acceptUpstream(call, from, inv)
		leg.merging = true
		return leg, nil
	}
	if c.trusts(from) && (r == nil || r.Kind == TemporaryGroup) && c.policy(g).Type != mc.Chat {
		if r != nil && r.session != inv.Session { // whoever comes later is not on the list, and enters through us
			r.session, r.excused = inv.Session, map[seat]bool{}
		}
		return nil, &Handover{Members: c.owners(g)}
	}
	call = c.constituentCall(inv)
	leg := c.acceptUpstream(call, from, inv)
	if len(call.legs) == 0 {
		return leg, mc.Refuse(mc.Unreachable, "nobody is to be invited in %s", g)
	}
	return leg, nil
}

// owners returns a group's affiliated users, with one standing for all who share a client.
func (c *Core) owners(g mc.GroupID) []mc.UserID {
	byOwner := map[mc.UserID]mc.UserID{}
	for cl := range c.affiliates[g] {
		if byOwner[cl.owner()] != cl.owner() {
			byOwner[cl.owner()] = cl.User
		}
	}
	return slices.Sorted(maps.Values(byOwner))
}

// constituentCalls is the controlling function, called by a constituent's non-controlling function.
func (c *Core) constituentCalls(ctx context.Context, from mc.Domain, inv Invitation) (*Leg, error) {
	g := inv.Constituent
	r := c.settledRegroup(ctx, inv.Group)
	call := c.hosted[inv.Group]
	switch {
	case g.Domain() != from:
		return nil, mc.Refuse(mc.ForeignDomain, "%s cannot speak for %q", from, g)
	case r == nil || !c.isHome(r.ID):
		return nil, mc.Refuse(mc.UnknownGroup, "there is no regroup %s", inv.Group)
	case !slices.Contains(r.Groups, g):
		return nil, mc.Refuse(mc.NotAffiliated, "%s is not part of %s", g, r.ID)
	case inv.Rejoin != "" && (call == nil || call.id != inv.Rejoin):
		return nil, mc.Refuse(mc.NoSuchCall, "the call has ended")
	case inv.Caller != "" && !c.behind(g, inv.Caller):
		return nil, mc.Refuse(mc.ForeignDomain, "%s cannot speak for %s", from, inv.Caller)
	case call == nil && !inv.Running && !c.mayOpen(r, nil, inv.Caller):
		return nil, mc.Refuse(mc.MayNotInitiate, "only its owner talks in the broadcast regroup %s", r.ID)
	}
	fresh := call == nil
	if fresh {
		call = c.hostCall(inv, c.regroupPolicy(r))
	}
	old := c.seats[constituentSeat(g, r.ID)]
	if old != nil {
		c.unseat(old)
	}
	leg := c.addConstituent(call, g, inv.Floor)
	leg.session = inv.Session
	c.traceFrom(leg, SIP, "INVITE "+string(r.ID))
	if old != nil {
		c.drop(old, mc.Replaced)
	}
	if inv.Running {
		c.noteMerged(call, g)
	}
	switch {
	case fresh && inv.Running:
		c.gather(call)
		c.perform(call, call.floor.Start(time.Now(), c.opening(leg, inv)))
	case fresh:
		return leg, c.open(ctx, leg, inv)
	default:
		if err := c.await(ctx, leg, func() bool { return call.established }); err != nil {
			return leg, err
		}
		c.raiseInCall(leg, inv.declaration(r.ID))
	}
	return leg, nil
}

// behind reports whether a user can be a member of a partner's group. For one of ours, we know.
func (c *Core) behind(g mc.GroupID, user mc.UserID) bool {
	return user.Domain() != c.Domain || c.publications[membership{user, g}] != nil ||
		slices.ContainsFunc(c.clients[user], func(cl *client) bool {
			return slices.ContainsFunc(cl.legs, func(leg *Leg) bool { return leg.via == g })
		}) || c.gateway.Serves(user)
}
