package bsi

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/audio"
	"github.com/crosspatch-iwf/crosspatch/internal/testenv"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	at "github.com/crosspatch-iwf/crosspatch/lmr/internal/analog/analogtest"
)

var sippTransports = map[string]string{"udp": "u1", "tcp": "t1"}

// sipp starts a scenario on port 5060 of ip, and returns a function that waits for it to pass.
func sipp(t *testing.T, dir, ip, transport, scenario string, args ...string) (wait func()) {
	cmd := exec.CommandContext(at.Context(t), testenv.Tool(t, "sipp"), append(args,
		"-sf", at.Must(filepath.Abs("testdata/"+scenario)), "-t", sippTransports[transport],
		"-i", ip, "-p", "5060", "-bind_local", "-mi", ip, "-ci", ip, "-m", "1", "-nostdin")...)
	var out bytes.Buffer
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &out, &out
	at.Check(cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // for a test that failed early
	return func() {
		t.Helper()
		if err := cmd.Wait(); err != nil {
			t.Fatalf("SIPp: %v\n%s", err, &out)
		}
	}
}

func TestSIPpAnswersAndEchoes(t *testing.T) {
	t.Parallel()
	for transport := range sippTransports {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			ip := at.Loopback()
			passed := sipp(t, t.TempDir(), ip, transport, "box-answers.xml", "-rtp_echo")
			l, g := start(t, Config{
				Address: transport + "://" + ip, Resource: "fire", Username: "gateway", Password: "secret",
				NoOptions: true, Analog: lmr.Analog{EchoGuard: 5 * time.Second},
			})
			g.AwaitState(lmr.Up)
			// SIPp may answer before its echo runs, so the talking goes on until that is heard.
			stream := at.Must(l.Transmit(t.Context(), onChannel))
			at.AwaitStatus(t, l, "echo", func(s lmr.Status) bool {
				at.Write(stream, audio.Tone(1000, -20, codec.Linear.Rate(), codec.FrameTime))
				return s.Drops["while-transmitting"] > 0
			})
			at.Check(stream.Close())
			g.Stop() // field fault 4: shutting down hangs up
			passed()
			at.Equal(t, "talkers", len(g.Keyed), 0)
		})
	}
}

func TestSIPpCallsHoldsAndTalks(t *testing.T) {
	t.Parallel()
	for transport := range sippTransports {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			// A square wave between the µ-law codes 0x80 and 0x00, which G.711 decodes as ±32124.
			ip, dir := at.Loopback(), t.TempDir()
			at.Check(os.WriteFile(filepath.Join(dir, "speech.ulaw"), bytes.Repeat([]byte{0x80, 0x80, 0, 0}, 1000), 0o600))
			l, g := start(t, Config{Address: transport + "://" + ip, Answer: true, Resource: "fire", NoOptions: true})
			sipp(t, dir, ip, transport, "box-calls.xml", l.cfg.Listen)()

			got := at.Await(t, g.Received).PCM
			if want := slices.Repeat([]int16{32124, 32124, -32124, -32124}, 200); len(got) < len(want) || !slices.Equal(got[:len(want)], want) {
				t.Errorf("received %d samples that are not the square wave", len(got))
			}
			g.AwaitState(lmr.Up)
			contains(t, g.AwaitState(lmr.Down), "on hold")
			g.AwaitState(lmr.Up)
			contains(t, g.AwaitState(lmr.Down), "hung up")
		})
	}
}
