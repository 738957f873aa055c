package issi_test

import (
	"context"
	"flag"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/rs/zerolog"
	"go.uber.org/goleak"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi"
)

func TestMain(m *testing.M) {
	// These tests wait on timers and hardly compute, so more can run together than there are cores.
	if err := flag.Set("test.parallel", "12"); err != nil {
		panic(err)
	}
	goleak.VerifyTestMain(m)
}

// patience bounds every wait. Only a failing test uses it up.
const patience = 30 * time.Second

// gateway runs a link and is its handler.
type gateway struct {
	*testing.T
	*issi.Link
	ctx      context.Context
	stop     func()
	events   chan lmr.Event
	received chan *reception
	refuse   atomic.Bool
}

type reception struct {
	lmr.Transmission
	g      *gateway
	frames chan codec.Frame // closed with the stream
}

func startLink(t *testing.T, cfg issi.Config, talkgroups ...lmr.TalkgroupID) *gateway {
	t.Helper()
	if cfg.Listen == "" {
		cfg.Listen = "127.0.0.1:0"
	}
	link, err := issi.New(cfg, zerolog.New(zerolog.NewTestWriter(t)))
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	g := &gateway{T: t, Link: link, ctx: ctx, events: make(chan lmr.Event, 1000), received: make(chan *reception, 100)}
	link.Carry(talkgroups)
	running, stop := context.WithCancel(t.Context())
	var wg sync.WaitGroup
	wg.Go(func() {
		if err := link.Run(running, g); err != nil {
			t.Error(err)
		}
	})
	g.stop = func() { stop(); wg.Wait() }
	t.Cleanup(g.stop)
	return g
}

func (g *gateway) Notify(e lmr.Event) { g.events <- e }

func (g *gateway) Receive(t lmr.Transmission) (lmr.Stream, error) {
	if g.refuse.Load() {
		return nil, lmr.ErrBusy
	}
	r := &reception{t, g, make(chan codec.Frame, 2000)}
	g.received <- r
	return r, nil
}

func (r *reception) Write(f codec.Frame) error {
	if r.g.refuse.Load() {
		return lmr.ErrPreempted
	}
	r.frames <- codec.Frame{Codec: f.Codec, Data: slices.Clone(f.Data)}
	return nil
}

func (r *reception) Close() error { close(r.frames); return nil }

func take[T any](g *gateway, c <-chan T, what string) (T, bool) {
	g.Helper()
	select {
	case v, open := <-c:
		return v, open
	case <-g.ctx.Done():
		g.Fatalf("gave up waiting for %s", what)
		panic("unreachable")
	}
}

// await passes over events until want.
func (g *gateway) await(want lmr.Event) {
	g.Helper()
	for {
		e, _ := take(g, g.events, fmt.Sprintf("%#v", want))
		if state, ok := e.(lmr.StateChanged); ok {
			e = lmr.StateChanged{State: state.State}
		}
		if e == want {
			return
		}
	}
}

func (g *gateway) next() *reception {
	g.Helper()
	r, _ := take(g, g.received, "a transmission")
	return r
}

// rest returns the frames that have not been taken, once the stream is closed.
func (r *reception) rest() (frames []codec.Frame) {
	r.g.Helper()
	for {
		f, open := take(r.g, r.frames, "the end of a transmission")
		if !open {
			return frames
		}
		frames = append(frames, f)
	}
}

// until polls for what raises no event.
func (g *gateway) until(what string, done func() bool) {
	g.Helper()
	for !done() {
		take(g, time.After(codec.FrameTime), what)
	}
}

func (g *gateway) must(err error) {
	g.Helper()
	if err != nil {
		g.Fatal(err)
	}
}

func (g *gateway) key(t lmr.Transmission) lmr.Stream {
	g.Helper()
	stream, err := g.Transmit(g.ctx, t)
	g.must(err)
	return stream
}

func (g *gateway) say(t lmr.Transmission, frames []codec.Frame) {
	g.Helper()
	stream := g.key(t)
	for _, f := range frames {
		g.must(stream.Write(f))
	}
	g.must(stream.Close())
}

// cutOff talks until the stream fails.
func (g *gateway) cutOff(stream lmr.Stream) (err error) {
	g.Helper()
	g.until("the stream to fail", func() bool { err = stream.Write(speech(1)[0]); return err != nil })
	return err
}

// speech returns frames that all differ.
func speech(n int) (frames []codec.Frame) {
	for i := range n {
		frames = append(frames, codec.Frame{Codec: codec.IMBE, Data: fmt.Appendf(nil, "frame %5d", i)})
	}
	return frames
}

func same[T any](t testing.TB, want, got T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("-want +got:\n%s", diff)
	}
}

func background(f func() error) <-chan error {
	done := make(chan error, 1)
	go func() { done <- f() }()
	return done
}
