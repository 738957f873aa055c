//go:build linux

package main

import (
	"encoding/binary"
	"fmt"
	"runtime"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/crosspatch-iwf/crosspatch/codec"
)

func fanOut(t *trial) {
	for _, listeners := range []int{t.size(300, 2), t.size(2000, 3)} {
		fanOutTo(t, listeners)
		t.cleanUp()
	}
}

// fanOutTo alternates rounds of the server and of bare sendmmsg, to the same sockets.
func fanOutTo(t *trial, listeners int) {
	s := t.newSystem(fmt.Sprint("to", listeners))
	group, members := s.addTeam("all", listeners+1, "")
	s.start()
	call := s.newCrowd().startCall(group, members)
	var (
		frames     = t.size(framesPerSecond, 5)
		reference  = newBareSender(t, call.listeners)
		ours, bare samples
		heard      reception
	)
	rounds, before := t.size(9, 1), s.allocations()
	for range rounds { // the first few also pay for the end of the set-up's transactions
		cpu := s.cpu()
		sent := talk(frames, &call.talker.voice)[0]
		ours = append(ours, microsEach(s.cpu()-cpu, frames*listeners))
		call.collect(&heard, sent)
		bare = append(bare, microsEach(reference.send(frames), frames*listeners))
	}
	name := fmt.Sprintf("%d listeners: ", listeners)
	t.note(name+"CPU per delivered packet", ours.median(), microseconds)
	t.note(name+"bare sendmmsg", bare.median(), microseconds)
	t.target(name+"against bare sendmmsg", ours.ratios(bare).median(), times, 1.5)
	t.note(name+"delay, p99", heard.delays.percentile(99), milliseconds)
	t.target(name+"packets lost", float64(heard.lost), count, 0)
	// An upper bound: it includes a scrape, which allocates thousands. One for each packet would make it 1.
	t.target(name+"all allocations, per delivered packet", (s.allocations()-before)/float64(rounds*frames*listeners), count, 0.1)
}

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	_ uint32
}

// bareSender is the least that a fan-out can do: one packet and one prepared list of addresses.
type bareSender struct {
	socket
	listeners []*handset
	headers   []mmsghdr
}

func newBareSender(t *trial, listeners []*handset) bareSender {
	b := bareSender{socket: t.openSocket(), listeners: listeners}
	packet := (&voice{socket: b.socket}).nextPacket()
	iov := &unix.Iovec{Base: &packet[0]}
	iov.SetLen(len(packet))
	for _, h := range listeners {
		to := &unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: loopback.As4()}
		binary.BigEndian.PutUint16((*[2]byte)(unsafe.Pointer(&to.Port))[:], h.voice.addr.Port())
		b.headers = append(b.headers, mmsghdr{Msghdr: unix.Msghdr{
			Name: (*byte)(unsafe.Pointer(to)), Namelen: unix.SizeofSockaddrInet4, Iov: iov, Iovlen: 1,
		}})
	}
	return b
}

// send sends frames at the frame rate, and returns the CPU time of the system calls alone.
func (b bareSender) send(frames int) (spent time.Duration) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	start := time.Now()
	for frame := range frames {
		sleepUntil(start.Add(time.Duration(frame) * codec.FrameTime))
		before := threadCPU()
		for rest := b.headers; len(rest) > 0; {
			n, _, errno := unix.Syscall6(unix.SYS_SENDMMSG, uintptr(b.fd), uintptr(unsafe.Pointer(&rest[0])), uintptr(len(rest)), 0, 0, 0)
			if errno != 0 {
				b.t.check(errno, "sendmmsg")
			}
			rest = rest[n:]
		}
		spent += threadCPU() - before
	}
	for _, h := range b.listeners {
		if got := len(h.voice.drain()); got != frames {
			b.t.check(fmt.Errorf("a listener got %d packets of %d", got, frames), "sendmmsg")
		}
	}
	return spent
}
