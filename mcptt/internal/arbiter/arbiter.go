// Package arbiter decides who talks in a call (TS 24.380 clause 6). Its
// machines are handed events and the time, and hand back what to do. They open
// no socket and read no clock.
package arbiter

import (
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Machine is the floor control of one call: a [Server], a [Relay] or a [Duplex].
type Machine interface {
	// Join adds a participant and, once the machine has started, tells it who is talking.
	Join(now time.Time, p Participant) []Action
	// Update changes what a participant has negotiated or is allowed.
	Update(p Participant)
	Leave(now time.Time, id ID) []Action
	// Start begins arbitration, from the requests that the call opens with or inherits.
	Start(now time.Time, from Standing) []Action
	// Receive takes a participant's message. The caller vouches for its UserID, Alias and Location.
	Receive(now time.Time, from ID, m floor.Message) []Action
	// Speech notes that a participant is sending media.
	Speech(now time.Time, from ID) []Action
	// Free takes the floor from its holder at once.
	Free(now time.Time) []Action
	// Tick runs the timers that are due. Deadline says when that is, or is zero.
	Tick(now time.Time) []Action
	Deadline() time.Time
	// Describe sets the Floor Indicator of later messages.
	Describe(indicator floor.Indicator)
	Standing() Standing
}

// ID identifies a participant. It is never zero.
type ID uint32

// Participant is one leg of the call.
type Participant struct {
	ID          ID
	Queueing    bool
	MaxPriority floor.Priority
	ReceiveOnly bool
	// Shared is set when users behind it hear each other, as on a talkgroup.
	Shared bool
	// Urgency is the most that its requests may claim.
	Urgency mc.Urgency
	// Arbitrates is set for a system that has the last word on its own floor
	// (TS 23.283 §10.5.5). It is sent each Floor Request, answers Granted or
	// Deny, and may later send Revoke.
	Arbitrates bool
}

// Request is one user's claim to the floor.
type Request struct {
	From     ID
	User     mc.UserID
	Alias    mc.AliasID
	Location *floor.Location
	Priority floor.Priority
	Urgency  mc.Urgency
	Track    *floor.TrackInfo
}

// Standing is who holds the floor and who waits for it.
type Standing struct {
	Talker *Request
	// SSRC is the one under which the talker is heard.
	SSRC  uint32
	Queue []Request
	// Rivals held the floors of other calls that merge into this one.
	Rivals []Request
}

// Action is something for the machine's owner to do, in order.
type Action interface{ action() }

type (
	// Send sends a message to one participant.
	Send struct {
		To      ID
		Message floor.Message
	}
	// Announce sends Floor Taken or Floor Idle to all but one participant, and never upstream.
	Announce struct {
		Except  ID
		Message floor.Message
	}
	// Permit forwards a participant's speech under an SSRC, or under its own for zero.
	Permit struct {
		ID   ID
		SSRC uint32
	}
	// Mute stops forwarding a participant's speech.
	Mute struct{ ID ID }
	// Inactive reports that the floor has been idle for the hang time.
	Inactive struct{}
)

func (Send) action()     {}
func (Announce) action() {}
func (Permit) action()   {}
func (Mute) action()     {}
func (Inactive) action() {}

// Request reads a Floor Request, holding it to what p may claim (§6.3.5.4.4).
func (p Participant) Request(m floor.Message) Request {
	r := Request{
		From: p.ID, User: mc.UserID(m.UserID), Alias: mc.AliasID(m.Alias), Location: m.Location,
		Priority: min(m.Priority.Value, p.MaxPriority), Urgency: p.Urgency, Track: m.Track,
	}
	if m.Indicator.Set {
		r.Urgency = min(r.Urgency, UrgencyOf(m.Indicator.Value))
	}
	return r
}

// Message returns the Floor Request that makes this claim.
func (r Request) Message() floor.Message {
	return floor.Message{
		Type: floor.Request, Priority: floor.Some(r.Priority), UserID: string(r.User), Track: r.Track,
		Indicator: floor.Some(Indicate(r.Urgency)), Alias: string(r.Alias), Location: r.Location,
	}
}

// sameSender reports whether both come from one user: a non-controlling
// function has many behind one leg, told apart by their references.
func (r Request) sameSender(other Request) bool {
	return r.From == other.From && slices.Equal(references(r.Track), references(other.Track))
}

func (r Request) taken(ssrc floor.Optional[uint32]) floor.Message {
	return floor.Message{
		Type: floor.Taken, GrantedParty: string(r.User), MayRequest: floor.Some(true),
		AudioSSRC: ssrc, Alias: string(r.Alias), Location: r.Location,
	}
}

func references(t *floor.TrackInfo) []uint32 {
	if t == nil {
		return nil
	}
	return t.References
}

// Indicate returns the Floor Indicator bit for an urgency.
func Indicate(u mc.Urgency) floor.Indicator {
	return [...]floor.Indicator{floor.Normal, floor.ImminentPeril, floor.Emergency}[u]
}

// UrgencyOf reads the urgency in a Floor Indicator.
func UrgencyOf(i floor.Indicator) mc.Urgency {
	switch {
	case i&floor.Emergency != 0:
		return mc.Emergency
	case i&floor.ImminentPeril != 0:
		return mc.ImminentPeril
	default:
		return mc.Routine
	}
}

// outbox gathers the actions of one event.
type outbox struct {
	actions   []Action
	indicator floor.Indicator
	sequence  uint16
}

// Describe implements [Machine].
func (o *outbox) Describe(indicator floor.Indicator) { o.indicator = indicator }

func (o *outbox) do(a Action) { o.actions = append(o.actions, a) }

func (o *outbox) flush() []Action {
	actions := o.actions
	o.actions = nil
	return actions
}

// stamp adds the call's indicator and, to Taken and Idle, the next sequence number.
func (o *outbox) stamp(m floor.Message) floor.Message {
	if !m.Indicator.Set {
		m.Indicator = floor.Some(o.indicator)
	}
	if m.Type == floor.Taken || m.Type == floor.Idle {
		o.sequence++
		m.Sequence = floor.Some(o.sequence)
	}
	return m
}

func (o *outbox) send(to ID, m floor.Message)         { o.do(Send{to, o.stamp(m)}) }
func (o *outbox) announce(except ID, m floor.Message) { o.do(Announce{except, o.stamp(m)}) }

// reply sends a message to a request's sender, by way of its Track Info.
func (o *outbox) reply(r Request, m floor.Message) {
	m.Track = r.Track
	o.send(r.From, m)
}

func (o *outbox) deny(r Request, cause floor.Cause) {
	o.reply(r, floor.Message{Type: floor.Deny, Cause: floor.Some(cause)})
}

func (o *outbox) revoke(r Request, cause floor.Cause) {
	o.reply(r, floor.Message{Type: floor.Revoke, Cause: floor.Some(cause)})
}

func (o *outbox) acknowledge(to ID, m floor.Message, as floor.Source) {
	if m.AckRequired {
		o.do(Send{to, floor.Message{Type: floor.Ack, Source: floor.Some(as), Acknowledges: floor.Some(m.Type), Track: m.Track}})
	}
}
