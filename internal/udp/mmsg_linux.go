package udp

import (
	"encoding/binary"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The system calls are made here because x/net/ipv4 allocates an address for
// each datagram that it reads, and cannot read beside a waiting goroutine.

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// envelope is what an mmsghdr points at. An IPv4 address fits in an IPv6 one.
type envelope struct {
	addr unix.RawSockaddrInet6
	iov  unix.Iovec
}

func (e *envelope) header(data []byte) mmsghdr {
	e.iov.Base = unsafe.SliceData(data)
	e.iov.SetLen(len(data))
	return mmsghdr{Msghdr: unix.Msghdr{
		Name: (*byte)(unsafe.Pointer(&e.addr)), Namelen: unix.SizeofSockaddrInet6, Iov: &e.iov, Iovlen: 1,
	}}
}

func (e *envelope) port() []byte { return (*[2]byte)(unsafe.Pointer(&e.addr.Port))[:] }

func (e *envelope) inet4() *unix.RawSockaddrInet4 {
	return (*unix.RawSockaddrInet4)(unsafe.Pointer(&e.addr))
}

func (e *envelope) setAddress(to netip.AddrPort, ipv4 bool) {
	if addr := to.Addr().Unmap(); ipv4 && addr.Is4() {
		*e.inet4() = unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: addr.As4()}
	} else {
		e.addr = unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: addr.As16()}
	}
	binary.BigEndian.PutUint16(e.port(), to.Port())
}

func (e *envelope) address() netip.AddrPort {
	addr := netip.AddrFrom16(e.addr.Addr).Unmap()
	if e.addr.Family == unix.AF_INET {
		addr = netip.AddrFrom4(e.inet4().Addr)
	}
	return netip.AddrPortFrom(addr, binary.BigEndian.Uint16(e.port()))
}

// mmsg makes the system call, which never blocks and is over within a batch's time. It is
// hidden from the scheduler, which would wake another thread to stand in for this one.
func mmsg(trap, fd uintptr, headers []mmsghdr) (int, error) {
	n, _, errno := unix.RawSyscall6(trap, fd, uintptr(unsafe.Pointer(&headers[0])), uintptr(len(headers)), 0, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

type outbound struct {
	headers   []mmsghdr
	envelopes []envelope
}

// write sends some of queue, or returns why its first datagram failed.
func (o *outbound) write(fd uintptr, s *Socket, queue []datagram, data []byte) (int, error) {
	if len(o.headers) < len(queue) {
		o.headers, o.envelopes = make([]mmsghdr, cap(queue)), make([]envelope, cap(queue))
	}
	for i, d := range queue {
		o.envelopes[i].setAddress(d.to, s.local.Is4())
		o.headers[i] = o.envelopes[i].header(data[d.start:d.end])
	}
	return mmsg(unix.SYS_SENDMMSG, fd, o.headers[:len(queue)])
}

// readAhead is two so that a lone datagram also shows the socket to be empty.
const readAhead = 2

type inbound struct {
	headers   [readAhead]mmsghdr
	envelopes [readAhead]envelope
	buffers   [readAhead][MaxDatagram + 1]byte
}

// read receives some datagrams, and reports whether there may be more.
func (in *inbound) read(fd uintptr, receive Receiver) bool {
	for i := range in.headers {
		in.headers[i] = in.envelopes[i].header(in.buffers[i][:])
	}
	n, err := mmsg(unix.SYS_RECVMMSG, fd, in.headers[:])
	if err != nil {
		return err != unix.EAGAIN //nolint:errorlint // mmsg returns a bare errno
	}
	for i := range n {
		receive(in.buffers[i][:in.headers[i].length], in.envelopes[i].address())
	}
	return n == readAhead
}
