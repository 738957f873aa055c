package udp

import (
	"fmt"
	"net"
	"net/netip"
	"runtime"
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
	raw   syscall.RawConn
	close func() error
	local netip.Addr
	port  uint16
	// watch returns a poller's signals, which end at Close. It is nil if the runtime watches the socket.
	watch func() <-chan struct{}

	reading sync.Mutex // held from reading a datagram until it has been received
	closed  bool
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
	s := &Socket{raw: raw, close: conn.Close, local: local, port: Port(conn), receive: receive}
	s.drain = func(fd uintptr) { s.empty(fd) }
	return s, nil
}

// Port returns the socket's own port.
func (s *Socket) Port() uint16 { return s.port }

// Reaches reports whether the socket can send to addr's family.
func (s *Socket) Reaches(addr netip.Addr) bool {
	return s.local == netip.IPv6Unspecified() || s.local.Is4() == addr.Unmap().Is4()
}

// Serve receives datagrams until the socket is closed.
func (s *Socket) Serve() {
	if s.watch == nil {
		flooded := func(fd uintptr) bool { return !s.empty(fd) }
		for s.raw.Read(flooded) == nil {
			runtime.Gosched()
		}
		return
	}
	var emptied bool
	read := func(fd uintptr) { emptied = s.empty(fd) }
	for range s.watch() {
		for s.raw.Control(read) == nil && !emptied {
			runtime.Gosched()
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
		if s.closed || !s.in.read(fd, s.receive) {
			return true
		}
	}
	return false
}

// Close closes the socket. It waits for a Receiver that is running.
func (s *Socket) Close() error {
	err := s.close()
	s.reading.Lock()
	defer s.reading.Unlock()
	s.closed = true
	return err
}
