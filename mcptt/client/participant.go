package client

import (
	"errors"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

// Why the floor was not had, besides [FloorDenied] and [FloorRevoked].
var (
	ErrNoFloor      = errors.New("the client does not hold the floor")
	ErrFloorTimeout = errors.New("the server did not answer the floor message")
)

type floorState uint8

// The states of TS 24.380 §6.2.4.
const (
	noPermission floorState = iota
	pendingRequest
	queued
	hasPermission
	pendingRelease
)

// repeatWaits is T100, T101 and T104 after each of three tries, under 6 s in all
// (§11.1.1). The last is long because a request that pre-empts is answered
// only after the talker's grace time.
var repeatWaits = [...]time.Duration{500 * time.Millisecond, time.Second, 4 * time.Second}

// participant is the floor participant's state machine. It reads no clock.
type participant struct {
	call *Call // only to name in events
	user string
	deaf bool // to Floor Revoke
	send func(floor.Message)
	emit func(Event)

	state    floorState
	granted  time.Time // when it last got permission
	lost     error     // why the last request or grant ended
	position int       // of the last Queue Position Info
	answers  int       // how many of those have come

	repeating floor.Message
	tries     int
	deadline  time.Time // zero when nothing is being repeated

	announced announcement
	sequence  floor.Optional[uint16]
}

// announcement is what the last Floor Taken or Idle said, so that a repeat is no event.
type announcement struct {
	idle, taken bool
	talker      string
	indicator   floor.Indicator
}

func (p *participant) enter(state floorState) { p.state, p.deadline = state, time.Time{} }

// repeat sends m until a change of state stops it.
func (p *participant) repeat(now time.Time, m floor.Message) {
	p.repeating, p.tries, p.deadline = m, 1, now.Add(repeatWaits[0])
	p.send(m)
}

func (p *participant) tick(now time.Time) {
	switch {
	case p.deadline.IsZero() || now.Before(p.deadline):
	case p.tries < len(repeatWaits):
		p.deadline = now.Add(repeatWaits[p.tries])
		p.tries++
		p.send(p.repeating)
	case p.repeating.Type == floor.QueuePositionRequest:
		p.deadline = time.Time{}
	default:
		p.lost = ErrFloorTimeout
		p.enter(noPermission)
	}
}

func (p *participant) wants() bool { return p.state == pendingRequest || p.state == queued }

func (p *participant) request(now time.Time, m floor.Message) {
	if !p.wants() && p.state != hasPermission {
		p.expect(m)
		p.repeat(now, m)
	}
}

// expect notes a request that travels in SDP, whose answer may overtake the SDP's.
func (p *participant) expect(m floor.Message) {
	p.enter(pendingRequest)
	p.repeating, p.lost = m, nil
}

// follow takes the SDP answer to an expected request (§6.2.4.2.2). If the
// server did not accept it there, it is made again in the ordinary way.
func (p *participant) follow(now time.Time, accepted, granted bool) {
	switch {
	case p.state != pendingRequest:
	case granted:
		p.grant(now, 0)
	case accepted:
		p.tries, p.deadline = 1, now.Add(repeatWaits[0])
	default:
		p.repeat(now, p.repeating)
	}
}

// forget drops an expected request that did not get through.
func (p *participant) forget(cause error) {
	if p.state == pendingRequest {
		p.lost = cause
		p.enter(noPermission)
	}
}

func (p *participant) release(now time.Time, cause error) {
	if p.wants() || p.state == hasPermission {
		p.lost = cause
		p.enter(pendingRelease)
		p.repeat(now, floor.Message{Type: floor.Release, AckRequired: true})
	}
}

func (p *participant) askPosition(now time.Time) {
	if p.state == noPermission || p.state == queued {
		p.repeat(now, floor.Message{Type: floor.QueuePositionRequest})
	}
}

func (p *participant) grant(now time.Time, duration time.Duration) {
	p.enter(hasPermission)
	p.granted, p.announced = now, announcement{}
	p.emit(FloorGranted{Call: p.call, At: now, Duration: duration})
}

func (p *participant) receive(now time.Time, m floor.Message) {
	if m.AckRequired {
		p.send(floor.Message{Type: floor.Ack, Source: floor.Some(floor.FromParticipant), Acknowledges: floor.Some(m.Type)})
	}
	switch m.Type {
	case floor.Granted:
		if p.wants() {
			p.grant(now, time.Duration(m.Duration.Value)*time.Second)
		} else if p.state == noPermission { // too late: nobody is waiting to talk
			p.send(floor.Message{Type: floor.Release})
		}
	case floor.Deny:
		if p.wants() {
			denied := FloorDenied{Call: p.call, Cause: int(m.Cause.Value), Phrase: m.Phrase}
			p.lost = denied
			p.enter(noPermission)
			p.emit(denied)
		}
	case floor.Revoke:
		p.revoked(now, m)
	case floor.QueuePositionInfo:
		p.placed(int(m.Queue.Value.Position))
	case floor.Taken, floor.Idle:
		p.announce(now, m)
	case floor.Ack:
		if p.state == pendingRelease && m.Acknowledges == floor.Some(floor.Release) {
			p.enter(noPermission)
		}
	}
}

func (p *participant) revoked(now time.Time, m floor.Message) {
	revoked := FloorRevoked{Call: p.call, Cause: int(m.Cause.Value), Phrase: m.Phrase}
	switch {
	case p.deaf:
		p.emit(revoked)
	case p.state == hasPermission:
		p.emit(revoked)
		p.release(now, revoked)
	case p.state == noPermission:
		p.send(floor.Message{Type: floor.Release})
	}
}

func (p *participant) placed(position int) {
	p.position = position
	p.answers++
	p.emit(FloorQueued{Call: p.call, Position: position})
	switch {
	case position == floor.NotQueued && p.state == queued:
		p.lost = ErrNoFloor
		p.enter(noPermission)
	case position != floor.NotQueued && p.wants():
		p.enter(queued)
	case p.repeating.Type == floor.QueuePositionRequest:
		p.deadline = time.Time{}
	}
}

func (p *participant) announce(now time.Time, m floor.Message) {
	duplicate := m.Sequence.Set && m.Sequence == p.sequence
	p.sequence = m.Sequence
	switch dual := m.Indicator.Value&floor.DualFloor != 0; {
	case p.state == pendingRelease:
		p.enter(noPermission)
	case p.state != hasPermission || dual:
	case duplicate || m.GrantedParty == p.user || m.Overtaken(p.granted, now):
		return
	default:
		p.lost = ErrNoFloor
		p.enter(noPermission)
	}

	said := announcement{idle: true}
	if m.Type == floor.Taken {
		said = announcement{taken: true, talker: m.GrantedParty, indicator: m.Indicator.Value}
	}
	switch {
	case said == p.announced:
	case said.idle:
		p.emit(FloorIdle{Call: p.call})
	default:
		p.emit(FloorTaken{Call: p.call, At: now, Talker: talkerOf(m), MayRequest: m.MayRequest != floor.Some(false)})
	}
	p.announced = said
}
