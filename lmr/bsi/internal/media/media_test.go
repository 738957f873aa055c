package media

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/lmr/internal/analog"
	at "github.com/crosspatch-iwf/crosspatch/lmr/internal/analog/analogtest"
)

var loopback = netip.MustParseAddr("127.0.0.1")

func description(media string) []byte {
	return []byte("v=0\no=box 1 1 IN IP4 127.0.0.3\ns=-\nc=IN IP4 127.0.0.3\nt=0 0\n" + media)
}

func TestAnswerMirrorsTheOffer(t *testing.T) {
	l := Local{Address: netip.MustParseAddrPort("127.0.0.1:4000"), ID: 7}
	offer := "m=video 6002 RTP/AVP 31\nm=audio 6000 RTP/AVP 18 8 0 96\na=rtpmap:96 Telephone-Event/8000"
	want := "v=0\no=- 7 1 IN IP4 127.0.0.1\ns=-\nc=IN IP4 127.0.0.1\nt=0 0\nm=video 0 RTP/AVP 31\nm=audio 4000 RTP/AVP 8 96\n" +
		"a=rtpmap:8 PCMA/8000\na=rtpmap:96 telephone-event/8000\na=fmtp:96 0-15\na=ptime:20\na=sendrecv\n"
	held := strings.NewReplacer("7 1 IN", "7 2 IN", "sendrecv", "recvonly").Replace(want)
	for _, c := range [][2]string{{offer, want}, {offer, want}, {offer + "\na=sendonly", held}, {offer + "\nc=IN IP4 0.0.0.0", held}} {
		got := string(l.Answer(at.Must(Parse(description(c[0])))))
		if diff := cmp.Diff(strings.ReplaceAll(c[1], "\n", "\r\n"), got); diff != "" {
			t.Errorf("answer to %q (-want +got):\n%s", c[0], diff)
		}
	}
	for _, media := range []string{"m=audio 6000 RTP/AVP 18", "m=audio 0 RTP/AVP 0", "m=audio 6000 RTP/SAVP 0", "m=audio"} {
		if _, err := Parse(description(media)); err == nil {
			t.Errorf("%q was accepted", media)
		}
	}
}

// tape writes down each frame's first and last sample, - for a lost frame, and each digit.
type tape []string

func (t *tape) Digit(digit byte) { *t = append(*t, string(digit)) }

func (t *tape) Frame(f *analog.Frame) {
	if f.Lost {
		*t = append(*t, "-")
	} else {
		*t = append(*t, fmt.Sprint(f.PCM[0], "/", f.PCM[159]))
	}
}

func open(t testing.TB) *Session {
	conn := at.Must(net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(loopback, 0))))
	s := at.Must(Open(conn, loopback, loopback, new(tape), drops.New(zerolog.Nop())))
	t.Cleanup(s.Close)
	return s
}

// packet lays out RFC 3550 5.1.
func packet(payloadType byte, seq uint16, timestamp uint32, payload ...byte) []byte {
	header := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16([]byte{0x80, payloadType}, seq), timestamp)
	return slices.Concat(header, []byte{0, 0, 0, 1}, payload)
}

func fill(code byte, n int) []byte { return slices.Repeat([]byte{code}, n) }

func TestReceiverMakesFramesAndDigits(t *testing.T) {
	s, now := open(t), time.Now()
	at.Check(s.Apply(description("m=audio 6000 RTP/AVP 0 96\na=rtpmap:96 telephone-event/8000")))
	var got tape
	r := newReceiver(s, &got)
	// G.711 codes 0x80 and 0x00 as ±32124 in µ-law, and 0xaa as 32256 in A-law.
	for _, datagram := range [][]byte{
		packet(0, 1, 0, fill(0x80, 240)...), packet(0, 3, 480, fill(0xff, 160)...), packet(0, 2, 240, fill(0x00, 240)...),
		packet(13, 4, 640, 60), packet(8, 5, 8000, fill(0xaa, 160)...),
		packet(96, 6, 8160, 11, 10, 0, 160), packet(96, 7, 8160, 11, 0x8a, 2, 0), packet(96, 8, 9000, 11, 0x8a, 2, 0),
		packet(96, 9, 9900, 16, 0x8a, 2, 0), packet(0, 10, 10000, fill(0xff, 160)...), packet(0, 13, 10480, fill(0x80, 160)...),
		nil, {0x80, 200, 0, 6}, {0x80, 0, 0}, packet(96, 14, 0, 1), packet(18, 14, 0, 1), packet(0, 14, 0, fill(0, 1500)...),
	} {
		r.receive(now, datagram, netip.AddrPortFrom(loopback, 6000))
	}
	r.receive(now, packet(0, 11, 10160, fill(0, 160)...), netip.MustParseAddrPort("127.0.0.3:6000"))
	r.order.Tick(now.Add(time.Second))

	want := tape{"32124/32124", "32124/-32124", "-32124/-32124", "0/0", "32256/32256", "#", "#", "0/0", "-", "-", "32124/32124"}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("received (-want +got):\n%s", diff)
	}
	if diff := cmp.Diff(map[string]uint64{"malformed": 3, "payload-type": 1, "wrong-source": 1, "lost": 2}, s.drops.Totals()); diff != "" {
		t.Errorf("drops (-want +got):\n%s", diff)
	}
}

func TestFault12RTPFollowsThePeersPort(t *testing.T) {
	s := open(t)
	r := newReceiver(s, new(tape))
	ports := make([]*net.UDPConn, 3)
	for i := range ports {
		ports[i] = at.Must(net.ListenUDP("udp", &net.UDPAddr{IP: loopback.AsSlice()}))
		defer ports[i].Close()
		at.Check(ports[i].SetDeadline(time.Now().Add(at.Limit)))
	}
	addr := func(i int) netip.AddrPort { return netip.MustParseAddrPort(ports[i].LocalAddr().String()) }
	read := func(i int) []byte {
		buf := make([]byte, 2048)
		return buf[:at.Must(ports[i].Read(buf))]
	}
	// The description names another host, which must get nothing.
	describe := func(i int) { at.Check(s.Apply(description(fmt.Sprintf("m=audio %d RTP/AVP 8", addr(i).Port())))) }

	describe(0)
	s.KeepAlive()
	at.Equal(t, "size of the keep-alive", len(read(0)), 0)
	s.StartSpurt()
	s.Send(new(analog.Frame))
	first := read(0)
	at.Equal(t, "marker and type", string(first[:2]), "\x80\x88")
	at.Equal(t, "A-law silence", string(first[12:]), string(fill(0xd5, 160)))

	r.receive(time.Now(), packet(8, 1, 0, fill(0xd5, 160)...), addr(1))
	describe(0) // a refresh must not undo what was learnt
	s.Send(new(analog.Frame))
	second := read(1)
	at.Equal(t, "marker and type", string(second[:2]), "\x80\x08")
	at.Equal(t, "sequence step", binary.BigEndian.Uint16(second[2:])-binary.BigEndian.Uint16(first[2:]), 1)
	at.Equal(t, "timestamp step", binary.BigEndian.Uint32(second[4:])-binary.BigEndian.Uint32(first[4:]), 160)

	describe(2)
	r.receive(s.movedAt, packet(8, 2, 160, fill(0xd5, 160)...), addr(1)) // a straggler
	s.lastSent = s.lastSent.Add(-time.Second)
	s.StartSpurt()
	s.Send(new(analog.Frame))
	if step := binary.BigEndian.Uint32(read(2)[4:]) - binary.BigEndian.Uint32(second[4:]); step < 8000 {
		t.Errorf("the timestamp moved by %d over a second's silence", step)
	}
}

func FuzzSDP(f *testing.F) {
	f.Add(description("m=video 1 RTP/AVP 31\nm=audio 6000 RTP/AVP 8 96\na=rtpmap:96 telephone-event/8000\na=sendonly"))
	f.Fuzz(func(t *testing.T, offer []byte) {
		remote, err := Parse(offer)
		if err != nil {
			return
		}
		l := Local{Address: netip.MustParseAddrPort("127.0.0.1:4000")}
		if answer := l.Answer(remote); !strings.Contains(string(answer), "m=audio 4000 RTP/AVP") {
			t.Errorf("the answer has no audio:\n%s", answer)
		}
	})
}

func FuzzRTP(f *testing.F) {
	s := open(f)
	f.Add(packet(0, 1, 0, fill(0, 100)...), packet(8, 4, 480, fill(0, 240)...))
	f.Add(packet(101, 1, 0, 1, 0x8a, 2, 0), packet(13, 2, 0, 60))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		var got tape
		r, now := newReceiver(s, &got), time.Now()
		r.receive(now, first, netip.AddrPortFrom(loopback, 9))
		r.receive(now, second, netip.AddrPortFrom(loopback, 9))
		r.order.Restart()
		if most := 2*maxSamples/analog.FrameSamples + analog.MaxGap; len(got) > most {
			t.Errorf("two packets made %d frames", len(got))
		}
	})
}
