package hearing

import (
	"math"
	"slices"

	"github.com/crosspatch-iwf/crosspatch/internal/audio"
)

const (
	// frame is the unit in which silence is filled in, in samples.
	frame = Rate / 50
	// quiet is how far below the loudest frame silence lies, in dB.
	quiet = -40
)

// mend cuts from heard the silent frames that clean has no place for. It finds
// them by matching the levels of the two, frame by frame, at the least total
// difference. Heard is at least as long as clean.
func mend(heard, clean []int16) []int16 {
	h, c := levels(heard), levels(clean)
	// cost[i][j] is that of matching h[i:] to c[j:]. What follows the match is free.
	cost := make([][]float64, len(h)+1)
	cut := func(i, j int) bool {
		inGap := slices.Contains(h[i:min(i+2, len(h))], quiet) // a vocoder takes a frame to fade
		return inGap && cost[i+1][j] < math.Abs(h[i]-c[j])+cost[i+1][j+1]
	}
	for i := len(h); i >= 0; i-- {
		cost[i] = make([]float64, len(c)+1)
		for j := range c {
			switch {
			case i == len(h):
				cost[i][j] = math.Inf(1)
			case cut(i, j):
				cost[i][j] = cost[i+1][j]
			default:
				cost[i][j] = math.Abs(h[i]-c[j]) + cost[i+1][j+1]
			}
		}
	}
	var mended []int16
	i := 0
	for j := 0; j < len(c); i++ {
		if !cut(i, j) {
			mended = append(mended, heard[i*frame:][:frame]...)
			j++
		}
	}
	return append(mended, heard[i*frame:]...)
}

// levels returns the level of each whole frame, from quiet up to 0 for the loudest.
func levels(sound []int16) []float64 {
	all := make([]float64, len(sound)/frame)
	for i := range all {
		all[i] = max(audio.Level(sound[i*frame:][:frame]), -100)
	}
	loudest := slices.Max(all)
	for i := range all {
		all[i] = max(all[i]-loudest, quiet)
	}
	return all
}
