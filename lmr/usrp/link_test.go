package usrp

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"go.uber.org/goleak"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	at "github.com/crosspatch-iwf/crosspatch/lmr/internal/analog/analogtest"
	"github.com/crosspatch-iwf/crosspatch/lmr/usrp/usrpsim"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var onChannel = lmr.Transmission{Talkgroup: lmr.Channel}

// newLink has a long hang time, so that a busy machine cannot split a transmission.
func newLink(address string, change func(*Config)) *Link {
	cfg := Config{Address: address, Listen: "127.0.0.1:0", Analog: lmr.Analog{
		HangTime: 10 * time.Second, DTMF: []lmr.DTMFCommand{{Name: "incident", Start: "*41", Cancel: "*40"}},
	}}
	if change != nil {
		change(&cfg)
	}
	return at.Must(New(cfg, zerolog.Nop()))
}

func up(t *testing.T, l *Link) *at.Gateway {
	g := at.Run(t, l.Run)
	g.AwaitState(lmr.Up)
	return g
}

func repeater(t *testing.T, cfg usrpsim.Config) *usrpsim.Repeater {
	r := at.Must(usrpsim.Start(cfg))
	t.Cleanup(r.Close)
	return r
}

func socket(t *testing.T, address string) net.PacketConn {
	conn := at.Must(net.ListenPacket("udp", address))
	t.Cleanup(func() { conn.Close() })
	at.Check(conn.SetDeadline(time.Now().Add(at.Limit)))
	return conn
}

func read(conn net.PacketConn) ([]byte, net.Addr) {
	buf := make([]byte, 2048)
	n, from, err := conn.ReadFrom(buf)
	at.Check(err)
	return buf[:n], from
}

// voice is a frame whose first sample is its number, under a header of fill.
func voice(seq uint32, fill byte) []byte {
	datagram := append(marker(seq, fill), make([]byte, 320)...)
	datagram[15], datagram[32] = 1, byte(seq)
	return datagram
}

func marker(seq uint32, fill byte) []byte {
	return append(binary.BigEndian.AppendUint32([]byte("USRP"), seq), slices.Repeat([]byte{fill}, 24)...)
}

func numbers(r *at.Received) (first []int16) {
	for frame := range slices.Chunk(r.PCM, 160) {
		first = append(first, frame[0])
	}
	return first
}

func TestSpeechAndTalkersBothWays(t *testing.T) {
	t.Parallel()
	sim := repeater(t, usrpsim.Config{})
	l := newLink(sim.Addr(), nil)
	g, ctx, pcm := up(t, l), at.Context(t), at.Speech(speech.Engine)[:8000]
	at.Equal(t, "detail", l.Status().Detail, "the peer has sent nothing yet")

	at.Write(at.Must(l.Transmit(ctx, lmr.Transmission{Talkgroup: lmr.Channel, Source: 7001, Alias: "Alice"})), pcm).Close()
	heard := at.Must(sim.Hear(ctx))
	if heard.Source != 7001 || heard.Alias != "Alice" || !slices.Equal(heard.PCM, pcm) {
		t.Errorf("the repeater heard %d samples from %d %q", len(heard.PCM), heard.Source, heard.Alias)
	}

	// Field fault 8: bursts of 300 ms are one transmission, with nothing lost.
	pcm = at.Speech(speech.Medic)
	at.Check(sim.Talk(ctx, usrpsim.Speech{Source: 3120007, Alias: "N0AB", PCM: pcm, Burst: 15}))
	got := at.Await(t, g.Received)
	at.Equal(t, "talker", got.Transmission, lmr.Transmission{Source: 3120007, Alias: "N0AB", Talkgroup: lmr.Channel})
	at.Equal(t, "speech is intact", slices.Equal(got.PCM, pcm), true)
	at.Equal(t, "detail", l.Status().Detail, "")
}

func TestDTMFAsDatagramsAndAsTones(t *testing.T) {
	t.Parallel()
	sim := repeater(t, usrpsim.Config{})
	g := up(t, newLink(sim.Addr(), nil))
	at.Check(sim.Dial(at.Context(t), "*41"))
	at.Equal(t, "command", at.Await(t, g.Commands), lmr.Command{Name: "incident"})
	at.Check(sim.DialTones(at.Context(t), "*40"))
	at.Equal(t, "command", at.Await(t, g.Commands), lmr.Command{Name: "incident", Cancel: true})
}

func TestEchoIsNotATalker(t *testing.T) {
	t.Parallel()
	sim := repeater(t, usrpsim.Config{Echo: true})
	l := newLink(sim.Addr(), func(c *Config) { c.EchoGuard = 5 * time.Second })
	g := up(t, l)
	at.Write(at.Must(l.Transmit(t.Context(), onChannel)), at.Speech(speech.Engine)[:4000]).Close()
	at.AwaitStatus(t, l, "echo", func(s lmr.Status) bool { return s.Drops["while-transmitting"] > 0 })
	g.Stop()
	at.Equal(t, "talkers", len(g.Keyed), 0)
}

func TestFault2MissingUnkey(t *testing.T) {
	t.Parallel()
	sim := repeater(t, usrpsim.Config{})
	l := newLink(sim.Addr(), func(c *Config) { c.HangTime = 200 * time.Millisecond })
	g := up(t, l)
	at.Check(sim.Talk(at.Context(t), usrpsim.Speech{Frames: []codec.Frame{codec.Silence(codec.PCMU)}, NoUnkey: true}))
	at.Equal(t, "samples", len(at.Await(t, g.Received).PCM), 160)
	at.Check(at.Must(l.Transmit(t.Context(), onChannel)).Close())
}

func TestFault4ShutdownUnkeys(t *testing.T) {
	t.Parallel()
	peer := socket(t, "127.0.0.1:0")
	l := newLink(peer.LocalAddr().String(), func(c *Config) { c.NoMetadata = true })
	g := up(t, l)
	probe, _ := read(peer)
	at.Equal(t, "size of the probe", len(probe), 0)
	at.Write(at.Must(l.Transmit(t.Context(), lmr.Transmission{Talkgroup: lmr.Channel, Source: 1})), make([]int16, 16000))
	g.Stop()
	for seq := uint32(0); ; seq++ {
		datagram, _ := read(peer)
		if seq > 0 && slices.Equal(datagram, marker(seq, 0)) {
			break
		}
		at.Equal(t, "header", string(datagram[:32]), string(voice(seq, 0)[:32]))
	}
	at.Equal(t, "state", l.Status().State, lmr.Down)
}

func TestFault12OnlyThePeersHostFromAnyPort(t *testing.T) {
	t.Parallel()
	peer, otherPort, stranger := socket(t, "127.0.0.1:0"), socket(t, "127.0.0.1:0"), socket(t, "127.0.0.2:0")
	l := newLink(peer.LocalAddr().String(), func(c *Config) { c.Keepalive = minKeepalive })
	g := up(t, l)
	_, gateway := read(peer)
	read(peer) // the keep-alive of an idle link
	at.Must(stranger.WriteTo(voice(1, 0), gateway))
	send := func(datagrams ...[]byte) {
		for _, datagram := range datagrams {
			at.Must(otherPort.WriteTo(datagram, gateway))
		}
	}
	send([]byte("USRP"), voice(1, 0)[:100])
	for what, c := range map[string]struct {
		datagrams [][]byte
		want      []int16
	}{
		"a loss and a duplicate": {[][]byte{voice(0, 0), voice(1, 0), voice(1, 0), voice(3, 0), marker(4, 0)}, []int16{0, 1, 0, 3}},
		"dvmbridge's junk":       {[][]byte{voice(201, 0x57), voice(202, 2), marker(0x5095e12c, 1)}, []int16{201, 202}},
		"no numbering":           {[][]byte{voice(0, 0), voice(0, 0), marker(0, 0)}, []int16{0, 0}},
	} {
		send(c.datagrams...)
		if got := numbers(at.Await(t, g.Received)); !slices.Equal(got, c.want) {
			t.Errorf("%s: frames %v, want %v", what, got, c.want)
		}
	}
	for cause, want := range map[string]uint64{"wrong-source": 1, "malformed": 2, "duplicate": 1, "lost": 1} {
		at.Equal(t, cause, l.Status().Drops[cause], want)
	}
}

func TestFault11PeerComesAndGoes(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux reports ICMP errors to the link")
	}
	t.Parallel()
	address := at.Loopback() + ":32001"
	l := newLink(address, nil)
	g := at.Run(t, l.Run)
	at.AwaitStatus(t, l, "refusal", func(s lmr.Status) bool { return s.Detail == "nothing listens on "+address })
	if _, err := l.Transmit(t.Context(), onChannel); !errors.Is(err, lmr.ErrDown) {
		t.Errorf("Transmit: %v", err)
	}
	sim := repeater(t, usrpsim.Config{Listen: address})
	g.AwaitState(lmr.Up)

	sim.Close()
	s := at.Must(l.Transmit(t.Context(), onChannel))
	at.Check(s.Write(codec.Frame{}))
	g.AwaitState(lmr.Down)
	if err := s.Write(codec.Frame{}); !errors.Is(err, lmr.ErrDown) {
		t.Errorf("Write: %v", err)
	}
	repeater(t, usrpsim.Config{Listen: address})
	g.AwaitState(lmr.Up)
}

func TestFault10NameIsResolvedAgain(t *testing.T) {
	t.Parallel()
	first, second := at.Loopback(), at.Loopback()
	sims := map[string]*usrpsim.Repeater{
		first: repeater(t, usrpsim.Config{Listen: first + ":32001"}), second: repeater(t, usrpsim.Config{Listen: second + ":32001"}),
	}
	var record atomic.Value
	record.Store("")
	l := newLink("hill.example.org:32001", func(c *Config) { c.Keepalive = minKeepalive })
	l.lookup = func(context.Context, string, string) ([]netip.Addr, error) {
		if ip := record.Load().(string); ip != "" {
			return []netip.Addr{netip.MustParseAddr(ip)}, nil
		}
		return nil, errors.New("no such host")
	}
	g := at.Run(t, l.Run)
	at.AwaitStatus(t, l, "failed look-up", func(s lmr.Status) bool { return s.Detail == "no such host" })
	for ip, sim := range sims {
		record.Store(ip)
		at.Check(sim.Talk(at.Context(t), usrpsim.Speech{Alias: ip, PCM: make([]int16, 160)}))
		at.Equal(t, "talker", at.Await(t, g.Received).Alias, ip)
	}
}

func TestBadConfiguration(t *testing.T) {
	t.Parallel()
	_, err := New(Config{Address: "hill:0", Listen: "34001", Keepalive: 1, Analog: lmr.Analog{Keying: "cor"}}, zerolog.Nop())
	for _, key := range []string{"address:", "listen:", "keepalive:", "keying:"} {
		if err == nil || !strings.Contains(err.Error(), key) {
			t.Errorf("%v does not name %s", err, key)
		}
	}
	taken := socket(t, "127.0.0.1:0").LocalAddr().String()
	if err := newLink(taken, func(c *Config) { c.Listen = taken }).Run(t.Context(), nil); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("Run on a port that is taken: %v", err)
	}
}
