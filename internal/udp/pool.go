// Package udp opens media sockets from a range of ports, and moves datagrams
// through them in batches.
package udp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"syscall"
)

// ErrExhausted means that every even port of the range is in use.
var ErrExhausted = errors.New("no free media port")

// socketBuffer holds a packet for each of 2,000 listeners. It is a ceiling and
// not an allocation, and the kernel lowers it to its own limit.
const socketBuffer = 2 << 20

// Range is a span of ports, both ends included. The zero Range means any free port.
type Range struct{ First, Last uint16 }

// Pool hands out the even ports of a range, which leaves the odd ones to the
// RTCP that peers send there (RFC 3550 §11). It is safe for concurrent use.
type Pool struct {
	addr  netip.Addr
	ports Range
	turn  atomic.Uint64

	poller poller
}

// NewPool returns a pool on addr. The zero address means every interface.
func NewPool(addr netip.Addr, r Range) *Pool { return &Pool{addr: addr.Unmap(), ports: r} }

// Listen opens the next free port; closing the socket gives it back. Ports
// rotate, so that the stragglers of one call do not reach the next.
func (p *Pool) Listen() (*net.UDPConn, error) {
	if p.ports == (Range{}) {
		return p.listenAny()
	}
	first := (max(int(p.ports.First), 1) + 1) &^ 1
	count := (int(p.ports.Last) - first + 2) / 2
	start := p.turn.Add(1) - 1
	for i := range count {
		turn := start + uint64(i)
		conn, err := p.listen(uint16(first + 2*int(turn%uint64(count))))
		if !errors.Is(err, syscall.EADDRINUSE) {
			p.turn.Add(uint64(i))
			return conn, err
		}
	}
	return nil, fmt.Errorf("%w in %d-%d", ErrExhausted, p.ports.First, p.ports.Last)
}

// Open is Listen for a socket that carries calls. Those of one pool share their
// wake-ups, which may hold a datagram for 2 ms when they are busy.
func (p *Pool) Open(receive Receiver) (*Socket, error) {
	conn, err := p.Listen()
	if err != nil {
		return nil, err
	}
	s, err := NewSocket(conn, receive)
	if err == nil {
		err = p.poller.adopt(s, conn)
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return s, nil
}

// listenAny asks the kernel until it picks an even port.
func (p *Pool) listenAny() (*net.UDPConn, error) {
	const attempts = 64
	for range attempts {
		conn, err := p.listen(0)
		if err != nil || Port(conn)%2 == 0 {
			return conn, err
		}
		conn.Close()
	}
	return nil, fmt.Errorf("%w: the system offers only odd ones", ErrExhausted)
}

func (p *Pool) listen(port uint16) (*net.UDPConn, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(p.addr, port)))
	if err != nil {
		return nil, fmt.Errorf("open a media port: %w", err)
	}
	// Some systems refuse what Linux would lower; their default will do.
	_ = conn.SetReadBuffer(socketBuffer)
	_ = conn.SetWriteBuffer(socketBuffer)
	return conn, nil
}

// Port returns the port that conn is bound to.
func Port(conn *net.UDPConn) uint16 { return uint16(conn.LocalAddr().(*net.UDPAddr).Port) }
