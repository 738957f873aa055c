package sipx

import (
	"context"
	"errors"
	"fmt"

	"github.com/emiago/sipgo/sip"
)

// Do sends a request that starts no dialog, and returns its final response. It
// gives up with [ErrTimeout] after 64·T1, with [ErrFlowClosed], or with ctx.
//
// req is left as it is. If [Config.Credentials] made it send req again, the
// response's CSeq is higher than req's: number the next request from that.
// A Via in req is kept, with a new branch.
func (e *Endpoint) Do(ctx context.Context, flow Flow, req *sip.Request) (*sip.Response, error) {
	if req.IsInvite() || req.IsAck() || req.IsCancel() {
		return nil, fmt.Errorf("%s cannot be sent with Do", req.Method)
	}
	if err := complete(req); err != nil {
		return nil, err
	}
	return (&exchange{e: e, flow: flow}).run(ctx, req)
}

func complete(req *sip.Request) error {
	if req.From() == nil || req.To() == nil || req.CallID() == nil || req.CSeq() == nil {
		return errors.New("the request lacks From, To, Call-ID or CSeq: build it with NewRequest")
	}
	return nil
}

// exchange is one request, and its repetitions after a challenge or a 422.
type exchange struct {
	e    *Endpoint
	flow Flow
	// The rest may be nil.
	number        func() uint32 // gives each attempt its CSeq
	onProvisional func(*sip.Response)
	// onSuccess gets the 2xx. wanted is false if the caller has stopped waiting.
	onSuccess func(tx *clientTx, res *sip.Response, wanted bool)
	// onSettled runs last, which for a cancelled INVITE is after run has returned.
	onSettled func()
}

// maxAttempts allows for a 407, a 401, a stale nonce and a 422.
const maxAttempts = 5

func (x *exchange) run(ctx context.Context, req *sip.Request) (*sip.Response, error) {
	var pending *clientTx
	defer func() { x.settle(pending) }()
	req = req.Clone()
	for attempt := 1; ; attempt++ {
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		if x.number != nil {
			req.CSeq().SeqNo = x.number()
		}
		x.e.stamp(req, x.flow)
		tx, err := x.e.start(x.flow, req)
		if err != nil {
			return nil, err
		}
		res, err := tx.final(ctx, x.onProvisional)
		if err != nil && req.IsInvite() && ctx.Err() != nil {
			pending = tx
			return nil, err
		}
		if err == nil && res.IsSuccess() && x.onSuccess != nil {
			x.onSuccess(tx, res, true)
		}
		tx.finish()
		if err != nil {
			return nil, err
		}
		if req = x.e.amend(req, res); req == nil || attempt == maxAttempts {
			return res, nil
		}
	}
}

// settle cancels the pending INVITE, if any, without keeping the caller.
func (x *exchange) settle(pending *clientTx) {
	done := func() {
		if pending != nil {
			pending.finish()
		}
		if x.onSettled != nil {
			x.onSettled()
		}
	}
	if pending == nil || !x.e.spawn(func() {
		defer done()
		if res := pending.cancel(); res != nil && res.IsSuccess() {
			x.onSuccess(pending, res, false)
		}
	}) {
		done()
	}
}

// amend returns the request that may succeed where req was refused, or nil.
func (e *Endpoint) amend(req *sip.Request, res *sip.Response) *sip.Request {
	switch res.StatusCode {
	case sip.StatusUnauthorized, sip.StatusProxyAuthRequired:
		if e.cfg.Credentials == nil || refusedCredentials(req, res) {
			return nil
		}
		if user, password := e.cfg.Credentials(req); user != "" {
			next, _ := Authorize(req, res, user, password) // nil leaves the caller with the challenge
			return next
		}
	case StatusSessionIntervalTooSmall:
		return lengthenSession(req, res)
	}
	return nil
}

// successor returns a copy of req with the next CSeq.
func successor(req *sip.Request) *sip.Request {
	next := req.Clone()
	next.CSeq().SeqNo++
	return next
}
