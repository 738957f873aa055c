package bsi

import (
	"errors"
	"flag"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/rs/zerolog"
	"go.uber.org/goleak"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/audio"
	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/bsi/bsisim"
	at "github.com/crosspatch-iwf/crosspatch/lmr/internal/analog/analogtest"
)

func TestMain(m *testing.M) {
	sip.SetTimers(100*time.Millisecond, 800*time.Millisecond, time.Second)
	_ = flag.Set("test.parallel", "16") // these tests mostly wait on timers
	goleak.VerifyTestMain(m)
}

var onChannel = lmr.Transmission{Talkgroup: lmr.Channel}

// start runs a link on a loopback address of its own, and waits until it listens.
func start(t *testing.T, cfg Config) (*Link, *at.Gateway) {
	cfg.Listen = at.Loopback() + ":5060"
	cfg.HangTime = 10 * time.Second // so that a busy machine cannot split a transmission
	cfg.DTMF = []lmr.DTMFCommand{{Name: "incident", Start: "*11", Cancel: "*10"}}
	l := at.Must(New(cfg, zerolog.Nop()))
	g := at.Run(t, l.Run)
	at.AwaitStatus(t, l, "start", func(s lmr.Status) bool { return s.Detail != "not running" })
	return l, g
}

func box(t *testing.T, cfg bsisim.Config) *bsisim.Box {
	b := at.Must(bsisim.Start(cfg))
	t.Cleanup(b.Close)
	return b
}

func contains(t *testing.T, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) {
		t.Errorf("%q does not say %q", got, want)
	}
}

func intelligible(t *testing.T, clean, heard []int16) {
	t.Helper()
	if score := audio.STOI(clean, heard, 8000); len(heard) != len(clean) || score < 0.98 {
		t.Errorf("%d of %d samples arrived, with STOI %.3f", len(heard), len(clean), score)
	}
}

func TestSpeechBothWaysInEitherRole(t *testing.T) {
	t.Parallel()
	for transport, answer := range map[string]bool{"udp": false, "tcp": true} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			sim, ctx, pcm := box(t, bsisim.Config{Listen: transport + "://127.0.0.1:0"}), at.Context(t), at.Speech(speech.Medic)[:9600]
			l, g := start(t, Config{Address: sim.Addr(), Answer: answer, FirstPort: 21000, LastPort: 21002})
			if answer {
				at.Check(sim.Call(ctx, l.cfg.Listen, ""))
			}
			g.AwaitState(lmr.Up)
			at.Write(at.Must(l.Transmit(ctx, onChannel)), pcm).Close()
			var heard []int16
			for len(heard) < len(pcm) {
				heard = append(heard, at.Must(sim.Hear(ctx)).PCM...)
			}
			intelligible(t, pcm, heard)

			// Field fault 8: bursts are one transmission.
			at.Check(sim.Talk(ctx, bsisim.Speech{PCM: pcm, Burst: 15}))
			at.Equal(t, "talker", at.Await(t, g.Keyed), onChannel)
			if _, err := l.Transmit(ctx, onChannel); !errors.Is(err, lmr.ErrBusy) {
				t.Errorf("Transmit while receiving: %v", err)
			}
			at.Check(sim.Dial(ctx, "*11"))
			at.Equal(t, "command", at.Await(t, g.Commands), lmr.Command{Name: "incident"})

			// Field fault 2: the end of the call ends the transmission.
			at.Check(sim.HangUp(ctx))
			intelligible(t, pcm, at.Await(t, g.Received).PCM)
			contains(t, g.AwaitState(lmr.Down), "hung up")
		})
	}
}

func TestDTMFTonesSurviveG711(t *testing.T) {
	t.Parallel()
	sim := box(t, bsisim.Config{})
	_, g := start(t, Config{Address: sim.Addr()})
	g.AwaitState(lmr.Up)
	at.Check(sim.DialTones(at.Context(t), "*10"))
	at.Equal(t, "command", at.Await(t, g.Commands), lmr.Command{Name: "incident", Cancel: true})
}

func TestFault11CallIsMadeAgainWhateverEndedIt(t *testing.T) {
	t.Parallel()
	address, ctx := "tcp://"+at.Loopback()+":5060", at.Context(t)
	l, g := start(t, Config{Address: address, Keepalive: minKeepalive})
	at.AwaitStatus(t, l, "refusal", func(s lmr.Status) bool { return strings.Contains(s.Detail, "connection refused") })
	sim := box(t, bsisim.Config{Listen: address})
	g.AwaitState(lmr.Up)

	s := at.Must(l.Transmit(ctx, onChannel))
	at.Check(sim.Forget(ctx))
	contains(t, g.AwaitState(lmr.Down), "no longer knows")
	if err := s.Write(codec.Frame{}); !errors.Is(err, lmr.ErrDown) {
		t.Errorf("Write: %v", err)
	}
	g.AwaitState(lmr.Up)

	at.Check(sim.Forget(ctx))
	sim.Close()
	g.AwaitState(lmr.Down)
}

func TestNewCallReplacesTheOld(t *testing.T) {
	t.Parallel()
	sim, ctx := box(t, bsisim.Config{}), at.Context(t)
	l, g := start(t, Config{Address: sim.Addr(), Answer: true, Resource: "fire", FirstPort: 21000, LastPort: 21002})
	at.Check(sim.Call(ctx, l.cfg.Listen, "fire"))
	for range 3 { // more calls than ports, so the old ones must be given back
		at.Check(sim.Talk(ctx, bsisim.Speech{PCM: audio.Tone(400, -20, 8000, 100*time.Millisecond)}))
		at.Await(t, g.Keyed)
		at.Check(sim.Forget(ctx))
		at.Check(sim.Call(ctx, l.cfg.Listen, "fire"))
		at.Await(t, g.Received)
	}
	g.AwaitState(lmr.Up)
	at.Equal(t, "further changes of state", len(g.States), 0)
}

func TestOnlyTheBoxMayCallAndOnlyWithG711(t *testing.T) {
	t.Parallel()
	own := func(ip string) *sipx.Endpoint {
		e := at.Must(sipx.Listen(sipx.Config{Listen: []string{"udp://" + ip + ":0"}}))
		t.Cleanup(func() { e.Close() })
		return e
	}
	peer, stranger := own("127.0.0.1"), own("127.0.0.2")
	answering, _ := start(t, Config{Address: peer.Addrs()[0].String(), Answer: true, Resource: "fire"})
	calling, _ := start(t, Config{Address: peer.Addrs()[0].String()})
	const g729 = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio 9 RTP/AVP 18\r\n"
	for _, c := range []struct {
		from              *sipx.Endpoint
		to                *Link
		user, contentType string
		want              int
	}{
		{stranger, answering, "fire", "application/sdp", 403},
		{peer, calling, "fire", "application/sdp", 403},
		{peer, answering, "police", "application/sdp", 404},
		{peer, answering, "fire", "text/plain", 415},
		{peer, answering, "fire", "application/sdp", 488},
	} {
		uri := sip.Uri{User: c.user, Host: "example.org"}
		req := sipx.NewRequest(sip.INVITE, uri, uri, uri)
		sipx.SetBody(req, c.contentType, []byte(g729))
		_, res, err := c.from.Invite(at.Context(t), at.Must(c.from.Resolve(t.Context(), c.to.cfg.Listen)), req, sipx.DialogOptions{})
		at.Check(err)
		at.Equal(t, "status", res.StatusCode, c.want)
	}
	at.Equal(t, "the stranger counted", answering.Status().Drops["wrong-source"] > 0, true) // each repeat counts
	at.AwaitStatus(t, calling, "refusal", func(s lmr.Status) bool { return strings.Contains(s.Detail, "refused the call: 405") })
}

func TestBadConfiguration(t *testing.T) {
	t.Parallel()
	_, err := New(Config{
		Address: "tls://box", Listen: "udp://:5060", Resource: "a b", Username: "u",
		FirstPort: 4000, LastPort: 4001, Keepalive: -1, Analog: lmr.Analog{MaxTalk: 1},
	}, zerolog.Nop())
	for _, key := range []string{"address:", "listen:", "resource:", "username:", "media_ports:", "keepalive:", "max_talk_time:"} {
		contains(t, err.Error(), key)
	}
	running, _ := start(t, Config{Address: "127.0.0.1:9", Answer: true})
	contains(t, at.Must(New(running.cfg, zerolog.Nop())).Run(t.Context(), nil).Error(), "in use")
}
