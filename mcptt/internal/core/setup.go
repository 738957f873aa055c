package core

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/arbiter"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Starting and joining a call, once its caller has been admitted.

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
	if len(missing) > 0 {
		call.caveat = mc.ProceededWithoutRequired
	}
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
