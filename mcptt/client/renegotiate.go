package client

import (
	"context"
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/sdp"
)

// Method is a request that can carry a new offer.
type Method string

// The methods.
const (
	ByReinvite Method = "INVITE"
	ByUpdate   Method = "UPDATE"
)

// MoveMedia moves the call to new ports, as after a change of network, and closes the old ones.
func (c *Call) MoveMedia(ctx context.Context, method Method) error {
	if method != ByReinvite && method != ByUpdate {
		return fmt.Errorf("%q cannot carry an offer", method)
	}
	return c.renegotiate(ctx, reoffer{method: sip.RequestMethod(method), move: true})
}

// reoffer is a change that we ask for in a call.
type reoffer struct {
	method       sip.RequestMethod
	info         *body.Info
	requestFloor bool
	move         bool
}

func (c *Call) renegotiate(ctx context.Context, change reoffer) (err error) {
	if err := c.offering.take(ctx); err != nil {
		return err
	}
	defer c.offering.done()

	var spare *ports // the new ports until the server accepts them, and then the old
	if change.move {
		if spare, err = openPorts(c.client.cfg.Local); err != nil {
			return err
		}
		defer func() { spare.close() }()
	}
	req, requested := c.newReoffer(change, spare)
	res, err := c.dialog.Do(ctx, req)
	var answer *sdp.Description
	var info body.Info
	if err = outcome(res, err); err == nil {
		answer, info, err = readSession(res)
	}
	c.update(func(now time.Time) {
		if err == nil {
			err = c.session.takeAnswer(answer)
		}
		if err != nil {
			if requested {
				c.floor.forget(err)
			}
			return
		}
		if change.info != nil {
			c.apply(*change.info)
		}
		c.apply(info)
		if requested {
			c.settleImplicitRequest(now, answer)
		}
		if change.move && !c.ending {
			c.ports, spare = spare, c.ports
			c.read(c.ports)
			c.keepAlive()
		}
	})
	return err
}

// newReoffer builds the request, and reports whether it asks for the floor.
func (c *Call) newReoffer(change reoffer, moved *ports) (*sip.Request, bool) {
	req := c.dialog.NewRequest(change.method)
	c.mu.Lock()
	defer c.mu.Unlock()
	if moved == nil {
		moved = c.ports
	}
	requested := change.requestFloor && c.session.hasFloorControl() && c.floor.state != hasPermission
	if requested {
		c.floor.expect(c.floorRequest())
	}
	parts := []body.Part{body.SDP(c.offer(moved, requested))}
	if change.info != nil {
		parts = append(parts, change.info.Part())
		req.AppendHeader(c.info.Urgency.after(*change.info).resourcePriority())
	}
	body.Set(req, parts...)
	return req, requested
}

// handle answers the server's requests in the call.
func (c *Call) handle(r *sipx.Request) {
	<-c.ready
	if r.Method != sip.INVITE && r.Method != sip.UPDATE && r.Method != sip.INFO {
		reply(r, sip.StatusMethodNotAllowed, allowHeader())
		return
	}
	parts, info, err := readBody(r)
	if err != nil {
		c.client.refuse(r, sip.StatusBadRequest, err)
		return
	}
	var description []byte
	c.update(func(time.Time) {
		switch {
		case parts.Has(body.TypeSDP) && r.Method != sip.INFO:
			var offer *sdp.Description
			if offer, err = sdp.Parse(parts.Get(body.TypeSDP)); err == nil {
				description, err = c.answer(offer)
			}
		case r.Method == sip.INVITE:
			description = c.offer(c.ports, false) // the ACK has the answer
		}
		if err == nil {
			c.apply(info)
			c.keepAlive() // the server may have moved
		}
	})
	if err != nil {
		c.client.refuse(r, sip.StatusNotAcceptableHere, err)
		return
	}
	res := r.Response(sip.StatusOK)
	if description != nil {
		body.Set(res, body.SDP(description))
	}
	_ = r.Respond(res) // see reply
}

func (c *Call) handleAck(ack *sip.Request) {
	if len(ack.Body()) == 0 {
		return
	}
	<-c.ready
	answer, _, err := readSession(ack)
	if err == nil {
		c.update(func(time.Time) { err = c.session.takeAnswer(answer) })
	}
	c.client.fault(err)
}
