package speech

import (
	"bytes"
	"slices"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/internal/audio"
)

func TestClipsAreAsDescribed(t *testing.T) {
	if len(All()) != 6 {
		t.Fatalf("there are %d clips", len(All()))
	}
	for _, clip := range All() {
		file, err := files.ReadFile(clip.String() + ".wav")
		if err != nil {
			t.Fatal(err)
		}
		if _, rate, err := audio.ReadWAV(bytes.NewReader(file)); rate != Rate {
			t.Errorf("%v: rate is %d Hz, %v", clip, rate, err)
		}
		samples := clip.Samples()
		if seconds := float64(len(samples)) / Rate; seconds < 1.5 || seconds > 2.5 {
			t.Errorf("%v lasts %.2f s", clip, seconds)
		}
		if peak := audio.Level([]int16{max(slices.Max(samples), -slices.Min(samples))}); peak < -6.5 || peak > -5.5 {
			t.Errorf("%v peaks at %.1f dBFS", clip, peak)
		}
		const edge = Rate / 50
		if first, last := audio.Level(samples[:edge]), audio.Level(samples[len(samples)-edge:]); min(first, last) < -55 {
			t.Errorf("%v starts at %.1f dBFS and ends at %.1f", clip, first, last)
		}
	}
}

// Tests tell who was heard by STOI, so no clip may pass for another.
func TestClipsDiffer(t *testing.T) {
	for _, a := range All() {
		for _, b := range All()[a+1:] {
			if score := audio.STOI(a.Samples(), b.Samples(), Rate); score > 0.5 {
				t.Errorf("%v scores %.2f as %v", b, score, a)
			}
		}
	}
}
