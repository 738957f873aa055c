package rfss

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/internal/p25sip"
)

const (
	// maxDials bounds the INVITEs that one transmission causes.
	maxDials = 4
	// collisionWait is how long the INVITE that beat ours has to arrive.
	collisionWait = time.Second
	// ringTime bounds an INVITE that the peer says it is working on.
	ringTime = 30 * time.Second
)

// dial is an INVITE of ours.
type dial struct {
	priority p25sip.Priority
	cancel   context.CancelCauseFunc
}

// again marks a failed INVITE that may succeed if sent once more, after wait or a change in the group.
type again struct {
	error
	wait time.Duration
}

// join returns the talkgroup's call, which it sets up if there is none.
func (r *RFSS) join(ctx context.Context, id lmr.TalkgroupID, priority p25sip.Priority) (*call, error) {
	var failure again
	for dials := 0; ; {
		r.mu.Lock()
		run := r.run
		g, err := r.callable(id)
		if err != nil {
			r.mu.Unlock()
			return nil, err
		}
		c, changed, ready := g.current(), g.changed, g.registered && g.dial == nil
		if c != nil || dials == maxDials {
			r.mu.Unlock()
			if c == nil {
				return nil, failure.error
			}
			return c, nil
		}
		var timeout <-chan time.Time
		if ready {
			dialling, cancel := context.WithCancelCause(ctx)
			d := &dial{priority, cancel}
			g.dial = d
			r.mu.Unlock()
			dials++
			if c, err = r.invite(dialling, run, g, d); !errors.As(err, &failure) {
				return c, err
			}
			r.mu.Lock()
			if changed, timeout = g.changed, time.After(failure.wait); g.current() != nil {
				timeout = time.After(0)
			}
		}
		r.mu.Unlock()
		select {
		case <-changed:
		case <-timeout:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

// callable finds a group that has a call or may come to have one. r.mu is held.
func (r *RFSS) callable(id lmr.TalkgroupID) (*group, error) {
	switch g := r.groups[id]; {
	case r.state == lmr.Down:
		return nil, fmt.Errorf("%w: %s", lmr.ErrDown, r.detail)
	case g == nil:
		return nil, fmt.Errorf("%w: %w", lmr.ErrUnsupported, errNotCarried)
	case g.registered || g.current() != nil:
		return g, nil
	case g.home:
		return nil, fmt.Errorf("%w: the peer has not registered talkgroup %d", lmr.ErrDown, id)
	case g.refusal != "":
		return nil, fmt.Errorf("%w: the home will not register talkgroup %d: %s", lmr.ErrDenied, id, g.refusal)
	default:
		return g, nil // its registration is under way
	}
}

// invite carries out d, which is g.dial until the peer's INVITE displaces it.
func (r *RFSS) invite(ctx context.Context, run *run, g *group, d *dial) (*call, error) {
	defer d.cancel(nil)
	defer context.AfterFunc(run.ctx, func() { d.cancel(errStopped) })()
	c, err := r.newCall(run, g, d.priority, true)
	var res *sip.Response
	if err == nil {
		res, err = c.invite(ctx, d)
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	defer g.announce()
	displaced := g.dial != d
	if !displaced {
		g.dial = nil
	}
	switch {
	case displaced || r.run != run:
		err = again{error: lmr.ErrBusy}
	case err == nil && res.IsSuccess():
		c.install()
		go c.serve(c.dialog)
		return c, nil
	case err == nil:
		err = r.refused(g, res)
	case errors.Is(err, p25sip.NoFullRate):
		err = fmt.Errorf("%w: %w", lmr.ErrUnsupported, err)
	case !errors.Is(err, context.Canceled) && !errors.Is(err, context.DeadlineExceeded):
		r.reregister(g) // which shows whether the peer is there
		err = down(err)
	}
	if c != nil {
		c.discard()
	}
	return nil, err
}

// invite sends the call's first INVITE.
func (c *call) invite(ctx context.Context, d *dial) (*sip.Response, error) {
	r, g := c.rfss, c.group
	target := g.id.URI()
	if g.home {
		target = g.id.At(r.cfg.Peer)
	}
	req := newRequest(sip.INVITE, target, g.id.URI(), g.id.URI(), r.inviteHeaders(g, d.priority)...)
	setCall(req, c.body())

	patience := time.AfterFunc(r.cfg.Timeout, func() { d.cancel(errors.New("the peer did not answer the call")) })
	defer patience.Stop()
	options := c.dialogOptions()
	options.OnProvisional = func(*sip.Response) { patience.Reset(ringTime) }
	dialog, res, err := c.run.sip.Invite(ctx, *r.peer.Load(), req, options)
	if c.dialog = dialog; dialog != nil {
		err = c.answered(res)
	}
	return res, err
}

// refused says what a failed INVITE means. r.mu is held.
func (r *RFSS) refused(g *group, res *sip.Response) error {
	as := func(kind error) error { return fmt.Errorf("%w: the peer answers %s", kind, describe(res)) }
	switch res.StatusCode {
	case sip.StatusGlobalDecline, sip.StatusRequestPending:
		return again{as(lmr.ErrBusy), collisionWait}
	case sip.StatusForbidden, sip.StatusNotFound:
		if !g.home { // a home that has restarted says either
			r.setRegistered(g, false)
			r.reregister(g)
			return again{error: as(lmr.ErrDenied)}
		}
		if res.StatusCode == sip.StatusNotFound {
			r.setRegistered(g, false)
			return as(lmr.ErrDown)
		}
	case sip.StatusBusyHere, sip.StatusTemporarilyUnavailable, sip.StatusGlobalBusyEverywhere, sip.StatusGlobalNotAcceptable:
		return as(lmr.ErrBusy)
	case sip.StatusNotAcceptableHere:
		return as(lmr.ErrUnsupported)
	case sip.StatusServiceUnavailable:
		return as(lmr.ErrDown)
	}
	return as(lmr.ErrDenied)
}
