package bsi

import (
	"context"
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/backoff"
	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/bsi/internal/media"
)

// steadyCall is how long a call must last for the back-off to start afresh, so
// that a box that answers and hangs up is not called in a tight loop.
const steadyCall = 10 * time.Second

// keepCalling keeps a call to the box standing until ctx ends.
func (a *agent) keepCalling(ctx context.Context) {
	retry := backoff.Backoff{Min: 250 * time.Millisecond, Max: 10 * time.Second}
	for {
		c, err := a.dial(ctx)
		if err == nil {
			began := time.Now()
			_, err = a.hold(ctx, c)
			if time.Since(began) >= steadyCall {
				retry.Reset()
			}
		}
		a.channel.SetState(lmr.Down, err.Error())
		if !retry.Wait(ctx) {
			return
		}
	}
}

func (a *agent) dial(ctx context.Context) (*call, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, 64*sip.T1, sipx.ErrTimeout)
	defer cancel()
	flow, err := a.locate(ctx)
	if err != nil {
		return nil, err
	}
	c, err := a.newCall(flow)
	if err != nil {
		return nil, err
	}
	box, _ := sipx.ParseAddress(a.cfg.Address) // New has checked it
	to := sip.Uri{User: a.cfg.Resource, Host: box.Host, Port: int(box.Port)}
	from := a.sip.Contact(flow, a.cfg.Username).Address
	if from.UriParams = nil; from.User == "" {
		from.User = "crosspatch"
	}
	invite := sipx.NewRequest(sip.INVITE, to, from, to, allow())
	sipx.SetBody(invite, media.ContentType, c.media.Offer())

	var res *sip.Response
	c.dialog, res, err = a.sip.Invite(ctx, flow, invite, c.options())
	switch {
	case err != nil:
		err = fmt.Errorf("calling %s: %w", flow, err)
	case c.dialog == nil:
		err = fmt.Errorf("%s refused the call: %d %s", flow, res.StatusCode, res.Reason)
	default:
		if err = c.media.Apply(res.Body()); err != nil {
			c.dialog.HangUp()
			err = fmt.Errorf("the answer from %s: %w", flow, err)
		}
	}
	if err != nil {
		c.media.Close()
		return nil, err
	}
	return c, nil
}
