package core

import (
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// release ends a call for everybody (TS 24.379 §6.3.8.1).
func (c *Core) release(call *call, reason mc.Reason) {
	if call.ended {
		return
	}
	call.ended = true
	c.unhost(call)
	delete(c.calls, call.id)
	record := call.record()
	if reason == mc.LastLeft && call.upstream != nil && call.upstream.connected {
		c.remember(call)
	}
	for _, leg := range call.allLegs() {
		c.drop(leg, reason)
	}
	for _, t := range []*timer{&call.floorTimer, &call.durationTimer, &call.endTimer, &call.reviewTimer, &call.mergeTimer} {
		t.stop()
	}
	call.bridge.Close()
	call.signal()
	c.detachMonitors(call)
	if call.established {
		record.Ended, record.Reason, record.Steps = time.Now(), reason, call.steps
		c.emit(Event{Kind: CallEnded, Call: call.id, Group: call.group, Reason: reason, Record: &record})
	}
}

func (c *Core) unhost(call *call) {
	if c.hosted[call.host] == call {
		delete(c.hosted, call.host)
	}
	if key := (seat{user: call.served, group: call.group}); c.relayed[key] == call {
		delete(c.relayed, key)
	}
}

// review applies the release conditions of TS 23.379 §10.6.2.4.1.2 after somebody has gone.
func (c *Core) review(call *call) {
	switch heads := call.headcount(); {
	case call.ended:
	case heads == 0:
		c.release(call, mc.LastLeft)
	case call.role != Controlling:
	case call.initiatorGone() && (call.policy.EndWithInitiator || call.broadcast || call.kind == PrivateCall):
		c.release(call, mc.InitiatorLeft)
	case heads == 1 && (call.kind == PrivateCall || call.company && !call.policy.KeepLastParticipant):
		c.release(call, mc.SecondLastLeft)
	}
}

// headcount counts participants and those being invited, as far as two. A
// non-controlling function that has not said who is behind it counts as several.
func (call *call) headcount() (heads int) {
	for _, leg := range call.legs {
		if leg.client == nil && leg.roster == nil {
			return 2
		}
		if heads += max(len(leg.roster), 1); heads >= 2 {
			break
		}
	}
	return heads
}

// present counts the participants who are known to have joined, as far as two.
func (call *call) present() (heads int) {
	for _, leg := range call.legs {
		if leg.connected && leg.client != nil {
			heads++
		} else if leg.connected {
			heads += len(leg.roster)
		}
		if heads >= 2 {
			break
		}
	}
	return heads
}

// noteCompany records that the call has had two participants. A server that
// leaves without ever having named its members is taken to have had one.
func (call *call) noteCompany(left *Leg) {
	if left != nil && left.connected && left.client == nil && left.roster == nil {
		for _, leg := range call.legs {
			call.company = call.company || leg.connected && leg.client != nil
		}
	}
	call.company = call.company || call.present() >= 2
}

func (call *call) initiatorGone() bool {
	switch opener := call.opener; {
	case opener == nil:
		return false
	case !opener.ended:
		return opener.roster != nil && call.initiator != "" && !slices.Contains(opener.roster, call.initiator)
	default:
		for _, leg := range call.legs {
			if leg.client != nil && leg.user == opener.user {
				return false
			}
		}
		return true
	}
}

// tooFewAffiliated counts affiliated users, and the participants of constituents homed elsewhere.
func (c *Core) tooFewAffiliated(call *call) bool {
	if call.policy.MinAffiliated == 0 || call.urgency != mc.Routine {
		return false
	}
	users := map[mc.UserID]bool{}
	for cl := range c.audience(call.group) {
		users[cl.User] = true
	}
	for _, leg := range call.legs {
		if leg.client == nil && leg.roster == nil {
			return false
		}
		for _, user := range leg.roster {
			users[user] = true
		}
	}
	return len(users) < call.policy.MinAffiliated
}

// inactive handles the expiry of T4.
func (c *Core) inactive(call *call) {
	for _, leg := range call.legs {
		if call.policy.HangTime == 0 && (leg.client == nil || leg.client.Kind != GatewayMember) {
			return
		}
	}
	c.release(call, mc.HangTime)
}

// departure is how to rejoin a partner's call after our last member has left it.
type departure struct {
	group   mc.GroupID
	session string
}

const departureTime = time.Hour

func (c *Core) remember(call *call) {
	id := call.id
	c.departed[id] = departure{call.group, call.upstream.session}
	c.after(new(timer), departureTime, func() { delete(c.departed, id) })
}
