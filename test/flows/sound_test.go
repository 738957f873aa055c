package flows

import (
	"bytes"
	"context"
	"math"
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

// Most flows send a hum, which is cheap to code and loud from its first frame
// to its last, so that counting loud frames shows what was lost or doubled.

// A length is a number of frames of hum.
type length int

const (
	short  length = 16
	long   length = 70
	ending length = 1500 // longer than any test: it is cut short
)

const humLevel = -20 // dBFS

// hum is a vowel-like sound whose pitch rises, so that no two frames are alike.
func hum(n length) []int16 {
	pcm, phase := make([]int16, n*160), 0.0
	for i := range pcm {
		phase += 2 * math.Pi * (140 + float64(i%16000)/200) / 8000
		var v float64
		for harmonic := 2.0; harmonic <= 5; harmonic++ {
			v += math.Sin(harmonic*phase + harmonic*harmonic)
		}
		pcm[i] = audio.Sample(v * 32768 * math.Pow(10, humLevel/20.0) / math.Sqrt2)
	}
	return pcm
}

type recipe struct {
	codec  codec.Codec
	length length
}

var hums sync.Map // recipe → func() []codec.Frame

func coded(c codec.Codec, n length) []codec.Frame {
	if n == ending {
		return slices.Repeat(coded(c, short)[:short], int(ending/short))
	}
	frames, _ := hums.LoadOrStore(recipe{c, n}, sync.OnceValue(func() []codec.Frame {
		frames, err := codec.Encode(c, hum(n), 8000)
		if err != nil {
			panic(err)
		}
		return frames
	}))
	return frames.(func() []codec.Frame)()
}

// unfilled leaves out the silence that stands in for late frames on a starved machine.
func unfilled(frames []codec.Frame) []codec.Frame {
	silence := codec.Silence(frames[0].Codec)
	return slices.DeleteFunc(slices.Clone(frames), func(f codec.Frame) bool { return same(f, silence) })
}

func same(a, b codec.Frame) bool { return bytes.Equal(a.Data, b.Data) }

// levels returns the level of each frame that is within 6 dB of the usual level of the sound.
func levels(t *testing.T, frames []codec.Frame) (loud []float64) {
	t.Helper()
	pcm, err := codec.Decode(unfilled(frames), 8000)
	rig.Must(t, err)
	for frame := range slices.Chunk(pcm, 160) {
		loud = append(loud, audio.Level(frame))
	}
	loud = slices.DeleteFunc(loud, func(level float64) bool { return level < -45 })
	if len(loud) == 0 {
		t.Fatalf("%d frames are all silence", len(frames))
	}
	floor := median(loud) - 6
	return slices.DeleteFunc(loud, func(level float64) bool { return level < floor })
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// whole checks that frames hold all of a hum, once. A vocoder blurs its ends by a
// frame, and after a stall of half a second it starts afresh, with two more ends.
func whole(t *testing.T, listener string, frames []codec.Frame, n length) {
	t.Helper()
	wholeDespite(t, listener, frames, n, (len(frames)-len(unfilled(frames)))/15)
}

func wholeDespite(t *testing.T, listener string, frames []codec.Frame, n length, stalls int) {
	t.Helper()
	blur := length(1 + 3*stalls)
	if loud := levels(t, frames); length(len(loud)) < n-blur || length(len(loud)) > n+blur {
		t.Fatalf("%s heard %d frames of a hum of %d, at %.0f dBFS", listener, len(loud), n, loud)
	}
}

// untouched checks that frames are the very ones that were sent.
func untouched(t *testing.T, listener string, got, sent []codec.Frame) {
	t.Helper()
	if got, sent = unfilled(got), unfilled(sent); !slices.EqualFunc(got, sent, same) {
		t.Fatalf("%s got %d frames that are not the %d sent", listener, len(got), len(sent))
	}
}

var pcmu = client.Media{Codecs: []codec.Codec{codec.PCMU}}

func coding(media client.Media) func(*client.Config) {
	return func(c *client.Config) { c.Media = media }
}

// phone is a G.711 phone, which costs least, affiliated to some groups.
func phone(w *rig.World, name string, groups ...string) *rig.Phone {
	return w.Server.Phone(name, coding(pcmu)).Join(groups...)
}

// say takes the floor, hums and releases the floor.
func say(t *testing.T, call *client.Call, n length) {
	t.Helper()
	send(t, call, coded(call.Codec(), n))
}

func send(t *testing.T, call *client.Call, frames []codec.Frame) {
	t.Helper()
	rig.Must(t, call.RequestFloor(rig.Context(t)))
	_, err := call.Send(rig.Context(t), frames)
	rig.Must(t, err)
	rig.Must(t, call.ReleaseFloor(rig.Context(t)))
}

// meanwhile runs work in the background. Wait returns its result, and stop first cuts it short.
func meanwhile(t *testing.T, work func(context.Context) error) (wait func() error, stop func()) {
	ctx, cancel := context.WithCancel(rig.Context(t))
	result := make(chan error, 1)
	go func() { result <- work(ctx) }()
	wait = sync.OnceValue(func() error { return <-result })
	stop = func() { cancel(); _ = wait() }
	t.Cleanup(stop)
	return wait, stop
}

// hold takes the floor and goes on humming, with no release.
func hold(t *testing.T, call *client.Call) (wait func() error, stop func()) {
	t.Helper()
	rig.Must(t, call.RequestFloor(rig.Context(t)))
	return meanwhile(t, func(ctx context.Context) error {
		_, err := call.Send(ctx, coded(call.Codec(), ending))
		return err
	})
}

// key has a radio hum, and returns when it has unkeyed.
func key(t *testing.T, w *rig.World, unit lmr.UnitID, talkgroup lmr.TalkgroupID, n length, options ...dvmsim.Option) {
	t.Helper()
	wait, _ := keyUp(t, w, unit, talkgroup, n, options...)
	rig.Must(t, wait())
}

func keyUp(t *testing.T, w *rig.World, unit lmr.UnitID, talkgroup lmr.TalkgroupID, n length, options ...dvmsim.Option) (wait func() error, unkey func()) {
	town := w.Town.Network
	return meanwhile(t, func(ctx context.Context) error {
		return town.Talk(ctx, lmr.Transmission{Source: unit, Talkgroup: talkgroup}, coded(codec.IMBE, n), options...)
	})
}

// hear returns the next speech that a phone hears, which must be this talker's.
func hear(t *testing.T, p *rig.Phone, talker string) client.Burst {
	t.Helper()
	burst := rig.Next(p, spoken)
	equal(t, "the talker whom "+p.User()+" heard", burst.User, talker)
	return burst
}

func spoken(b client.Burst) bool { return len(b.Frames) > 0 }

// hearAll checks that the next speech that each phone hears is all of a talker's hum.
func hearAll(t *testing.T, talker string, n length, phones ...*rig.Phone) {
	t.Helper()
	for _, p := range phones {
		burst, stalls := hear(t, p, talker), 0
		arrivals := slices.DeleteFunc(burst.Arrivals, time.Time.IsZero)
		for i := 1; i < len(arrivals); i++ {
			if arrivals[i].Sub(arrivals[i-1]) > 400*time.Millisecond {
				stalls++
			}
		}
		wholeDespite(t, p.User(), burst.Frames, n, stalls)
	}
}

// taken waits until a phone is told that a talker has the floor.
func taken(p *rig.Phone, talker string) *client.Call {
	return rig.Next(p, func(e client.FloorTaken) bool { return e.User == talker }).Call
}

// keyed waits until the gateway keys a talkgroup, which must be as this radio.
func keyed(t *testing.T, w *rig.World, talkgroup lmr.TalkgroupID, source lmr.UnitID) *dvmsim.Heard {
	t.Helper()
	heard, err := w.Town.Next(rig.Context(t), talkgroup)
	rig.Must(t, err)
	equal(t, "the radio ID on the air", heard.Source, source)
	return heard
}

// unkeyed waits for a transmission's terminator.
func unkeyed(t *testing.T, heard *dvmsim.Heard) []codec.Frame {
	t.Helper()
	recording, err := heard.Wait(rig.Context(t))
	if err != nil || !recording.Terminated {
		t.Fatalf("talkgroup %d was left keyed (%v)", heard.Talkgroup, err)
	}
	return recording.Frames
}

// onAir returns a talkgroup's next transmission, once it is properly ended.
func onAir(t *testing.T, w *rig.World, talkgroup lmr.TalkgroupID, source lmr.UnitID) []codec.Frame {
	t.Helper()
	return unkeyed(t, keyed(t, w, talkgroup, source))
}

// quiet checks that the gateway has sent nothing more on some talkgroups.
func quiet(t *testing.T, w *rig.World, talkgroups ...lmr.TalkgroupID) {
	t.Helper()
	for _, talkgroup := range talkgroups {
		if n := w.Town.Unread(talkgroup); n > 0 {
			t.Fatalf("talkgroup %d carried %d unwanted transmissions", talkgroup, n)
		}
	}
}

// hearInParts checks that a G.711 phone gets every frame of a radio's transmission, over however many bursts.
func hearInParts(t *testing.T, p *rig.Phone, talker string, n length) {
	t.Helper()
	const framesPerLDU = 9
	for left := (len(coded(codec.IMBE, n)) + framesPerLDU - 1) / framesPerLDU * framesPerLDU; left > 0; {
		for _, arrived := range hear(t, p, talker).Arrivals {
			if !arrived.IsZero() {
				left--
			}
		}
	}
}
