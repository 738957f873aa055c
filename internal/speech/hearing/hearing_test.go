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
	for _, c := range []struct {
		name   string
		heard  []int16
		passes bool
	}{
		{"late", slices.Concat(gap, clean), true},
		{"with a gap filled in", slices.Concat(clean[:half], gap, clean[half:]), true},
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
