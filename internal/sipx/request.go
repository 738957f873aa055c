package sipx

import (
	"context"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"strconv"

	"github.com/emiago/sipgo/sip"
)

// Why a response was not sent.
var (
	ErrCancelled = errors.New("the peer cancelled the request")
	ErrAnswered  = errors.New("the request has its final response")
)

// Request is a received request. Its Via, From, To, Call-ID and CSeq are never
// nil. Its own methods may be called from any goroutine.
type Request struct {
	*sip.Request
	// Size is its length on the wire.
	Size int
	// Flow is where it came from, and where its responses go.
	Flow Flow
	// PeerCertificate is the connection's TLS certificate, if it was verified.
	PeerCertificate *x509.Certificate
	// Dialog is the dialog in which it came, or nil.
	Dialog *Dialog

	e   *Endpoint
	key serverKey
	tx  *serverTx // nil while answers are stateless
	ctx context.Context
}

// Context ends when the handler returns; or before, with the cause
// [ErrCancelled] or [ErrClosed], when the peer has been sent a 487 or a 503.
func (r *Request) Context() context.Context {
	if r.ctx == nil {
		return r.e.ctx
	}
	return r.ctx
}

// Response builds a response with the standard reason phrase. All responses to
// one request have the same To tag.
func (r *Request) Response(status int, headers ...sip.Header) *sip.Response {
	res := sip.NewResponseFromRequest(r.Request, status, reason(status), nil)
	res.SipVersion = "SIP/2.0"
	if to := r.To(); to != nil && tag(to.Params) == "" && status != sip.StatusTrying {
		res.To().Params.Add("tag", hex.EncodeToString(r.key[:8]))
	}
	// RFC 3261 18.2.1 and RFC 3581 4.
	via, source := res.Via(), r.Flow.Remote.Addr().WithZone("").String()
	if via.Params.Has("rport") {
		via.Params.Add("rport", strconv.Itoa(int(r.Flow.Remote.Port())))
	}
	if via.Host != source || via.Params.Has("rport") {
		via.Params.Add("received", source)
	}
	for _, h := range headers {
		res.AppendHeader(h)
	}
	return res
}

// Reply sends a response that has no body. See [Request.Respond].
func (r *Request) Reply(status int, headers ...sip.Header) error {
	return r.Respond(r.Response(status, headers...))
}

// Respond sends a provisional or final response made by [Request.Response].
// 100 Trying goes out by itself when an INVITE has waited 200 ms.
//
// The 2xx that starts a dialog goes to [Request.Accept] instead. Within a
// dialog, a 2xx to a re-INVITE is repeated until its ACK and gains Contact and
// the session timer's headers.
//
// It fails with [ErrCancelled] if a CANCEL came first.
func (r *Request) Respond(res *sip.Response) error {
	switch {
	case r.Dialog != nil && res.IsSuccess():
		return r.Dialog.accept(r, res)
	case r.IsInvite() && res.IsSuccess():
		return errors.New("the 2xx to an INVITE must be sent with Accept")
	case r.IsInvite() && res.IsProvisional() && res.StatusCode != sip.StatusTrying && res.Contact() == nil:
		res.AppendHeader(r.e.Contact(r.Flow, "")) // RFC 3261 12.1.1
	}
	return r.send(res)
}

func (r *Request) send(res *sip.Response) error {
	if r.IsAck() {
		return nil
	}
	wire, err := encode(res)
	if err != nil {
		return err
	}
	if r.tx == nil {
		return r.e.write(r.Flow, wire)
	}
	return r.tx.respond(res.StatusCode, wire, ErrAnswered)
}

// refuse replies where nothing can be done about a failure: the peer asks again or gives up.
func (r *Request) refuse(status int, headers ...sip.Header) { _ = r.Reply(status, headers...) }

func (r *Request) run(handler Handler) {
	defer r.tx.abort(sip.StatusInternalServerError, ErrAnswered)
	defer r.e.survive()
	handler(r)
}
