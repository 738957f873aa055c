// Package analogtest plays the gateway in tests of analog links.
package analogtest

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/internal/analog"
)

// Limit bounds every wait for something that should happen.
const Limit = 30 * time.Second

// Gateway is an [lmr.Handler] that queues what it is told.
type Gateway struct {
	t        testing.TB
	Keyed    chan lmr.Transmission
	Received chan *Received // once closed
	States   chan lmr.StateChanged
	Commands chan lmr.Command
	// Stop ends the link's Run and waits for it.
	Stop func()
}

// Received is one whole transmission.
type Received struct {
	lmr.Transmission
	PCM  []int16 // with silence for lost frames
	Lost int
	g    *Gateway
}

// Run runs a link until Stop or the end of the test.
func Run(t testing.TB, run func(context.Context, lmr.Handler) error) *Gateway {
	g := &Gateway{
		t: t, Keyed: make(chan lmr.Transmission, 256), Received: make(chan *Received, 256),
		States: make(chan lmr.StateChanged, 256), Commands: make(chan lmr.Command, 256),
	}
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := run(ctx, g); err != nil {
			t.Errorf("Run: %v", err)
		}
	}()
	g.Stop = func() {
		cancel()
		<-done
	}
	t.Cleanup(g.Stop)
	return g
}

// Receive implements [lmr.Handler].
func (g *Gateway) Receive(t lmr.Transmission) (lmr.Stream, error) {
	g.Keyed <- t
	return &Received{Transmission: t, g: g}, nil
}

// Notify implements [lmr.Handler].
func (g *Gateway) Notify(e lmr.Event) {
	switch e := e.(type) {
	case lmr.StateChanged:
		g.States <- e
	case lmr.Command:
		g.Commands <- e
	default:
		g.t.Errorf("an analog link reported %#v", e)
	}
}

// AwaitState checks the next change of state, and returns its detail.
func (g *Gateway) AwaitState(want lmr.State) string {
	g.t.Helper()
	got := Await(g.t, g.States)
	if got.State != want {
		g.t.Fatalf("the link went %s (%s), want %s", got.State, got.Detail, want)
	}
	return got.Detail
}

func (r *Received) Write(f codec.Frame) error {
	var frame analog.Frame
	if f.Data == nil {
		r.Lost++
	} else {
		frame = analog.ParseFrame(f.Data)
	}
	r.PCM = append(r.PCM, frame.PCM[:]...)
	return nil
}

// Close implements [lmr.Stream].
func (r *Received) Close() error {
	r.g.Received <- r
	return nil
}

// Await returns the next value from c.
func Await[T any](t testing.TB, c <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-c:
	case <-time.After(Limit):
		t.Fatalf("no %T came", v)
	}
	return v
}

// AwaitStatus polls for what a link reports by no event: its counts and its detail.
func AwaitStatus(t testing.TB, l lmr.Link, what string, ok func(lmr.Status) bool) {
	t.Helper()
	for deadline := time.Now().Add(Limit); !ok(l.Status()); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("no %s in %+v", what, l.Status())
		}
	}
}

// Context ends after Limit.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), Limit)
	t.Cleanup(cancel)
	return ctx
}

// Must returns v, and panics on an error.
func Must[T any](v T, err error) T {
	Check(err)
	return v
}

// Check panics on an error.
func Check(err error) {
	if err != nil {
		panic(err)
	}
}

// Equal reports a difference.
func Equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

// Speech returns a clip at 8 kHz, in whole frames.
func Speech(clip speech.Clip) []int16 {
	pcm := Must(codec.Resample(clip.Samples(), speech.Rate, analog.Rate))
	return pcm[:len(pcm)/analog.FrameSamples*analog.FrameSamples]
}

// Write writes all of pcm at once, so that a busy machine cannot make gaps in it.
func Write(s lmr.Stream, pcm []int16) lmr.Stream {
	for samples := range slices.Chunk(pcm, analog.FrameSamples) {
		var f analog.Frame
		copy(f.PCM[:], samples)
		Check(s.Write(codec.Frame{Codec: codec.Linear, Data: f.Append(nil)}))
	}
	return s
}

// Loopback returns a loopback address of the caller's own, on which it may choose its ports.
func Loopback() string {
	return fmt.Sprintf("127.%d.%d.%d", 1+rand.N(250), rand.N(250), 1+rand.N(250))
}
