package core

import (
	"cmp"
	"context"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// dialPrivate controls a call between two users (TS 24.379 §11.1.1.4).
func (c *Core) dialPrivate(ctx context.Context, cl *client, inv Invitation) (*Leg, error) {
	switch {
	case !c.may(cl, mc.AllowPrivateCall) && inv.Urgency == mc.Routine:
		return nil, mc.Refuse(mc.MayNotCallPrivately, "%s may not make private calls", cl.User)
	case inv.AnswerMode == Forced && !c.may(cl, mc.AllowForceAnswer):
		return nil, mc.Refuse(mc.MayNotForceAnswer, "%s may not force an answer", cl.User)
	}
	callees, err := c.callees(inv, cl)
	if err != nil {
		return nil, err
	}
	inv.Group, inv.Constituent, inv.Broadcast = "", "", false
	call := c.newCall(Controlling, inv, mc.WithDefaults(mc.Group{}))
	leg := c.addCaller(call, cl, "", inv)
	call.opener, leg.urgency = leg, inv.Urgency
	call.floor.Update(leg.participant())
	c.setUrgency(call, inv.Urgency, inv.Caller)
	c.ring(call, callees, inv)
	err = c.await(ctx, leg, func() bool { return call.present() > 0 })
	if err == nil {
		c.perform(call, call.floor.Start(time.Now(), c.opening(leg, inv)))
	}
	return leg, err
}

// terminatePrivate puts through a private call that the caller's system controls.
func (c *Core) terminatePrivate(ctx context.Context, from mc.Domain, inv Invitation) (*Leg, error) {
	if inv.Caller.Domain() != from || inv.Callee.Domain() != c.Domain {
		return nil, mc.Refuse(mc.ForeignDomain, "%s cannot put %q through to %q", from, inv.Caller, inv.Callee)
	}
	callees, err := c.callees(inv, nil)
	if err != nil {
		return nil, err
	}
	inv.Group, inv.Constituent = "", ""
	call := c.relayCall(inv.Callee, inv)
	upstream := c.acceptUpstream(call, from, inv)
	c.ring(call, callees, inv)
	return upstream, c.await(ctx, upstream, func() bool { return call.present() > 0 })
}

// callees returns the clients to ring.
func (c *Core) callees(inv Invitation, caller *client) ([]*client, error) {
	user, clients := c.users[inv.Callee], without(c.clientsOf(inv.Callee), caller)
	switch {
	case inv.Callee == "":
		return nil, mc.Refuse(mc.UnknownCallee, "a private call names one user")
	case user == nil && len(clients) == 0:
		return nil, mc.Refuse(mc.UnknownUser, "there is no user %s", inv.Callee)
	case user != nil && !user.May(mc.AllowReceivePrivateCall):
		return nil, mc.Refuse(mc.MayNotBeCalled, "%s takes no private calls", inv.Callee)
	case len(clients) == 0:
		return nil, mc.Refuse(mc.NotRegistered, "%s is not registered", inv.Callee)
	case c.atLimit(clients[0], true) && inv.Urgency == mc.Routine:
		return nil, mc.Refuse(mc.TooManyPrivateCalls, "%s is in as many private calls as allowed", inv.Callee)
	case clients[0].Kind == GatewayMember && !inv.Floor.Enabled:
		return nil, mc.Refuse(mc.MediaNotAcceptable, "%s is half duplex and needs floor control", inv.Callee)
	default:
		return clients, nil
	}
}

// ring invites every client of the called user. The first to answer gets the call.
func (c *Core) ring(call *call, callees []*client, inv Invitation) {
	terms := openTerms
	terms.Enabled = inv.Floor.Enabled
	for _, cl := range callees {
		leg := c.addMember(call, cl, "", terms)
		out := c.invitation(leg)
		out.Ringing, out.Location = inv.Ringing, inv.Location
		// The called user's own setting yields only to a forced answer (§11.1.1.3.2).
		if inv.AnswerMode == Forced || cl.AnswerMode != Manual {
			out.AnswerMode = cmp.Or(inv.AnswerMode, Automatic)
		}
		c.invite(leg, cl.address(), out)
	}
}

func (c *Core) cancelOtherForks(winner *Leg) {
	for _, leg := range winner.call.allLegs() {
		if leg != winner && leg.invited {
			c.drop(leg, mc.Replaced)
		}
	}
}
