package sipx

import (
	"cmp"
	"crypto/tls"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
)

// Handler answers a request. It sends the final response before it returns, or
// the peer gets a 500; so it does if the handler panics.
type Handler func(r *Request)

// Config sets up an [Endpoint]. Its functions may be called before [Listen]
// has returned, and from several goroutines at once.
type Config struct {
	// Listen holds addresses such as udp://127.0.0.1:5060, tcp://[::]:0 or
	// tls://0.0.0.0:5061. A wildcard covers its own IP version only. Sending on
	// UDP needs a UDP listener; TCP and TLS need none.
	Listen []string
	// Advertise replaces the local address in Via and Contact. It is "host",
	// which keeps the listener's port, "host:port", or "host:0" for no port. The
	// host may be any name: it is never looked up.
	Advertise string

	// TLS serves the tls:// listeners.
	TLS *tls.Config
	// DialTLS gives the settings for dialling a flow. If it is nil or returns
	// nil, the system's roots apply. ServerName defaults to [Flow.Host].
	DialTLS func(Flow) *tls.Config

	// Screen, if set, sees where each UDP datagram came from before it is parsed.
	// It returns the flow on which to answer, or false to drop the datagram in
	// silence. It runs on the socket's reader and must be quick.
	Screen func(Flow) (Flow, bool)
	// Handler gets each valid request outside a dialog, but never ACK or CANCEL.
	// Nil answers 405.
	Handler Handler
	// Admit decides whether Handler gets a request, or the peer a 503 with
	// Retry-After. load runs from 0 to 1, where all are refused without asking,
	// so `load < 0.75 || emergency(r)` keeps room for emergencies. Requests in a
	// dialog always pass. It runs on the socket's reader: it must be quick, and
	// must not answer. Nil admits all.
	Admit func(r *Request, load float64) bool
	// FlowClosed reports that an established TCP or TLS connection has closed,
	// other than by [Endpoint.Close]. Dialogs on it go on.
	FlowClosed func(Flow)
	// Credentials, if set, answers the 401 or 407 to any request that we send,
	// in a dialog or not, by sending it again. An empty user declines.
	Credentials func(req *sip.Request) (user, password string)

	// Supported lists the option tags that a peer may Require, besides "timer".
	Supported []string
	// MinSessionExpires is the shortest session interval accepted (RFC 4028
	// Min-SE). The default is 90 s.
	MinSessionExpires time.Duration

	MaxHandlers    int // calls of Handler at once; default 16384
	MaxConnections int // accepted TCP and TLS connections; default 16384; see [Request.Vouch]
	MaxMessageSize int // octets received in one message; default 65535

	Log   zerolog.Logger
	Drops *drops.Counter // may be nil
}

// Causes of drops, besides those in package drops.
const (
	causeShed        drops.Cause = "shed"
	causeUnread      drops.Cause = "shed-unread"
	causePanic       drops.Cause = "panic"
	causeStalled     drops.Cause = "stalled"
	causeHandshake   drops.Cause = "tls-handshake"
	causeTooLarge    drops.Cause = "too-large"
	causeConnections drops.Cause = "too-many-connections"
	causeSocket      drops.Cause = "socket-error"
)

func (c Config) withDefaults() Config {
	c.MinSessionExpires = cmp.Or(c.MinSessionExpires, 90*time.Second)
	c.MaxHandlers = cmp.Or(c.MaxHandlers, 16384)
	c.MaxConnections = cmp.Or(c.MaxConnections, 16384)
	c.MaxMessageSize = cmp.Or(c.MaxMessageSize, 65535)
	if c.Drops == nil {
		c.Drops = drops.New(c.Log)
	}
	if c.Handler == nil {
		c.Handler = func(r *Request) { r.refuse(sip.StatusMethodNotAllowed) }
	}
	return c
}

// patience is how long a transaction lasts, 64·T1 (RFC 3261 17.1.1.2). A peer
// gets as long to finish a message or a handshake, or to take what we write.
func patience() time.Duration { return 64 * sip.T1 }
