package imbe

import (
	"math"

	"github.com/crosspatch-iwf/crosspatch/internal/audio/fft"
)

// noise is the generator of equation 117.
type noise uint32

const noiseSeed noise = 3147

// next returns a value spread evenly from -1 to 1.
func (u *noise) next() float64 {
	const modulus = 53125
	*u = (*u*171 + 11213) % modulus
	return float64(*u)*(2.0/modulus) - 1
}

// unvoicedSynthesis shapes white noise to the unvoiced harmonics (§11, equations 117 to 126).
type unvoicedSynthesis struct {
	source noise
	white  [2*synthesisReach + 1]float64 // about the centre of the current frame
	tail   [synthesisReach]float64       // the previous frame, from its centre on
}

// overlapWeight is the factor of equation 126 at each distance from a frame's centre.
var overlapWeight = func() (w [synthesisReach]float64) {
	for n := range w {
		own, other := synthesisWindow[synthesisReach+n], 0.0
		if Samples-n <= synthesisReach {
			other = synthesisWindow[synthesisReach+Samples-n]
		}
		w[n] = own / (own*own + other*other)
	}
	return w
}()

// gammaW is equation 121.
var gammaW = noiseGain * math.Sqrt(energy(synthesisWindow[:]))

func (s *unvoicedSynthesis) reset() {
	*s = unvoicedSynthesis{source: noiseSeed}
	for i := range s.white {
		s.white[i] = s.source.next()
	}
}

// add adds the noise between the centre of the previous frame and that of m.
func (s *unvoicedSynthesis) add(out *[Samples]float64, m *model) {
	for i := copy(s.white[:], s.white[Samples:]); i < len(s.white); i++ {
		s.white[i] = s.source.next()
	}
	const centre = dftSize / 2
	var signal [dftSize]float64
	for i, w := range &synthesisWindow {
		signal[centre-synthesisReach+i] = w * s.white[i]
	}
	var white, shaped spectrum
	dft.Forward(white[:], signal[:])
	for l := 1; l <= m.harmonics; l++ {
		if m.voiced[l] {
			continue
		}
		from, to := m.w0.bins(l)
		power := math.SmallestNonzeroFloat32
		for _, bin := range white[from:to] {
			power += fft.Power(bin)
		}
		gain := complex(gammaW*m.amplitude[l]*math.Sqrt(float64(to-from)/power), 0)
		for i := from; i < to; i++ {
			shaped[i] = gain * white[i]
		}
	}
	dft.Inverse(signal[:], shaped[:])
	for n, w := range &overlapWeight {
		out[n] += s.tail[n]
		s.tail[n] = w * signal[centre+n]
		if n > 0 {
			out[Samples-n] += w * signal[centre-n]
		}
	}
}
