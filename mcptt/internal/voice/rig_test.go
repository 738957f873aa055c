package voice

import (
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/pion/rtp"
	"github.com/rs/zerolog"
	"go.uber.org/goleak"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/audio"
	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/payload"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/internal/udp"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	loopback = netip.MustParseAddr("127.0.0.1")

	amr        = payload.Format{Codec: codec.AMRWB, PayloadType: 96}
	amrAligned = payload.Format{Codec: codec.AMRWB, PayloadType: 97, OctetAligned: true}
	opus       = payload.Format{Codec: codec.Opus, PayloadType: 111}
	pcmu       = payload.Format{Codec: codec.PCMU}
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

// rig is a call on a fake clock. The plane sends through real sockets, but no
// goroutine waits on one, since that would stop the clock: the rig hands
// datagrams to the plane's receivers and polls the phones' sockets.
type rig struct {
	t      *testing.T
	plane  *Plane
	bridge *Bridge
	phones []*phone
	start  time.Time
}

func inBubble(t *testing.T, test func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, plane: NewPlane(Config{Address: loopback, Log: zerolog.New(t.Output()).Level(zerolog.ErrorLevel)}), start: time.Now()}
		defer r.plane.Close()
		r.bridge = r.plane.NewBridge()
		test(t, r)
	})
}

// wait lets time pass, a few milliseconds at a time.
func (r *rig) wait(d time.Duration) {
	for end := time.Now().Add(d); ; time.Sleep(min(time.Until(end), max(pacingGrid, d/100))) {
		synctest.Wait()
		for _, p := range r.phones {
			p.audio.Drain()
			p.floor.Drain()
		}
		if !time.Now().Before(end) {
			return
		}
	}
}

func (r *rig) dropped(cause drops.Cause) int { return int(r.plane.drops.Totals()[string(cause)]) }

// ear records what a leg is sent, and what its Handler is told.
type ear struct {
	*Stream
	mu      sync.Mutex
	trace   []string // floor messages, and "speech" for each run of frames
	frames  []codec.Frame
	notices int
}

func (e *ear) Floor(m floor.Message) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.trace = append(e.trace, m.Type.String())
}

func (e *ear) Frame(f codec.Frame) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.frames = append(e.frames, codec.Frame{Codec: f.Codec, Data: slices.Clone(f.Data)})
	e.trace = slices.Compact(append(e.trace, "speech"))
}

func (e *ear) heard(t *testing.T, want ...any) {
	t.Helper()
	equal(t, "heard", fmt.Sprintf("%v", e.trace), fmt.Sprintf("%v", slices.Clip(want)))
}

func (e *ear) send(types ...floor.Type) {
	for _, t := range types {
		e.SendFloor(floor.Message{Type: t})
	}
}

func (e *ear) stoi(clip speech.Clip) float64 {
	return audio.STOI(must(codec.Resample(clip.Samples(), speech.Rate, 8000)), must(codec.Decode(e.frames, 8000)), 8000)
}

type noticer struct{ *ear }

func (noticer) Floor(floor.Message) {}

func (n noticer) Speech() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.notices++
}

func (r *rig) radio(c codec.Codec) *ear {
	e := &ear{}
	e.Stream = r.bridge.NewStream(noticer{e})
	e.ConnectLocal(Local{Sink: e, Codec: c})
	return e
}

// phone is a remote leg and its peer.
type phone struct {
	ear
	rig          *rig
	remote       Remote
	audio, floor *udp.Socket
	packets      []rtp.Packet
	times        []time.Duration // of the packets
	messages     []floor.Message
	keepAlives   [][]byte
	next         rtp.Header
}

// invite returns a phone that has not answered.
func (r *rig) invite(f payload.Format) *phone {
	// The numbers wrap a few packets in.
	p := &phone{rig: r, next: rtp.Header{Version: 2, SSRC: 0xabc, SequenceNumber: 65530, Timestamp: 1<<32 - 1000}}
	p.Stream = r.bridge.NewStream(noticer{&p.ear})
	p.ports = must(r.plane.openPair(true))
	p.ports.users++
	p.remote.Format = f
	p.open()
	r.phones = append(r.phones, p)
	return p
}

// open gives the phone new sockets.
func (p *phone) open() {
	listen := func(receive func([]byte)) (*udp.Socket, netip.AddrPort) {
		s := must(udp.NewSocket(must(p.rig.plane.pool.Listen()), func(datagram []byte, _ netip.AddrPort) {
			if datagram = slices.Clone(datagram); datagram[1] == 201 {
				p.keepAlives = append(p.keepAlives, datagram)
			} else {
				receive(datagram)
			}
		}))
		p.rig.t.Cleanup(func() { s.Close() })
		return s, netip.AddrPortFrom(loopback, s.Port())
	}
	p.audio, p.remote.Audio = listen(func(datagram []byte) {
		var packet rtp.Packet
		if err := packet.Unmarshal(datagram); err != nil {
			p.rig.t.Fatal(err)
		}
		p.packets, p.times = append(p.packets, packet), append(p.times, time.Since(p.rig.start))
		for _, f := range must(p.remote.Format.Unpack(packet.Payload)) {
			p.Frame(f)
		}
	})
	p.floor, p.remote.Floor = listen(func(datagram []byte) {
		m := must(floor.Parse(datagram))[0]
		p.messages = append(p.messages, m)
		if m.Type == floor.Taken && len(p.times) > 0 && len(p.messages) == 1 && p.times[0] == time.Since(p.rig.start) {
			p.trace = append([]string{m.Type.String()}, p.trace...) // both sockets were read in one poll
			return
		}
		p.Floor(m)
	})
}

func (p *phone) answer() *phone {
	p.rig.t.Helper()
	if err := p.Connect(p.remote); err != nil {
		p.rig.t.Fatal(err)
	}
	return p
}

func (r *rig) phone(f payload.Format) *phone { return r.invite(f).answer() }

// pack returns the phone's next packet.
func (p *phone) pack(frames ...codec.Frame) []byte {
	f := p.remote.Format
	p.next.PayloadType = f.PayloadType
	datagram := must(f.Append(must(p.next.Marshal()), frames...))
	p.next.SequenceNumber++
	p.next.Timestamp += f.Ticks(payload.Duration(frames...))
	return datagram
}

func (p *phone) inject(datagram []byte) { p.ports.receiveAudio(datagram, p.remote.Audio) }

func (p *phone) signal(t floor.Type) {
	p.ports.receiveFloor((&floor.Message{Type: t}).AppendTo(nil), p.remote.Floor)
}

// say sends frames in real time, some to a packet.
func (p *phone) say(frames []codec.Frame, perPacket int) {
	for chunk := range slices.Chunk(frames, perPacket) {
		p.inject(p.pack(chunk...))
		p.rig.wait(payload.Duration(chunk...))
	}
}

// checkNumbering fails unless the packets are an unbroken stream that starts with a marker.
func (p *phone) checkNumbering(t *testing.T, ssrc uint32) {
	t.Helper()
	f := p.remote.Format
	for i, got := range p.packets {
		want := rtp.Header{
			Version: 2, Marker: i == 0, PayloadType: f.PayloadType, SSRC: ssrc,
			SequenceNumber: p.packets[0].SequenceNumber + uint16(i),
			Timestamp:      p.packets[0].Timestamp + uint32(i*f.ClockRate()/50),
		}
		if !cmp.Equal(got.Header, want) {
			t.Fatalf("packet %d (-want +got):\n%s", i, cmp.Diff(want, got.Header))
		}
	}
}

var clips sync.Map

// coded returns a clip in a codec.
func coded(clip speech.Clip, c codec.Codec) []codec.Frame {
	key := [2]int{int(clip), int(c)}
	if _, ok := clips.Load(key); !ok {
		clips.Store(key, must(codec.Encode(c, clip.Samples(), speech.Rate)))
	}
	frames, _ := clips.Load(key)
	return frames.([]codec.Frame)
}
