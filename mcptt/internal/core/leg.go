package core

import (
	"context"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/arbiter"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/voice"
)

// seat is one client's place in one group's conversation. It holds one leg at
// most, so however many ways lead to a client, it hears a talker once.
type seat struct {
	user  mc.UserID
	key   mc.ClientID
	group mc.GroupID
}

func (cl *client) seat(group mc.GroupID) seat {
	if cl.Kind == SIPMember {
		return seat{cl.User, cl.Key, group}
	}
	return seat{user: cl.owner(), group: group}
}

func constituentSeat(constituent, regroup mc.GroupID) seat {
	return seat{user: mc.UserID(constituent), group: regroup}
}

// Leg is one party's connection to a call: a member's, a constituent group's, or the way upstream.
type Leg struct {
	core   *Core
	id     arbiter.ID
	stream *voice.Stream
	ctx    context.Context // ends with the leg
	cancel context.CancelFunc

	call    *call
	client  *client // nil on a leg to another server's group
	user    mc.UserID
	device  mc.ClientID // as a partner's user gave it
	partner mc.Domain
	session string
	// via is the group through which it belongs to the call, and joined the one that it was set up for.
	via, joined mc.GroupID
	seat        seat

	terms   FloorTerms
	urgency mc.Urgency
	alias   mc.AliasID
	roster  []mc.UserID // who is behind a server; nil until it says

	invited, connected, ended bool
	late                      bool // it joined a running call
	traced, followed          bool
	reason                    mc.Reason

	dialog  Dialog
	told    callState
	updates chore
	// merging is set on an upstream leg that is yet to be told who talks here.
	merging bool
}

func (c *Core) newLeg(call *call) *Leg {
	c.lastLeg = max(c.lastLeg+1, 1)
	leg := &Leg{core: c, id: c.lastLeg, call: call, joined: call.group, told: callState{call.group, call.urgency}}
	leg.ctx, leg.cancel = context.WithCancel(c.ctx)
	leg.stream = call.bridge.NewStream(legMedia{leg})
	leg.traced = call.mayTrace()
	return leg
}

// addMember gives a member a leg, and a place in floor control from this
// moment, so that what is said before it answers is kept for it.
func (c *Core) addMember(call *call, cl *client, via mc.GroupID, offer FloorTerms) *Leg {
	leg := c.newLeg(call)
	leg.client, leg.user, leg.via = cl, cl.owner(), via
	leg.alias = c.aliasFor(cl, via, "")
	if cl.Kind == PartnerMember {
		leg.partner = cl.User.Domain()
	}
	cl.legs = append(cl.legs, leg)
	leg.agree(offer)
	c.install(leg, cl.seat(call.group))
	return leg
}

func (c *Core) addConstituent(call *call, g mc.GroupID, offer FloorTerms) *Leg {
	leg := c.newLeg(call)
	leg.partner, leg.via = g.Domain(), g
	leg.agree(offer)
	c.install(leg, constituentSeat(g, call.group))
	return leg
}

func (c *Core) install(leg *Leg, s seat) {
	call := leg.call
	if call.kind != PrivateCall && c.seats[s] == nil {
		leg.seat, c.seats[s] = s, leg
	}
	call.legs[leg.id] = leg
	c.perform(call, call.floor.Join(time.Now(), leg.participant()))
}

func (c *Core) unseat(leg *Leg) {
	if c.seats[leg.seat] == leg {
		delete(c.seats, leg.seat)
	}
	leg.seat = seat{}
}

// openTerms is what we offer: everything, for the answer to cut down.
var openTerms = FloorTerms{Enabled: true, Queueing: true, Priority: 255}

// agree cuts floor terms down to what the member and the group allow (TS 24.380 §14.3).
func (l *Leg) agree(terms FloorTerms) {
	limit := floor.Priority(mc.DefaultPriority)
	if p := l.core.partners[l.partner]; p != nil {
		limit = p.MaxPriority
	} else if user := l.core.users[l.user]; user != nil {
		limit = floor.Priority(user.Priority)
	}
	l.terms = FloorTerms{
		Enabled:  terms.Enabled,
		Queueing: terms.Queueing && !l.call.policy.NoQueueing,
		Priority: min(terms.Priority, limit),
	}
}

// Agree takes an invited party's terms ahead of the rest of its answer, since
// its first floor request may be read as soon as its media is connected.
func (l *Leg) Agree(terms FloorTerms) {
	l.core.locked(func() {
		if !l.ended && l != l.call.upstream {
			l.agree(terms)
			l.call.floor.Update(l.participant())
		}
	})
}

func (l *Leg) participant() arbiter.Participant {
	return arbiter.Participant{
		ID: l.id, Queueing: l.terms.Queueing, MaxPriority: l.terms.Priority, Urgency: l.urgency,
		ReceiveOnly: l.receiveOnly(), Arbitrates: l.client != nil && l.client.arbitrates,
		Shared: l.client != nil && l.client.id() == SharedClient(l.user) && l.client.Kind != SIPMember,
	}
}

func (l *Leg) receiveOnly() bool {
	call := l.call
	if call.broadcast && call.role == Controlling && (call.opener == nil || call.opener != l && (l.client == nil || call.opener.user != l.user)) {
		return true
	}
	return l.core.listensOnly(l.user, call.policy, l.via)
}

func (c *Core) listensOnly(user mc.UserID, policy mc.Group, via mc.GroupID) bool {
	g := c.groups[via]
	return slices.Contains(policy.ReceiveOnly, user) || g != nil && slices.Contains(g.ReceiveOnly, user)
}

// connect notes that a leg has been answered, in either direction.
func (c *Core) connect(leg *Leg) {
	call := leg.call
	leg.connected = true
	call.noteCompany(nil)
	call.signal()
	c.emit(Event{Kind: RosterChanged, Call: call.id, Group: call.group, User: leg.user})
	c.activateDialog(leg)
}

// drop ends a leg, and the call if that was what kept it going.
func (c *Core) drop(leg *Leg, reason mc.Reason) {
	if call := leg.call; c.detach(leg, reason) {
		c.review(call)
	}
}

// dropForNow ends a leg whose member is expected back, and lets the call wait for it.
func (c *Core) dropForNow(leg *Leg) {
	if call := leg.call; c.detach(leg, mc.Unreachable) {
		c.after(&call.reviewTimer, time.Second, func() { c.review(call) })
	}
}

// detach ends a leg, and reports whether its call goes on without it.
func (c *Core) detach(leg *Leg, reason mc.Reason) bool {
	if leg.ended {
		return false
	}
	call := leg.call
	leg.ended, leg.reason = true, reason
	c.traceEnd(leg)
	c.unseat(leg)
	if cl := leg.client; cl != nil {
		cl.legs = without(cl.legs, leg)
	}
	if leg != call.upstream {
		delete(call.legs, leg.id)
		if !call.ended {
			c.perform(call, call.floor.Leave(time.Now(), leg.id))
		}
	}
	leg.stream.Close()
	leg.cancel()
	if call.ended {
		return false
	}
	call.signal()
	if leg.connected {
		c.emit(Event{Kind: RosterChanged, Call: call.id, Group: call.group, User: leg.user})
	}
	if leg == call.upstream {
		c.upstreamLost(call, reason)
		return false
	}
	call.noteCompany(leg)
	return true
}

// reseat keeps a leg whose affiliation has ended only if another still entitles it.
func (c *Core) reseat(leg *Leg) {
	cl := leg.client
	if r := c.regroups[leg.call.group]; r != nil && leg.call.role != NonControlling && !cl.removed {
		if via, ok := c.takesPart(cl, r); ok {
			leg.via = via
			return
		}
	}
	for other := range c.affiliates[leg.via] {
		if other.Kind != SIPMember && other.owner() == leg.user { // another radio on the same talkgroup
			cl.legs, other.legs, leg.client = without(cl.legs, leg), append(other.legs, leg), other
			return
		}
	}
	c.drop(leg, mc.NotAffiliated)
}

// Stream returns the leg's media, for its transport to connect.
func (l *Leg) Stream() *voice.Stream { return l.stream }

// Context ends with the leg. Its transport then ends the dialog.
func (l *Leg) Context() context.Context { return l.ctx }

// LegState is what a leg belongs to now, and why it ended if it has.
type LegState struct {
	Call   CallID
	Role   Role
	Group  mc.GroupID
	Via    mc.GroupID
	Reason mc.Reason
}

// State describes the leg. A merge can move it to another call.
func (l *Leg) State() LegState {
	l.core.mu.Lock()
	defer l.core.mu.Unlock()
	return LegState{Call: l.call.id, Role: l.call.role, Group: l.call.group, Via: l.via, Reason: l.reason}
}

// Attach gives the leg its dialog, once that can carry requests.
func (l *Leg) Attach(d Dialog) {
	l.core.locked(func() {
		l.dialog = d
		l.call.signal()
		l.core.activateDialog(l)
	})
}

func (c *Core) activateDialog(leg *Leg) {
	dialog := leg.dialog
	if dialog == nil || !leg.connected || leg.ended {
		return
	}
	if leg.client == nil && leg != leg.call.upstream {
		c.spawn(func() { dialog.FollowRoster(leg.ctx) }) // the release conditions count its members
	}
	if leg.merging {
		c.reportTalker(leg)
	}
	c.update(leg)
}

// Leave reports that the far side has hung up. It is not invited to this call again.
func (l *Leg) Leave() { l.LeaveFor(mc.Left) }

// LeaveFor is [Leg.Leave] with the reason that the far side gave. That counts
// only from the call's controller, and only if it says that the end was meant.
func (l *Leg) LeaveFor(reason mc.Reason) {
	l.core.locked(func() {
		if l != l.call.upstream || !reason.Deliberate() {
			reason = mc.Left
		}
		if !l.ended {
			l.call.excused[l.seat] = true
			l.core.drop(l, reason)
		}
	})
}

// Lose reports that the dialog has failed. The far side is invited once more.
func (l *Leg) Lose() {
	c := l.core
	c.locked(func() {
		if l.ended {
			return
		}
		call, again := l.call, l.connected && l.dialog != nil
		c.dropForNow(l)
		switch {
		case !again || call.ended || l == call.upstream:
		case l.client != nil:
			c.offerCalls(l.client)
		default:
			c.gather(call)
		}
	})
}

// SetRoster records who is in the call behind another server.
func (l *Leg) SetRoster(users []mc.UserID) {
	c := l.core
	c.locked(func() {
		call := l.call
		if l.ended || l.roster != nil && slices.Equal(l.roster, users) {
			return
		}
		shrank := len(users) < len(l.roster)
		l.roster = append([]mc.UserID{}, users...)
		call.noteCompany(nil)
		c.emit(Event{Kind: RosterChanged, Call: call.id, Group: call.group})
		if shrank && call.role == Controlling && c.tooFewAffiliated(call) {
			c.release(call, mc.TooFewAffiliated)
		} else if shrank {
			c.review(call)
		}
	})
}
