package core

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/arbiter"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Running calls carry on when a regroup forms (TS 23.379 §10.6.2.4.4).

// mergeTime is how long a non-controlling function leaves it to the
// regroup's home to invite a running call, before it calls the home itself.
const mergeTime = time.Second

// mergeAtHome moves the legs of our constituents' calls into one call of the regroup.
func (c *Core) mergeAtHome(r *regroup) {
	var running []*call
	for _, g := range r.Groups {
		if call := c.hosted[g]; call != nil {
			running = append(running, call)
		}
	}
	if len(running) == 0 || r.State != Active {
		return
	}
	merged := c.hostCall(Invitation{Caller: running[0].initiator}, c.regroupPolicy(r))
	var standing arbiter.Standing
	var legs []*Leg
	for _, old := range running {
		was := old.floor.Standing()
		standing.Queue = append(standing.Queue, was.Queue...)
		if was.Talker != nil {
			standing.Rivals = append(standing.Rivals, *was.Talker)
			legs = slices.Insert(legs, 0, old.legs[was.Talker.From]) // of a client's two legs, keep this one
		}
		legs = slices.AppendSeq(legs, maps.Values(old.legs))
	}
	for _, leg := range legs {
		if c.seats[leg.client.seat(r.ID)] == nil {
			c.move(leg, merged)
		}
		if leg.call == merged && r.Broadcast && merged.opener == nil && c.mayOpen(r, leg.client, leg.user) {
			merged.opener, merged.initiator = leg, leg.user
			merged.floor.Update(leg.participant())
		}
	}
	c.establish(merged)
	for _, old := range running {
		c.noteMerged(merged, old.group)
		c.release(old, mc.Merged)
	}
	c.gather(merged)
	c.perform(merged, merged.floor.Start(time.Now(), standing))
	merged.signal()
}

func (c *Core) noteMerged(call *call, constituent mc.GroupID) {
	if r := c.regroups[call.group]; r != nil {
		r.Merged = with(r.Merged, constituent)
	}
	c.emit(Event{Kind: CallsMerged, Call: call.id, Group: call.group, Detail: string(constituent)})
}

// move puts a member's leg into another call, whose floor has yet to start. The old call is about to be released.
func (c *Core) move(leg *Leg, to *call) {
	c.unseat(leg)
	delete(leg.call.legs, leg.id)
	leg.call, leg.traced = to, to.mayTrace()
	leg.urgency = min(leg.urgency, to.urgency)
	leg.stream.MoveTo(to.bridge)
	c.install(leg, leg.client.seat(to.group))
	to.noteCompany(nil)
	c.update(leg)
}

// mergeElsewhere sees to it that our constituents' running calls join that of a partner's regroup.
func (c *Core) mergeElsewhere(r *regroup) {
	for _, g := range r.Groups {
		if call := c.hosted[g]; call != nil {
			c.after(&call.mergeTimer, mergeTime, func() {
				if r.State == Active && call.upstream == nil {
					c.callUpstream(call, Invitation{Group: r.ID, Caller: call.initiator, Running: true})
				}
			})
		}
	}
}

// subordinate switches a call from controlling to non-controlling mode (TS 24.380 §6.5.2.3).
func (c *Core) subordinate(call *call, regroup mc.GroupID) {
	standing := call.floor.Standing()
	call.floorTimer.stop()
	call.durationTimer.stop()
	call.endTimer.stop()
	call.becomeRelay(NonControlling)
	call.kind, call.broadcast, call.opener = PrearrangedCall, false, nil
	for _, leg := range call.legs {
		call.floor.Join(time.Now(), leg.participant())
	}
	c.perform(call, call.floor.Start(time.Now(), standing))
	c.rename(call, regroup)
	c.emit(Event{Kind: CallsMerged, Call: call.id, Group: regroup, Detail: string(call.host)})
}

// rename gives a relayed call another group. A client that is in that group's call already keeps only that leg.
func (c *Core) rename(call *call, group mc.GroupID) {
	call.group = group
	c.describe(call)
	talker := call.floor.Standing().Talker
	for _, leg := range slices.Collect(maps.Values(call.legs)) {
		c.unseat(leg)
		s := leg.client.seat(group)
		if other := c.seats[s]; other != nil && talker != nil && talker.From == leg.id {
			c.drop(other, mc.Merged)
		} else if other != nil {
			c.drop(leg, mc.Merged)
		}
		if !leg.ended {
			leg.seat, c.seats[s] = s, leg
			c.update(leg)
		}
	}
}

// reportTalker tells the home that invited a running call who talks in it, and then who waits.
func (c *Core) reportTalker(upstream *Leg) {
	call, dialog := upstream.call, upstream.dialog
	upstream.merging = false
	standing := call.floor.Standing()
	if standing.Talker == nil {
		c.perform(call, call.relay.Submit(0))
		return
	}
	talker := *standing.Talker
	talker.Track = call.relay.Track(talker)
	c.traceTo(upstream, SIP, "INFO floor request of "+string(talker.User))
	c.spawn(func() {
		ctx, cancel := context.WithTimeout(upstream.ctx, time.Second)
		defer cancel()
		if dialog.ReportTalker(ctx, talker, standing.SSRC) != nil {
			talker.From = 0 // so it goes as a Floor Request with the rest
		}
		c.locked(func() {
			if !upstream.ended {
				c.perform(call, call.relay.Submit(talker.From))
			}
		})
	})
}
