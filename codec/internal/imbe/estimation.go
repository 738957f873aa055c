package imbe

import "math"

// log2Amplitude is equation 43 or 44 (§5.3), held to the lowest level that the gain can express.
func (f harmonicFit) log2Amplitude(voiced bool) float64 {
	unit := f.window
	if !voiced {
		unit = float64(f.bins) * windowSpectrum[0] * windowSpectrum[0]
	}
	return max(math.Log2(f.energy/unit)/2, gainLevels[0])
}

// fillValleys raises harmonics that lie far under a louder neighbour. This is not
// in the standard. Filtered or synthetic speech and tones have valleys deep enough
// to overload the quantisers, which then lose the peaks.
func fillValleys(log2 perHarmonic, w0 fundamental, harmonics int) perHarmonic {
	const (
		dB     = 1 / 6.02 // in log2 of amplitude
		depth  = 20 * dB
		perKHz = 30 * dB
	)
	slope := perKHz * 4 * float64(w0) / math.Pi
	rising, falling := math.Inf(-1), math.Inf(-1)
	for low, high := 1, harmonics; low <= harmonics; low, high = low+1, high-1 {
		rising, falling = max(rising-slope, log2[low]-depth), max(falling-slope, log2[high]-depth)
		log2[low] = max(log2[low], rising)
		log2[high] = max(log2[high], falling)
	}
	return log2
}

// matchGain chooses b2 again, now that the shape is quantised, so that the decoded
// amplitudes are as loud as the measured ones, and moves e with it. The standard's
// b2 matches their geometric mean, which leaves the peaks too low whenever the
// shape comes out flatter than it was.
func (e *envelope) matchGain(b *quantiserValues, log2 *perHarmonic) {
	// Matching sums (1) loses 5 dB on a tone; matching energies (2) costs intelligibility.
	const exponent = 1.5
	var measured, decoded float64
	for l := 1; l <= e.harmonics; l++ {
		measured += math.Exp2(exponent * log2[l])
		decoded += math.Exp2(exponent * e.log2[l])
	}
	was := gainLevels[b[gainField]]
	b[gainField] = encodeGain(was + math.Log2(measured/decoded)/exponent)
	for l := 1; l <= e.harmonics; l++ {
		e.log2[l] += gainLevels[b[gainField]] - was
	}
}
