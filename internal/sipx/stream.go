package sipx

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/backoff"
)

const (
	maxBacklog = 4 << 20 // octets waiting for one peer, past which it counts as stalled
	readSize   = 2048    // every connection holds this much, so it is small
)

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
	backlog  int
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
		e.mu.Lock()
		room := !e.closed && e.accepted < e.cfg.MaxConnections
		if room {
			e.accepted++
			e.addStream(flow, socket)
		}
		e.mu.Unlock()
		if !room {
			e.cfg.Drops.Add(causeConnections, fmt.Errorf("refused %s: the limit is %d", flow, e.cfg.MaxConnections))
			socket.Close()
		}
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

	e.mu.Lock()
	if s.flow.Host == "" {
		e.accepted--
	}
	if e.streams[s.flow] == s {
		delete(e.streams, s.flow)
	}
	e.mu.Unlock()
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

// read passes on messages until the connection fails. A peer may idle between
// messages, but not within one, nor before its first.
func (s *stream) read(conn net.Conn, peer *x509.Certificate) (err error) {
	err = errors.New("the parser failed")
	defer s.e.survive()
	parser := s.e.parser.NewSIPStream()
	defer parser.Close()
	if s.flow.Host == "" {
		_ = conn.SetReadDeadline(time.Now().Add(patience())) // if this fails, so does Read
	}
	buf := make([]byte, readSize)
	for partial := false; ; {
		n, err := conn.Read(buf)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			s.e.cfg.Drops.Add(causeStalled, fmt.Errorf("%s sent no whole message", s.flow))
		}
		if n == 0 && err != nil {
			return err
		}
		if !partial && s.keepAlive(buf[:n]) {
			continue
		}
		_, _ = parser.Write(buf[:n]) // appends to a buffer
		whole, more, err := s.parse(parser, peer)
		switch {
		case err != nil:
			return err
		case more && (whole || !partial):
			_ = conn.SetReadDeadline(time.Now().Add(patience()))
		case !more:
			_ = conn.SetReadDeadline(time.Time{})
		}
		partial = more
	}
}

// parse passes on the messages in parser. It reports whether there were any,
// and whether part of another remains.
func (s *stream) parse(parser *sip.ParserStream, peer *x509.Certificate) (whole, more bool, err error) {
	for {
		msg, _, err := parser.ParseNext()
		if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) {
			return whole, true, nil
		}
		if err != nil {
			s.e.unparsed(msg, err, s.flow)
			return whole, false, errors.New("the peer sent a malformed or oversized message")
		}
		whole = true
		s.e.receive(msg, s.flow, peer)
		if rest := parser.Buffer(); s.keepAlive(rest.Bytes()) {
			parser.Close() // an idle connection holds no buffer
			return true, false, nil
		}
	}
}

// keepAlive reports whether data holds only blank lines, and answers a ping (RFC 5626 3.5.1).
func (s *stream) keepAlive(data []byte) bool {
	if len(bytes.TrimLeft(data, "\r\n")) > 0 {
		return false
	}
	if len(data) >= len("\r\n\r\n") {
		_ = s.write([]byte("\r\n")) // a failure closes the connection
	}
	return true
}

func (s *stream) write(message []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.backlog+len(message) > maxBacklog && s.ctx.Err() == nil {
		s.stalled()
	}
	if s.ctx.Err() != nil {
		return context.Cause(s.ctx)
	}
	s.queue = append(s.queue, message)
	s.backlog += len(message)
	s.startWriter()
	return nil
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
		s.queue = nil
		if !s.draining {
			_ = s.conn.SetWriteDeadline(time.Now().Add(patience())) // if this fails, so does the write
		}
		s.mu.Unlock()
		n, err := batch.WriteTo(s.conn)
		s.mu.Lock()
		s.backlog -= int(n)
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
