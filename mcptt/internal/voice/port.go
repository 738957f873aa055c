package voice

import (
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/crosspatch-iwf/crosspatch/internal/payload"
	"github.com/crosspatch-iwf/crosspatch/internal/udp"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

// portPair is an audio and a floor socket. It belongs to the streams that use
// it rather than to a bridge, so that they keep it when they move.
type portPair struct {
	plane        *Plane
	audio, floor port
	private      bool
	users        int // guarded by plane.mu, like dormant
	// dormant private ports are not read until their leg is connected, so that
	// packets which overtake the peer's answer wait in the kernel.
	dormant bool

	arrival arrival // the audio reader's
}

func (p *Plane) openPair(private bool) (*portPair, error) {
	pair := &portPair{plane: p, private: private}
	if err := pair.audio.open(p.pool, pair.receiveAudio); err != nil {
		return nil, err
	}
	if err := pair.floor.open(p.pool, pair.receiveFloor); err != nil {
		pair.audio.socket.Close()
		return nil, err
	}
	return pair, nil
}

func (pair *portPair) serve() {
	pair.plane.running.Go(pair.audio.socket.Serve)
	pair.plane.running.Go(pair.floor.socket.Serve)
}

func (pair *portPair) release() {
	if pair.users--; pair.users == 0 {
		// Closing waits for the readers, which may be waiting for our caller.
		pair.plane.running.Go(func() {
			pair.audio.socket.Close()
			pair.floor.socket.Close()
		})
	}
}

// port is a socket and the peers that may send to it.
type port struct {
	socket *udp.Socket

	mu       sync.Mutex
	byStream map[*Stream]*peer
	byAddr   map[netip.AddrPort]*peer
	latching *peer // the one peer of a private port, if it latches
}

// peer is the far end of one stream on one port.
type peer struct {
	stream    *Stream
	port      *port
	signalled netip.AddrPort
	formats   []payload.Format
	latch     *latch // nil where only the signalled address counts
}

// latch is what a peer's packets have shown of it.
type latch struct {
	addr atomic.Pointer[netip.AddrPort]
	// The latest SSRCs of its packets and of its keep-alives; guarded by port.mu.
	ssrc, idleSSRC floor.Optional[uint32]
}

// address returns where to send.
func (p *peer) address() netip.AddrPort {
	if p.latch != nil {
		if addr := p.latch.addr.Load(); addr != nil {
			return *addr
		}
	}
	return p.signalled
}

func (p *port) open(pool *udp.Pool, receive udp.Receiver) (err error) {
	if p.socket, err = pool.Open(receive); err != nil {
		return err
	}
	p.byStream, p.byAddr = map[*Stream]*peer{}, map[netip.AddrPort]*peer{}
	return nil
}

// plain returns addr in the form that packets arrive with.
func plain(addr netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(addr.Addr().Unmap().WithZone(""), addr.Port())
}

func unicast(addr netip.AddrPort) bool {
	ip := plain(addr).Addr()
	return addr.Port() != 0 && (ip.IsGlobalUnicast() || ip.IsLoopback() || ip.IsLinkLocalUnicast())
}

// check reports whether s may be bound to addr.
func (p *port) check(s *Stream, addr netip.AddrPort) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch other := p.byAddr[plain(addr)]; {
	case !unicast(addr):
		return fmt.Errorf("%v is not a unicast address and port", addr)
	case !p.socket.Reaches(addr.Addr()):
		return fmt.Errorf("%v is not of the media address's family", addr)
	case other != nil && other.stream != s:
		return fmt.Errorf("%v belongs to another leg of the call", addr)
	}
	return nil
}

// bind replaces the peer of s. An invalid addr leaves it with none.
func (p *port) bind(s *Stream, addr netip.AddrPort, latches bool, formats []payload.Format) *peer {
	p.mu.Lock()
	defer p.mu.Unlock()
	old := p.byStream[s]
	if old != nil {
		delete(p.byStream, s)
		delete(p.byAddr, old.signalled)
		p.latching = nil
	}
	if !addr.IsValid() {
		return nil
	}
	next := &peer{stream: s, port: p, signalled: plain(addr), formats: formats}
	p.byStream[s], p.byAddr[next.signalled] = next, next
	if latches {
		p.latching, next.latch = next, &latch{}
		if old != nil && old.latch != nil && old.signalled == next.signalled {
			next.latch = old.latch // a session refresh leaves the NAT as it was
		}
	}
	return next
}

func (p *port) unbind(s *Stream) { p.bind(s, netip.AddrPort{}, false, nil) }

// find returns the peer that a packet may be from. One that latches must then admit it.
func (p *port) find(from netip.AddrPort) *peer {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.latching != nil && p.latching.signalled.Addr() == from.Addr() {
		return p.latching
	}
	return p.byAddr[from]
}

// admit reports whether a valid packet from the peer's IP is the peer's, and
// whether it showed a new port. A keep-alive (idle) can fix the port, since a
// listener may send nothing else, but it yields to the first real packet.
func (p *peer) admit(from netip.AddrPort, ssrc floor.Optional[uint32], idle bool) (ok, learnt bool) {
	l := p.latch
	if l == nil {
		return true, false
	}
	p.port.mu.Lock()
	defer p.port.mu.Unlock()
	if addr := l.addr.Load(); addr == nil || *addr != from {
		known := ssrc.Set && (ssrc == l.ssrc || ssrc == l.idleSSRC)
		if addr != nil && !known && (idle || l.ssrc.Set) {
			return false, false
		}
		l.addr.Store(new(from))
		learnt = true
	}
	if !idle {
		l.ssrc = ssrc
	} else if ssrc.Set {
		l.idleSSRC = ssrc
	}
	return true, learnt
}
