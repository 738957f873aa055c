package core

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Dial starts or joins a call for one of our clients: the originating
// participating function (TS 24.379 §10.1.1.3.1). It returns once the caller
// may be answered. A gateway's talkgroup names its radio in inv.Caller, and is
// put through to whatever its group is now part of.
func (c *Core) Dial(ctx context.Context, from ClientKey, inv Invitation) (*Leg, Answer, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	cl, err := c.registered(from)
	if err != nil {
		return nil, Answer{}, err
	}
	if cl.Kind == SIPMember || inv.Caller == "" {
		inv.Caller = cl.User
	}
	inv.From, inv.Session, inv.Client = "", "", cl.id()
	leg, err := c.originate(ctx, cl, &inv)
	return c.conclude(cl, inv, leg, err)
}

func (c *Core) originate(ctx context.Context, cl *client, inv *Invitation) (*Leg, error) {
	if err := c.resolveRejoin(inv); err != nil {
		return nil, err
	}
	if err := c.checkCaller(cl, *inv); err != nil {
		return nil, err
	}
	inv.Alias = c.aliasFor(cl, cmp.Or(inv.Constituent, inv.Group), inv.Alias)
	if inv.Kind == PrivateCall {
		return c.dialPrivate(ctx, cl, *inv)
	}
	if r := c.activeRegroupOf(inv.Group); r != nil && cl.Kind == GatewayMember {
		inv.Kind, inv.Group, inv.Constituent = PrearrangedCall, r.ID, inv.Group
	}
	leg, err := c.route(ctx, cl, *inv)
	redirect, redirected := errors.AsType[*Redirect](err)
	switch {
	case !redirected:
		return leg, err
	case c.regroups[redirect.Group] != nil, cl.has(inv.Group) && redirect.Kind != ChatCall && c.mayBeTemporary(cl.User, redirect.Group):
		// From a constituent to its temporary group, which is always prearranged (§6.3.5.2).
		inv.Group, inv.Constituent = redirect.Group, inv.Group
		inv.Kind, inv.Session = PrearrangedCall, redirect.URI
		leg, err = c.route(ctx, cl, *inv)
	case cl.Kind == GatewayMember && !cl.has(redirect.Group):
		return nil, mc.Refuse(mc.NotAffiliated, "%s is not affiliated to %s", cl.User, redirect.Group)
	default:
		to := c.redirectFor(cl, inv.Group, *redirect)
		inv.Kind, inv.Constituent = to.Kind, to.Group
		leg, err = c.viaConstituent(ctx, cl, *inv, to.URI)
	}
	if _, again := errors.AsType[*Redirect](err); again {
		err = mc.Refuse(mc.UnknownSystem, "the call was redirected twice")
	}
	return leg, err
}

// redirectFor corrects a redirect that suits another of the user's clients, which the home cannot tell apart.
func (c *Core) redirectFor(cl *client, g mc.GroupID, to Redirect) Redirect {
	if r := c.regroups[g]; r != nil && !cl.has(to.Group) {
		if via, _ := c.takesPart(cl, r); via != "" {
			return Redirect{Group: via, Kind: PrearrangedCall}
		}
	}
	return to
}

// resolveRejoin fills in the group of the call that an invitation names (§10.1.1.2.4.1).
func (c *Core) resolveRejoin(inv *Invitation) error {
	if inv.Rejoin == "" {
		return nil
	}
	if call := c.calls[inv.Rejoin]; call != nil && call.kind != PrivateCall {
		inv.Kind, inv.Group = call.kind, call.group
	} else if left, ok := c.departed[inv.Rejoin]; ok {
		inv.Group, inv.Session = left.group, left.session
	} else {
		return mc.Refuse(mc.NoSuchCall, "the call has ended")
	}
	return nil
}

// checkCaller applies the user's profile.
func (c *Core) checkCaller(cl *client, inv Invitation) error {
	user := c.users[cl.User]
	switch {
	case cl.Kind != SIPMember:
		return nil
	case (inv.Urgency != mc.Routine || inv.Alert) && !user.May(mc.AllowEmergency):
		return mc.Refuse(mc.MayNotDeclare, "%s may not make emergency calls", cl.User)
	case inv.Broadcast && !user.May(mc.AllowBroadcast):
		return mc.Refuse(mc.MayNotInitiate, "%s may not make broadcast calls", cl.User)
	case inv.Urgency != mc.Routine || c.seats[cl.seat(inv.Group)] != nil:
		return nil
	case inv.Kind == PrivateCall && c.atLimit(cl, true):
		return mc.Refuse(mc.TooManyPrivateCalls, "%s is in as many private calls as allowed", cl.User)
	case inv.Kind != PrivateCall && c.atLimit(cl, false):
		return mc.Refuse(mc.TooManyCalls, "%s is in as many group calls as allowed", cl.User)
	default:
		return nil
	}
}

// maxCalls bounds the calls of each kind for a user whose profile sets no limit.
const maxCalls = 256

// atLimit reports whether a user is in as many calls as allowed. Several clients in one call count once.
func (c *Core) atLimit(cl *client, private bool) bool {
	user := c.users[cl.User]
	if user == nil {
		return false
	}
	limit := user.MaxCalls
	if private {
		limit = user.MaxPrivateCalls
	}
	var calls []*call
	for _, other := range c.clients[cl.User] {
		for _, leg := range other.legs {
			if (leg.call.kind == PrivateCall) == private {
				calls = with(calls, leg.call)
			}
		}
	}
	return len(calls) >= cmp.Or(limit, maxCalls)
}

// route takes our client's call to the home of its group.
func (c *Core) route(ctx context.Context, cl *client, inv Invitation) (*Leg, error) {
	if c.isHome(inv.Group) {
		return c.enterHome(ctx, cl, inv)
	}
	if r := c.settledRegroup(ctx, inv.Group); r != nil {
		via, ok := c.takesPart(cl, r)
		if !ok && cl.has(inv.Constituent) { // its affiliation is on its way, so the home decides
			via, ok = inv.Constituent, true
		}
		switch running := c.hosted[via]; {
		case inv.Constituent != "" && len(r.Groups) > 0 && !slices.Contains(r.Groups, inv.Constituent), !ok && r.Kind != TemporaryGroup:
			return nil, mc.Refuse(mc.NotAffiliated, "%s is not affiliated to a group of %s", cl.User, r.ID)
		case c.isHome(via) && (r.Kind != TemporaryGroup || running != nil), c.partners[r.ID.Domain()] == nil && via != "":
			inv.Constituent = via
			return c.viaConstituent(ctx, cl, inv, "")
		case r.Kind != TemporaryGroup || cl.Kind == GatewayMember:
			inv.Constituent = cmp.Or(via, inv.Constituent)
		}
	} else if gone := c.tombstones[inv.Group]; gone != nil && c.checkHome(inv.Group) != nil {
		return nil, c.refuseCancelled(cl, gone)
	}
	if err := c.checkHome(inv.Group); err != nil {
		return nil, err
	}
	return c.forward(ctx, cl, inv, Address{Partner: inv.Group.Domain(), Role: Controlling, URI: inv.Session})
}

// viaConstituent takes a call on a regroup to the non-controlling function of the caller's own group.
func (c *Core) viaConstituent(ctx context.Context, cl *client, inv Invitation, uri string) (*Leg, error) {
	if c.isHome(inv.Constituent) {
		return c.enterConstituent(ctx, cl, inv)
	}
	if err := c.checkHome(inv.Constituent); err != nil {
		return nil, err
	}
	return c.forward(ctx, cl, inv, Address{Partner: inv.Constituent.Domain(), Role: NonControlling, URI: cmp.Or(uri, inv.Session)})
}
