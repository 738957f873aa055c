package sipx

import (
	"crypto/x509"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
)

// receive runs on the socket's reader, so messages keep their order. Nothing
// that it calls may wait.
func (e *Endpoint) receive(msg sip.Message, size int, flow Flow, peer *x509.Certificate) {
	defer e.survive()
	if size-len(msg.Body()) > maxHead || len(msg.(message).Headers()) > maxHeaders {
		e.unparsed(msg, sip.ErrMessageTooLarge, flow)
		return
	}
	msg.SetTransport(flow.Transport.via())
	msg.SetSource(flow.Remote.String())
	switch msg := msg.(type) {
	case *sip.Response:
		e.receiveResponse(msg, flow)
	case *sip.Request:
		e.receiveRequest(&Request{Request: msg, Size: size, Flow: flow, PeerCertificate: peer, e: e})
	}
}

// unparsed counts a message that did not parse or fit, and refuses it if enough was
// read to address a response. The parser's error quotes the message, which may
// hold a token, so it is not logged.
func (e *Endpoint) unparsed(msg sip.Message, err error, flow Flow) {
	cause, status := drops.Malformed, sip.StatusBadRequest
	var headers []sip.Header
	if errors.Is(err, sip.ErrMessageTooLarge) {
		cause, status = causeTooLarge, sip.StatusMessageTooLarge
	} else if errors.Is(err, errNoRoom) {
		cause, status, headers = causeShed, sip.StatusServiceUnavailable, []sip.Header{retryAfter()}
	}
	e.cfg.Drops.Add(cause, fmt.Errorf("SIP message from %s", flow))
	if req, ok := msg.(*sip.Request); ok && req.Via() != nil {
		req.SetSource(flow.Remote.String())
		r := &Request{Request: req, Flow: flow, e: e}
		r.refuse(status, headers...)
	}
}

func (e *Endpoint) receiveRequest(r *Request) {
	if fault := r.fault(); fault != "" {
		e.cfg.Drops.Add(drops.Malformed, fmt.Errorf("SIP request from %s: %s", r.Flow, fault))
		if r.Via() != nil {
			res := r.Response(sip.StatusBadRequest)
			res.Reason = fault
			_ = r.Respond(res) // best effort
		}
		return
	}
	r.key = e.serverKey(r)
	e.mu.Lock()
	tx := e.servers[r.key]
	d := e.dialogs[dialogKey{r.CallID().Value(), tag(r.To().Params)}]
	e.mu.Unlock()

	switch {
	case r.IsAck():
		if refused := tx != nil && tx.acknowledge(); !refused && d != nil && d.from(r.Flow) {
			d.receiveAck(r.Request)
		}
	case r.IsCancel() && tx == nil:
		r.refuse(sip.StatusCallTransactionDoesNotExists)
	case r.IsCancel():
		r.refuse(sip.StatusOK)
		tx.abort(sip.StatusRequestTerminated, ErrCancelled)
	case tx != nil:
		tx.repeated(r.Flow)
	case !e.understands(r):
	case tag(r.To().Params) == "" && r.Method != sip.BYE:
		e.serve(r)
	case d == nil:
		r.refuse(sip.StatusCallTransactionDoesNotExists)
	case !d.from(r.Flow):
		e.cfg.Drops.Add(drops.WrongSource, fmt.Errorf("%s sent a request in another peer's dialog", r.Flow))
		r.refuse(sip.StatusCallTransactionDoesNotExists)
	default:
		d.receive(r)
	}
}

// fault names what is wrong with the headers that every request needs (RFC 3261 8.1.1).
func (r *Request) fault() string {
	switch {
	case r.Via() == nil:
		return "Missing Via"
	case r.From() == nil:
		return "Missing From"
	case r.To() == nil:
		return "Missing To"
	case r.CallID() == nil:
		return "Missing Call-ID"
	case r.CSeq() == nil:
		return "Missing CSeq"
	case !strings.EqualFold(strings.TrimSpace(string(r.CSeq().MethodName)), string(r.Method)):
		return "CSeq Names Another Method"
	}
	return ""
}

// understands refuses a request whose extensions we cannot honour (RFC 3261 8.2.2.3, RFC 4028 9).
func (e *Endpoint) understands(r *Request) bool {
	unknown := slices.DeleteFunc(List(r, "Require"), func(option string) bool {
		return strings.EqualFold(option, "timer") ||
			slices.ContainsFunc(e.cfg.Supported, func(s string) bool { return strings.EqualFold(s, option) })
	})
	switch interval, _ := sessionExpires(r); {
	case !strings.EqualFold(r.SipVersion, "SIP/2.0"):
		r.refuse(sip.StatusVersionNotSupported)
	case len(unknown) > 0:
		r.refuse(sip.StatusBadExtension, sip.NewHeader("Unsupported", strings.Join(unknown, ", ")))
	case refreshesSession(r.Method) && interval > 0 && interval < e.cfg.MinSessionExpires && supportsTimer(r):
		r.refuse(StatusSessionIntervalTooSmall, sip.NewHeader("Min-SE", seconds(e.cfg.MinSessionExpires)))
	default:
		return true
	}
	return false
}

// serve gives a request outside a dialog to the handler, if there is room.
func (e *Endpoint) serve(r *Request) {
	vacate, err := e.makeRoom(r.Flow, int64(r.Size))
	if err != nil {
		e.shed(r)
		return
	}
	e.mu.Lock()
	e.handlers++
	load := max(float64(e.handlers-1)/float64(e.cfg.MaxHandlers), float64(len(e.servers))/maxTransactions)
	open := !e.closing && load < 1
	e.mu.Unlock()
	release := func() {
		vacate()
		e.mu.Lock()
		e.handlers--
		e.mu.Unlock()
	}
	started := open && e.admits(r, load) && e.begin(r) && e.spawn(func() {
		defer release()
		r.run(e.cfg.Handler)
	})
	if !started {
		release()
		e.shed(r)
	}
}

func (e *Endpoint) admits(r *Request, load float64) bool {
	defer e.survive()
	return e.cfg.Admit == nil || e.cfg.Admit(r, load)
}

func (e *Endpoint) shed(r *Request) {
	e.cfg.Drops.Add(causeShed, nil)
	e.shedding.Store(true)
	r.refuse(sip.StatusServiceUnavailable, retryAfter())
}

// retryAfter varies, so that peers refused together do not return together.
func retryAfter() sip.Header { return sip.NewHeader("Retry-After", strconv.Itoa(1+rand.N(5))) }
