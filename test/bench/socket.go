//go:build linux

package main

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

var loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

// socket is a UDP socket that nothing watches. The kernel keeps what arrives and
// notes when, so it costs the generator nothing until the measurement is over.
type socket struct {
	t    *trial
	fd   int
	addr netip.AddrPort
}

func (t *trial) openSocket() socket {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		t.check(err, "opening a socket (see ulimit -n)")
	}
	t.atEnd(func() { unix.Close(fd) })
	t.check(errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 1<<20),
		unix.Bind(fd, &unix.SockaddrInet4{Addr: loopback.As4()}),
	), "binding a socket")
	local, err := unix.Getsockname(fd)
	t.check(err, "naming a socket")
	return socket{t, fd, netip.AddrPortFrom(loopback, uint16(local.(*unix.SockaddrInet4).Port))}
}

// send returns the moment before the datagram left.
func (s socket) send(datagram []byte, to netip.AddrPort) time.Time {
	addr := &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())}
	now := time.Now()
	s.t.check(unix.Sendto(s.fd, datagram, 0, addr), "sending")
	return now
}

// arrival is the start of a datagram, and when the kernel got it.
type arrival struct {
	at   time.Time
	head [12]byte
}

func (a arrival) sequence() uint16 { return binary.BigEndian.Uint16(a.head[2:]) }

// next returns the oldest datagram, waiting for one no longer than patience.
func (s socket) next(patience time.Duration) (a arrival, ok bool) {
	var control struct {
		unix.Cmsghdr
		at unix.Timespec
	}
	for deadline := time.Now().Add(patience); ; {
		_, _, _, _, err := unix.Recvmsg(s.fd, a.head[:], unsafe.Slice((*byte)(unsafe.Pointer(&control)), unsafe.Sizeof(control)), 0)
		if !errors.Is(err, unix.EAGAIN) {
			s.t.check(err, "receiving")
			a.at = time.Unix(control.at.Unix())
			return a, true
		}
		left := time.Until(deadline)
		if left <= 0 {
			return a, false
		}
		_, _ = unix.Poll([]unix.PollFd{{Fd: int32(s.fd), Events: unix.POLLIN}}, int(left.Milliseconds())+1) // the next read tells
	}
}

// drain returns all that has arrived.
func (s socket) drain() (all []arrival) {
	for a, ok := s.next(0); ok; a, ok = s.next(0) {
		all = append(all, a)
	}
	return all
}

// sleepUntil is more exact than the runtime's timers, which round up to a millisecond.
func sleepUntil(when time.Time) {
	for left := time.Until(when); left > 0; left = time.Until(when) {
		pause := unix.NsecToTimespec(int64(left))
		_ = unix.Nanosleep(&pause, nil) // a signal only shortens it
	}
}
