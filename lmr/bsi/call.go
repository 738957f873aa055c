package bsi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/bsi/internal/media"
)

// call is one SIP call with the box.
type call struct {
	dialog  *sipx.Dialog
	media   *media.Session
	drops   *drops.Counter
	changed chan struct{} // the box has described its media anew
	failed  chan error    // the call is of no use

	offered bool // our last 2xx held an offer, so its ACK holds the answer
}

func (a *agent) newCall(flow sipx.Flow) (*call, error) {
	conn, err := a.ports.Listen()
	if err != nil {
		return nil, fmt.Errorf("opening an RTP port: %w", err)
	}
	session, err := media.Open(conn, cmp.Or(a.cfg.Advertise, flow.Local.Addr()), flow.Remote.Addr(), a.channel, a.drops)
	if err != nil {
		return nil, err
	}
	return &call{media: session, drops: a.drops, changed: make(chan struct{}, 1), failed: make(chan error, 1)}, nil
}

func (c *call) options() sipx.DialogOptions {
	return sipx.DialogOptions{Handler: c.handle, OnAck: c.acknowledged, Offer: c.media.Offer}
}

// hold carries the channel on c until the call ends, and returns why; or until
// the box calls again, as it does when it has restarted, and returns that call.
func (a *agent) hold(ctx context.Context, c *call) (next *call, err error) {
	var checker sync.WaitGroup
	a.wire.session.Store(c.media)
	defer func() {
		c.dialog.HangUp()
		c.media.Close()
		a.channel.Unkey()
		checker.Wait()
	}()
	checker.Go(func() { a.keepAlive(c) })
	for {
		if c.media.CanSend() {
			a.channel.SetState(lmr.Up, "")
		} else {
			a.channel.SetState(lmr.Down, "the box has the call on hold, or has not yet described its media")
		}
		c.media.KeepAlive()
		select {
		case <-c.changed:
		case next := <-a.incoming:
			return next, nil
		case err := <-c.failed:
			return nil, fmt.Errorf("the call failed: %w", err)
		case <-c.dialog.Done():
			return nil, fmt.Errorf("the call ended: %w", c.dialog.Err())
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// keepAlive judges the call by signalling, since RTP may be absent for days.
// A 481 or a timeout ends the dialog; any other response shows that it stands.
func (a *agent) keepAlive(c *call) {
	ctx := c.dialog.Context()
	for {
		select {
		case <-time.After(a.cfg.Keepalive):
		case <-ctx.Done():
			return
		}
		c.media.KeepAlive()
		box, lookupErr := a.locate(ctx) // so that a box that has moved may call
		if a.cfg.NoOptions {
			continue
		}
		_, err := c.dialog.Do(ctx, c.dialog.NewRequest(sip.OPTIONS))
		if errors.Is(err, sipx.ErrFlowClosed) && lookupErr == nil && box.Remote.Addr() == c.dialog.Flow().Remote.Addr() {
			c.dialog.SetFlow(box) // a box may close an idle connection and keep the call
			_, err = c.dialog.Do(ctx, c.dialog.NewRequest(sip.OPTIONS))
		}
		if err != nil && ctx.Err() == nil {
			signal(c.failed, err)
		}
	}
}

// handle answers a request in the call.
func (c *call) handle(r *sipx.Request) {
	if !r.IsInvite() && r.Method != sip.UPDATE {
		reply(r, sip.StatusMethodNotAllowed, allow())
		return
	}
	if res := c.negotiate(r); res != nil {
		_ = r.Respond(res) // the box asks again, or the call ends
		signal(c.changed, struct{}{})
	}
}

// negotiate returns the 2xx for an INVITE or UPDATE, or refuses it and returns nil.
func (c *call) negotiate(r *sipx.Request) *sip.Response {
	var description []byte
	kind, _ := sipx.Params(sipx.Header(r, "Content-Type"))
	switch c.offered = len(r.Body()) == 0; {
	case c.offered:
		description = c.media.Offer()
	case !strings.EqualFold(kind, media.ContentType):
		reply(r, sip.StatusUnsupportedMediaType, sip.NewHeader("Accept", media.ContentType))
		return nil
	default:
		var err error
		if description, err = c.media.Answer(r.Body()); err != nil {
			c.drops.Add(causeOffer, err)
			reply(r, sip.StatusNotAcceptableHere, warning(warnFormat, "G.711 over RTP/AVP is required"))
			return nil
		}
	}
	res := r.Response(sip.StatusOK, allow())
	sipx.SetBody(res, media.ContentType, description)
	return res
}

func (c *call) acknowledged(ack *sip.Request) {
	if !c.offered {
		return
	}
	if err := c.media.Apply(ack.Body()); err != nil {
		signal(c.failed, fmt.Errorf("the answer in the ACK: %w", err))
	} else {
		signal(c.changed, struct{}{})
	}
}

// signal sends v unless the channel holds a value already.
func signal[T any](c chan<- T, v T) {
	select {
	case c <- v:
	default:
	}
}
