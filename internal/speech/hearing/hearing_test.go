package hearing

import (
	"slices"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
)

func TestCheck(t *testing.T) {
	narrow := func(clip speech.Clip) []int16 {
		pcm, err := codec.Resample(clip.Samples(), speech.Rate, Rate)
		if err != nil {
			t.Fatal(err)
		}
		return pcm
	}
	clean := narrow(speech.Medic)
	half, gap := len(clean)/2, make([]int16, Rate/5)
	// starved is a clip through IMBE, with silence filled in at every fifth of a second.
	starved := func(clip speech.Clip) []int16 {
		frames, err := codec.Encode(codec.IMBE, clip.Samples(), speech.Rate)
		if err != nil {
			t.Fatal(err)
		}
		var filled []codec.Frame
		for some := range slices.Chunk(frames, 10) {
			filled = slices.Concat(filled, slices.Repeat([]codec.Frame{codec.Silence(codec.IMBE)}, 12), some)
		}
		pcm, err := codec.Decode(filled, Rate)
		if err != nil {
			t.Fatal(err)
		}
		return pcm
	}
	for _, c := range []struct {
		name   string
		heard  []int16
		passes bool
	}{
		{"late", slices.Concat(gap, clean), true},
		{"with a gap filled in", slices.Concat(clean[:half], gap, clean[half:]), true},
		{"with many gaps", starved(speech.Medic), true},
		{"other words with many gaps", starved(speech.Dispatch), false},
		{"cut short", clean[:len(clean)-len(gap)], false},
		{"twice", slices.Concat(clean, clean), false},
		{"other words", narrow(speech.Dispatch), false},
		{"silence", make([]int16, len(clean)), false},
	} {
		if score, err := Check(c.heard, speech.Medic); (err == nil) != c.passes {
			t.Errorf("%s: score %.2f, error %v", c.name, score, err)
		}
	}
}
