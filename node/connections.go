package node

import (
	"crypto/tls"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/throttle"
)

const (
	maxConnections      = 4096
	connectionsPerToken = 1024
)

// connections bounds those of the HTTP server. One is safe only while it serves a
// request with an API token, so that stalled peers lock nobody out.
type connections struct{ throttle.Connections[net.Conn] }

func newConnections() *connections {
	return &connections{throttle.Connections[net.Conn]{Limit: maxConnections, PerOwner: connectionsPerToken}}
}

func (c *connections) track(conn net.Conn, state http.ConnState) {
	switch state {
	case http.StateNew:
		from, _ := netip.ParseAddrPort(conn.RemoteAddr().String())
		evicted, full := c.Open(conn, from.Addr())
		if secure, ok := evicted.(*tls.Conn); ok {
			evicted = secure.NetConn() // a TLS goodbye could wait for the peer
		}
		if full {
			evicted.Close()
		}
	case http.StateIdle:
		c.Vouch(conn, throttle.Stranger)
	case http.StateHijacked, http.StateClosed:
		c.Close(conn)
	}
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
