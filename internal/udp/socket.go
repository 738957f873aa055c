package udp

import (
	"fmt"
	"net"
	"net/netip"
	"sync"
	"syscall"
)

// MaxDatagram is the longest datagram that a [Socket] reads: 240 ms of G.711 fit.
const MaxDatagram = 2048

// maxReads bounds one turn at a flooded socket, so that Drain and Close return.
const maxReads = 256

// Receiver is given each datagram, which is only lent to it. A datagram longer
// than [MaxDatagram] is cut to one octet more than that.
type Receiver func(datagram []byte, from netip.AddrPort)

// Socket is a UDP socket that is read and written without allocation.
type Socket struct {
	conn  *net.UDPConn
	raw   syscall.RawConn
	local netip.Addr

	reading sync.Mutex // held from reading a datagram until it has been received
	receive Receiver
	in      inbound
	drain   func(fd uintptr) // made once, as it would escape
}

// NewSocket takes over conn. receive is never called twice at once.
func NewSocket(conn *net.UDPConn, receive Receiver) (*Socket, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, fmt.Errorf("use a media port: %w", err)
	}
	local := conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
	s := &Socket{conn: conn, raw: raw, local: local, receive: receive}
	s.drain = func(fd uintptr) { s.empty(fd) }
	return s, nil
}

// Port returns the socket's own port.
func (s *Socket) Port() uint16 { return Port(s.conn) }

// Reaches reports whether the socket can send to addr's family.
func (s *Socket) Reaches(addr netip.Addr) bool {
	return s.local == netip.IPv6Unspecified() || s.local.Is4() == addr.Unmap().Is4()
}

// Serve receives datagrams until the socket is closed.
func (s *Socket) Serve() {
	flooded := func(fd uintptr) bool { return !s.empty(fd) }
	for {
		if s.raw.Read(flooded) != nil {
			return
		}
	}
}

// Drain returns once the datagrams that had arrived before it have been received.
func (s *Socket) Drain() {
	_ = s.raw.Control(s.drain) // a closed socket holds nothing
}

// empty reads until nothing is left, and reports whether it got that far.
func (s *Socket) empty(fd uintptr) bool {
	s.reading.Lock()
	defer s.reading.Unlock()
	for range maxReads {
		if !s.in.read(fd, s.receive) {
			return true
		}
	}
	return false
}

// Close closes the socket. It waits for a Receiver that is running.
func (s *Socket) Close() error { return s.conn.Close() }
