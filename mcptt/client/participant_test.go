package client

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

func at(ms int) time.Time { return time.UnixMilli(int64(ms)) }

func loggedParticipant() (*participant, *[]string) {
	log := new([]string)
	return &participant{
		user: alice,
		send: func(m floor.Message) { *log = append(*log, m.Type.String()) },
		emit: func(e Event) { *log = append(*log, fmt.Sprintf("%T", e)) },
	}, log
}

// TS 24.380 §6.2.4.4.5 and §6.2.4.4.6.
func TestT101RepeatsAndGivesUp(t *testing.T) {
	p, log := loggedParticipant()
	p.request(at(0), floor.Message{Type: floor.Request})
	var sent []int
	for _, ms := range []int{499, 500, 1499, 1500, 5499} {
		p.tick(at(ms))
		sent = append(sent, len(*log))
	}
	equal(t, sent, []int{1, 2, 2, 3, 3})
	equal(t, p.state, pendingRequest)
	if p.tick(at(5500)); p.state != noPermission || !errors.Is(p.lost, ErrFloorTimeout) {
		t.Errorf("state %d, %v", p.state, p.lost)
	}
	p.receive(at(6000), floor.Message{Type: floor.Granted})
	equal(t, (*log)[3:], []string{"Floor Release"})
}

func TestT100RepeatsUntilAcknowledged(t *testing.T) {
	p, log := loggedParticipant()
	p.grant(at(0), 0)
	p.release(at(0), ErrNoFloor)
	p.tick(at(500))
	p.receive(at(600), floor.Message{Type: floor.Ack, Acknowledges: floor.Some(floor.Release)})
	p.tick(at(9000))
	equal(t, *log, []string{"client.FloorGranted", "Floor Release", "Floor Release"})
}

func TestAGrantSurvivesRepeatsAndOverrides(t *testing.T) {
	p, log := loggedParticipant()
	idle := floor.Message{Type: floor.Idle, Sequence: floor.Some[uint16](1)}
	p.receive(at(0), idle)
	p.receive(at(0), idle)
	p.expect(floor.Message{Type: floor.Request})
	p.follow(at(0), true, true)
	p.receive(at(1), floor.Message{Type: floor.Granted})
	p.receive(at(1000), idle)
	p.receive(at(1001), floor.Message{Type: floor.Taken, GrantedParty: bob, Indicator: floor.Some(floor.DualFloor)})
	equal(t, p.state, hasPermission)
	p.receive(at(1002), floor.Message{Type: floor.Idle, Sequence: floor.Some[uint16](3)})
	equal(t, p.state, noPermission)
	equal(t, *log, []string{"client.FloorIdle", "client.FloorGranted", "client.FloorTaken", "client.FloorIdle"})
}

func TestAGrantSurvivesTheIdleThatItOvertook(t *testing.T) {
	p, log := loggedParticipant()
	p.request(at(0), floor.Message{Type: floor.Request})
	p.receive(at(10), floor.Message{Type: floor.Granted})
	p.receive(at(70), floor.Message{Type: floor.Idle, Sequence: floor.Some[uint16](2)})
	equal(t, p.state, hasPermission)
	equal(t, *log, []string{"Floor Request", "client.FloorGranted"})
}

func TestAnImplicitRequestNotAcceptedIsMadeAgain(t *testing.T) {
	p, log := loggedParticipant()
	p.expect(floor.Message{Type: floor.Request})
	p.follow(at(0), false, false)
	equal(t, *log, []string{"Floor Request"})
}
