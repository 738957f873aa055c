//go:build !linux

package udp

import (
	"errors"
	"net/netip"

	"golang.org/x/sys/unix"
)

type outbound struct{}

// write sends the first datagram of queue.
func (outbound) write(_ uintptr, s *Socket, queue []datagram, data []byte) (int, error) {
	_, err := s.conn.WriteToUDPAddrPort(data[queue[0].start:queue[0].end], queue[0].to)
	return 1, err
}

type inbound struct{ buffer [MaxDatagram + 1]byte }

// read receives one datagram, and reports whether there may be more.
func (in *inbound) read(fd uintptr, receive Receiver) bool {
	n, from, err := unix.Recvfrom(int(fd), in.buffer[:], 0)
	if err != nil {
		return !errors.Is(err, unix.EAGAIN)
	}
	switch from := from.(type) {
	case *unix.SockaddrInet4:
		receive(in.buffer[:n], netip.AddrPortFrom(netip.AddrFrom4(from.Addr), uint16(from.Port)))
	case *unix.SockaddrInet6:
		receive(in.buffer[:n], netip.AddrPortFrom(netip.AddrFrom16(from.Addr).Unmap(), uint16(from.Port)))
	}
	return true
}
