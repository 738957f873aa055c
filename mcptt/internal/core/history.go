package core

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Call describes a call that is running, has ended or was refused.
type Call struct {
	ID        CallID
	Kind      CallKind
	Role      Role
	Group     mc.GroupID
	Initiator mc.UserID
	Callee    mc.UserID  // of a private call
	Urgency   mc.Urgency // now or, once it has ended, at its highest
	Broadcast bool

	Started, Ended time.Time
	Reason         mc.Reason
	Detail         string

	Participants []mc.UserID
	Talker       mc.UserID
	Bursts       []Burst
	Steps        []Step
}

// Burst is one turn at the floor.
type Burst struct {
	Talker   mc.UserID
	Start    time.Time
	Duration time.Duration
}

// Protocol is the layer in which a [Step] happened.
type Protocol string

// The protocols.
const (
	SIP          Protocol = "sip"
	FloorControl Protocol = "floor"
	Radio        Protocol = "radio"
)

// Step is one message of a call, between this server and a party.
type Step struct {
	Time     time.Time
	Party    string // empty for all participants
	Inbound  bool
	Protocol Protocol
	Text     string
}

// What is kept of one call. Of a large group, only the first legs and the talkers are traced.
const (
	maxSteps      = 400
	maxBursts     = 400
	maxTracedLegs = 12
)

type history struct {
	started time.Time
	callee  mc.UserID
	peak    mc.Urgency
	steps   []Step
	bursts  []Burst
	traced  int

	taken  bool
	talker mc.UserID
	asked  time.Time // when the floor was last requested
}

func (h *history) mayTrace() bool {
	h.traced++
	return h.traced <= maxTracedLegs
}

func (h *history) trace(s Step) {
	if s.Time = time.Now(); len(h.steps) < maxSteps {
		h.steps = append(h.steps, s)
	}
}

func (h *history) setTalker(taken bool, talker mc.UserID) {
	if last := len(h.bursts) - 1; h.taken && h.bursts[last].Duration == 0 {
		h.bursts[last].Duration = time.Since(h.bursts[last].Start)
	}
	h.taken, h.talker = taken, talker
	if !taken {
		h.trace(Step{Protocol: FloorControl, Text: floor.Idle.String()})
		return
	}
	h.bursts = append(h.bursts[max(0, len(h.bursts)+1-maxBursts):], Burst{Talker: talker, Start: time.Now()})
	h.trace(Step{Protocol: FloorControl, Text: floor.Taken.String() + " " + string(talker)})
}

func (l *Leg) party() string {
	if l == l.call.upstream {
		return string(l.partner)
	}
	return cmp.Or(string(l.user), string(l.via))
}

func (l *Leg) protocol() Protocol {
	if l.client != nil && l.client.Kind == GatewayMember {
		return Radio
	}
	return SIP
}

func (c *Core) traceTo(leg *Leg, p Protocol, text string) {
	if leg.traced {
		leg.call.trace(Step{Party: leg.party(), Protocol: p, Text: text})
	}
}

func (c *Core) traceFrom(leg *Leg, p Protocol, text string) {
	if leg.traced {
		leg.call.trace(Step{Party: leg.party(), Inbound: true, Protocol: p, Text: text})
	}
}

func (c *Core) traceFloor(leg *Leg, m floor.Message, inbound bool) {
	if m.Type == floor.Idle || m.Type == floor.Taken || m.Type == floor.Ack || len(leg.call.steps) >= maxSteps {
		return
	}
	text := m.Type.String()
	if m.Cause.Set {
		text += fmt.Sprintf(" (cause %d)", m.Cause.Value)
	}
	leg.call.trace(Step{Party: leg.party(), Inbound: inbound, Protocol: FloorControl, Text: text})
}

func refusalText(r *mc.Refusal) string {
	status, _, _ := mc.Wire(r)
	return fmt.Sprintf("%d %s", status, r)
}

func (c *Core) traceRefusal(leg *Leg, r *mc.Refusal) {
	c.traceFrom(leg, leg.protocol(), refusalText(r))
	leg.traced = false
}

func (c *Core) traceEnd(leg *Leg) {
	switch {
	case leg.reason == mc.Left:
		c.traceFrom(leg, leg.protocol(), "BYE")
	case leg.connected:
		c.traceTo(leg, leg.protocol(), "BYE "+string(leg.reason))
	case leg.invited:
		c.traceTo(leg, leg.protocol(), "CANCEL")
	}
}

// Note adds a gateway's own event, such as a key-up, to the call's history.
func (l *Leg) Note(inbound bool, text string) {
	l.core.locked(func() {
		if !l.ended {
			l.call.trace(Step{Party: l.party(), Inbound: inbound, Protocol: Radio, Text: text})
		}
	})
}

func (call *call) record() Call {
	record := Call{
		ID: call.id, Kind: call.kind, Role: call.role, Group: call.group, Initiator: call.initiator,
		Urgency: call.urgency, Broadcast: call.broadcast, Started: call.started, Talker: call.talker,
		Participants: call.roster(nil), Bursts: slices.Clone(call.bursts), Steps: slices.Clip(call.steps),
	}
	if call.kind == PrivateCall {
		record.Callee = call.callee
	}
	if last := len(record.Bursts) - 1; call.taken {
		record.Bursts[last].Duration = time.Since(record.Bursts[last].Start)
	}
	if call.ended {
		record.Urgency, record.Talker = max(call.urgency, call.peak), ""
	}
	return record
}

// roster lists the users in the call, without those behind one leg.
func (call *call) roster(except func(*Leg) bool) []mc.UserID {
	var users []mc.UserID
	for _, leg := range call.allLegs() {
		switch {
		case !leg.connected || except != nil && except(leg):
		case leg.client != nil:
			users = append(users, leg.user)
		default:
			users = append(users, leg.roster...)
		}
	}
	slices.Sort(users)
	return slices.Compact(users)
}

func (c *Core) recordRefusal(inv Invitation, r *mc.Refusal) {
	now, party := time.Now(), cmp.Or(string(inv.Caller), string(inv.Constituent))
	record := &Call{
		ID: newCallID(), Kind: inv.Kind, Group: inv.Group, Initiator: inv.Caller, Callee: inv.Callee, Urgency: inv.Urgency,
		Started: now, Ended: now, Reason: r.Reason, Detail: r.Detail,
		Steps: []Step{
			{Time: now, Party: party, Inbound: true, Protocol: SIP, Text: "INVITE " + cmp.Or(string(inv.Group), string(inv.Callee))},
			{Time: now, Party: party, Protocol: SIP, Text: refusalText(r)},
		},
	}
	c.emit(Event{Kind: CallRefused, Call: record.ID, Group: inv.Group, User: inv.Caller, Reason: r.Reason, Detail: r.Detail, Record: record})
}
