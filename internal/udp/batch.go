package udp

import (
	"errors"
	"net/netip"

	"golang.org/x/sys/unix"
)

// BatchSize is the most datagrams that go in one system call: about half a
// millisecond of the kernel's time.
const BatchSize = 128

// fullWait is how many milliseconds a batch waits for room in the socket's
// buffer. After that it is stale, and the next frame is due.
const fullWait = 5

// Batch sends datagrams in order, those that follow each other on one socket
// in one system call. The zero Batch is ready. It is for one goroutine at a time.
type Batch struct {
	// Failed, if set, is told of each datagram that could not be sent. The rest still go.
	Failed func(error)

	socket *Socket
	data   []byte
	queue  []datagram
	out    outbound
	send   func(fd uintptr) // b.sendAll, bound once
}

type datagram struct {
	to         netip.AddrPort
	start, end int // in Batch.data
}

// Add queues a copy of data. It may send what was queued before.
func (b *Batch) Add(s *Socket, to netip.AddrPort, data []byte) {
	if s != b.socket || len(b.queue) == BatchSize {
		b.Flush()
	}
	b.socket = s
	b.queue = append(b.queue, datagram{to, len(b.data), len(b.data) + len(data)})
	b.data = append(b.data, data...)
}

// Flush sends what is queued.
func (b *Batch) Flush() {
	if len(b.queue) == 0 {
		return
	}
	if b.send == nil {
		b.send = b.sendAll
	}
	if err := b.socket.raw.Control(b.send); err != nil {
		b.fail(len(b.queue), err)
	}
	b.socket, b.queue, b.data = nil, b.queue[:0], b.data[:0]
}

func (b *Batch) sendAll(fd uintptr) {
	for rest := b.queue; len(rest) > 0; {
		n, err := b.out.write(fd, b.socket, rest, b.data)
		switch {
		case err == nil:
			rest = rest[n:]
		case errors.Is(err, unix.EINTR):
		case errors.Is(err, unix.EAGAIN):
			if ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}, fullWait); ready == 0 {
				b.fail(len(rest), err)
				return
			}
		default:
			b.fail(1, err)
			rest = rest[1:]
		}
	}
}

func (b *Batch) fail(count int, err error) {
	for ; count > 0 && b.Failed != nil; count-- {
		b.Failed(err)
	}
}
