package codec

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/audio"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
)

// stream converts pcm a frame at a time.
func stream(pcm []int16, from, to int, gain Gain) (out []int16) {
	c := newConverter(from, to, gain)
	for frame := range slices.Chunk(pcm, from/50) {
		out = append(out, c.process(frame)...)
	}
	return out
}

// residue returns the level of the difference of a and b, away from their ends.
func residue(a, b []int16) float64 {
	var difference []int16
	for i := 400; i < len(a)-400; i++ {
		difference = append(difference, a[i]-b[i])
	}
	return audio.Level(difference)
}

func TestResamplerPassesTheBandAndNothingElse(t *testing.T) {
	tone := func(hz float64, rate int) []int16 { return audio.Tone(hz, -10, rate, time.Second) }
	for _, hz := range []float64{200, 1000, 3400} {
		for from, to := range map[int]int{narrowband: wideband, wideband: narrowband} {
			if level := residue(must(Resample(tone(hz, from), from, to)), tone(hz, to)); level > -60 {
				t.Errorf("%v Hz from %d: error at %.0f dBFS", hz, from, level)
			}
		}
	}
	for _, hz := range []float64{4050, 5000, 7900} {
		if level := audio.Level(stream(tone(hz, wideband), wideband, narrowband, 0)[400:]); level > -70 {
			t.Errorf("%v Hz aliases at %.0f dBFS", hz, level)
		}
	}
}

func TestResamplerKeepsItsStateBetweenFrames(t *testing.T) {
	pcm := speech.Engine.Samples()[:16000]
	for from, to := range map[int]int{narrowband: wideband, wideband: narrowband} {
		if !slices.Equal(stream(pcm, from, to, 0), newConverter(from, to, 0).process(pcm)) {
			t.Errorf("from %d, frames differ from the whole", from)
		}
	}
}

func TestNoGainChangesNothing(t *testing.T) {
	pcm := []int16{0, math.MaxInt16, math.MinInt16, -1, 12345}
	if got := stream(pcm, narrowband, narrowband, 0); !slices.Equal(got, pcm) {
		t.Errorf("got %v", got)
	}
}

func TestLimiterNeitherClipsNorPumps(t *testing.T) {
	tone := func(dBFS float64, d time.Duration) []int16 { return audio.Tone(440, dBFS, narrowband, d) }
	loud, quiet := tone(-6, 200*time.Millisecond), tone(-30, 200*time.Millisecond)
	out := stream(slices.Concat(quiet, loud, quiet, loud, tone(-30, 6*time.Second)), narrowband, narrowband, 12)
	part := func(i int) []int16 { return out[i*len(loud):][:len(loud)] }
	if level := residue(part(1), tone(-3.011, 200*time.Millisecond)); level > -45 {
		t.Errorf("the limited tone is distorted at %.0f dBFS", level)
	}
	for i, want := range map[int]float64{0: -18, 2: -27, 3: -3, 33: -18} {
		if level := audio.Level(part(i)); math.Abs(level-want) > 0.2 {
			t.Errorf("part %d is at %.2f dBFS, want %v", i, level, want)
		}
	}
}

func BenchmarkConverter(b *testing.B) {
	c, pcm := newConverter(wideband, narrowband, 3), speech.Engine.Samples()[:320]
	for b.Loop() {
		c.process(pcm)
	}
}
