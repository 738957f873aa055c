package core

import (
	"cmp"
	"context"
	"errors"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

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
	} else if leg == call.opener {
		answer.Warning = call.caveat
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
