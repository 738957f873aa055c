package core

import (
	"cmp"
	"math/rand/v2"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/arbiter"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// broadcastTail is how long a broadcast call outlasts its originator's speech,
// for members who answered late to hear the end (TS 24.379 §4.12).
const broadcastTail = 2 * time.Second

// legMedia hears a leg's stream.
type legMedia struct{ leg *Leg }

func (m legMedia) Floor(msg floor.Message) { m.leg.Floor(msg) }

func (m legMedia) Speech() {
	leg := m.leg
	leg.core.locked(func() {
		if !leg.ended {
			leg.core.perform(leg.call, leg.call.floor.Speech(time.Now(), leg.id))
		}
	})
}

// Floor takes a floor message from the leg's far side.
func (l *Leg) Floor(m floor.Message) {
	asked := time.Now()
	c := l.core
	c.mu.Lock()
	defer c.mu.Unlock()
	// What a server sends along with its answer may be read first, and it does not send that again.
	if l.ended || l == l.call.upstream && c.await(l.ctx, l, func() bool { return l.connected }) != nil {
		return
	}
	call := l.call
	if l != call.upstream {
		m = c.vouch(l, m)
	}
	c.traceFloor(l, m, true)
	if m.Type == floor.Request {
		call.asked = asked
		if !c.mayTalkThrough(l, mc.UserID(m.UserID)) {
			l.stream.SendFloor(floor.Message{Type: floor.Deny, Cause: floor.Some(floor.DenyReceiveOnly), Track: m.Track})
			return
		}
	}
	c.perform(call, call.floor.Receive(time.Now(), l.id, m))
}

// mayTalkThrough applies to one of the many users behind a leg what floor control, which knows only legs, cannot.
func (c *Core) mayTalkThrough(leg *Leg, user mc.UserID) bool {
	if leg.client == nil {
		return !leg.call.broadcast || user == leg.call.initiator
	}
	// A group that lists single radios of a partner does not admit the rest of their talkgroup.
	g := c.groups[leg.via]
	return leg.client.Kind != PartnerMember || g == nil || !c.isHome(leg.via) || g.has(leg.user) || g.has(user)
}

// vouch puts into a message the identity, alias and location that we stand behind.
func (c *Core) vouch(leg *Leg, m floor.Message) floor.Message {
	user := c.speaker(leg, mc.UserID(m.UserID))
	m.UserID = string(user)
	cl := leg.client
	if cl == nil {
		return m
	}
	m.Track = nil
	m.Alias = string(c.aliasFor(cl, leg.via, cmp.Or(mc.AliasID(m.Alias), leg.alias)))
	if cl.Kind != SIPMember || m.Type != floor.Request {
		return m
	}
	// TS 23.379 §10.6.2.7: from the request or else the last report, if the talker's privacy allows.
	if m.Location != nil && m.Location.Type == 0 { // "not provided"
		m.Location = nil
	}
	if where, known := c.locations[user]; known && m.Location == nil {
		m.Location = floor.Coordinates(where)
	}
	if !c.may(cl, mc.AllowShareLocation) {
		m.Location = nil
	}
	return m
}

// speaker returns who is speaking through a leg: the user that it names, if it may speak for that user.
func (c *Core) speaker(leg *Leg, named mc.UserID) mc.UserID {
	named, err := mc.Parse[mc.UserID](string(named))
	switch cl := leg.client; {
	case cl == nil && (err != nil || !c.behind(leg.via, named)):
		return mc.UserID(leg.via)
	case cl != nil && (err != nil || cl.Kind == SIPMember || named.Domain() != cl.User.Domain()):
		return leg.user
	default:
		return named
	}
}

// perform does what floor control has decided.
func (c *Core) perform(call *call, actions []arbiter.Action) {
	for _, action := range actions {
		switch a := action.(type) {
		case arbiter.Send:
			if leg := call.leg(a.To); leg != nil {
				c.traceFloor(leg, a.Message, false)
				leg.sendFloor(a.Message)
			}
		case arbiter.Announce:
			for id, leg := range call.legs {
				if id != a.Except {
					leg.sendFloor(a.Message)
				}
			}
			c.noteFloor(call, a.Message)
		case arbiter.Permit:
			if leg := call.leg(a.ID); leg != nil {
				leg.permit(a.SSRC)
			}
		case arbiter.Mute:
			if leg := call.leg(a.ID); leg != nil {
				leg.stream.Mute()
			}
		case arbiter.Inactive:
			c.inactive(call)
		}
	}
	if due := call.floor.Deadline(); !due.IsZero() && !call.ended && (call.floorTimer.current == nil || due.Before(call.floorDue)) {
		call.floorDue = due
		c.after(&call.floorTimer, time.Until(due), func() { c.perform(call, call.floor.Tick(time.Now())) })
	}
}

func (call *call) leg(id arbiter.ID) *Leg {
	if call.upstream != nil && call.upstream.id == id {
		return call.upstream
	}
	return call.legs[id]
}

func (l *Leg) permit(ssrc uint32) {
	if ssrc == 0 && l != l.call.upstream { // only a server's own SSRCs tell talkers apart
		ssrc = rand.Uint32() | 1
	}
	l.stream.Permit(ssrc)
}

func (l *Leg) sendFloor(m floor.Message) {
	if m.Type == floor.Taken && l.receiveOnly() {
		m.MayRequest = floor.Some(false)
	}
	if (m.Alias != "" || m.Location != nil) && l.wantsPlainFloor() {
		m.Alias, m.Location = "", nil
	}
	l.stream.SendFloor(m)
}

func (l *Leg) wantsPlainFloor() bool {
	if p := l.core.partners[l.partner]; p != nil {
		return p.PlainFloor
	}
	user := l.core.users[l.user]
	return user != nil && user.PlainFloor
}

// describe sets the Floor Indicator from what the call now is.
func (c *Core) describe(call *call) {
	indicator := arbiter.Indicate(call.urgency)
	if call.broadcast {
		indicator = indicator&^floor.Normal | floor.Broadcast
	}
	if !call.policy.NoQueueing {
		indicator |= floor.Queueing
	}
	if c.regroups[call.group] != nil || call.role == NonControlling {
		indicator |= floor.Temporary
	}
	call.floor.Describe(indicator)
}

// noteFloor records a change of talker.
func (c *Core) noteFloor(call *call, news floor.Message) {
	talker := mc.UserID(news.GrantedParty)
	if taken := news.Type == floor.Taken; taken == call.taken && talker == call.talker {
		return
	}
	call.setTalker(news.Type == floor.Taken, talker)
	if !call.taken {
		c.emit(Event{Kind: FloorIdle, Call: call.id, Group: call.group})
		if call.broadcast && call.role == Controlling {
			c.after(&call.endTimer, broadcastTail, func() { c.release(call, mc.InitiatorLeft) })
		}
		return
	}
	call.endTimer.stop()
	event := Event{Kind: FloorTaken, Call: call.id, Group: call.group, User: talker}
	if !call.asked.IsZero() {
		event.Took, call.asked = time.Since(call.asked), time.Time{}
	}
	c.emit(event)
}
