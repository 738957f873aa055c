package voice

import (
	"errors"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"
	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/payload"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/internal/testenv"
	"github.com/crosspatch-iwf/crosspatch/internal/udp"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

func TestBadPacketsAreCountedAndKeepAlivesAreNot(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		talker, listener := r.phone(amr), r.phone(amr)
		talker.Permit(7)
		good := talker.pack(codec.Silence(codec.AMRWB))
		edit := func(i int, octet byte) []byte {
			return append(append(good[:i:i], octet), good[i+1:]...)
		}
		report := []byte{0x80, 201, 0, 1, 0, 0, 0, 1}
		for _, datagram := range [][]byte{
			{}, []byte("\r\n"), report, good[:12], // quiet
			good[:7], good[:20], edit(0, 0x40), make([]byte, 3000), edit(1, 101),
		} {
			talker.inject(datagram)
		}
		talker.ports.receiveAudio(good, listener.remote.Audio)
		for _, datagram := range [][]byte{{}, report, good} {
			talker.ports.receiveFloor(datagram, talker.remote.Floor)
		}
		talker.ports.receiveFloor(report, talker.remote.Audio)
		r.wait(0)
		listener.heard(t)
		equal(t, "drops", r.plane.drops.Totals(), map[string]uint64{"malformed": 5, "payload-type": 1, "wrong-source": 2})
	})
}

func TestLatching(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		natted, other := r.invite(amr), r.phone(amr)
		natted.remote.Latch = true
		signalled := natted.remote
		natted.answer().send(floor.Taken)
		r.wait(0)
		natted.Permit(1)
		other.Permit(2)
		frames := coded(speech.Engine, codec.AMRWB)[:1]
		reaches := func() bool {
			before := len(natted.packets)
			other.say(frames, 1)
			return len(natted.packets) > before
		}

		natted.open()
		equal(t, "reached before latching", reaches(), false)
		elsewhere := netip.AddrPortFrom(netip.MustParseAddr("127.0.0.2"), natted.remote.Audio.Port())
		natted.ports.receiveAudio(natted.pack(frames...), elsewhere)
		natted.inject([]byte("not a packet at all"))
		equal(t, "reached after a stranger and rubbish", reaches(), false)
		natted.inject(nil)
		equal(t, "reached after a keep-alive", reaches(), true)
		natted.signal(floor.QueuePositionRequest)
		natted.say(frames, 1)
		equal(t, "floor states, with the one repeated", len(natted.messages), 2)

		natted.open()
		natted.next.SSRC++
		natted.say(frames, 1)
		natted.inject(nil)
		equal(t, "reached after another SSRC", reaches(), false)
		natted.next.SSRC--
		natted.say(frames, 1)
		equal(t, "reached after the same SSRC", reaches(), true)

		if err := natted.Connect(signalled); err != nil {
			t.Fatal(err)
		}
		equal(t, "reached after a refresh", reaches(), true)
		equal(t, "frames accepted", len(other.frames), 2)
		equal(t, "wrong sources", r.dropped(drops.WrongSource), 2)
	})
}

func TestKeepAlivesAndSpeechAreWellFormed(t *testing.T) {
	capture := testenv.Capture{
		DecodeAs: []string{"udp.port==5000,rtp", "udp.port==5002,rtcp", "rtp.pt==97,amr_wb"},
	}
	inBubble(t, func(t *testing.T, r *rig) {
		natted, talker := r.invite(amrAligned), r.phone(amr)
		natted.remote.Latch = true
		natted.answer()
		talker.Permit(7)
		r.wait(10 * time.Second)
		talker.say(coded(speech.Engine, codec.AMRWB)[:2], 2)
		r.wait(6 * time.Second)
		equal(t, "keep-alives while only the floor port is idle", len(natted.keepAlives), 1)
		r.wait(15 * time.Second)
		equal(t, "keep-alives", len(natted.keepAlives), 3)
		equal(t, "keep-alives to a peer with no NAT", len(talker.keepAlives), 0)
		capture.Datagrams = []testenv.Datagram{
			{From: 6000, To: 5002, Payload: natted.keepAlives[0]},
			{From: 6000, To: 5000, Payload: natted.keepAlives[1]},
			{From: 6000, To: 5000, Payload: must(natted.packets[0].Marshal())},
		}
	})
	capture.CheckWellFormed(t)
}

// live is a leg and its peer on real sockets and the real clock.
type live struct {
	*Stream
	ports        Ports
	audio, floor *net.UDPConn
}

func newLive(t testing.TB, b *Bridge, h Handler, private bool, f payload.Format) live {
	l := live{Stream: b.NewStream(h), audio: must(b.plane.pool.Listen()), floor: must(b.plane.pool.Listen())}
	t.Cleanup(func() { l.audio.Close(); l.floor.Close() })
	l.ports = must(l.Listen(private))
	if err := l.Connect(Remote{Audio: addrOf(l.audio), Floor: addrOf(l.floor), Format: f}); err != nil {
		t.Fatal(err)
	}
	return l
}

func addrOf(conn *net.UDPConn) netip.AddrPort { return conn.LocalAddr().(*net.UDPAddr).AddrPort() }

func write(conn *net.UDPConn, port uint16, datagram []byte) {
	must(conn.WriteToUDPAddrPort(datagram, netip.AddrPortFrom(addrOf(conn).Addr(), port)))
}

func read(t testing.TB, conn *net.UDPConn) (datagram []byte, fromPort uint16) {
	t.Helper()
	datagram = make([]byte, udp.MaxDatagram)
	_ = conn.SetReadDeadline(time.Now().Add(30 * time.Second))
	n, from, err := conn.ReadFromUDPAddrPort(datagram)
	if err != nil {
		t.Fatal(err)
	}
	return datagram[:n], from.Port()
}

type floorFunc func(floor.Message)

func (f floorFunc) Floor(m floor.Message) { f(m) }
func (floorFunc) Speech()                 {}

func TestSpeechBeforeReleaseIsForwardedOverSockets(t *testing.T) {
	for _, address := range []string{"127.0.0.1", "::1"} {
		t.Run(address, func(t *testing.T) {
			plane := NewPlane(Config{Address: netip.MustParseAddr(address), Log: zerolog.Nop()})
			defer plane.Close()
			if conn, err := plane.pool.Listen(); err != nil {
				t.Skip(err)
			} else {
				conn.Close()
			}
			b, released := plane.NewBridge(), make(chan struct{})
			stuck := make(chan struct{})
			defer close(stuck)
			talker := newLive(t, b, floorFunc(func(floor.Message) { released <- struct{}{} }), false, pcmu)
			shared := newLive(t, b, floorFunc(func(floor.Message) { <-stuck }), false, pcmu)
			private := newLive(t, b, nil, true, pcmu)
			if shared.ports != talker.ports || private.ports == talker.ports || must(private.Listen(false)) != private.ports {
				t.Fatalf("ports: %v and %v shared, %v private", talker.ports, shared.ports, private.ports)
			}
			write(shared.floor, shared.ports.Floor, (&floor.Message{Type: floor.Request}).AppendTo(nil))

			const count = 40
			header := rtp.Header{Version: 2}
			for range 10 {
				talker.Permit(7)
				for range count {
					header.SequenceNumber++
					write(talker.audio, talker.ports.Audio, append(must(header.Marshal()), byte(header.SequenceNumber)))
				}
				write(talker.floor, talker.ports.Floor, (&floor.Message{Type: floor.Release}).AppendTo(nil))
				<-released
				talker.Mute()
				shared.Permit(8) // which leaves no time for stragglers
				for _, l := range []live{shared, private} {
					for i := range uint16(count) {
						datagram, from := read(t, l.audio)
						equal(t, "payload", datagram[12], byte(header.SequenceNumber-count+1+i))
						equal(t, "source port", from, l.ports.Audio)
					}
				}
			}
		})
	}
}

func TestMovedLegKeepsSharedPorts(t *testing.T) {
	plane := NewPlane(Config{Address: loopback, Log: zerolog.Nop()})
	defer plane.Close()
	first, second := plane.NewBridge(), plane.NewBridge()
	mover, host := newLive(t, first, nil, false, pcmu), newLive(t, second, nil, false, pcmu)
	mover.MoveTo(second)
	first.Close()
	mover.Permit(7)
	write(mover.audio, mover.ports.Audio, append(must((&rtp.Header{Version: 2}).Marshal()), 42))
	datagram, _ := read(t, host.audio)
	equal(t, "payload", datagram[12:], []byte{42})

	mover.SendFloor(floor.Message{Type: floor.Idle})
	mover.Close()
	_, from := read(t, mover.floor)
	equal(t, "source port", from, mover.ports.Floor)
	plane.Close()
	if err := mover.Stream.ports.audio.socket.Close(); !errors.Is(err, net.ErrClosed) {
		t.Errorf("the port was still open: %v", err)
	}
}

func TestConnectNamesWhatIsWrong(t *testing.T) {
	plane := NewPlane(Config{Address: loopback, Log: zerolog.Nop()})
	defer plane.Close()
	b := plane.NewBridge()
	other, s := newLive(t, b, nil, false, pcmu), b.NewStream(nil)
	free := netip.AddrPortFrom(loopback, addrOf(other.audio).Port()+1)
	refused := func(want string, r Remote) {
		t.Helper()
		if err := s.Connect(r); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
	refused("Listen", Remote{Audio: free, Format: pcmu})
	must(s.Listen(false))
	refused("private", Remote{Audio: free, Format: pcmu, Latch: true})
	refused("another leg", Remote{Audio: addrOf(other.audio), Format: pcmu})
	refused("another leg", Remote{Audio: free, Floor: addrOf(other.floor), Format: pcmu})
	refused("unicast", Remote{Format: pcmu})
	refused("family", Remote{Audio: netip.MustParseAddrPort("[::1]:5000"), Format: pcmu})
	refused("IMBE", Remote{Audio: free, Format: payload.Format{Codec: codec.IMBE}})
	other.Close()
	for _, r := range []Remote{{Audio: addrOf(other.audio), Format: pcmu}, {Format: pcmu, Hold: true}} {
		if err := s.Connect(r); err != nil {
			t.Error(err)
		}
	}
	s.Close()
	if err := s.Connect(Remote{Audio: free, Format: pcmu}); !errors.Is(err, errClosed) {
		t.Errorf("got %v after Close", err)
	}
}

func FuzzReceive(f *testing.F) {
	f.Add([]byte("\x80\x60\x00\x01\x00\x00\x00\x00\x00\x00\x00\x01\xf7\xc0"), []byte("\x80\x6f\x00\x02\x00\x00\x09\x00\x00\x00\x00\x01\xf8\xff\xfe"))
	f.Add([]byte("\x80\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\x01abc"), []byte("\x84\xcc\x00\x02\x00\x00\x00\x01MCPT"))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		inBubble(t, func(t *testing.T, r *rig) {
			talker := r.invite(amr)
			talker.remote.Accept = []payload.Format{opus, pcmu}
			talker.answer().Permit(0)
			r.phone(amrAligned)
			r.radio(codec.Linear)
			for _, datagram := range [][]byte{first, second} {
				talker.inject(datagram)
				talker.ports.receiveFloor(datagram, talker.remote.Floor)
			}
			time.Sleep(time.Second)
			r.wait(0)
			equal(t, "panics", r.dropped(panicked), 0)
		})
	})
}
