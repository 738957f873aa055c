// Package hearing judges whether a listener heard a clip, for the demo and for tests.
package hearing

import (
	"fmt"
	"slices"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/audio"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
)

// Rate is that of the sound to judge, in Hz.
const Rate = 8000

// intelligible is the least STOI that passes. Another clip scores under 0.4, or 0.6 by thirds.
const intelligible = 0.75

// Check returns the STOI of heard, and an error unless that is the whole of a clip, once, and intelligible.
//
// A starved machine makes the gateway fill in silence, which shifts what
// follows and would ruin the score. So if that is low, the silence is cut out.
// Failing that, as when a gap was concealed, each third is found and scored by
// itself, all but one must pass, and the score is their median.
func Check(heard []int16, clip speech.Clip) (float64, error) {
	clean, err := codec.Resample(clip.Samples(), speech.Rate, Rate)
	if err != nil {
		return 0, err
	}
	if len(heard) < len(clean) {
		return 0, wrongLength(heard, clean)
	}
	mended := mend(heard, clean)
	if len(mended) > len(clean)*19/10 {
		return 0, wrongLength(heard, clean)
	}
	for _, sound := range [][]int16{heard, mended} {
		if score := audio.STOI(clean, sound, Rate); score >= intelligible {
			return score, nil
		}
	}
	var scores []float64
	for third := range 3 {
		from := third * len(clean) / 3
		scores = append(scores, audio.STOI(clean[from:from+len(clean)/3], heard[from:], Rate))
	}
	median := slices.Sorted(slices.Values(scores))[1]
	if median < intelligible {
		return median, fmt.Errorf("did not hear %q: STOI by thirds %.2f", clip.Text(), scores)
	}
	return median, nil
}

func wrongLength(heard, clean []int16) error {
	return fmt.Errorf("heard %d ms of a clip of %d ms", len(heard)*1000/Rate, len(clean)*1000/Rate)
}
