package core

import (
	"cmp"
	"context"
	"crypto/rand"
	"maps"
	mathrand "math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/arbiter"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/voice"
)

// CallID identifies a call on this system. It cannot be guessed, since it is the session identity too.
type CallID string

func newCallID() CallID { return CallID(strings.ToLower(rand.Text()[:16])) }

// call is our part in a call, in one of three roles. As controlling function we
// arbitrate. Otherwise a partner does, and the upstream leg leads to it: for
// all the members of one constituent group, or for one user.
type call struct {
	id   CallID
	kind CallKind
	role Role
	// group is what the members talk in: a group or a regroup. A private call has none.
	group mc.GroupID
	// host is its key among the hosted calls: the group that we control, or our constituent.
	host mc.GroupID
	// served is the one user of a participating call.
	served mc.UserID
	policy mc.Group

	initiator mc.UserID
	alias     mc.AliasID
	opener    *Leg // the leg that the initiator came by
	broadcast bool
	urgency   mc.Urgency
	urgentBy  mc.UserID

	legs     map[arbiter.ID]*Leg
	upstream *Leg
	excused  map[seat]bool // those who declined or left, and are not invited again
	bridge   *voice.Bridge
	floor    arbiter.Machine
	relay    *arbiter.Relay // floor, when a partner arbitrates

	ackRequired bool // a partner's controlling function waits for our user
	established bool // the caller has been answered
	company     bool // it has had two participants at once
	ended       bool
	failure     error          // why the latest invitation failed
	caveat      mc.WarningCode // for its opener: it went ahead without somebody
	changed     chan struct{}  // closed and replaced when a leg comes or goes

	floorDue                                                     time.Time
	floorTimer, durationTimer, endTimer, reviewTimer, mergeTimer timer
	history
}

// chatPatience is how often a chat call with no hang time checks that a phone is still in it.
const chatPatience = 30 * time.Second

func (c *Core) newCall(role Role, inv Invitation, policy mc.Group) *call {
	call := &call{
		id: newCallID(), kind: inv.Kind, role: role, group: inv.Group, policy: policy,
		initiator: inv.Caller, alias: inv.Alias, broadcast: inv.Broadcast || policy.Broadcast,
		legs: map[arbiter.ID]*Leg{}, excused: map[seat]bool{}, changed: make(chan struct{}),
		bridge: c.Voice.NewBridge(), history: history{started: time.Now(), callee: inv.Callee},
	}
	switch {
	case inv.Kind == PrivateCall && !inv.Floor.Enabled:
		call.floor = arbiter.Duplex{}
	case role == Controlling:
		call.floor = newArbiter(policy)
	default:
		call.becomeRelay(role)
	}
	c.calls[call.id] = call
	if policy.MaxDuration > 0 && role == Controlling {
		c.after(&call.durationTimer, policy.MaxDuration, func() { c.release(call, mc.MaxDuration) })
	}
	return call
}

func newArbiter(policy mc.Group) *arbiter.Server {
	config := arbiter.Config{TalkTime: policy.TalkTime, HangTime: policy.HangTime, FirstSSRC: mathrand.Uint32()}
	if config.HangTime == 0 {
		config.HangTime = chatPatience
	}
	if !policy.NoQueueing {
		config.QueueDepth = policy.QueueDepth
	}
	return arbiter.NewServer(config)
}

func (call *call) becomeRelay(role Role) {
	source := floor.FromParticipating
	if role == NonControlling {
		source = floor.FromNonControlling
	}
	call.role, call.relay = role, arbiter.NewRelay(source)
	call.floor = call.relay
}

// hostCall starts the call of a group or regroup that we control.
func (c *Core) hostCall(inv Invitation, policy mc.Group) *call {
	inv.Kind, inv.Group = CallKind(policy.Type), policy.ID
	call := c.newCall(Controlling, inv, policy)
	call.host = policy.ID
	c.hosted[call.host] = call
	if state := c.emergencies[policy.ID]; state != nil {
		call.urgency, call.urgentBy = state.Urgency, state.By
	}
	c.describe(call)
	c.attachMonitors(call)
	return call
}

// callOf returns the hosted call in which a group's members now talk.
func (c *Core) callOf(g mc.GroupID) *call {
	if call := c.hosted[g]; call != nil {
		return call
	}
	if r := c.regroupOf(g); r != nil {
		return c.hosted[r.ID]
	}
	return nil
}

func (c *Core) establish(call *call) {
	if !call.established {
		call.established = true
		call.signal()
		c.emit(Event{Kind: CallStarted, Call: call.id, Group: call.group, User: call.initiator, Took: time.Since(call.started)})
	}
}

// allLegs returns a copy, upstream included, so that the caller may drop legs as it goes.
func (call *call) allLegs() []*Leg {
	legs := slices.Collect(maps.Values(call.legs))
	if call.upstream != nil {
		legs = append(legs, call.upstream)
	}
	return legs
}

func (call *call) signal() {
	close(call.changed)
	call.changed = make(chan struct{})
}

// await lets go of the lock until ready holds or the leg has ended or been merged away.
func (c *Core) await(ctx context.Context, leg *Leg, ready func() bool) error {
	call := leg.call
	for !leg.ended && leg.call == call && !ready() {
		if !c.wait(ctx, call.changed) {
			return cmp.Or(ctx.Err(), error(&mc.Refusal{Reason: mc.ShuttingDown}))
		}
	}
	switch {
	case !leg.ended:
		return nil
	case call.failure != nil:
		return call.failure
	default:
		return mc.Refuse(mc.Unreachable, "the call ended: %s", leg.reason)
	}
}

// EndCall releases a call, or our part in it.
func (c *Core) EndCall(id CallID) error {
	return c.withCall(id, func(call *call) { c.release(call, mc.Administrator) })
}

// FreeFloor takes the floor from its holder.
func (c *Core) FreeFloor(id CallID) error {
	return c.withCall(id, func(call *call) { c.perform(call, call.floor.Free(time.Now())) })
}

func (c *Core) withCall(id CallID, f func(*call)) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	call := c.calls[id]
	if call == nil {
		return mc.Refuse(mc.NoSuchCall, "there is no call %s", id)
	}
	f(call)
	return nil
}
