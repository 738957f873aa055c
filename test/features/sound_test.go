package features

import (
	"context"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/audio"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/dvmsim"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// group is a group and the town's talkgroup in it.
type group struct {
	id        string
	talkgroup lmr.TalkgroupID
}

// tone is a frequency in Hz. Where routing is the point, a short tone tells talkers apart.
type tone float64

const (
	low  tone = 300
	high tone = 900

	toneTime = 360 * time.Millisecond // two LDUs
)

func (hz tone) pcm(d time.Duration) []int16 { return audio.Tone(float64(hz), -15, 8000, d) }

var radioTone = sync.OnceValues(func() ([]codec.Frame, error) { return codec.Encode(codec.IMBE, low.pcm(toneTime), 8000) })

// radioFrames returns the low tone, which is what every radio says.
func radioFrames(t *testing.T, d time.Duration) []codec.Frame {
	t.Helper()
	frames, err := radioTone()
	rig.Must(t, err)
	return slices.Repeat(frames, int(d/toneTime))
}

// count returns how many frames sound like the tone, judged by their zero crossings.
func (hz tone) count(t *testing.T, frames []codec.Frame) (n int) {
	t.Helper()
	pcm, err := codec.Decode(frames, 8000)
	rig.Must(t, err)
	for frame := range slices.Chunk(pcm, 160) {
		crossings := 0.0
		for i := 1; i < len(frame); i++ {
			if frame[i-1] < 0 != (frame[i] < 0) {
				crossings++
			}
		}
		if ratio := crossings * 25 / float64(hz); audio.Level(frame) > -35 && ratio > 0.75 && ratio < 1.25 {
			n++
		}
	}
	return n
}

func (hz tone) check(t *testing.T, listener string, frames []codec.Frame) {
	t.Helper()
	if n := hz.count(t, frames); n < int(toneTime/codec.FrameTime)*2/3 {
		t.Fatalf("%s heard %v Hz in only %d of %d frames", listener, hz, n, len(frames))
	}
}

func say(t *testing.T, call *client.Call, hz tone) {
	t.Helper()
	rig.Must(t, call.Talk(rig.Context(t), hz.pcm(toneTime), 8000))
}

// hears checks the next speech that a phone hears from a talker.
func hears(t *testing.T, p *rig.Phone, talker string, hz tone) client.Burst {
	t.Helper()
	burst := rig.Next(p, func(b client.Burst) bool { return len(b.Frames) > 0 && b.User == talker })
	hz.check(t, p.User(), burst.Frames)
	return burst
}

// converse has each end of a call talk and the other hear it.
func converse(t *testing.T, a *rig.Phone, aCall *client.Call, b *rig.Phone, bCall *client.Call) {
	t.Helper()
	say(t, aCall, high)
	hears(t, b, a.User(), high)
	say(t, bCall, low)
	hears(t, a, b.User(), low)
}

// inBackground runs work until the test ends or stop is called, which returns its error.
func inBackground(t *testing.T, work func(context.Context) error) (done <-chan error, stop func()) {
	ctx, cancel := context.WithCancel(rig.Context(t))
	result, ended := make(chan error, 1), make(chan struct{})
	go func() {
		defer close(ended)
		result <- work(ctx)
	}()
	stop = func() { cancel(); <-ended }
	t.Cleanup(stop)
	return result, stop
}

// holdFloor has a phone talk on until it loses the floor.
func holdFloor(t *testing.T, call *client.Call, hz tone) <-chan error {
	t.Helper()
	frames, err := call.Encode(hz.pcm(toneTime), 8000)
	rig.Must(t, err)
	rig.Must(t, call.RequestFloor(rig.Context(t)))
	done, _ := inBackground(t, func(ctx context.Context) error {
		_, err := call.Send(ctx, slices.Repeat(frames, int(rig.Patience/toneTime)))
		return err
	})
	return done
}

func radioSays(t *testing.T, w *rig.World, tx lmr.Transmission, options ...dvmsim.Option) {
	t.Helper()
	rig.Must(t, w.Town.Talk(rig.Context(t), tx, radioFrames(t, toneTime), options...))
}

// radiosHear returns a check for what Next or NextPrivate of the town returns.
func radiosHear(t *testing.T, hz tone) func(*dvmsim.Heard, error) lmr.Transmission {
	return func(heard *dvmsim.Heard, err error) lmr.Transmission {
		t.Helper()
		rig.Must(t, err)
		recording, err := heard.Wait(rig.Context(t))
		rig.Must(t, err)
		hz.check(t, "the radios", recording.Frames)
		return heard.Transmission
	}
}
