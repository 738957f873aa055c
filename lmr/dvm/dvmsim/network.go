// Package dvmsim simulates a DVM network on its real wire protocol: an FNE with
// its REST report and patch registry, a site with radios, and a console. Any
// peer that logs in is taken for the gateway.
//
// It follows what a real FNE was seen to do, collisions and silent drops included.
package dvmsim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/fne"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/p25"
)

// Config describes a network.
type Config struct {
	// Address is the FNE's IP address and traffic port; the next port is used
	// too. By default it is a free one on 127.0.0.1.
	Address string
	// Password serves both peers and REST.
	Password string
	// Key turns on link encryption.
	Key []byte
	// Talkgroups are the active ones. With none, all are, and no list of them is pushed.
	Talkgroups []lmr.TalkgroupID
	// Gated are active too, but carry voice only to and from a peer that has
	// announced an affiliation. No class of peer is exempt.
	Gated    []lmr.TalkgroupID
	Inactive []lmr.TalkgroupID
	Barred   []lmr.UnitID
	// NoRegistry makes it an FNE from before the patch registry.
	NoRegistry bool
}

// The peers that the simulator plays.
const (
	fneID     fne.PeerID = 9000100
	siteID    fne.PeerID = 9000101
	consoleID fne.PeerID = 9000102
)

const (
	// maxUnread bounds what is kept for a caller who never asks for it.
	maxUnread = 64
	// housekeeping is how often timeouts are checked.
	housekeeping = 50 * time.Millisecond
)

var system = p25.DefaultNetwork

// ErrClosed is returned by whatever was waiting or talking when the network closed.
var ErrClosed = errors.New("the simulated network has closed")

// Network is a running simulation. Its methods may be called from any goroutine.
type Network struct {
	cfg      Config
	wire     fne.Wire
	traffic  *net.UDPConn
	metadata *net.UDPConn
	rest     *http.Server
	running  sync.WaitGroup
	closed   chan struct{}
	once     sync.Once

	mu      sync.Mutex
	changed chan struct{} // closed and replaced by each update
	outbox  []packet      // sent when the update ends
	path    path

	peers   map[fne.PeerID]*peer
	holders map[destination]holder
	radios  map[lmr.UnitID]lmr.TalkgroupID
	tokens  map[string]string // by client IP

	revision    uint64
	patches     map[string]Patch
	supergroups map[lmr.TalkgroupID]p25.Regroup
	sequence    uint8

	hearing map[fne.StreamID]*Heard
	unread  map[destination][]*Heard
	alarms  []lmr.Alarm
}

// Start starts a network. To restart one, close it and start another on its
// Address: like a real FNE, the new one remembers nothing.
func Start(cfg Config) (*Network, error) {
	wire, err := fne.NewWire(cfg.Key)
	if err != nil {
		return nil, err
	}
	address, err := netip.ParseAddrPort(cmp.Or(cfg.Address, "127.0.0.1:0"))
	if err != nil {
		return nil, fmt.Errorf("address %q is not IP:PORT: %w", cfg.Address, err)
	}
	n := &Network{
		cfg: cfg, wire: wire, closed: make(chan struct{}), changed: make(chan struct{}),
		peers: map[fne.PeerID]*peer{}, holders: map[destination]holder{},
		radios: map[lmr.UnitID]lmr.TalkgroupID{}, tokens: map[string]string{},
		patches: map[string]Patch{}, supergroups: map[lmr.TalkgroupID]p25.Regroup{},
		hearing: map[fne.StreamID]*Heard{}, unread: map[destination][]*Heard{},
	}
	listener, err := n.listen(address)
	for tries := 0; err != nil && address.Port() == 0 && tries < 100; tries++ {
		listener, err = n.listen(address) // a free port's neighbour may be taken
	}
	if err != nil {
		return nil, err
	}
	n.rest = n.restServer()
	n.running.Go(func() { _ = n.rest.Serve(listener) }) // ends at Close
	n.running.Go(func() { n.read(n.traffic) })
	n.running.Go(func() { n.read(n.metadata) })
	n.running.Go(n.keepHouse)
	return n, nil
}

// listen puts REST on the traffic port's number, so that one address restarts everything.
func (n *Network) listen(address netip.AddrPort) (rest net.Listener, err error) {
	if n.traffic, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(address)); err != nil {
		return nil, err
	}
	next := *n.traffic.LocalAddr().(*net.UDPAddr)
	next.Port++
	if n.metadata, err = net.ListenUDP("udp", &next); err == nil {
		if rest, err = net.Listen("tcp", n.Address()); err == nil {
			return rest, nil
		}
		n.metadata.Close()
	}
	n.traffic.Close()
	return nil, err
}

// Address returns the FNE's IP address and traffic port.
func (n *Network) Address() string { return n.traffic.LocalAddr().String() }

// RESTURL returns where the FNE reports affiliations.
func (n *Network) RESTURL() string { return "http://" + n.Address() }

// Close tells the peers that the FNE is shutting down, and waits for all to
// stop. To play a crash, call Silence(true) first.
func (n *Network) Close() {
	n.once.Do(func() {
		n.update(func() {
			n.path.Jitter = 0
			for _, p := range n.peers {
				n.send(p, fne.FNEClosing, fne.Empty())
			}
		})
		close(n.closed)
		n.traffic.Close()
		n.metadata.Close()
		n.rest.Close()
		n.running.Wait()
	})
}

// update changes the state, wakes those who wait on it, and sends what the change queued.
func (n *Network) update(change func()) {
	n.mu.Lock()
	change()
	close(n.changed)
	n.changed = make(chan struct{})
	outbox := n.outbox
	n.outbox = nil
	n.mu.Unlock()
	for _, p := range outbox {
		after(p.delay, func() { _, _ = p.from.WriteToUDPAddrPort(p.data, p.to) }) // a failure is a lost datagram
	}
}

// await returns once ready, which runs under the lock, reports true.
func (n *Network) await(ctx context.Context, what string, ready func() bool) error {
	for {
		n.mu.Lock()
		ok, changed := ready(), n.changed
		n.mu.Unlock()
		if ok {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return fmt.Errorf("waiting for %s: %w", what, ctx.Err())
		case <-n.closed:
			return fmt.Errorf("waiting for %s: %w", what, ErrClosed)
		}
	}
}

func (n *Network) keepHouse() {
	ticker := time.NewTicker(housekeeping)
	defer ticker.Stop()
	for {
		select {
		case <-n.closed:
			return
		case now := <-ticker.C:
			n.update(func() {
				n.expirePeers(now)
				n.expireHearing(now)
			})
		}
	}
}
