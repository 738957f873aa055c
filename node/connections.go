package node

import (
	"crypto/tls"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// connections bounds those of the HTTP server. At the limit, the one that has
// waited longest without a request makes room, so that stalled peers lock nobody out.
type connections struct {
	limit   int
	mu      sync.Mutex
	open    map[net.Conn]bool
	waiting []net.Conn // oldest first
}

func newConnections(limit int) *connections {
	return &connections{limit: limit, open: map[net.Conn]bool{}}
}

func (c *connections) track(conn net.Conn, state http.ConnState) {
	evicted := c.note(conn, state)
	if secure, ok := evicted.(*tls.Conn); ok {
		evicted = secure.NetConn() // a TLS goodbye could wait for the peer
	}
	if evicted != nil {
		evicted.Close()
	}
}

func (c *connections) note(conn net.Conn, state http.ConnState) (evicted net.Conn) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.waiting = slices.DeleteFunc(c.waiting, func(other net.Conn) bool { return other == conn })
	switch state {
	case http.StateNew, http.StateIdle:
		c.open[conn], c.waiting = true, append(c.waiting, conn)
	case http.StateHijacked, http.StateClosed:
		delete(c.open, conn)
	}
	if len(c.open) > c.limit && len(c.waiting) > 0 {
		evicted, c.waiting = c.waiting[0], c.waiting[1:]
		delete(c.open, evicted)
	}
	return evicted
}

// impatientListener's connections give up on a peer that has stopped reading.
type impatientListener struct {
	net.Listener
	patience time.Duration
}

func (l impatientListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &impatientConn{Conn: conn, patience: l.patience}, nil
}

type impatientConn struct {
	net.Conn
	patience time.Duration
	// timed is set while the handler has a deadline of its own.
	timed atomic.Bool
}

const writeChunk = 64 << 10

func (c *impatientConn) Write(data []byte) (written int, err error) {
	for chunk := range slices.Chunk(data, writeChunk) {
		if !c.timed.Load() {
			_ = c.Conn.SetWriteDeadline(time.Now().Add(c.patience)) // if it fails, so does the write
		}
		n, err := c.Conn.Write(chunk)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}

func (c *impatientConn) SetWriteDeadline(t time.Time) error {
	c.timed.Store(!t.IsZero())
	return c.Conn.SetWriteDeadline(t)
}

// CloseWrite lets the server's refusal reach a peer that is still sending.
func (c *impatientConn) CloseWrite() error {
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		return tcp.CloseWrite()
	}
	return nil
}
