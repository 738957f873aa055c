// Package client is an MCPTT client (TS 24.379, TS 24.380) for tests, demos and
// commissioning. It has no microphone or speaker: speech goes in and comes out as PCM.
//
//	alice, err := client.Dial(ctx, client.Config{
//		Server: "udp://127.0.0.1:5060", User: "sip:alice@county.example.org", Password: "secret",
//	})
//	defer alice.Close()
//	groups, err := alice.Affiliate(ctx, "sip:fire@county.example.org")
//	call, err := alice.CallGroup(ctx, "sip:fire@county.example.org", client.CallOptions{})
//	err = call.Talk(ctx, pcm, 16000)
//
//	burst, err := client.Next[client.Burst](ctx, bob)
//
// A method that takes a context waits for the server, and returns a [*Refusal]
// if that says no. What happens is also an [Event]. All methods are safe for
// concurrent use. A client holds one socket, and two more for each call.
package client

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// ErrClosed is the error of whatever is cut short by [Client.Close].
var ErrClosed = errors.New("the client is closed")

// Client is one user's device.
type Client struct {
	cfg      Config
	identity sip.Uri
	psi      sip.Uri
	endpoint *sipx.Endpoint
	flow     atomic.Pointer[sipx.Flow]

	ctx     context.Context // ends with Close
	cancel  context.CancelCauseFunc
	workers sync.WaitGroup

	events         backlog
	droppedPackets atomic.Int64

	registration registration
	affiliations presence
	aliases      presence
	documents    documentWatch
	obeying      turn // a command reads the affiliations and then replaces them

	mu       sync.Mutex
	calls    []*Call
	regroups map[string]Regroup
	location locationState
}

// Dial opens a client and registers it.
func Dial(ctx context.Context, cfg Config) (*Client, error) {
	c, err := Open(ctx, cfg)
	if err != nil {
		return nil, err
	}
	if err := c.Register(ctx); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// Open returns a client that has not yet sent anything.
func Open(ctx context.Context, cfg Config) (*Client, error) {
	cfg, err := cfg.complete()
	if err != nil {
		return nil, err
	}
	c := &Client{cfg: cfg, obeying: newTurn(), regroups: map[string]Regroup{}}
	if c.identity, err = parseURI("public ID", cfg.PublicID); err != nil {
		return nil, err
	}
	if c.psi, err = parseURI("PSI", cfg.PSI); err != nil {
		return nil, err
	}
	c.events.limit = cfg.Backlog
	c.registration.init(c)
	c.affiliations.init(c, body.Info{}, c.readAffiliations)
	c.aliases.init(c, body.Info{RequestType: body.AliasStatus}, c.readAliases)
	c.documents.init(c)
	c.ctx, c.cancel = context.WithCancelCause(context.Background())
	if err := c.listen(ctx); err != nil {
		c.cancel(err)
		return nil, err
	}
	if err := c.resolve(ctx); err != nil {
		c.Close()
		return nil, err
	}
	c.spawn(c.maintain)
	return c, nil
}

func (c *Client) listen(ctx context.Context) error {
	server, err := sipx.ParseAddress(c.cfg.Server)
	if err != nil {
		return err
	}
	if !c.cfg.Local.IsValid() {
		// Connecting a UDP socket finds the route and sends nothing.
		probe, err := new(net.Dialer).DialContext(ctx, "udp", net.JoinHostPort(server.Host, strconv.Itoa(int(server.Port))))
		if err != nil {
			return fmt.Errorf("reaching %s: %w", server, err)
		}
		c.cfg.Local = probe.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
		probe.Close()
	}
	cfg := sipx.Config{
		Handler:        c.handle,
		MaxMessageSize: body.MaxSize,
		DialTLS:        func(sipx.Flow) *tls.Config { return c.cfg.TLS },
		FlowClosed:     func(sipx.Flow) { c.registration.lose(sipx.ErrFlowClosed) },
	}
	// A proxy may connect to our Contact; a server uses the connection that we made.
	if server.Transport == sipx.UDP || server.Transport == sipx.TCP && c.cfg.Proxy {
		cfg.Listen = []string{sipx.Address{Transport: server.Transport, Host: c.cfg.Local.String()}.String()}
	}
	if c.cfg.Advertise.IsValid() {
		cfg.Advertise = c.cfg.Advertise.String()
	}
	if c.cfg.Password != "" {
		cfg.Credentials = func(*sip.Request) (string, string) { return c.identity.User, c.cfg.Password }
	}
	c.endpoint, err = sipx.Listen(cfg)
	return err
}

func (c *Client) resolve(ctx context.Context) error {
	flow, err := c.endpoint.Resolve(ctx, c.cfg.Server)
	if err == nil {
		c.flow.Store(&flow)
	}
	return err
}

// isServer reports whether a packet's source is the server or proxy.
func (c *Client) isServer(ip netip.Addr) bool {
	flow := c.flow.Load()
	return flow != nil && flow.Remote.Addr() == ip
}

// Close hangs up any calls, closes the sockets and waits for the client's
// goroutines. The server still counts it as registered: see [Client.LogOff].
func (c *Client) Close() error {
	c.mu.Lock()
	c.cancel(ErrClosed)
	c.mu.Unlock()
	err := c.endpoint.Close()
	c.workers.Wait()
	c.events.close()
	return err
}

// spawn runs work on a goroutine that Close waits for, or reports false if Close has begun.
func (c *Client) spawn(work func()) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx.Err() != nil {
		return false
	}
	c.workers.Go(work)
	return true
}

// User returns the MCPTT ID in its canonical spelling.
func (c *Client) User() string { return c.cfg.User }

// ID returns the MCPTT client ID.
func (c *Client) ID() string { return c.cfg.ClientID }

func (c *Client) clientID() mc.ClientID { return mc.ClientID(c.cfg.ClientID) }

// Calls returns the calls in progress, oldest first.
func (c *Client) Calls() []*Call {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.calls)
}

// Drops counts what a client has thrown away.
type Drops struct {
	Events  int // pushed out of a full backlog
	Packets int // media that was malformed, or not from the server
}

// Drops returns the counts so far.
func (c *Client) Drops() Drops {
	return Drops{Events: int(c.events.dropped.Load()), Packets: int(c.droppedPackets.Load())}
}
