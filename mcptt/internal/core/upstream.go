package core

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/arbiter"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// This file has the calls that a partner controls, as our side starts them.

// relayCall starts a call in which we are one user's participating function.
func (c *Core) relayCall(user mc.UserID, inv Invitation) *call {
	inv.Kind = cmp.Or(inv.Kind, PrearrangedCall)
	call := c.newCall(Participating, inv, mc.WithDefaults(mc.Group{}))
	if inv.Kind != PrivateCall {
		call.served = user
		c.relayed[seat{user: user, group: inv.Group}] = call
		c.attachMonitors(call)
	}
	c.describe(call)
	return call
}

// constituentCall starts a call in which we are a constituent's non-controlling function.
func (c *Core) constituentCall(inv Invitation) *call {
	inv.Kind = PrearrangedCall
	call := c.newCall(NonControlling, inv, c.policy(inv.Constituent))
	call.host = inv.Constituent
	c.hosted[call.host] = call
	c.describe(call)
	c.attachMonitors(call)
	return call
}

func (c *Core) addUpstream(call *call, partner mc.Domain, inv Invitation) *Leg {
	leg := c.newLeg(call)
	leg.partner, leg.session, leg.terms, leg.traced = partner, inv.Session, inv.Floor, true
	leg.joined, leg.via = inv.Group, cmp.Or(inv.Constituent, inv.Group)
	call.upstream = leg
	return leg
}

// forward passes our client's call on to a partner (TS 24.379 §6.3.2.1.3).
func (c *Core) forward(ctx context.Context, cl *client, inv Invitation, to Address) (*Leg, error) {
	via := cmp.Or(inv.Constituent, inv.Group)
	if inv.Kind == ChatCall && inv.Urgency == mc.Routine {
		if err := c.checkRoomFor(cl, via); err != nil {
			return nil, err
		}
	}
	if inv.affiliates() {
		c.riskAffiliation(cl, via)
	}
	if call := c.relayed[seat{user: cl.owner(), group: inv.Group}]; call != nil {
		return c.joinRunning(ctx, call, cl, via, inv)
	}
	known := c.regroups[inv.Group]
	call := c.relayCall(cl.owner(), inv)
	leg := c.addCaller(call, cl, via, inv)
	call.opener, leg.urgency = leg, inv.Urgency
	call.floor.Update(leg.participant())
	opening := c.opening(leg, inv)
	c.perform(call, call.floor.Start(time.Now(), opening))

	out := inv
	out.From, out.Caller, out.Floor = Participating, c.presentable(cl, inv.Caller, via, inv.Urgency != mc.Routine), leg.terms
	// SDP can ask for the floor, but not say who asks or from where.
	out.Floor.Implicit = len(opening.Queue) > 0 && opening.Queue[0].Location == nil && out.Caller == inv.Caller
	if to.Role == NonControlling {
		out.Group, out.Constituent = inv.Constituent, ""
	}
	upstream := c.addUpstream(call, to.Partner, inv)
	upstream.terms = out.Floor
	c.invite(upstream, to, out)

	err := c.awaitUpstream(ctx, leg)
	if err != nil {
		c.learnFrom(err, to.Partner, cl, inv.Group, known)
	}
	if _, redirected := errors.AsType[*Redirect](err); redirected {
		return nil, err
	}
	return leg, err
}

// presentable returns the identity under which a partner will take a call: a
// radio that is no member of the partner's group calls as its talkgroup. An
// urgent request needs no affiliation (§9.1), so it names the radio until the partner has refused that.
func (c *Core) presentable(cl *client, caller mc.UserID, g mc.GroupID, urgent bool) mc.UserID {
	radio, p := c.client(TerminalKey(caller)), c.publications[membership{caller, g}]
	known := radio != nil && (c.affiliated(radio, g) || urgent && radio.has(g) && (p == nil || p.refusal == nil))
	if !known && c.affiliated(cl, g) {
		return cl.User
	}
	return caller
}

func (c *Core) awaitUpstream(ctx context.Context, leg *Leg) error {
	call := leg.call
	partner := call.upstream.partner
	// The partner may be waiting for a third system, or for required members.
	patience, cancel := context.WithTimeout(ctx, 3*c.PartnerTimeout)
	defer cancel()
	err := c.await(patience, leg, func() bool { return call.upstream != nil && call.upstream.connected })
	if errors.Is(err, context.DeadlineExceeded) {
		return mc.Refuse(mc.PartnerSilent, "%s does not answer", partner)
	}
	return err
}

// learnFrom mends what a home's refusal shows to be out of step.
func (c *Core) learnFrom(err error, from mc.Domain, cl *client, g mc.GroupID, known *regroup) {
	switch mc.RefusalOf(err).Reason {
	case mc.AlreadyRegrouped:
		if r := c.activeRegroupOf(g); r != nil {
			c.remind(cl, r)
		}
	case mc.UnknownGroup, mc.UnknownSystem, mc.UnknownRegroup: // no one code is laid down for a removed regroup
		if known != nil && from == g.Domain() {
			c.disown(known)
		}
		if gone := c.tombstones[g]; gone != nil {
			c.remind(cl, gone)
		}
	case mc.NotAffiliated:
		c.republish(membership{cl.User, g})
	}
}

// enterConstituent admits a member of our group to the call of a partner's regroup (§10.1.1.5.3).
func (c *Core) enterConstituent(ctx context.Context, cl *client, inv Invitation) (*Leg, error) {
	g := inv.Constituent
	if err := cmp.Or(c.mayAffiliate(cl, g), c.checkAffiliated(cl, g, inv), c.checkSubordinate(g, inv.Group)); err != nil {
		return nil, err
	}
	if call := c.hosted[g]; call != nil {
		if call.upstream == nil {
			c.callUpstream(call, Invitation{Group: inv.Group, Caller: call.initiator, Running: true})
		}
		leg, err := c.joinRunning(ctx, call, cl, g, inv)
		if mc.NoSuchCall.Is(err) && inv.Rejoin == "" {
			return c.enterConstituent(ctx, cl, inv) // we were trying to rejoin a call that has ended, but the caller wants any
		}
		return leg, err
	}
	known := c.regroups[inv.Group]
	call := c.constituentCall(inv)
	leg := c.addCaller(call, cl, g, inv)
	call.opener, leg.urgency = leg, inv.Urgency
	call.floor.Update(leg.participant())
	c.perform(call, call.floor.Start(time.Now(), c.opening(leg, inv)))
	c.callUpstream(call, inv)
	err := c.awaitUpstream(ctx, leg)
	if err != nil {
		c.learnFrom(err, inv.Group.Domain(), cl, inv.Group, known)
	}
	return leg, err
}

// checkSubordinate refuses to put one of our groups under a regroup that it
// does not belong to. A partner's temporary group need not have been announced,
// since the standard way to do that is between group management servers.
func (c *Core) checkSubordinate(g, regroup mc.GroupID) error {
	if r := c.regroupOf(g); r != nil && r.ID != regroup {
		return mc.Refuse(mc.AlreadyRegrouped, "%s is in %s", g, r.ID)
	} else if r != nil {
		return nil
	}
	if call := c.hosted[g]; call != nil && call.role == NonControlling && call.group == regroup {
		return nil
	}
	if c.tombstones[regroup] != nil || c.regroups[regroup] != nil || c.partners[regroup.Domain()] == nil {
		return mc.Refuse(mc.RegroupCancelled, "%s is not part of %s", g, regroup)
	}
	return cmp.Or(c.checkConstituent(g), c.gateway.Admit(Regroup{ID: regroup, Kind: TemporaryGroup, Groups: []mc.GroupID{g}}))
}

// callUpstream joins a constituent's call to that of its regroup.
func (c *Core) callUpstream(call *call, inv Invitation) {
	inv.Kind, inv.From, inv.Constituent, inv.Floor = PrearrangedCall, NonControlling, call.host, openTerms
	inv.Talking = inv.Running && call.taken
	call.mergeTimer.stop()
	leg := c.addUpstream(call, inv.Group.Domain(), inv)
	c.invite(leg, Address{Partner: leg.partner, Role: Controlling, URI: inv.Session}, inv)
}

// rejoinUpstream brings a constituent back into its regroup's call, if that is
// still running, for a member who was not there when the rest left.
func (c *Core) rejoinUpstream(r *regroup, cl *client, via mc.GroupID) {
	if s := cl.seat(r.ID); r.excused[s] || c.seats[s] != nil {
		return
	}
	if r.session == "" || !c.isHome(via) || c.hosted[via] != nil || r.Kind == TemporaryGroup && c.policy(via).Type == mc.Chat {
		return
	}
	if wait := mergeTime - time.Since(r.sessionSince); wait > 0 {
		// The home's invitation may be on its way, and only that leg has the first words.
		c.after(new(timer), wait, func() { c.offerCalls(cl) })
		return
	}
	inv := Invitation{Group: r.ID, Constituent: via, Session: r.session}
	c.callUpstream(c.constituentCall(inv), inv)
}

func (c *Core) upstreamAnswered(leg *Leg, answer Answer) {
	call := leg.call
	var asked arbiter.ID
	if leg.terms.Implicit && answer.Floor.Implicit {
		asked = call.opener.id
	}
	if call.role == Participating && call.opener != nil {
		call.opener.late = answer.Warning == mc.SessionExists
		if answer.Warning == mc.ProceededWithoutRequired || answer.Warning == mc.ProceededWithFewer {
			call.caveat = answer.Warning
		}
	}
	c.connectUpstream(leg, answer.Urgency)
	if call.role == Participating && answer.Group != "" && c.mayRename(leg, answer.Group) {
		c.follow(call, answer.Group)
	}
	if !call.ended {
		c.connect(leg)
		c.perform(call, call.relay.Submit(asked))
	}
	if call.role == NonControlling && call.opener == nil {
		c.establish(call)
		c.review(call)
	}
}

// connectUpstream hands the floor to the partner, and invites whoever else belongs in the call.
func (c *Core) connectUpstream(leg *Leg, urgency mc.Urgency) {
	call := leg.call
	if call.role == Controlling {
		c.subordinate(call, leg.joined)
	}
	leg.connected = true
	if call.opener != nil {
		urgency = max(urgency, call.opener.urgency)
	}
	c.setUrgency(call, urgency, call.initiator)
	if call.relay == nil { // no floor control
		leg.stream.Permit(0)
		return
	}
	c.perform(call, call.relay.Connect(leg.id))
	if call.role == NonControlling {
		if r := c.regroups[call.group]; r != nil {
			r.resume(call)
		}
		c.gather(call)
	}
}

// resume carries those who declined or left from one of our constituents' parts in a call to the next.
func (r *regroup) resume(call *call) {
	if r.session == call.upstream.session && r.excused != nil && call.urgency == mc.Routine {
		maps.Copy(r.excused, call.excused)
		call.excused = r.excused
		for _, leg := range call.legs {
			delete(call.excused, leg.seat)
		}
	}
	if r.session != call.upstream.session {
		r.sessionSince = time.Now()
	}
	r.session, r.excused = call.upstream.session, call.excused
}

func (c *Core) upstreamLost(call *call, reason mc.Reason) {
	leg := call.upstream
	broken := reason == mc.Unreachable && leg.connected
	if r := c.regroups[leg.joined]; r != nil && r.session == leg.session && reason != mc.LastLeft && !broken {
		r.session = ""
	}
	switch {
	case call.role == Controlling: // the merge did not happen, so the call goes on as it was
		call.upstream, call.failure = nil, nil
	case reason == mc.Left:
		c.release(call, mc.ControllerEnded)
	case broken:
		c.reenter(call)
	default:
		c.release(call, reason)
	}
}

// reenter ends a call whose dialog with the home has failed, and asks for its members to be let in again.
// The home may have invited them already, and been refused while we still had that dialog.
func (c *Core) reenter(call *call) {
	legs := slices.Collect(maps.Values(call.legs))
	c.release(call, mc.Unreachable)
	for _, leg := range legs {
		leg.client.missed = true
		c.welcome(leg.client)
	}
}

// follow renames a participating call whose controller has merged or split it.
func (c *Core) follow(call *call, group mc.GroupID) {
	key := seat{user: call.served, group: group}
	switch {
	case group == call.group || call.kind == PrivateCall:
		return
	case c.relayed[key] != nil:
		c.release(call, mc.Merged)
		return
	}
	c.unhost(call)
	c.relayed[key] = call
	c.rename(call, group)
}
