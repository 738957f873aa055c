package core

import (
	"context"
	"errors"
	"iter"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

const (
	// ringTime is how long a member may take to answer. Nobody else waits for it.
	ringTime = time.Minute
	// noticeTime is how long an invitation waits for the regroup notice that explains it.
	noticeTime = 500 * time.Millisecond
)

// audience yields the members of a group or regroup whom we reach ourselves.
// A member of several constituents comes more than once.
func (c *Core) audience(g mc.GroupID) iter.Seq[*client] {
	return func(yield func(*client) bool) {
		groups, users := []mc.GroupID{g}, []mc.UserID(nil)
		if r := c.regroups[g]; r != nil {
			groups, users = r.Groups, r.Users
		}
		for _, g := range groups {
			for cl := range c.affiliates[g] {
				if c.affiliated(cl, g) && !yield(cl) {
					return
				}
			}
		}
		for _, user := range users {
			for _, cl := range c.clientsOf(user) {
				if !yield(cl) {
					return
				}
			}
		}
	}
}

// gather invites everybody who belongs in a hosted call and is not in it.
func (c *Core) gather(call *call) {
	if call.ended || call.upstream != nil && !call.upstream.connected {
		return
	}
	for _, cl := range slices.Collect(c.audience(call.host)) {
		c.consider(call, cl)
	}
	if r := c.regroups[call.host]; r != nil {
		for _, g := range r.Groups {
			if s := constituentSeat(g, r.ID); c.partners[g.Domain()] != nil && c.seats[s] == nil && !call.excused[s] {
				leg := c.addConstituent(call, g, openTerms)
				c.invite(leg, Address{Partner: g.Domain(), Role: NonControlling}, c.invitation(leg))
			}
		}
	}
}

// offerCalls is late entry: it invites a member to the running calls of its
// groups, unless it has declined or left them (TS 24.379 §10.1.1.4.6).
func (c *Core) offerCalls(cl *client) {
	if cl.removed {
		return
	}
	for _, g := range cl.Groups {
		c.offerCall(cl, g, g)
	}
	for _, r := range c.regroups {
		if via, ok := c.takesPart(cl, r); ok && r.State == Active {
			c.rejoinUpstream(r, cl, via)
			c.offerCall(cl, r.ID, via)
		}
	}
}

func (c *Core) offerCall(cl *client, g, via mc.GroupID) {
	if call := c.hosted[g]; call != nil && (call.upstream == nil || call.upstream.connected) {
		c.consider(call, cl)
	}
	call, r := c.relayed[seat{user: cl.owner(), group: g}], c.regroups[g]
	if call != nil && call.established && cl.owner() == cl.User && (call.kind != ChatCall || r != nil && r.Kind != TemporaryGroup) {
		c.inviteMember(call, cl, via)
	}
}

// consider invites a member to a hosted call if it should be there.
func (c *Core) consider(call *call, cl *client) {
	via, ok := call.host, cl.has(call.host)
	r := c.regroups[call.group]
	if r != nil && call.role == Controlling {
		via, ok = c.takesPart(cl, r)
	}
	ownRules := r == nil || r.Kind == TemporaryGroup // a preconfigured regroup overrides its constituents
	switch {
	case !ok:
	case ownRules && !c.isHome(via): // its own group's home decides
	case ownRules && c.policy(via).Type == mc.Chat && call.urgency == mc.Routine && cl.Kind != GatewayMember:
	case cl.owner() != cl.User && slices.ContainsFunc(c.clients[cl.owner()], func(owner *client) bool { return c.affiliated(owner, via) }):
		// A radio is reached through its talkgroup, which is a member itself.
	case r != nil && call.role == Controlling && slices.ContainsFunc(r.Groups, func(g mc.GroupID) bool { return c.seats[cl.seat(g)] != nil }):
		// It is in a partner's call that is about to merge into this one.
	case call.policy.MaxParticipants > 0 && len(call.legs) >= call.policy.MaxParticipants && call.urgency == mc.Routine:
		if c.seats[cl.seat(call.group)] == nil {
			call.caveat = mc.ProceededWithFewer
		}
	default:
		c.inviteMember(call, cl, via)
	}
}

func (c *Core) inviteMember(call *call, cl *client, via mc.GroupID) {
	s := cl.seat(call.group)
	if c.seats[s] == nil && !call.excused[s] && (call.urgency != mc.Routine || !c.atLimit(cl, false)) {
		leg := c.addMember(call, cl, via, openTerms)
		c.invite(leg, cl.address(), c.invitation(leg))
	}
}

func (c *Core) invitation(leg *Leg) Invitation {
	call := leg.call
	inv := Invitation{
		Kind: call.kind, From: call.role, Group: call.group, Caller: call.initiator, Alias: call.alias,
		Urgency: call.urgency, Broadcast: call.broadcast, Floor: leg.terms,
		Required: call.ackRequired || slices.Contains(call.policy.Required, leg.user),
	}
	if leg.via != call.group {
		inv.Constituent = leg.via
	}
	if leg.client != nil {
		inv.Callee, inv.AnswerMode = leg.client.User, leg.client.AnswerMode
	}
	return inv
}

// invite sends an invitation on a goroutine of its own, so that a slow or dead member delays nobody.
func (c *Core) invite(leg *Leg, to Address, inv Invitation) {
	leg.invited = true
	c.traceTo(leg, leg.protocol(), "INVITE")
	reach := c.reach(leg.client)
	var notices <-chan struct{}
	if leg.client != nil && c.regroups[inv.Group] != nil {
		notices = leg.client.notices.done
	}
	c.spawn(func() {
		answer, err := Answer{}, error(&mc.Refusal{Reason: mc.NoResources})
		defer func() { c.locked(func() { c.answered(leg, answer, err) }) }()
		if notices != nil {
			select {
			case <-notices:
			case <-time.After(noticeTime):
			}
		}
		ctx, cancel := context.WithTimeout(leg.ctx, ringTime)
		defer cancel()
		if reach != nil {
			answer, err = reach.Invite(ctx, to, inv, leg)
		}
	})
}

func (c *Core) answered(leg *Leg, answer Answer, err error) {
	call := leg.call
	switch {
	case leg.ended:
		return
	case err != nil:
		c.declined(leg, err)
		return
	}
	c.traceFrom(leg, leg.protocol(), "200 OK")
	leg.session = answer.Session
	if leg == call.upstream {
		c.upstreamAnswered(leg, answer)
		return
	}
	leg.agree(answer.Floor)
	call.floor.Update(leg.participant())
	if answer.Running {
		c.noteMerged(call, leg.via)
	}
	if call.kind == PrivateCall {
		c.cancelOtherForks(leg)
	}
	c.connect(leg)
}

func (c *Core) declined(leg *Leg, err error) {
	call := leg.call
	if leg.partner != "" {
		err = blame(leg.partner, err)
	}
	if leg == call.upstream || call.role == Participating || call.kind == PrivateCall {
		call.failure = err
	}
	refusal := mc.RefusalOf(err)
	handover, handedOver := errors.AsType[*Handover](err)
	switch {
	case handedOver || !mc.Passing(err) && refusal.Reason != mc.AlreadyInCall && refusal.Reason != mc.NotAffiliated:
		call.excused[leg.seat] = true
	case leg.client != nil:
		leg.client.missed = true
	}
	if handedOver && leg.client == nil && c.trusts(leg.partner) && call.role == Controlling {
		for _, user := range handover.Members {
			c.inviteHandedOver(call, user, leg.via)
		}
	}
	c.traceRefusal(leg, refusal)
	c.drop(leg, refusal.Reason)
}

// inviteHandedOver invites a member that a trusted partner has named (TS 23.379 §10.6.2.4.2).
func (c *Core) inviteHandedOver(call *call, user mc.UserID, via mc.GroupID) {
	if c.partners[user.Domain()] != nil {
		c.inviteMember(call, passing(user, PartnerMember), via)
	}
	for _, cl := range c.clients[user] {
		if cl.Kind != PartnerMember && c.affiliated(cl, via) {
			c.inviteMember(call, cl, via)
		}
	}
}
