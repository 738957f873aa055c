package core

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/arbiter"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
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
	case c.regroups[redirect.Group] != nil: // from a constituent to its temporary group (§6.3.5.2)
		inv.Group, inv.Constituent = redirect.Group, inv.Group
		leg, err = c.route(ctx, cl, *inv)
	case cl.Kind == GatewayMember && !cl.has(redirect.Group):
		return nil, mc.Refuse(mc.NotAffiliated, "%s is not affiliated to %s", cl.User, redirect.Group)
	default:
		inv.Kind, inv.Constituent = redirect.Kind, redirect.Group
		leg, err = c.viaConstituent(ctx, cl, *inv, redirect.URI)
	}
	if _, again := errors.AsType[*Redirect](err); again {
		err = mc.Refuse(mc.UnknownSystem, "the call was redirected twice")
	}
	return leg, err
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
		switch running := c.hosted[via]; {
		case inv.Constituent != "" && len(r.Groups) > 0 && !slices.Contains(r.Groups, inv.Constituent), !ok && r.Kind != TemporaryGroup:
			return nil, mc.Refuse(mc.NotAffiliated, "%s is not affiliated to a group of %s", cl.User, r.ID)
		case c.isHome(via) && (r.Kind != TemporaryGroup || running != nil), c.partners[r.ID.Domain()] == nil && via != "":
			inv.Constituent = via
			return c.viaConstituent(ctx, cl, inv, "")
		case r.Kind != TemporaryGroup || cl.Kind == GatewayMember:
			inv.Constituent = via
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

func (c *Core) refuseCancelled(cl *client, gone *regroup) error {
	c.remind(cl, gone)
	return mc.Refuse(mc.RegroupCancelled, "the regroup %s has been cancelled", gone.ID)
}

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

// checkAffiliated admits a member that is affiliated, or that this call affiliates implicitly (§9.1).
func (c *Core) checkAffiliated(cl *client, g mc.GroupID, inv Invitation) error {
	switch {
	case cl.has(g), inv.Urgency != mc.Routine:
		return nil
	case c.policy(g).Type != mc.Chat:
		return mc.Refuse(mc.NotAffiliated, "%s is not affiliated to %s", cl.User, g)
	case !slices.Contains(c.allowedGroups(cl, with(cl.Groups, g)), g):
		return mc.Refuse(mc.TooManyAffiliations, "%s has as many affiliations as allowed", cl.User)
	default:
		return nil
	}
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

// enterControlled puts an admitted member into the call that we control, starting it if need be.
func (c *Core) enterControlled(ctx context.Context, cl *client, via mc.GroupID, policy mc.Group, inv Invitation) (*Leg, error) {
	call := c.hosted[policy.ID]
	if call != nil {
		return c.joinRunning(ctx, call, cl, via, inv)
	}
	if c.listensOnly(cl.owner(), policy, via) && policy.Type != mc.Chat && inv.Urgency == mc.Routine {
		return nil, mc.Refuse(mc.MayNotInitiate, "%s only listens to %s", cl.User, policy.ID)
	}
	call = c.hostCall(inv, policy)
	leg := c.addCaller(call, cl, via, inv)
	return leg, c.open(ctx, leg, inv)
}

// open invites everybody to a new call and, once the required members are in, starts its floor.
func (c *Core) open(ctx context.Context, opener *Leg, inv Invitation) error {
	call := opener.call
	call.opener = opener
	call.floor.Update(opener.participant())
	c.raiseInCall(opener, inv.declaration(call.group))
	c.gather(call)
	if c.tooFewAffiliated(call) {
		return mc.Refuse(mc.TooFewAffiliated, "%s needs %d affiliated members", call.group, call.policy.MinAffiliated)
	}
	if err := c.awaitRequired(ctx, opener); err != nil {
		return err
	}
	if opener.call == call && call.role == Controlling {
		c.perform(call, call.floor.Start(time.Now(), c.opening(opener, inv)))
	} else { // it has merged meanwhile, into a call whose floor is running
		c.requestOnJoining(opener, inv)
	}
	return nil
}

// awaitRequired runs the timer TNG1 (§6.3.3.3).
func (c *Core) awaitRequired(ctx context.Context, opener *Leg) error {
	call := opener.call
	if len(call.policy.Required) == 0 || call.kind == ChatCall || call.urgency != mc.Routine {
		return nil
	}
	patience, cancel := context.WithTimeout(ctx, call.policy.AckTimeout)
	defer cancel()
	err := c.await(patience, opener, func() bool {
		_, answering := call.missingRequired()
		return !answering
	})
	if opener.ended || ctx.Err() != nil {
		return cmp.Or(err, ctx.Err())
	}
	missing, _ := call.missingRequired()
	if len(missing) > 0 && call.policy.AbandonWithoutRequired && opener.call == call {
		return mc.Refuse(mc.RequiredMissing, "%s did not join", missing[0])
	}
	call.incomplete = len(missing) > 0
	return nil
}

func (call *call) missingRequired() (missing []mc.UserID, answering bool) {
	missing = slices.Clone(call.policy.Required)
	for _, leg := range call.legs {
		if leg.connected || leg == call.opener {
			missing = slices.DeleteFunc(missing, func(u mc.UserID) bool { return u == leg.user })
		}
	}
	for _, leg := range call.legs {
		answering = answering || slices.Contains(missing, leg.user)
	}
	return missing, answering
}

// joinRunning is late entry by the member's own request, in any of the three roles.
func (c *Core) joinRunning(ctx context.Context, call *call, cl *client, via mc.GroupID, inv Invitation) (*Leg, error) {
	if limit := call.policy.MaxParticipants; limit > 0 && len(call.legs) >= limit && c.seats[cl.seat(call.group)] == nil && inv.Urgency == mc.Routine {
		return nil, mc.Refuse(mc.TooManyParticipants, "%s allows %d participants", call.group, limit)
	}
	if opener := call.opener; !call.established && opener != nil && opener.seat == cl.seat(call.group) {
		// The call would be left with nobody to finish setting it up.
		return nil, mc.Refuse(mc.AlreadyInCall, "%s is setting up this call already", cl.User)
	}
	leg := c.addCaller(call, cl, via, inv)
	leg.late = call.established
	call.signal()
	err := c.await(ctx, leg, func() bool { return call.established && (call.upstream == nil || call.upstream.connected) })
	if d := inv.declaration(call.group); err == nil && !d.empty() {
		err = c.declareInCall(ctx, leg, d)
	}
	if err == nil && !leg.ended {
		c.requestOnJoining(leg, inv)
	}
	return leg, err
}

// requestOnJoining makes an implicit floor request in a running call. Joining
// is no reason to cut the talker off, short of an emergency.
func (c *Core) requestOnJoining(leg *Leg, inv Invitation) {
	for _, request := range c.opening(leg, inv).Queue {
		request.Priority = min(request.Priority, mc.PreemptivePriority-1)
		c.perform(leg.call, leg.call.floor.Receive(time.Now(), leg.id, request.Message()))
	}
}

// addCaller gives a caller a leg, in place of the one that it had or was being invited to.
func (c *Core) addCaller(call *call, cl *client, via mc.GroupID, inv Invitation) *Leg {
	s := cl.seat(call.group)
	old := c.seats[s]
	if old != nil && cl.Kind == PartnerMember && old.connected && old.device != inv.Client && cl.owner() == cl.User && !old.invited {
		old = nil // another of the user's clients
	}
	if old != nil {
		c.unseat(old)
	}
	delete(call.excused, s)
	leg := c.addMember(call, cl, via, inv.Floor)
	leg.device, leg.alias = inv.Client, inv.Alias
	c.traceFrom(leg, leg.protocol(), "INVITE "+string(cmp.Or(call.group, mc.GroupID(inv.Callee))))
	if old != nil {
		if call.opener == old {
			call.opener = leg
		}
		c.drop(old, mc.Replaced)
	}
	return leg
}

// opening returns the implicit floor request of an invitation, if it has one (TS 24.380 §14.2.5).
func (c *Core) opening(leg *Leg, inv Invitation) arbiter.Standing {
	if !inv.Floor.Enabled || !inv.Floor.Implicit {
		return arbiter.Standing{}
	}
	leg.call.asked = time.Now()
	m := floor.Message{Type: floor.Request, Priority: floor.Some(leg.terms.Priority), UserID: string(inv.Caller)}
	if inv.Location != nil {
		m.Location = floor.Coordinates(*inv.Location)
	}
	return arbiter.Standing{Queue: []arbiter.Request{leg.participant().Request(c.vouch(leg, m))}}
}

// conclude answers a caller, or takes back whatever was done for it.
func (c *Core) conclude(cl *client, inv Invitation, leg *Leg, err error) (*Leg, Answer, error) {
	switch {
	case err != nil:
	case c.closed:
		err = &mc.Refusal{Reason: mc.ShuttingDown}
	case cl != nil && cl.Kind == SIPMember && cl.removed:
		err = mc.Refuse(mc.UnknownUser, "%s is no longer registered", cl.User)
	case cl != nil && c.impliesAffiliation(cl, inv, leg):
		c.affiliateImplicitly(cl, leg.via)
	}
	if err == nil && !inv.declaration("").empty() {
		c.flush()
	}
	if err == nil && leg.ended {
		err = mc.Refuse(mc.Unreachable, "the call ended: %s", leg.reason)
	}
	if err != nil {
		return nil, Answer{}, c.refuse(inv, leg, err)
	}
	call := leg.call
	answer := Answer{Group: call.group, Floor: leg.terms, Urgency: call.urgency, Running: leg.merging}
	answer.Floor.Implicit = inv.Floor.Implicit
	if standing := call.floor.Standing(); standing.Talker != nil {
		answer.Talking = true
		answer.Granted, answer.SSRC = inv.Floor.Implicit && standing.Talker.From == leg.id, standing.SSRC
	}
	if leg.late && call.kind == PrearrangedCall {
		answer.Warning = mc.SessionExists
	} else if call.incomplete && leg == call.opener {
		answer.Warning = mc.ProceededWithoutRequired
	}
	leg.told = callState{call.group, call.urgency}
	c.traceTo(leg, leg.protocol(), "200 OK")
	c.establish(call)
	c.connect(leg)
	if call.role == Participating && leg == call.opener {
		for _, other := range c.clients[call.served] { // the home sees one user, who is in the call now
			if c.affiliated(other, leg.via) {
				c.offerCall(other, call.group, leg.via)
			}
			c.offerCalls(other)
		}
	}
	return leg, answer, nil
}

// impliesAffiliation reports whether an accepted call affiliates its caller (§9.1).
// A partner's user is affiliated only to a group that it named, or its own system would not know.
func (c *Core) impliesAffiliation(cl *client, inv Invitation, leg *Leg) bool {
	switch g := leg.via; {
	case g == "" || leg.ended || c.regroups[g] != nil:
		return false
	case cl.Kind == PartnerMember:
		return g == cmp.Or(inv.Constituent, inv.Group) && inv.affiliates()
	default:
		return c.isHome(g) || inv.affiliates()
	}
}

func (inv Invitation) affiliates() bool { return inv.Kind == ChatCall || inv.Urgency != mc.Routine }

func (c *Core) refuse(inv Invitation, leg *Leg, err error) error {
	_, redirected := errors.AsType[*Redirect](err)
	_, handedOver := errors.AsType[*Handover](err)
	if errors.Is(err, context.Canceled) {
		err = mc.Refuse(mc.Cancelled, "the caller gave up")
	}
	refusal := mc.RefusalOf(err)
	if leg != nil && !leg.call.established && (leg == leg.call.opener || leg == leg.call.upstream) {
		c.release(leg.call, refusal.Reason)
	} else if leg != nil {
		c.drop(leg, refusal.Reason)
	}
	if !redirected && !handedOver && refusal.Reason != mc.AlreadyInCall {
		c.recordRefusal(inv, refusal)
	}
	return err
}
