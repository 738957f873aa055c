package imbe

import (
	"math"
	"slices"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/internal/audio"
)

func TestSilenceIsInaudible(t *testing.T) {
	if level := audio.Level(decode(NewDecoder(), slices.Repeat([]frame{Silence}, 20))); level > -70 {
		t.Errorf("level is %.1f dBFS", level)
	}
}

// §7.7, §7.8
func TestBadFramesAreRepeatedThenMuted(t *testing.T) {
	reserved := withPitch(maleFrame, 208)
	t.Run("lost", func(t *testing.T) { testConcealment(t, nil) })
	t.Run("reserved pitch", func(t *testing.T) { testConcealment(t, &reserved) })
}

func testConcealment(t *testing.T, bad *frame) {
	d := NewDecoder()
	next := func(f *frame) float64 {
		var pcm [Samples]int16
		d.Decode(&pcm, f)
		return audio.Level(pcm[:])
	}
	decode(d, slices.Repeat([]frame{maleFrame}, 20))
	good := next(&maleFrame)
	for range 2 { // a good frame starts the count again
		for i := range 3 {
			if level := next(bad); math.Abs(level-good) > 3 {
				t.Errorf("repeat %d is at %.1f dBFS, want about %.1f", i+1, level, good)
			}
		}
		if level := next(bad); level >= good || math.IsInf(level, -1) {
			t.Errorf("the fourth is at %.1f dBFS, want a fade from %.1f", level, good)
		}
		for range 5 {
			if level := next(bad); !math.IsInf(level, -1) {
				t.Errorf("a muted frame is at %.1f dBFS", level)
			}
		}
		next(&maleFrame)
		if level := next(&maleFrame); math.Abs(level-good) > 3 {
			t.Errorf("speech came back at %.1f dBFS, want about %.1f", level, good)
		}
	}
}

func TestLossBeforeAnyFrameIsSilent(t *testing.T) {
	pcm := [Samples]int16{1}
	NewDecoder().Decode(&pcm, nil)
	if pcm != [Samples]int16{} {
		t.Errorf("level is %.1f dBFS", audio.Level(pcm[:]))
	}
}

func TestLowVoicesDoNotComeOutAsPulses(t *testing.T) {
	in := vowel(80, 20)
	peak := func(pcm []int16) float64 { return audio.Level([]int16{max(slices.Max(pcm), -slices.Min(pcm))}) }
	if rise := peak(roundTrip(in)) - peak(in); rise > 2 {
		t.Errorf("the peak rose by %.1f dB", rise)
	}
}

func TestSyncBitIsIgnored(t *testing.T) {
	flipped := maleFrame
	flipped[FrameSize-1] ^= 1
	if !slices.Equal(decode(NewDecoder(), []frame{maleFrame, maleFrame}), decode(NewDecoder(), []frame{maleFrame, flipped})) {
		t.Error("the synchronisation bit changed the speech")
	}
}

// No frames may leave the decoder in a state that good ones do not clear.
func FuzzDecoder(f *testing.F) {
	f.Add(slices.Concat(maleFrame[:], Silence[:], femaleFrame[:]))
	f.Add(make([]byte, 30*FrameSize))
	for _, b0 := range []int{0, 100, 207, 255} {
		loudest := withPitch(frame(slices.Repeat([]byte{0xFF}, FrameSize)), b0)
		f.Add(slices.Repeat(loudest[:], 30))
	}
	good := slices.Repeat([]frame{maleFrame}, 25)
	const settled = 20 * Samples
	want := audio.Level(decode(NewDecoder(), good)[settled:])
	f.Fuzz(func(t *testing.T, data []byte) {
		d := NewDecoder()
		for ; len(data) >= FrameSize; data = data[FrameSize:] {
			var pcm [Samples]int16
			d.Decode(&pcm, (*frame)(data))
			if total := sum(d.previous.amplitude[:]); !(total <= 20481) {
				t.Fatalf("after %x the amplitudes add up to %v", data[:FrameSize], total)
			}
		}
		if got := audio.Level(decode(d, good)[settled:]); !(math.Abs(got-want) < 2) {
			t.Errorf("good frames then play at %.1f dBFS, want %.1f", got, want)
		}
	})
}
