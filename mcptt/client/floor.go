package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/sdp"
)

var (
	denyCauses = map[floor.Cause]string{
		floor.DenyTaken: "another client has permission", floor.DenyInternal: "internal error",
		floor.DenyAlone: "only one participant", floor.DenyRetryAfter: "too soon after the last",
		floor.DenyReceiveOnly: "receive only", floor.DenyNoResources: "no resources", floor.DenyQueueFull: "queue full",
	}
	revokeCauses = map[floor.Cause]string{
		floor.RevokeAlone: "only one participant", floor.RevokeTooLong: "burst too long",
		floor.RevokeNoPermission: "no permission to send", floor.RevokePreempted: "pre-empted", floor.RevokeNoResources: "no resources",
	}
)

func (d FloorDenied) Error() string  { return explain("denied", d.Cause, denyCauses, d.Phrase) }
func (r FloorRevoked) Error() string { return explain("revoked", r.Cause, revokeCauses, r.Phrase) }

func explain(verb string, cause int, names map[floor.Cause]string, phrase string) string {
	text := fmt.Sprintf("the floor was %s with cause %d", verb, cause)
	for _, detail := range []string{names[floor.Cause(cause)], phrase} {
		if detail != "" {
			text += ": " + detail
		}
	}
	return text
}

// floorRequest builds a Floor Request. The caller holds the lock.
func (c *Call) floorRequest() floor.Message {
	m := floor.Message{Type: floor.Request, Priority: floor.Optional[floor.Priority]{Value: floor.Priority(c.media.Priority), Set: c.media.Priority > 0}}
	if c.media.SendLocation {
		m.Location = new(floor.Location) // "not provided"
		if point := c.client.point(); point != nil {
			m.Location = floor.Coordinates(*point)
		}
	}
	return m
}

// settleImplicitRequest takes the answer to an offer that asked for the floor. The caller holds the lock.
func (c *Call) settleImplicitRequest(now time.Time, answer *sdp.Description) {
	if !c.session.hasFloorControl() {
		c.floor.forget(nil)
		return
	}
	if answer.Params.SSRC.Set {
		c.sender.ssrc = answer.Params.SSRC.Value
	}
	c.floor.follow(now, answer.Params.ImplicitRequest, answer.Params.Granted)
}

// Press asks for the floor and returns at once. The answer is an event.
func (c *Call) Press() {
	c.update(func(now time.Time) {
		if c.session.hasFloorControl() {
			c.floor.request(now, c.floorRequest())
		}
	})
}

// RequestFloor presses, unless a request is under way, and waits for the floor,
// through the queue if need be. It fails with [FloorDenied] or [ErrFloorTimeout];
// if ctx ends first it withdraws the request. Without floor control it returns at once.
func (c *Call) RequestFloor(ctx context.Context) error {
	if c.ctx.Err() != nil {
		return context.Cause(c.ctx)
	}
	ctx, cancel := within(ctx, c.ctx)
	defer cancel()
	c.Press()
	var lost error
	err := c.mu.await(ctx, func() bool {
		lost = c.floor.lost
		return !c.floor.wants()
	})
	if err != nil {
		c.update(func(now time.Time) { c.floor.release(now, ErrNoFloor) })
		return err
	}
	return lost
}

// ReleaseFloor gives up the floor, or a place in the queue, and waits for the server to confirm.
func (c *Call) ReleaseFloor(ctx context.Context) error {
	ctx, cancel := within(ctx, c.ctx)
	defer cancel()
	released := false
	c.update(func(now time.Time) {
		c.floor.release(now, ErrNoFloor)
		released = c.floor.state == pendingRelease
	})
	if !released {
		return nil
	}
	var lost error
	err := c.mu.await(ctx, func() bool {
		lost = c.floor.lost
		return c.floor.state != pendingRelease
	})
	switch {
	case errors.Is(err, ErrCallEnded): // a broadcast call ends with its talker's release
		return nil
	case errors.Is(lost, ErrFloorTimeout):
		return lost
	}
	return err
}

// QueuePosition asks the server for the client's place in the queue; see [FloorQueued].
func (c *Call) QueuePosition(ctx context.Context) (position int, err error) {
	ctx, cancel := within(ctx, c.ctx)
	defer cancel()
	p := &c.floor
	var before int
	c.update(func(now time.Time) {
		before = p.answers
		if c.session.hasFloorControl() {
			p.askPosition(now)
		}
	})
	var unanswered error
	err = c.mu.await(ctx, func() bool {
		switch {
		case p.answers > before:
			position = p.position
		case !p.deadline.IsZero():
			return false
		case p.state == queued:
			unanswered = ErrFloorTimeout
		default:
			position = floor.NotQueued
		}
		return true
	})
	return position, errors.Join(err, unanswered)
}
