package core

import (
	"maps"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// splitTime is how long the home leaves it to a non-controlling function to
// take its members out of a removed regroup's call, before it hangs up.
const splitTime = 2 * time.Second

// split ends the calls of a removed regroup. Members who came from a
// constituent's call go back to one, and so does the talker, still talking.
func (c *Core) split(r *regroup) {
	for _, call := range c.calls {
		switch {
		case call.group == r.ID && call.role != Participating:
			c.splitCall(call)
		case call.group == r.ID:
			c.after(&call.mergeTimer, 2*splitTime, func() {
				if call.group == r.ID && c.regroups[r.ID] == nil {
					c.release(call, mc.RegroupCancelled)
				}
			})
		case call.upstream != nil && call.role == Controlling && call.upstream.joined == r.ID:
			c.drop(call.upstream, mc.RegroupCancelled)
		}
	}
}

func (c *Core) splitCall(old *call) {
	was := old.floor.Standing()
	c.unhost(old)
	var successors []*call
	legs := slices.Collect(maps.Values(old.legs))
	if was.Talker != nil { // moved first, so that it says nothing on a bridge that its listeners have left
		legs = unique(slices.Insert(legs, 0, old.legs[was.Talker.From]))
	}
	for _, leg := range legs {
		policy, talking := c.policy(leg.via), was.Talker != nil && was.Talker.From == leg.id
		_, err := c.usableGroup(leg.via)
		switch {
		case leg.client == nil && leg.connected:
			c.linger(leg)
		case err != nil || !leg.connected || !leg.client.has(leg.via) || leg.joined == old.group && !talking && policy.Type != mc.Chat:
		default:
			if c.hosted[leg.via] == nil {
				successors = append(successors, c.hostCall(Invitation{Caller: leg.user}, policy))
			}
			c.move(leg, c.hosted[leg.via])
		}
	}
	c.release(old, mc.RegroupCancelled)
	for _, call := range successors {
		c.establish(call)
		c.gather(call)
		c.perform(call, call.floor.Start(time.Now(), was))
	}
}

// linger takes a constituent's leg out of its call at once, and hangs it up a little later.
func (c *Core) linger(leg *Leg) {
	c.unseat(leg)
	delete(leg.call.legs, leg.id)
	leg.ended, leg.reason = true, mc.RegroupCancelled
	c.after(new(timer), splitTime, leg.cancel)
}
