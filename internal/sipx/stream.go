package sipx

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/backoff"
	"github.com/crosspatch-iwf/crosspatch/internal/throttle"
)

// queueOverhead is what a queued message costs besides its octets.
const queueOverhead = 64

var errStalled = errors.New("the peer has stalled")

// stream is a TCP or TLS connection. Writes queue up, also while it connects.
type stream struct {
	e    *Endpoint
	flow Flow
	ctx  context.Context // ends, with the cause, when the connection does
	fail context.CancelCauseFunc

	mu       sync.Mutex
	conn     net.Conn // nil until established
	queue    [][]byte
	queued   int // the cost of queue
	backlog  int // and with that of what is being written
	writing  bool
	draining bool
}

// addStream is called with e.mu held. A nil socket is dialled.
func (e *Endpoint) addStream(flow Flow, socket net.Conn) *stream {
	s := &stream{e: e, flow: flow}
	s.ctx, s.fail = context.WithCancelCause(context.Background())
	e.streams[flow] = s
	e.workers.Go(func() { s.run(socket) })
	return s
}

// stream returns the connection of flow, and dials it if that is ours to do.
func (e *Endpoint) stream(flow Flow) (*stream, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	switch s := e.streams[flow]; {
	case s != nil && s.ctx.Err() == nil:
		return s, nil
	case e.closed:
		return nil, ErrClosed
	case flow.Host == "":
		return nil, fmt.Errorf("%s: %w", flow, ErrFlowClosed)
	}
	return e.addStream(flow, nil), nil
}

func (e *Endpoint) acceptStreams(l *listener) {
	pause := backoff.Backoff{Min: 5 * time.Millisecond, Max: time.Second}
	for {
		socket, err := l.tcp.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // such as a full descriptor table, which passes
			e.cfg.Drops.Add(causeSocket, err)
			pause.Wait(e.ctx)
			continue
		}
		pause.Reset()
		flow := Flow{Transport: l.transport, Remote: addrPort(socket.RemoteAddr()), Local: addrPort(socket.LocalAddr())}
		e.accept(flow, socket)
	}
}

func (e *Endpoint) accept(flow Flow, socket net.Conn) {
	evicted, full := e.accepted.Open(flow, flow.Remote.Addr())
	e.mu.Lock()
	if e.closed || evicted == flow {
		socket.Close()
	} else {
		e.addStream(flow, socket)
	}
	old := e.streams[evicted]
	e.mu.Unlock()
	if full {
		e.cfg.Drops.Add(causeConnections, fmt.Errorf("closed %s: the limit is %d", evicted, e.cfg.MaxConnections))
	}
	if old != nil {
		old.close(errors.New("there are too many connections"))
	}
}

func (s *stream) run(socket net.Conn) {
	e := s.e
	conn, peer, err := s.establish(socket)
	if err == nil {
		s.mu.Lock()
		s.conn = conn
		s.startWriter()
		s.mu.Unlock()
		err = s.read(conn, peer)
		s.flush()
	}
	s.close(err)

	s.mu.Lock()
	s.settle(s.takeQueue())
	s.mu.Unlock()
	e.mu.Lock()
	current := e.streams[s.flow] == s
	if current {
		delete(e.streams, s.flow)
	}
	e.mu.Unlock()
	if current {
		e.accepted.Close(s.flow)
	}
	if conn != nil && e.cfg.FlowClosed != nil {
		e.spawn(func() { e.cfg.FlowClosed(s.flow) })
	}
}

func (s *stream) close(cause error) {
	s.fail(fmt.Errorf("%s: %w: %w", s.flow, ErrFlowClosed, cause))
}

// establish dials and shakes hands as needed. It returns the peer's certificate if that was verified.
func (s *stream) establish(socket net.Conn) (net.Conn, *x509.Certificate, error) {
	ctx, cancel := context.WithTimeout(s.ctx, patience())
	defer cancel()
	if socket == nil {
		dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: s.flow.Local.Addr().AsSlice(), Zone: s.flow.Local.Addr().Zone()}}
		var err error
		if socket, err = dialer.DialContext(ctx, "tcp", s.flow.Remote.String()); err != nil {
			return nil, nil, err
		}
	}
	s.e.workers.Add(1)
	context.AfterFunc(s.ctx, func() {
		defer s.e.workers.Done()
		socket.Close()
	})
	if s.flow.Transport != TLS {
		return socket, nil, nil
	}
	conn := s.secure(socket)
	if err := conn.HandshakeContext(ctx); err != nil {
		s.e.cfg.Drops.Add(causeHandshake, fmt.Errorf("%s: %w", s.flow, err))
		return nil, nil, err
	}
	if chains := conn.ConnectionState().VerifiedChains; len(chains) > 0 {
		return conn, chains[0][0], nil
	}
	return conn, nil, nil
}

func (s *stream) secure(socket net.Conn) *tls.Conn {
	if s.flow.Host == "" {
		return tls.Server(socket, s.e.cfg.TLS)
	}
	var cfg *tls.Config
	if s.e.cfg.DialTLS != nil {
		cfg = s.e.cfg.DialTLS(s.flow).Clone()
	}
	if cfg == nil {
		cfg = new(tls.Config)
	}
	if cfg.ServerName == "" {
		cfg.ServerName = s.flow.Host
	}
	return tls.Client(socket, cfg)
}

func (s *stream) write(message []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	cost := len(message) + queueOverhead
	squeezed := s.backlog+cost > ordinarySize && s.e.backlog.Load() > maxBacklogs && s.e.ownerOf(s.flow) == throttle.Stranger
	if (squeezed || s.backlog+cost > maxBacklog) && s.ctx.Err() == nil {
		s.stalled()
	}
	if s.ctx.Err() != nil {
		return context.Cause(s.ctx)
	}
	s.queue = append(s.queue, message)
	s.queued += cost
	s.backlog += cost
	s.e.backlog.Add(int64(cost))
	s.startWriter()
	return nil
}

// takeQueue empties the queue, and returns what to settle once that has left. s.mu is held.
func (s *stream) takeQueue() (cost int) {
	cost, s.queue, s.queued = s.queued, nil, 0
	return cost
}

func (s *stream) settle(cost int) {
	s.backlog -= cost
	s.e.backlog.Add(-int64(cost))
}

func (s *stream) stalled() {
	s.e.cfg.Drops.Add(causeStalled, fmt.Errorf("%s does not read", s.flow))
	s.close(errStalled)
}

// startWriter is called with s.mu held. The reader has not yet returned, since
// s.ctx is live, so the wait group is not at zero.
func (s *stream) startWriter() {
	if !s.writing && s.conn != nil && len(s.queue) > 0 && s.ctx.Err() == nil {
		s.writing = true
		s.e.workers.Go(s.writeQueue)
	}
}

func (s *stream) writeQueue() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.queue) > 0 && s.ctx.Err() == nil {
		batch := net.Buffers(s.queue)
		cost := s.takeQueue()
		if !s.draining {
			_ = s.conn.SetWriteDeadline(time.Now().Add(patience())) // if this fails, so does the write
		}
		s.mu.Unlock()
		_, err := batch.WriteTo(s.conn)
		s.mu.Lock()
		s.settle(cost)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			s.stalled()
		} else if err != nil {
			s.close(err)
		}
	}
	s.writing = false
	if s.draining {
		s.close(net.ErrClosed)
	}
}

// flush gives what is queued, such as the 400 for a bad message, T1 to leave.
func (s *stream) flush() {
	s.drain(time.Now().Add(sip.T1))
	<-s.ctx.Done()
}

// drain closes the connection once its queue is empty, or at the deadline.
func (s *stream) drain(deadline time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.draining = true
	if s.writing {
		_ = s.conn.SetWriteDeadline(deadline) // if this fails, so does the write
	} else {
		s.close(net.ErrClosed)
	}
}
