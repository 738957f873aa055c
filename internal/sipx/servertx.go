package sipx

import (
	"context"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"net"
	"sync"

	"github.com/emiago/sipgo/sip"
)

// serverKey is the same for a request, its retransmissions, its CANCEL and the
// ACK of its refusal (RFC 3261 17.2.3), if they come from one IP address. It is
// a keyed hash, so its first half also serves as our To tag.
type serverKey [16]byte

func (e *Endpoint) serverKey(r *Request) serverKey {
	method := r.Method
	if r.IsAck() || r.IsCancel() {
		method = sip.INVITE
	}
	via := r.Via()
	sum := sha256.Sum256(fmt.Appendf(make([]byte, 0, 256), "%s\n%s\n%s\n%s\n%s\n%d\n%s\n%s\n%d\n%s",
		e.secret, r.Flow.Transport, r.Flow.Remote.Addr(), param(via.Params, "branch"), via.Host, via.Port,
		r.CallID().Value(), tag(r.From().Params), r.CSeq().SeqNo, method))
	return serverKey(sum[:16])
}

// quiet is the log of sipgo's transactions, whose failures reach us as errors.
var quiet = slog.New(slog.DiscardHandler)

// sharedConnection fills out [sip.Connection] for a transaction that owns no socket.
type sharedConnection struct{}

func (sharedConnection) LocalAddr() net.Addr    { return nil }
func (sharedConnection) Ref(int) int            { return 1 }
func (sharedConnection) TryClose() (int, error) { return 1, nil }
func (sharedConnection) Close() error           { return nil }

// serverTx is the connection of one of sipgo's server transactions. sipgo
// decides when a response is sent, and serverTx holds its octets: an answered
// request lingers for 64·T1, and parsed it would take several times the memory.
type serverTx struct {
	sharedConnection
	e   *Endpoint
	fsm *sip.ServerTx
	// answered is closed with the final response.
	answered chan struct{}

	mu      sync.Mutex // not held across calls of fsm
	flow    Flow
	request *Request // nil once its handler has returned
	cancel  context.CancelCauseFunc
	status  int
	reply   []byte // the latest response
	final   error  // why no further response may be sent
}

// origins stand in for requests in sipgo's transactions, which only ask them
// whether they are INVITEs and whether their transport is reliable.
var origins = func() map[origin]*sip.Request {
	all := map[origin]*sip.Request{}
	for _, transport := range []Transport{UDP, TCP, TLS} {
		for invite, method := range map[bool]sip.RequestMethod{true: sip.INVITE, false: sip.OPTIONS} {
			req := sip.NewRequest(method, sip.Uri{})
			req.SetTransport(transport.via())
			all[origin{transport, invite}] = req
		}
	}
	return all
}()

type origin struct {
	transport Transport
	invite    bool
}

// begin makes r's answers stateful. It reports false if there is no room.
func (e *Endpoint) begin(r *Request) bool {
	tx := &serverTx{e: e, flow: r.Flow, request: r, answered: make(chan struct{})}
	tx.fsm = sip.NewServerTx("", origins[origin{r.Flow.Transport, r.IsInvite()}], tx, quiet)
	r.ctx, tx.cancel = context.WithCancelCause(context.Background())
	key := r.key
	tx.fsm.OnTerminate(func(string, error) {
		e.mu.Lock()
		defer e.mu.Unlock()
		if e.servers[key] == tx {
			delete(e.servers, key)
		}
	})
	if r.IsInvite() {
		tx.reply, _ = encode(r.Response(sip.StatusTrying)) // if this fails, so does every response
	}
	_ = tx.fsm.Init() // never fails

	e.mu.Lock()
	room := !e.closed && len(e.servers) < 2*maxTransactions
	if room {
		e.servers[key], r.tx = tx, tx
	}
	e.mu.Unlock()
	if !room {
		tx.fsm.Terminate()
	}
	return room
}

// WriteMsg sends the latest response, whichever one sipgo has in mind.
func (tx *serverTx) WriteMsg(sip.Message) error {
	tx.mu.Lock()
	flow, reply := tx.flow, tx.reply
	tx.mu.Unlock()
	return tx.e.write(flow, reply)
}

// respond sends a response. If that is final, later ones fail with then.
func (tx *serverTx) respond(status int, wire []byte, then error) error {
	tx.mu.Lock()
	if tx.final != nil {
		defer tx.mu.Unlock()
		return tx.final
	}
	tx.status, tx.reply = status, wire
	if status >= sip.StatusOK {
		tx.final = then
		close(tx.answered)
	}
	tx.mu.Unlock()
	return tx.fsm.Respond(&sip.Response{StatusCode: status})
}

// abort answers the request and ends its context, unless it has been answered.
// The causes [ErrAnswered] and [ErrClosed] end the context in any case.
func (tx *serverTx) abort(status int, cause error) {
	tx.mu.Lock()
	r, cancel, open := tx.request, tx.cancel, tx.final == nil
	tx.mu.Unlock()
	if r == nil {
		return
	}
	if open {
		wire, err := encode(r.Response(status))
		if err != nil {
			tx.fsm.Terminate()
		}
		_ = tx.respond(status, wire, cause) // fails if the handler has just answered
	}
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if cause != ErrCancelled || tx.final == cause { //nolint:errorlint // both are our own sentinels
		cancel(cause)
		tx.request, tx.cancel = nil, nil
	}
}

// repeated handles a retransmission, which may come from a new port.
func (tx *serverTx) repeated(flow Flow) {
	tx.mu.Lock()
	tx.flow = flow
	waiting := tx.status == 0 && tx.reply != nil
	tx.mu.Unlock()
	if waiting { // sipgo would stop its timer for 100 Trying and say nothing
		_ = tx.WriteMsg(nil)
		return
	}
	_ = tx.fsm.Receive(tx.fsm.Origin()) // fails only for another method
}

// acknowledge takes the ACK of a refusal. It reports false if the INVITE was not refused.
func (tx *serverTx) acknowledge() bool {
	tx.mu.Lock()
	refused := tx.status >= 300
	tx.mu.Unlock()
	if refused {
		_ = tx.fsm.Receive(&sip.Request{Method: sip.ACK}) // fails only for another method
	}
	return refused
}
