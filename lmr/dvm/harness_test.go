package dvm

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/rs/zerolog"
	"go.uber.org/goleak"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/fne"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/p25"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/vectors"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	ourID  = 9000201
	fneID  = 9000100
	siteID = 9000123
	ping   = 5 * time.Second
)

var fneAddress = netip.MustParseAddrPort("127.0.0.1:62031")

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

func wantError(t *testing.T, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// received is a transmission as the handler saw it.
type received struct {
	lmr.Transmission
	Frames [][]byte
	Closed bool
}

// recorder is the gateway's side of a link.
type recorder struct {
	mu      sync.Mutex
	calls   []received
	events  []lmr.Event
	refuse  error
	onClose func()
}

type recorderStream struct {
	*recorder
	i int
}

func (r *recorder) Receive(t lmr.Transmission) (lmr.Stream, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.calls = append(r.calls, received{Transmission: t})
	return recorderStream{r, len(r.calls) - 1}, r.refuse
}

func (r *recorder) Notify(e lmr.Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.events = append(r.events, e)
}

func (s recorderStream) Write(f codec.Frame) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.calls[s.i].Frames = append(s.calls[s.i].Frames, bytes.Clone(f.Data))
	return nil
}

func (s recorderStream) Close() error {
	if s.onClose != nil {
		s.onClose()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.calls[s.i].Closed = true
	return nil
}

func (r *recorder) heard() []received {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.calls)
}

func eventsOf[E lmr.Event](r *recorder) (events []E) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, e := range r.events {
		if e, ok := e.(E); ok {
			events = append(events, e)
		}
	}
	return events
}

// sent is a datagram from the link.
type sent struct {
	fne.Datagram
	at time.Time
	to netip.AddrPort
}

type arrival struct {
	data []byte
	from netip.AddrPort
}

// bench runs a link on a fake clock against a scripted FNE.
type bench struct {
	*recorder
	t    *testing.T
	link *Link
	stop func()
	in   chan arrival

	mu     sync.Mutex
	out    []sent
	dials  []time.Time
	answer func(fne.Datagram)
}

type benchConn struct {
	*bench
	closed chan struct{}
}

func (c benchConn) ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error) {
	select {
	case a := <-c.in:
		return copy(b, a.data), a.from, nil
	case <-c.closed:
		return 0, netip.AddrPort{}, net.ErrClosed
	}
}

func (c benchConn) WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error) {
	d, err := fne.Wire{}.Parse(bytes.Clone(b))
	c.mu.Lock()
	c.out = append(c.out, sent{d, time.Now(), to})
	answer := c.answer
	c.mu.Unlock()
	answer(d)
	return len(b), err
}

func (c benchConn) Close() error { close(c.closed); return nil }

// onBench starts a link, after any preparation, and lets it settle.
func onBench(t *testing.T, test func(*testing.T, *bench), prepare ...func(*bench)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		link, err := New(Config{Address: fneAddress.String(), PeerID: ourID, Password: "TESTPASS", RadioID: 7000}, zerolog.Nop())
		if err != nil {
			t.Fatal(err)
		}
		b := &bench{recorder: &recorder{}, t: t, link: link, in: make(chan arrival, 256)}
		b.answer = b.answerWell
		link.dial = func(context.Context) (packetConn, netip.AddrPort, error) {
			b.mu.Lock()
			defer b.mu.Unlock()
			b.dials = append(b.dials, time.Now())
			return benchConn{b, make(chan struct{})}, fneAddress, nil
		}
		for _, p := range prepare {
			p(b)
		}
		b.stop = run(t, link, b.recorder)
		synctest.Wait()
		test(t, b)
	})
}

func run(t *testing.T, link *Link, h lmr.Handler) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { wantError(t, "Run", link.Run(ctx, h), nil) })
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return stop
}

var acks = map[fne.Kind]string{
	fne.Login:         "00895509 0000 05fd49ca 00000000",
	fne.Authorisation: "00895509 000000000000",
	fne.Configuration: "00895509 0000 80 00000000",
}

func (b *bench) answerWell(d fne.Datagram) {
	if ack, ok := acks[d.Kind]; ok {
		b.queue(fne.Datagram{Kind: fne.ACK, Stream: d.Stream, Payload: vectors.Hex(b.t, ack)})
	} else if d.Kind == fne.Ping {
		b.queue(fne.Datagram{Kind: fne.Pong, Payload: make([]byte, 14)})
	}
}

func (b *bench) answerWith(answer func(fne.Datagram)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.answer = answer
}

func (b *bench) queue(d fne.Datagram) {
	d.Peer = ourID
	b.in <- arrival{fne.Wire{}.Append(nil, d), fneAddress}
}

func (b *bench) deliver(d fne.Datagram) {
	b.queue(d)
	synctest.Wait()
}

func (b *bench) raw(data []byte, from netip.AddrPort) {
	b.in <- arrival{data, from}
	synctest.Wait()
}

func (b *bench) fromFNE(kind fne.Kind, payload string) {
	b.deliver(fne.Datagram{Kind: kind, Origin: fneID, Stream: 1, Payload: vectors.Hex(b.t, payload)})
}

func (b *bench) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// take returns, and forgets, what the link has sent of a kind.
func (b *bench) take(kind fne.Kind) (taken []sent) {
	synctest.Wait()
	b.mu.Lock()
	defer b.mu.Unlock()
	b.out = slices.DeleteFunc(b.out, func(s sent) bool {
		if s.Kind == kind {
			taken = append(taken, s)
		}
		return s.Kind == kind
	})
	return taken
}

// takeDUIDs returns the data units sent, with 0x80 added for a grant demand.
func (b *bench) takeDUIDs() (duids []byte) {
	for _, s := range b.take(fne.P25) {
		duids = append(duids, s.Payload[22]|s.Payload[14]&0x80)
	}
	return duids
}

// talker builds a site's payloads from the documented offsets, without package p25.
type talker struct {
	b        *bench
	stream   fne.StreamID
	src, dst uint32
}

// edit sets bytes of a payload, by offset.
type edit map[int]byte

func (k talker) header(duid byte, size int) []byte {
	p := make([]byte, size)
	binary.BigEndian.PutUint32(p[7:], k.dst)
	binary.BigEndian.PutUint32(p[4:], k.src)
	copy(p, "P25D")
	p[22] = duid
	return p
}

func (k talker) send(seq uint16, p []byte, edits []edit) {
	for _, e := range edits {
		for at, v := range e {
			p[at] = v
		}
	}
	k.b.deliver(fne.Datagram{Kind: fne.P25, Seq: seq, Origin: siteID, Stream: k.stream, Payload: p})
}

// ldu sends the call's nth LDU under sequence number n.
func (k talker) ldu(n int, edits ...edit) { k.numbered(uint16(n), n, edits...) }

func (k talker) numbered(seq uint16, n int, edits ...edit) {
	p, first := k.header(5, 201), byte(0x62)
	if n%2 == 0 {
		p[63] = 4
		copy(p[78:], p[8:11])
		copy(p[95:], p[5:8])
	} else {
		p, first = k.header(10, 189), 0x6B
		p[112] = 0x80
	}
	if n == 0 {
		p[180], p[181] = 1, 0x80
	}
	for i, at := range []int{24, 46, 60, 77, 94, 111, 128, 145, 162} {
		p[at] = first + byte(i)
		copy(p[[]int{34, 47, 65, 82, 99, 116, 133, 150, 166}[i]:], frame(9*n+i))
	}
	k.send(seq, p, edits)
}

func (k talker) ldus(numbers ...int) {
	for _, n := range numbers {
		k.ldu(n)
	}
}

func (k talker) tdu(edits ...edit) { k.send(0xFFFF, k.header(3, 32), edits) }

func frame(n int) []byte { return bytes.Repeat([]byte{byte(n)}, 11) }

const lost = -1

// framesOf returns the frames of the numbered LDUs.
func framesOf(ldus ...int) (frames [][]byte) {
	for _, n := range ldus {
		for i := range 9 {
			if n == lost {
				frames = append(frames, nil)
			} else {
				frames = append(frames, frame(9*n+i))
			}
		}
	}
	return frames
}

func (b *bench) block(opcode p25.Opcode, mfid p25.MFID, arguments uint64) {
	m := p25.Message{Header: p25.Header{DUID: p25.TSDU}, Block: p25.TSBK{Opcode: opcode, MFID: mfid, Arguments: arguments}}
	b.deliver(fne.Datagram{Kind: fne.P25, Seq: 0xFFFF, Origin: siteID, Stream: fne.NewStreamID(), Payload: m.Append(nil)})
}

func (b *bench) transmit(t lmr.Transmission) lmr.Stream {
	b.t.Helper()
	s, err := b.link.Transmit(b.t.Context(), t)
	if err != nil {
		b.t.Fatal(err)
	}
	return s
}

func (b *bench) transmitError(t lmr.Transmission) error {
	s, err := b.link.Transmit(b.t.Context(), t)
	if err == nil {
		s.Close()
	}
	return err
}

// speak writes numbered frames at the frame rate.
func speak(s lmr.Stream, count int) error {
	for n := range count {
		if err := s.Write(codec.Frame{Codec: codec.IMBE, Data: frame(n)}); err != nil {
			return err
		}
		time.Sleep(codec.FrameTime)
	}
	return nil
}

var (
	radioOn101 = lmr.Transmission{Source: 1001, Talkgroup: 101}
	phoneOn101 = lmr.Transmission{Source: 7001, Talkgroup: 101}
)
