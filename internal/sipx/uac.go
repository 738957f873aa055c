package sipx

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"
)

// Invite sends an INVITE with an offer, built by [NewRequest], and waits for the
// final response. A 2xx has been acknowledged and comes with its dialog; any
// other comes with nil. Contact is added if req has none.
//
// A peer that rings may do so for ever, so give ctx a deadline. When ctx ends,
// Invite returns at once and the INVITE is cancelled behind it; a 2xx that
// crosses the CANCEL is acknowledged and hung up. ctx has no hold on the dialog.
func (e *Endpoint) Invite(ctx context.Context, flow Flow, req *sip.Request, opts DialogOptions) (*Dialog, *sip.Response, error) {
	return e.originate(ctx, flow, req, sip.INVITE, opts)
}

// Subscribe is [Endpoint.Invite] for a SUBSCRIBE. A NOTIFY that overtakes the
// 2xx waits for it, and then goes to opts.Handler.
func (e *Endpoint) Subscribe(ctx context.Context, flow Flow, req *sip.Request, opts DialogOptions) (*Dialog, *sip.Response, error) {
	return e.originate(ctx, flow, req, sip.SUBSCRIBE, opts)
}

func (e *Endpoint) originate(ctx context.Context, flow Flow, req *sip.Request, method sip.RequestMethod, opts DialogOptions) (*Dialog, *sip.Response, error) {
	if req.Method != method {
		return nil, nil, fmt.Errorf("the request is %s, not %s", req.Method, method)
	}
	if err := complete(req); err != nil {
		return nil, nil, err
	}
	req = req.Clone()
	if tag(req.From().Params) == "" {
		req.From().Params.Add("tag", newTag())
	}
	if req.Contact() == nil {
		req.AppendHeader(e.Contact(flow, req.From().Address.User))
	}
	d := e.newDialog(flow, method, opts)
	d.key, d.caller = dialogKey{req.CallID().Value(), tag(req.From().Params)}, true
	d.invited = make(chan struct{})
	d.askForSession(req)
	if err := d.register(); err != nil {
		return nil, nil, err
	}
	ctx, cancel := d.bound(ctx)
	defer cancel()

	x := exchange{e: e, flow: flow, onProvisional: opts.OnProvisional, onSettled: func() { close(d.invited) }}
	x.onSuccess = func(tx *clientTx, res *sip.Response, wanted bool) {
		if !wanted || !d.confirm(tx, res) {
			e.dismiss(tx, res)
		}
	}
	res, err := x.run(ctx, req)
	d.mu.Lock()
	confirmed := d.confirmed
	d.mu.Unlock()
	select {
	case <-d.invited:
		if !confirmed {
			d.drop(ErrEnded) // at once, so that the caller may try again with this Call-ID
		}
	default:
		d.HangUp()
	}
	close(d.settled)
	switch {
	case confirmed:
		return d, res, nil
	case err == nil && res.IsSuccess():
		return nil, nil, ErrClosed
	}
	return nil, res, err
}

// bound returns a context that also ends with the dialog.
func (d *Dialog) bound(ctx context.Context) (context.Context, func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	stop := context.AfterFunc(d.ctx, func() { cancel(d.Err()) })
	return ctx, func() {
		stop()
		cancel(nil)
	}
}

// confirm builds the dialog from its 2xx (RFC 3261 12.1.2). It reports false if the dialog has ended.
func (d *Dialog) confirm(tx *clientTx, res *sip.Response) bool {
	d.mu.Lock()
	if d.ended {
		d.mu.Unlock()
		return false
	}
	req := tx.req
	d.local = *sip.HeaderClone(req.From()).(*sip.FromHeader)
	d.remote = *sip.HeaderClone(res.To()).(*sip.ToHeader)
	d.contact, d.localSeq, d.target = req.Contact().Clone(), req.CSeq().SeqNo, req.Recipient
	d.routes = recordRoutes(res)
	slices.Reverse(d.routes)
	d.confirmed = true
	d.mu.Unlock()

	d.succeeded(tx, res)
	if d.call {
		tx.mu.Lock()
		if tx.onFork == nil && tx.acks != nil {
			e := d.e
			tx.onFork = func(res *sip.Response) { e.dismiss(tx, res) }
		}
		tx.mu.Unlock()
	}
	return true
}

// dismiss acknowledges a 2xx that nobody wants, and hangs up (RFC 3261 13.2.2.4).
func (e *Endpoint) dismiss(tx *clientTx, res *sip.Response) {
	d := e.newDialog(tx.flow, tx.req.Method, DialogOptions{})
	d.key.callID = tx.req.CallID().Value()
	d.confirm(tx, res)
	_ = d.Bye(context.Background()) // there is nobody to tell of a failure
}

// succeeded acts on the 2xx to one of our requests.
func (d *Dialog) succeeded(tx *clientTx, res *sip.Response) {
	req := tx.req
	d.mu.Lock()
	if refreshesTarget(req.Method) {
		d.retarget(res.Contact())
	}
	if d.call && refreshesSession(req.Method) {
		d.sessionAnswered(req, res)
	}
	if offers(req) {
		d.offering = false // before the ACK, after which the peer may offer
	}
	d.mu.Unlock()
	if !req.IsInvite() {
		return
	}
	ack := d.NewRequest(sip.ACK)
	ack.CSeq().SeqNo = req.CSeq().SeqNo
	ack.PrependHeader(req.Via().Clone())
	sip.CopyHeaders("Authorization", req, ack)
	sip.CopyHeaders("Proxy-Authorization", req, ack)
	d.e.stamp(ack, tx.flow)
	_ = tx.WriteMsg(ack) // the peer repeats its 2xx if this is lost
}

// NewRequest builds a request in the dialog (RFC 3261 12.2.1.1) for [Dialog.Do],
// which numbers it.
func (d *Dialog) NewRequest(method sip.RequestMethod, headers ...sip.Header) *sip.Request {
	d.mu.Lock()
	defer d.mu.Unlock()
	target, routes := d.target, d.routes
	if len(routes) > 0 && !routes[0].UriParams.Has("lr") { // a strict router
		target, routes = routes[0], append(slices.Clone(routes[1:]), target)
	}
	req := sip.NewRequest(method, target)
	for _, route := range routes {
		req.AppendHeader(&sip.RouteHeader{Address: *route.Clone()})
	}
	callID, hops := sip.CallIDHeader(d.key.callID), sip.MaxForwardsHeader(70)
	req.AppendHeader(&hops)
	req.AppendHeader(sip.HeaderClone(&d.local))
	req.AppendHeader(sip.HeaderClone(&d.remote))
	req.AppendHeader(&callID)
	req.AppendHeader(&sip.CSeqHeader{MethodName: method})
	for _, h := range headers {
		req.AppendHeader(h)
	}
	return req
}

func (d *Dialog) nextSeq() uint32 {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.localSeq++
	return d.localSeq
}

// Do sends a request made by [Dialog.NewRequest] and returns its final response.
// Requests take turns: each waits until the one before has been answered.
//
// Contact is added where it belongs. A re-INVITE is acknowledged, or cancelled
// when ctx ends; after a 491 it is tried twice more (RFC 3261 14.1). A 481, a
// 408 or [ErrTimeout] ends the dialog (12.2.1.2); ctx and [ErrFlowClosed] do not.
// A BYE, for one that needs a body, acts as [Dialog.Bye] and returns no response.
func (d *Dialog) Do(ctx context.Context, req *sip.Request) (*sip.Response, error) {
	if err := complete(req); err != nil {
		return nil, err
	}
	if req.Method == sip.BYE {
		if !d.end(ErrEnded) {
			return nil, d.Err()
		}
		return nil, d.sendBye(ctx, req.Clone())
	}
	ctx, cancel := d.bound(ctx)
	defer cancel()
	for retries := 2; ; retries-- {
		res, err := d.attempt(ctx, req.Clone())
		switch {
		case errors.Is(err, ErrTimeout), err == nil && res.StatusCode == sip.StatusRequestTimeout:
			d.hangUp(ErrTimeout)
		case err != nil:
		case res.StatusCode == sip.StatusCallTransactionDoesNotExists:
			d.drop(ErrPeerForgot)
		case res.StatusCode == sip.StatusRequestPending && retries > 0:
			select {
			case <-time.After(d.glareDelay()):
				continue
			case <-ctx.Done():
			}
		}
		return res, err
	}
}

// glareDelay is 2.1 to 4 s for the caller and up to 2 s for the callee, at the usual T1.
func (d *Dialog) glareDelay() time.Duration {
	if d.caller {
		return sip.T1*21/5 + rand.N(sip.T1*19/5)
	}
	return rand.N(4 * sip.T1)
}

func (d *Dialog) attempt(ctx context.Context, req *sip.Request) (*sip.Response, error) {
	if err := d.Err(); err != nil {
		return nil, err
	}
	select {
	case d.turn <- struct{}{}:
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	offer := offers(req)
	if offer {
		if err := d.beginOffer(ctx); err != nil {
			<-d.turn
			return nil, err
		}
	}
	d.mu.Lock()
	if refreshesTarget(req.Method) && req.Contact() == nil {
		req.AppendHeader(d.contact.Clone())
	}
	d.askForSession(req)
	x := exchange{e: d.e, flow: d.flow, number: d.nextSeq}
	d.mu.Unlock()
	x.onSuccess = func(tx *clientTx, res *sip.Response, _ bool) { d.succeeded(tx, res) }
	x.onSettled = func() {
		d.mu.Lock()
		d.offering = false
		d.mu.Unlock()
		<-d.turn
	}
	return x.run(ctx, req)
}

// beginOffer waits until no offer of the peer's is open (RFC 3261 14.1).
func (d *Dialog) beginOffer(ctx context.Context) error {
	for {
		d.mu.Lock()
		var busy <-chan struct{}
		switch {
		case d.unacked != nil:
			busy = d.unacked.settled
		case d.answering != nil:
			busy = d.answering.answered
		}
		select {
		case <-busy:
			busy = nil
		default:
		}
		d.offering = busy == nil
		d.mu.Unlock()
		if busy == nil {
			return nil
		}
		select {
		case <-busy:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}
