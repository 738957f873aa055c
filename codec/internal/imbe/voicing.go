package imbe

import (
	"math"

	"github.com/crosspatch-iwf/crosspatch/internal/audio/fft"
)

// minPeakEnergy is the floor of ξmax (equation 41).
const minPeakEnergy = 20000

// voicingDetector decides which bands are periodic (§5.2).
type voicingDetector struct {
	peakEnergy float64            // ξmax
	voiced     [maxBands + 1]bool // in the previous frame
}

// decide returns b1, from the fit of harmonics 1 to L and the error of the initial pitch.
func (v *voicingDetector) decide(s *spectrum, w0 fundamental, fits []harmonicFit, pitchError float64) (b1 uint16) {
	var total, periodic [maxBands + 1]float64
	for i, f := range fits {
		total[band(i+1)] += f.energy
		periodic[band(i+1)] += f.periodic
	}
	leniency, was := v.leniency(s), v.voiced
	v.voiced = [maxBands + 1]bool{}
	for k := 1; k <= band(len(fits)); k++ {
		threshold := 0.45 // equation 37
		switch {
		case pitchError > 0.5 && k > 1:
			threshold = 0
		case was[k]:
			threshold = 0.5625
		}
		threshold *= (1 - 0.3096*float64(k-1)*float64(w0)) * leniency
		v.voiced[k] = threshold > 0 && total[k]-periodic[k] < threshold*total[k]
		b1 <<= 1
		if v.voiced[k] {
			b1 |= 1
		}
	}
	return b1
}

// leniency is M(ξ), which is low for a frame that is quiet or mostly hiss (equations 38 to 42).
func (v *voicingDetector) leniency(s *spectrum) float64 {
	var low, high float64
	for m, bin := range s {
		if m < dftSize/4 {
			low += fft.Power(bin)
		} else {
			high += fft.Power(bin)
		}
	}
	total := (low + high) / (windowSpectrum[0] * windowSpectrum[0])
	if total > v.peakEnergy {
		v.peakEnergy = 0.5*v.peakEnergy + 0.5*total
	} else {
		v.peakEnergy = max(0.99*v.peakEnergy+0.01*total, minPeakEnergy)
	}
	m := (0.0025*v.peakEnergy + total) / (0.01*v.peakEnergy + total)
	if low < 5*high {
		m *= math.Sqrt(low / (5 * high))
	}
	return m
}
