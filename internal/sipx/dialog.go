package sipx

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
)

// Why a dialog ended, as [Dialog.Err] reports it; so may [ErrClosed] or [ErrTimeout].
var (
	ErrEnded          = errors.New("the dialog was ended here")
	ErrPeerBye        = errors.New("the peer hung up")
	ErrPeerForgot     = errors.New("the peer no longer knows the dialog")
	ErrNoAck          = errors.New("the peer did not acknowledge the answer")
	ErrSessionExpired = errors.New("the session was not refreshed")
)

// DialogOptions set up a dialog. All may be left out.
type DialogOptions struct {
	// Handler gets the peer's requests in the dialog, one at a time and in order,
	// with [Request.Dialog] set. The first may come before Accept, Invite or
	// Subscribe has returned. It never gets ACK, BYE, OPTIONS, an UPDATE with no
	// body, or an offer that crosses ours (491). Nil refuses all with 405.
	Handler Handler
	// Admit sees each of the peer's requests but ACK and the closing BYE first, on the socket's
	// reader. It must be quick. A response that it returns is sent, and not remembered.
	Admit func(r *Request) *sip.Response
	// OnAck gets the ACK of each 2xx that we sent, in order with Handler's
	// requests. It holds the answer if the INVITE had no offer.
	OnAck func(ack *sip.Request)
	// OnProvisional gets each 1xx to the first INVITE, on the caller's goroutine.
	OnProvisional func(res *sip.Response)

	// SessionExpires is the session interval to ask for (RFC 4028). With zero, a
	// timer runs only if the peer asks. To choose the refresher, put
	// Session-Expires in the INVITE or the 2xx yourself.
	SessionExpires time.Duration
	// Offer returns our current SDP, for refreshing by re-INVITE when the peer's
	// Allow lacks UPDATE. With nil, UPDATE is tried all the same.
	Offer func() []byte

	// Fixed keeps our requests on the flow that they have. Otherwise they follow
	// the peer to the port or connection of its latest request.
	Fixed bool
}

// dialogKey is known before the peer has answered, so its requests cannot overtake the dialog.
type dialogKey struct{ callID, localTag string }

// Dialog is a call or a subscription, whichever side began it. It takes
// requests only from its peer's IP address, and over TLS if it began so. It is
// safe for concurrent use.
//
// Its owner ends a call with [Dialog.Bye] or [Dialog.HangUp]. A subscription's
// expiry is its owner's to keep, and ends with [Dialog.End].
type Dialog struct {
	e        *Endpoint
	key      dialogKey
	opts     DialogOptions
	call     bool // begun by INVITE
	caller   bool // begun by us
	ctx      context.Context
	cancel   context.CancelCauseFunc
	settled  chan struct{} // closed once the first request has its final response
	invited  chan struct{} // closed once our first request is over, its CANCEL included
	released chan struct{} // closed once nothing more will be sent
	turn     chan struct{} // held by the request that we have outstanding

	mu        sync.Mutex
	flow      Flow
	local     sip.FromHeader
	remote    sip.ToHeader
	contact   *sip.ContactHeader
	target    sip.Uri
	routes    []sip.Uri
	localSeq  uint32
	remoteSeq int64 // -1 before the peer's first request
	confirmed bool  // a 2xx has passed
	ended     bool
	bye       *sip.Request
	offering  bool      // our re-INVITE or UPDATE with an offer is outstanding
	answering *serverTx // the peer's is with the handler
	unacked   *answer
	queue     []func()
	working   bool
	session   session
}

func (e *Endpoint) newDialog(flow Flow, method sip.RequestMethod, opts DialogOptions) *Dialog {
	d := &Dialog{
		e: e, opts: opts, call: method == sip.INVITE, flow: flow, remoteSeq: -1,
		settled: make(chan struct{}), released: make(chan struct{}), turn: make(chan struct{}, 1),
	}
	d.ctx, d.cancel = context.WithCancelCause(context.Background())
	return d
}

func (d *Dialog) register() error {
	d.e.mu.Lock()
	defer d.e.mu.Unlock()
	switch {
	case d.e.closing:
		return ErrClosed
	case d.e.dialogs[d.key] != nil:
		return errors.New("a dialog has this Call-ID and tag already")
	}
	d.e.dialogs[d.key] = d
	return nil
}

// Done is closed when the dialog has ended, for whatever reason.
func (d *Dialog) Done() <-chan struct{} { return d.ctx.Done() }

// Context ends with the dialog, which suits [context.AfterFunc].
func (d *Dialog) Context() context.Context { return d.ctx }

// Err returns why the dialog ended, or nil while it lasts.
func (d *Dialog) Err() error { return context.Cause(d.ctx) }

// CallID returns the dialog's Call-ID.
func (d *Dialog) CallID() string { return d.key.callID }

// PeerBye returns the BYE with which the peer ended the dialog, or nil.
func (d *Dialog) PeerBye() *sip.Request {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.bye
}

// Flow returns the flow down which the next request will go.
func (d *Dialog) Flow() Flow {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.flow
}

// SetFlow moves the dialog to another flow, as when its peer has registered
// anew. That flow's address is the peer's from now on.
func (d *Dialog) SetFlow(flow Flow) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.flow = flow
}

func (d *Dialog) from(flow Flow) bool { return samePeer(d.Flow(), flow) }

// End forgets the dialog and tells the peer nothing.
func (d *Dialog) End() { d.drop(ErrEnded) }

// Bye ends the dialog at once, then sends BYE and waits for the response or for
// ctx. The dialog is gone whatever it returns. If it had ended, Bye does nothing.
func (d *Dialog) Bye(ctx context.Context, headers ...sip.Header) error {
	if !d.end(ErrEnded) {
		return nil
	}
	return d.sendBye(ctx, d.NewRequest(sip.BYE, headers...))
}

// HangUp is [Dialog.Bye] without the wait.
func (d *Dialog) HangUp(headers ...sip.Header) { d.hangUp(ErrEnded, headers...) }

func (d *Dialog) hangUp(cause error, headers ...sip.Header) {
	if d.end(cause) && !d.e.spawn(func() {
		if err := d.sendBye(context.Background(), d.NewRequest(sip.BYE, headers...)); err != nil {
			d.e.cfg.Log.Debug().Str("call_id", d.key.callID).Err(err).Msg("BYE failed")
		}
	}) {
		d.release()
	}
}

func (d *Dialog) sendBye(ctx context.Context, bye *sip.Request) error {
	defer d.release()
	d.mu.Lock()
	confirmed := d.confirmed
	d.mu.Unlock()
	if !d.call || !confirmed {
		if d.invited != nil {
			<-d.invited // keeps Close from cutting a CANCEL short
		}
		return nil
	}
	if err := d.awaitAck(ctx); err != nil { // RFC 3261 15
		// The peer may well hold the call, so tell it once.
		d.e.stamp(bye, d.Flow())
		bye.CSeq().SeqNo = d.nextSeq()
		if wire, encodeErr := encode(bye); encodeErr == nil {
			_ = d.e.write(d.Flow(), wire)
		}
		return err
	}
	_, err := (&exchange{e: d.e, flow: d.Flow(), number: d.nextSeq}).run(ctx, bye)
	return err
}

// end reports whether this call ended the dialog, in which case release must follow.
func (d *Dialog) end(cause error) bool {
	d.mu.Lock()
	first, answering := !d.ended, d.answering
	d.ended = true
	d.session.stop()
	d.cancel(cause)
	d.mu.Unlock()
	if answering != nil {
		answering.abort(sip.StatusRequestTerminated, ErrCancelled) // RFC 3261 15.1.2
	}
	return first
}

func (d *Dialog) drop(cause error) {
	if d.end(cause) {
		d.release()
	}
}

func (d *Dialog) release() {
	d.e.mu.Lock()
	if d.e.dialogs[d.key] == d {
		delete(d.e.dialogs, d.key)
	}
	d.e.mu.Unlock()
	d.mu.Lock()
	d.settleAnswer()
	d.mu.Unlock()
	close(d.released)
}

// retarget takes the peer's Contact as the new target (RFC 3261 12.2). d.mu is held.
func (d *Dialog) retarget(contact *sip.ContactHeader) {
	if contact != nil && !contact.Address.Wildcard {
		d.target = *contact.Address.Clone()
	}
}

// refreshesTarget lists the methods of RFC 3261 12.2, RFC 3311 and RFC 6665.
func refreshesTarget(method sip.RequestMethod) bool {
	return slices.Contains([]sip.RequestMethod{sip.INVITE, sip.UPDATE, sip.SUBSCRIBE, sip.NOTIFY}, method)
}

func recordRoutes(msg sip.Message) []sip.Uri {
	var routes []sip.Uri
	for _, h := range msg.GetHeaders("Record-Route") {
		if route, ok := h.(*sip.RecordRouteHeader); ok {
			routes = append(routes, *route.Address.Clone())
		}
	}
	return routes
}

// offers reports whether req starts an offer/answer exchange.
func offers(req *sip.Request) bool {
	return req.IsInvite() || req.Method == sip.UPDATE && len(req.Body()) > 0
}
