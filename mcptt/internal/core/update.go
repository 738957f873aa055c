package core

import (
	"context"
	"slices"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Changes of urgency and of group within a running call.

// Update takes a change that the leg's far side asks for or, from upstream, announces.
func (l *Leg) Update(ctx context.Context, d Declaration) error {
	c := l.core
	c.mu.Lock()
	defer c.mu.Unlock()
	call := l.call
	switch {
	case l.ended:
		return mc.Refuse(mc.NoSuchCall, "the call has ended")
	case l == call.upstream:
		c.traceFrom(l, SIP, "re-INVITE "+d.String())
		c.setUrgency(call, d.applyTo(call.urgency), d.By)
		if call.role == Participating && d.Group != "" && c.mayRename(l, d.Group) {
			c.follow(call, d.Group)
		}
		return nil
	case d.empty(), d.Cancel && d.Urgency != call.urgency && (d.OriginatedBy == "" || d.Alert == NoAlert):
		return nil // a session refresh may repeat that there is no emergency
	}
	d.By = c.speaker(l, d.By)
	c.traceFrom(l, l.protocol(), "re-INVITE "+d.String())
	err := c.declareInCall(ctx, l, d)
	c.flush()
	return err
}

// mayRename reports whether a partner may say that its call is now that of another group.
func (c *Core) mayRename(upstream *Leg, g mc.GroupID) bool {
	r := c.regroups[g]
	return !c.isHome(g) && !c.isAnothersGroup(upstream.partner, g) || r != nil && slices.Contains(r.Groups, upstream.via)
}

// isAnothersGroup reports whether g is known as an ordinary group that is not
// this partner's. An unknown ID may be a third system's temporary group.
func (c *Core) isAnothersGroup(partner mc.Domain, g mc.GroupID) bool {
	return g.Domain() != partner && c.regroups[g] == nil && (c.groups[g] != nil || len(c.affiliates[g]) > 0)
}

// declareInCall is an upgrade or a cancellation by a participant (§10.1.1.4.7, §10.1.1.4.8).
func (c *Core) declareInCall(ctx context.Context, leg *Leg, d Declaration) error {
	d.Group = leg.call.group
	if err := c.checkDeclarer(leg.client, d); err != nil {
		return err
	}
	if leg.call.role != Controlling {
		if err := c.declareUpstream(ctx, leg, d); err != nil || leg.ended {
			return err
		}
	}
	d.Group = leg.call.group // it may have merged or split meanwhile
	c.raiseInCall(leg, d)
	return nil
}

func (c *Core) declareUpstream(ctx context.Context, leg *Leg, d Declaration) error {
	up, d := leg.call.upstream, c.confine(leg.client, d)
	ctx, cancel := context.WithTimeout(ctx, c.PartnerTimeout)
	defer cancel()
	err := c.await(ctx, up, func() bool { return up.dialog != nil })
	if dialog := up.dialog; err == nil {
		c.traceTo(up, SIP, "re-INVITE "+d.String())
		c.unlocked(func() { err = dialog.Update(ctx, d) })
	}
	return blame(up.partner, err)
}

// raiseInCall applies a participant's declaration, which has been allowed.
func (c *Core) raiseInCall(leg *Leg, d Declaration) {
	if d.empty() {
		return
	}
	call := leg.call
	if call.broadcast && d.Urgency != mc.Routine && !d.Cancel && leg != call.opener && d.By != call.initiator {
		c.endBroadcast(call)
	}
	leg.urgency = d.applyTo(leg.urgency)
	leg.told.urgency = d.applyTo(leg.told.urgency)
	call.floor.Update(leg.participant())
	if call.role == Controlling && call.kind != PrivateCall {
		c.declare(leg.client, d)
	} else {
		c.setUrgency(call, d.applyTo(call.urgency), d.By)
	}
}

// endBroadcast makes a broadcast an ordinary call, so that a listener's call for help is heard and can be answered.
func (c *Core) endBroadcast(call *call) {
	call.broadcast = false
	call.endTimer.stop()
	c.describe(call)
	for _, leg := range call.legs {
		call.floor.Update(leg.participant())
	}
}

func (c *Core) setUrgency(call *call, urgency mc.Urgency, by mc.UserID) {
	changed := call.urgency != urgency
	call.urgency = urgency
	c.describe(call)
	if !changed {
		return
	}
	call.urgentBy, call.peak = by, max(call.peak, urgency)
	for _, leg := range call.legs {
		leg.urgency = min(leg.urgency, urgency)
		call.floor.Update(leg.participant())
		c.update(leg)
	}
	if urgency != mc.Routine && call.established && call.host != "" {
		clear(call.excused) // declining a routine call says nothing of this one
		c.gather(call)
	}
}

// callState is what a dialog says of its call.
type callState struct {
	group   mc.GroupID
	urgency mc.Urgency
}

// update tells a leg's far side when its call has another group or urgency than it was last told.
func (c *Core) update(leg *Leg) {
	c.pursue(&leg.updates, func() errand {
		call, dialog := leg.call, leg.dialog
		if leg.ended || !leg.connected || dialog == nil || leg == call.upstream || leg.told == (callState{call.group, call.urgency}) {
			return nil
		}
		d := Declaration{Group: call.group, By: call.urgentBy, Urgency: call.urgency}
		if leg.via != call.group {
			d.Constituent = leg.via
		}
		was := leg.told
		if call.urgency < was.urgency {
			d.Urgency, d.Cancel = was.urgency, true
			leg.told = callState{group: call.group}
		} else {
			leg.told = callState{call.group, call.urgency}
		}
		c.traceTo(leg, SIP, "re-INVITE "+d.String())
		return func(ctx context.Context) (err error) {
			c.unlocked(func() { err = dialog.Update(ctx, d) })
			if !unanswered(err) {
				return nil // a client that refuses still learns the urgency from floor messages
			}
			leg.told = callState{urgency: max(was.urgency, leg.told.urgency)} // either may be what it has
			return err
		}
	})
}
