package usrp

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/internal/analog"
	"github.com/crosspatch-iwf/crosspatch/lmr/usrp/internal/packet"
)

// peer is the far end: where it is, and the [analog.Wire] to it.
type peer struct {
	metadata    bool
	drops       *drops.Counter
	unreachable chan error  // the latest sign that sending fails
	spoken      atomic.Bool // it has sent something since it was last down

	mu    sync.Mutex
	conn  *net.UDPConn
	hosts []netip.Addr
	to    netip.AddrPort
	seq   uint32
	buf   []byte
}

func (p *peer) attach(conn *net.UDPConn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.conn = conn
}

// locate records the peer's addresses. It keeps to the one in use if that still works.
func (p *peer) locate(hosts []netip.Addr, port uint16, failed bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	i := slices.Index(hosts, p.to.Addr())
	if i < 0 || failed {
		i = (i + 1) % len(hosts)
	}
	p.hosts, p.to = hosts, netip.AddrPortFrom(hosts[i], port)
}

func (p *peer) address() netip.AddrPort {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.to
}

func (p *peer) is(source netip.Addr) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Contains(p.hosts, source.Unmap())
}

// probe sends an empty datagram, which also holds a NAT open. A bare header
// would not do: dvmbridge takes that for a frame of silence, and keys up.
func (p *peer) probe() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.write(nil)
}

func (p *peer) Key(t lmr.Transmission) {
	if p.metadata && (t.Source != 0 || t.Alias != "") {
		p.send(&packet.Packet{Kind: packet.Talker, Source: t.Source, Callsign: t.Alias})
	}
}

func (p *peer) Send(f *analog.Frame) { p.send(&packet.Packet{Kind: packet.Voice, Frame: *f}) }

func (p *peer) Unkey() { p.send(&packet.Packet{Kind: packet.Unkey}) }

func (p *peer) send(out *packet.Packet) {
	p.mu.Lock()
	defer p.mu.Unlock()
	out.Seq = p.seq
	p.seq++
	p.buf = out.Append(p.buf[:0])
	p.write(p.buf)
}

func (p *peer) write(datagram []byte) {
	switch _, err := p.conn.WriteToUDPAddrPort(datagram, p.to); {
	case errors.Is(err, syscall.ENOBUFS): // our own queue is full, which says nothing of the peer
		p.drops.Add(drops.Overflow, err)
	case err != nil:
		p.failed(p.conn, err)
	}
}

// failed takes the error of a read or a write. ICMP is reported to whichever comes first.
func (p *peer) failed(conn *net.UDPConn, err error) {
	clearICMP(conn)
	select {
	case p.unreachable <- err:
	default:
	}
}
