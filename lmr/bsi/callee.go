package bsi

import (
	"context"
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/bsi/internal/media"
)

const lookupTimeout = 5 * time.Second

// keepAnswering holds the box's latest call until ctx ends.
func (a *agent) keepAnswering(ctx context.Context) {
	const waiting = "waiting for the box to call"
	detail := waiting
	for next := (*call)(nil); ctx.Err() == nil || next != nil; {
		if next != nil {
			var err error
			if next, err = a.hold(ctx, next); err != nil {
				detail = waiting + "; " + err.Error()
				a.channel.SetState(lmr.Down, detail)
			}
			continue
		}
		if _, err := a.locate(ctx); err != nil {
			a.channel.SetState(lmr.Down, err.Error())
		} else {
			a.channel.SetState(lmr.Down, detail)
		}
		select {
		case next = <-a.incoming:
		case <-time.After(a.cfg.Keepalive):
		case <-ctx.Done():
		}
	}
}

// locate looks the box up. What it finds is the only host that may call.
func (a *agent) locate(ctx context.Context) (sipx.Flow, error) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	flow, err := a.sip.Resolve(ctx, a.cfg.Address)
	a.mu.Lock()
	defer a.mu.Unlock()
	if err == nil {
		a.box = flow
	}
	select {
	case <-a.located:
	default:
		close(a.located)
	}
	return flow, err
}

// handle answers a request outside a call.
func (a *agent) handle(r *sipx.Request) {
	select {
	case <-a.located:
	case <-r.Context().Done():
		return
	}
	a.mu.Lock()
	box := a.box
	a.mu.Unlock()
	if r.Flow.Remote.Addr() != box.Remote.Addr() {
		a.drops.Add(drops.WrongSource, fmt.Errorf("SIP from %s", r.Flow))
		reply(r, sip.StatusForbidden)
		r.Forget()
		return
	}
	r.Vouch("box")
	switch {
	case r.Method == sip.OPTIONS:
		reply(r, sip.StatusOK, allow(), sip.NewHeader("Accept", media.ContentType))
	case !r.IsInvite():
		reply(r, sip.StatusMethodNotAllowed, allow())
	case !a.cfg.Answer:
		reply(r, sip.StatusForbidden, warning(warnOther, "This link makes its call itself"))
	case a.cfg.Resource != "" && r.Recipient.User != a.cfg.Resource:
		reply(r, sip.StatusNotFound)
	default:
		a.answer(r)
	}
}

func (a *agent) answer(r *sipx.Request) {
	c, err := a.newCall(r.Flow)
	if err != nil {
		a.log.Warn().Err(err).Msg("cannot take the box's call")
		reply(r, sip.StatusServiceUnavailable)
		return
	}
	if res := c.negotiate(r); res != nil {
		c.dialog, _ = r.Accept(res, c.options()) // nil if the box has cancelled
	}
	if c.dialog == nil {
		c.media.Close()
		return
	}
	select {
	case a.incoming <- c:
	case <-c.dialog.Done():
		c.media.Close()
	}
}
