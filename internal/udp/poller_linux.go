package udp

import (
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// moderation is how often a busy poller looks for datagrams, and so about the
// most that it delays one. Waking a thread costs more than relaying a packet, so
// packets share wake-ups. The relay row of test/bench shows what that saves.
const moderation = 2 * time.Millisecond

// poller tells sockets that they have something to read. It stands in for the
// runtime's, which wakes a thread for each datagram that arrives and for each that
// is sent. The zero poller is ready, and holds nothing while it has no sockets.
type poller struct {
	mu      sync.Mutex
	set     *pollSet
	sockets map[int32]chan struct{} // by descriptor
}

// pollSet is an epoll set of sockets, inside another that the runtime watches.
// The outer one reports once each time it is armed, and is silent meanwhile.
type pollSet struct {
	inner int
	outer *os.File
	start sync.Once // of its goroutine, which sockets that are not served do without
	done  chan struct{}
}

func newPollSet() (*pollSet, error) {
	inner, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	outer, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err == nil {
		err = errors.Join(unix.SetNonblock(outer, true), unix.EpollCtl(outer, unix.EPOLL_CTL_ADD, inner, &unix.EpollEvent{}))
		set := &pollSet{inner: inner, outer: os.NewFile(uintptr(outer), "epoll"), done: make(chan struct{})}
		// A deadline can be set only if the runtime has taken the file on.
		if err = errors.Join(err, set.outer.SetDeadline(time.Time{})); err == nil {
			return set, nil
		}
		set.outer.Close()
	}
	unix.Close(inner)
	return nil, err
}

// close ends the goroutine that runs the set, and waits for it.
func (set *pollSet) close() {
	set.outer.Close()
	set.start.Do(func() { close(set.done) })
	<-set.done
	unix.Close(set.inner)
}

// adopt takes a socket away from the runtime's poller.
func (p *poller) adopt(s *Socket, conn *net.UDPConn) error {
	var (
		fd  int
		err error
	)
	closed := s.raw.Control(func(old uintptr) { fd, err = unix.FcntlInt(old, unix.F_DUPFD_CLOEXEC, 0) })
	if err = errors.Join(closed, err); err != nil {
		return fmt.Errorf("use a media port: %w", err)
	}
	// The runtime leaves alone a file that is blocking when it is made.
	blocking := unix.SetNonblock(fd, false)
	file := os.NewFile(uintptr(fd), "udp")
	raw, err := file.SyscallConn()
	if err = errors.Join(blocking, err, unix.SetNonblock(fd, true)); err == nil {
		s.watch, err = p.add(fd)
	}
	if err != nil {
		file.Close()
		return fmt.Errorf("watch a media port: %w", err)
	}
	conn.Close()
	var closing atomic.Bool
	s.raw, s.close = raw, func() error {
		if closing.Swap(true) {
			return net.ErrClosed
		}
		p.remove(fd)
		return file.Close()
	}
	return nil
}

func (p *poller) add(fd int) (watch func() <-chan struct{}, err error) {
	p.mu.Lock()
	if p.set == nil {
		set, err := newPollSet()
		if err != nil {
			p.mu.Unlock()
			return nil, err
		}
		p.set, p.sockets = set, map[int32]chan struct{}{}
	}
	set, ready := p.set, make(chan struct{}, 1)
	p.sockets[int32(fd)] = ready
	err = unix.EpollCtl(set.inner, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLET, Fd: int32(fd)})
	p.mu.Unlock()
	if err != nil {
		p.remove(fd)
	}
	return func() <-chan struct{} {
		set.start.Do(func() { go p.run(set) })
		return ready
	}, err
}

func (p *poller) remove(fd int) {
	p.mu.Lock()
	set := p.set
	_ = unix.EpollCtl(set.inner, unix.EPOLL_CTL_DEL, fd, nil) // fails only if it was never added
	close(p.sockets[int32(fd)])
	delete(p.sockets, int32(fd))
	last := len(p.sockets) == 0
	if last {
		p.set = nil
	}
	p.mu.Unlock()
	if last {
		set.close()
	}
}

// run only signals. Each socket is read on its own goroutine, so a large call holds up no other.
func (p *poller) run(set *pollSet) {
	defer close(set.done)
	outer, _ := set.outer.SyscallConn() // fails only for a nil file
	var (
		events = make([]unix.EpollEvent, 256)
		fired  = set.fired()
		heard  time.Time
	)
	for outer.Read(fired) == nil {
		for n := harvest(set.inner, events); n > 0; n = harvest(set.inner, events) {
			p.signal(events[:n])
			if n == len(events) {
				continue
			}
			before := heard
			if heard = time.Now(); heard.Sub(before) > 2*moderation {
				break
			}
			time.Sleep(moderation)
		}
	}
}

// fired returns a function for [syscall.RawConn.Read] that arms the outer set, and is true once that has reported.
func (set *pollSet) fired() func(outer uintptr) bool {
	var (
		armed bool
		event = make([]unix.EpollEvent, 1)
	)
	return func(outer uintptr) bool {
		if armed {
			armed = harvest(int(outer), event) == 0
			return !armed
		}
		event[0] = unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLONESHOT}
		_ = unix.EpollCtl(int(outer), unix.EPOLL_CTL_MOD, set.inner, &event[0]) // both are open, and it needs no memory
		armed = true
		return false
	}
}

func (p *poller) signal(events []unix.EpollEvent) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, event := range events {
		select {
		case p.sockets[event.Fd] <- struct{}{}:
		default: // it has been told, or has gone
		}
	}
}

// harvest takes the events that are waiting. Like [mmsg], it hides from the scheduler.
func harvest(set int, events []unix.EpollEvent) int {
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(set), uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)), 0, 0, 0)
	if errno != 0 {
		return 0
	}
	return int(n)
}
