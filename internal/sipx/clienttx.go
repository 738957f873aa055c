package sipx

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
)

// clientKey matches a response to its request (RFC 3261 17.1.3).
type clientKey struct {
	branch string
	method sip.RequestMethod
}

const (
	inboxSize = 8
	maxForks  = 4 // final responses to one INVITE that are acknowledged
)

// clientTx is the connection of one of sipgo's client transactions. One
// goroutine calls next until the final response, and then finish.
type clientTx struct {
	sharedConnection
	e     *Endpoint
	key   clientKey
	flow  Flow
	req   *sip.Request
	fsm   *sip.ClientTx
	conn  context.Context // ends with the flow's connection
	inbox chan *sip.Response

	proceeding bool // a provisional response has come

	mu     sync.Mutex
	acks   map[string][]byte   // by To tag, to repeat when a final response is repeated
	onFork func(*sip.Response) // set once an INVITE is answered; gets any other 2xx
}

// stamp gives req a top Via with a new branch.
func (e *Endpoint) stamp(req *sip.Request, flow Flow) {
	if req.Via() == nil {
		via := &sip.ViaHeader{ProtocolName: "SIP", ProtocolVersion: "2.0", Transport: flow.Transport.via()}
		via.Host, via.Port = e.sentBy(flow)
		via.Params = sip.HeaderParams{{K: "branch"}, {K: "rport"}}
		req.PrependHeader(via)
	}
	req.Via().Params.Add("branch", sip.RFC3261BranchMagicCookie+rand.Text())
}

// start sends req, which has its Via and is ours from now on.
func (e *Endpoint) start(flow Flow, req *sip.Request) (*clientTx, error) {
	tx := &clientTx{
		e: e, key: clientKey{param(req.Via().Params, "branch"), req.Method}, flow: flow, req: req,
		conn: context.Background(), inbox: make(chan *sip.Response, inboxSize),
	}
	if flow.Transport != UDP {
		s, err := e.stream(flow)
		if err != nil {
			return nil, err
		}
		tx.conn = s.ctx
	}
	req.SetTransport(flow.Transport.via())
	tx.fsm = sip.NewClientTx("", req, tx, quiet)
	e.mu.Lock()
	closed := e.closed
	e.clients[tx.key] = tx
	e.mu.Unlock()
	err := ErrClosed
	if !closed {
		err = tx.fsm.Init()
	}
	if err != nil {
		tx.finish()
		return nil, err
	}
	return tx, nil
}

// WriteMsg sends the request, or the ACK that sipgo makes for a refusal.
func (tx *clientTx) WriteMsg(msg sip.Message) error {
	req := msg.(*sip.Request)
	wire, err := encode(req)
	if err != nil {
		return err
	}
	if req.IsAck() {
		tx.mu.Lock()
		if tx.acks == nil {
			tx.acks = map[string][]byte{}
		}
		tx.acks[tag(req.To().Params)] = wire
		tx.mu.Unlock()
	}
	return tx.e.write(tx.flow, wire)
}

func (e *Endpoint) receiveResponse(res *sip.Response, flow Flow) {
	if res.Via() == nil || res.CSeq() == nil || res.To() == nil || res.From() == nil || res.CallID() == nil ||
		res.StatusCode < 100 || res.StatusCode > 699 {
		e.cfg.Drops.Add(drops.Malformed, fmt.Errorf("SIP response from %s", flow))
		return
	}
	method := sip.RequestMethod(strings.TrimSpace(string(res.CSeq().MethodName)))
	e.mu.Lock()
	tx := e.clients[clientKey{param(res.Via().Params, "branch"), method}]
	e.mu.Unlock()
	switch {
	case tx == nil: // a retransmission, after the first was taken
	case !samePeer(tx.flow, flow):
		e.cfg.Drops.Add(drops.WrongSource, fmt.Errorf("%s answered a request sent to %s", flow, tx.flow))
	default:
		tx.deliver(res)
	}
}

// samePeer reports whether got may be the peer of want, perhaps on a new port or connection.
func samePeer(want, got Flow) bool {
	return want.Remote.Addr() == got.Remote.Addr() && (want.Transport != TLS || got.Transport == TLS)
}

func (tx *clientTx) deliver(res *sip.Response) {
	tx.mu.Lock()
	toTag := tag(res.To().Params)
	ack, known := tx.acks[toTag]
	onFork := tx.onFork
	forked := onFork != nil && !known && res.IsSuccess() && len(tx.acks) < maxForks
	if forked {
		tx.acks[toTag] = nil
	}
	tx.mu.Unlock()

	switch {
	case ack != nil && !res.IsProvisional():
		_ = tx.e.write(tx.flow, ack) // the peer repeats itself if this is lost
	case forked:
		tx.e.spawn(func() { onFork(res) })
	case res.IsProvisional() && len(tx.inbox) >= inboxSize/2: // leave room for the final one
	default:
		select {
		case tx.inbox <- res:
		default:
		}
	}
}

// next waits for a response.
func (tx *clientTx) next(ctx context.Context) (*sip.Response, error) {
	var err error
	select {
	case res := <-tx.inbox:
		return tx.advance(res), nil
	case <-ctx.Done():
		err = context.Cause(ctx)
	case <-tx.conn.Done():
		err = context.Cause(tx.conn)
	case <-tx.e.ctx.Done():
		err = ErrClosed
	case <-tx.fsm.Done():
		if err = tx.fsm.Err(); errors.Is(err, sip.ErrTransactionTimeout) {
			err = fmt.Errorf("%s to %s: %w", tx.req.Method, tx.flow, ErrTimeout)
		}
	}
	if len(tx.inbox) > 0 { // the peer answered before it closed the connection
		return tx.advance(<-tx.inbox), nil
	}
	return nil, err
}

// advance lets sipgo stop retransmitting, and acknowledge a refused INVITE.
func (tx *clientTx) advance(res *sip.Response) *sip.Response {
	tx.proceeding = true
	if res.IsProvisional() || tx.req.IsInvite() && !res.IsSuccess() {
		go tx.fsm.Receive(res) // returns once res is taken below
		select {
		case <-tx.fsm.Responses():
		case <-tx.fsm.Done():
		}
	}
	return res
}

// final waits for the final response. onProvisional may be nil.
func (tx *clientTx) final(ctx context.Context, onProvisional func(*sip.Response)) (*sip.Response, error) {
	for {
		res, err := tx.next(ctx)
		if err != nil || !res.IsProvisional() {
			return res, err
		}
		if onProvisional != nil {
			onProvisional(res)
		}
	}
}

// finish ends the transaction. One that has sent an ACK stays to repeat it (RFC 6026 7.2).
func (tx *clientTx) finish() {
	tx.fsm.Terminate()
	forget := func() {
		tx.e.mu.Lock()
		defer tx.e.mu.Unlock()
		delete(tx.e.clients, tx.key)
	}
	tx.mu.Lock()
	linger := tx.acks != nil
	tx.mu.Unlock()
	if linger {
		time.AfterFunc(patience(), forget)
	} else {
		forget()
	}
}

// cancel gives up an INVITE (RFC 3261 9.1), and returns the final response if one still comes.
func (tx *clientTx) cancel() *sip.Response {
	if !tx.proceeding { // a CANCEL must not overtake its INVITE
		if res, err := tx.next(context.Background()); err != nil || !res.IsProvisional() {
			return res
		}
	}
	req := sip.NewRequest(sip.CANCEL, tx.req.Recipient)
	req.AppendHeader(tx.req.Via().Clone())
	for _, name := range []string{"Route", "Max-Forwards", "From", "To", "Call-ID"} {
		sip.CopyHeaders(name, tx.req, req)
	}
	req.AppendHeader(&sip.CSeqHeader{SeqNo: tx.req.CSeq().SeqNo, MethodName: sip.CANCEL})

	ctx, stop := context.WithTimeout(context.Background(), patience())
	defer stop()
	if cancelling, err := tx.e.start(tx.flow, req); err == nil {
		if !tx.e.spawn(func() {
			defer cancelling.finish()
			_, _ = cancelling.final(ctx, nil) // only the INVITE's own response matters
		}) {
			cancelling.finish()
		}
	}
	res, _ := tx.final(ctx, nil) // nil if the peer has gone
	return res
}
