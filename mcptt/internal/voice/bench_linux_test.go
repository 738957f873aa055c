package voice

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtp"
	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/payload"
	"github.com/crosspatch-iwf/crosspatch/internal/udp"
)

// group is a call whose listeners have sockets that no goroutine reads.
type group struct {
	talker    live
	listeners []*udp.Socket
	datagram  []byte
	received  int
}

func newGroup(t testing.TB, plane *Plane, listeners int, f payload.Format) *group {
	b := plane.NewBridge()
	g := &group{talker: newLive(t, b, floorFunc(nil), false, amr)}
	g.datagram = must(amr.Append(must((&rtp.Header{Version: 2, PayloadType: 96}).Marshal()), codec.Silence(codec.AMRWB)))
	for range listeners {
		socket := must(udp.NewSocket(must(plane.pool.Listen()), func([]byte, netip.AddrPort) { g.received++ }))
		t.Cleanup(func() { socket.Close() })
		g.listeners = append(g.listeners, socket)
		s := b.NewStream(nil)
		must(s.Listen(false))
		if err := s.Connect(Remote{Audio: netip.AddrPortFrom(loopback, socket.Port()), Format: f}); err != nil {
			t.Fatal(err)
		}
	}
	g.talker.Permit(7)
	return g
}

func (g *group) next() []byte {
	binary.BigEndian.PutUint16(g.datagram[2:], binary.BigEndian.Uint16(g.datagram[2:])+1)
	binary.BigEndian.PutUint32(g.datagram[4:], binary.BigEndian.Uint32(g.datagram[4:])+320)
	return g.datagram
}

func (g *group) drain() {
	for _, socket := range g.listeners {
		socket.Drain()
	}
}

func newPlane(t testing.TB) *Plane {
	plane := NewPlane(Config{Address: loopback, Log: zerolog.Nop()})
	t.Cleanup(plane.Close)
	return plane
}

func cpuTime(clock int32) time.Duration {
	var ts unix.Timespec
	_ = unix.ClockGettime(clock, &ts)
	return time.Duration(ts.Nano())
}

func TestPacketPathAllocatesNothing(t *testing.T) {
	for _, f := range []payload.Format{amrAligned, pcmu, opus} {
		g := newGroup(t, newPlane(t), 3, f)
		pair, from := g.talker.Stream.ports, addrOf(g.talker.audio)
		forward := func() {
			pair.receiveAudio(g.next(), from)
			g.drain()
		}
		for range 50 {
			forward()
		}
		if allocs := testing.AllocsPerRun(200, forward); allocs != 0 || g.received < 3*200 {
			t.Errorf("to %v: %v allocations per packet, %d delivered", f.Codec, allocs, g.received)
		}
	}
}

// BenchmarkFanOut gives the CPU time per delivered packet, beside that of bare
// sendmmsg calls to the same sockets in alternate rounds.
func BenchmarkFanOut(b *testing.B) {
	for _, listeners := range []int{300, 2000} {
		b.Run(fmt.Sprint(listeners), func(b *testing.B) {
			g := newGroup(b, newPlane(b), listeners, amr)
			pair, from := g.talker.Stream.ports, addrOf(g.talker.audio)
			var (
				batch      udp.Batch
				to         []netip.AddrPort
				ours, bare time.Duration
			)
			for _, socket := range g.listeners {
				to = append(to, netip.AddrPortFrom(loopback, socket.Port()))
			}
			pair.receiveAudio(g.next(), from) // sets up the burst
			g.drain()
			g.received = 0
			b.ReportAllocs()
			for b.Loop() {
				ours -= cpuTime(unix.CLOCK_PROCESS_CPUTIME_ID)
				pair.receiveAudio(g.next(), from)
				ours += cpuTime(unix.CLOCK_PROCESS_CPUTIME_ID)
				g.drain()
				bare -= cpuTime(unix.CLOCK_PROCESS_CPUTIME_ID)
				for _, addr := range to {
					batch.Add(pair.audio.socket, addr, g.datagram)
				}
				batch.Flush()
				bare += cpuTime(unix.CLOCK_PROCESS_CPUTIME_ID)
				g.drain()
			}
			if g.received != 2*b.N*listeners {
				b.Errorf("%d of %d arrived", g.received, 2*b.N*listeners)
			}
			b.ReportMetric(float64(ours)/float64(b.N*listeners), "cpu-ns/packet")
			b.ReportMetric(float64(ours)/float64(bare), "x-bare")
		})
	}
}

// BenchmarkOneToOne relays 200 calls at the frame rate. It gives the process's
// CPU time per packet, less that of the thread that plays the peers, beside
// that of sockets which only send on what they receive, in alternate rounds.
func BenchmarkOneToOne(b *testing.B) {
	const calls, slots = 200, 20
	plane := newPlane(b)
	var (
		groups []*group
		relays = map[*group]uint16{}
	)
	for range calls {
		var (
			batch udp.Batch
			relay *udp.Socket
		)
		g := newGroup(b, plane, 1, amr)
		to := netip.AddrPortFrom(loopback, g.listeners[0].Port())
		relay = must(udp.NewSocket(must(plane.pool.Listen()), func(datagram []byte, _ netip.AddrPort) {
			batch.Add(relay, to, datagram)
			batch.Flush()
		}))
		plane.running.Go(relay.Serve)
		defer relay.Close()
		groups, relays[g] = append(groups, g), relay.Port()
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	spent := func() time.Duration {
		return cpuTime(unix.CLOCK_PROCESS_CPUTIME_ID) - cpuTime(unix.CLOCK_THREAD_CPUTIME_ID)
	}
	round := func(send func(*group)) time.Duration {
		before, pause := spent(), unix.NsecToTimespec(int64(codec.FrameTime/slots))
		for range 50 {
			for slot := range slices.Chunk(groups, calls/slots) {
				for _, g := range slot {
					g.drain()
					send(g)
				}
				_ = unix.Nanosleep(&pause, nil)
			}
		}
		return spent() - before
	}
	var ours, bare time.Duration
	for b.Loop() {
		bare += round(func(g *group) { write(g.talker.audio, relays[g], g.datagram) })
		ours += round(func(g *group) { write(g.talker.audio, g.talker.ports.Audio, g.next()) })
	}
	sent, received := 50*b.N*calls, 0
	for _, g := range groups {
		g.talker.Stream.ports.audio.socket.Drain()
		g.drain()
		received += g.received
	}
	if received != 2*sent {
		b.Errorf("%d of %d arrived", received, 2*sent)
	}
	b.ReportMetric(float64(ours)/float64(sent), "cpu-ns/packet")
	b.ReportMetric(float64(ours)/float64(bare), "x-bare")
}

func BenchmarkJoinAndLeave2000(b *testing.B) {
	g := newGroup(b, newPlane(b), 2000, amr)
	bridge, remote := g.talker.bridge, Remote{Audio: addrOf(g.talker.floor), Format: amr}
	for b.Loop() {
		s := bridge.NewStream(nil)
		must(s.Listen(false))
		if err := s.Connect(remote); err != nil {
			b.Fatal(err)
		}
		s.Close()
		bridge.board.turn(false)
	}
}
