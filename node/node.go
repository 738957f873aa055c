// Package node runs one Crosspatch from its configuration: the store, the MCPTT
// server, the gateway with its radio links, and the REST API.
package node

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/lmr"
)

// Node is a running Crosspatch. It is safe for concurrent use.
type Node struct {
	options
	log   zerolog.Logger
	level levelGate
	web   *web
	// active is nil on a standby. It is written under mu.
	active atomic.Pointer[service]

	loginWeb *web   // nil without login.listen
	loginURL string // empty while login is off

	stopCampaign context.CancelFunc
	campaigner   sync.WaitGroup
	failed       chan error
	close        func() error

	mu     sync.Mutex
	setup  *setup
	closed bool
}

// Option changes how a node is made.
type Option func(*options)

type options struct {
	links   map[configs.LinkName]lmr.Link
	version string
}

// WithLink supplies the link that the configuration calls name, whatever its type
// there. With etcd, the link is run once for each term as the active node.
func WithLink(name configs.LinkName, link lmr.Link) Option {
	return func(o *options) { o.links[name] = link }
}

// WithVersion sets the version that the API reports.
func WithVersion(version string) Option { return func(o *options) { o.version = version } }

func gather(opts []Option) options {
	o := options{links: map[configs.LinkName]lmr.Link{}, version: "unknown"}
	for _, opt := range opts {
		opt(&o)
	}
	return o
}

// Check finds all that [Start] would refuse short of opening a socket or the
// store: beyond the configuration's own checks, certificates and each protocol's limits.
func Check(config *configs.Config, opts ...Option) error {
	_, err := prepare(config, gather(opts))
	return err
}

// Start returns once the node serves or, with etcd, stands by for election.
// The context bounds only the start. The configuration is copied, and its
// log.level filters what log lets through.
func Start(ctx context.Context, config *configs.Config, log zerolog.Logger, opts ...Option) (*Node, error) {
	n := &Node{options: gather(opts), failed: make(chan error, 1), stopCampaign: func() {}}
	n.log, n.close = log.Sample(&n.level), sync.OnceValue(n.shutDown)
	setup, err := prepare(config, n.options)
	if err != nil {
		return nil, err
	}
	if n.web, err = listen(setup, "api.listen", setup.API.Listen, setup.apiTLS != nil, n.log); err != nil {
		return nil, err
	}
	if err := n.listenForLogin(setup); err != nil {
		return nil, errors.Join(err, n.web.listener.Close())
	}
	n.adopt(setup)
	if len(setup.Store.Etcd) > 0 {
		var campaign context.Context
		campaign, n.stopCampaign = context.WithCancel(context.Background())
		n.campaigner.Go(func() { n.campaign(campaign, setup.etcd) })
	} else if err := n.serveAlone(ctx); err != nil {
		for _, w := range n.webs() {
			err = errors.Join(err, w.listener.Close())
		}
		return nil, err
	}
	for _, w := range n.webs() {
		w.serve(&n.active, n.fail)
	}
	return n, nil
}

func (n *Node) adopt(s *setup) {
	n.setup = s
	n.level.set(s.Log.Level)
	n.web.tls.Store(s.apiTLS)
	if n.loginWeb != nil {
		n.loginWeb.tls.Store(s.loginTLS.listener)
	}
	for _, warning := range s.Warnings() {
		n.log.Warn().Msg(warning.Error())
	}
}

func (n *Node) serveAlone(ctx context.Context) error {
	st, err := openBolt(n.setup.Config)
	if err != nil {
		return err
	}
	return n.activate(ctx, st)
}

// activate serves from a store, which it closes if it fails.
func (n *Node) activate(ctx context.Context, st store.Store) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	s, err := n.startService(ctx, st)
	if err == nil {
		n.active.Store(s)
		n.log.Info().Str("domain", string(n.setup.Domain)).Strs("sip", s.server.Addresses()).Str("api", n.APIURL()).Msg("serving")
	}
	return err
}

func (n *Node) deactivate() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if s := n.active.Swap(nil); s != nil {
		return s.close()
	}
	return nil
}

// SIPAddresses returns the addresses of sip.listen with their actual ports, in
// that order, such as udp://127.0.0.1:5060. A standby has none.
func (n *Node) SIPAddresses() []string {
	if s := n.active.Load(); s != nil {
		return s.server.Addresses()
	}
	return nil
}

// APIURL returns the root of the REST API, such as http://127.0.0.1:8080.
func (n *Node) APIURL() string { return n.web.url }

// Failed delivers the reason if the node cannot go on, as when etcd refuses its password. Close it then.
func (n *Node) Failed() <-chan error { return n.failed }

func (n *Node) fail(err error) {
	select {
	case n.failed <- err:
	default:
	}
}

// Close unkeys the radios, ends every call and releases the sockets and the store. It may be called again.
func (n *Node) Close() error { return n.close() }

func (n *Node) shutDown() error {
	n.mu.Lock()
	n.closed = true
	n.mu.Unlock()
	n.stopCampaign()
	n.campaigner.Wait()
	for _, w := range n.webs() {
		defer w.close()
	}
	return n.deactivate()
}
