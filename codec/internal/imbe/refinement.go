package imbe

import (
	"math"

	"github.com/crosspatch-iwf/crosspatch/internal/audio/fft"
)

// windowOversampling is how many values of WR there are to a bin.
const windowOversampling = 64

// windowSpectrum is WR (equation 30), out to half the widest spacing of harmonics.
var windowSpectrum = func() (w [7 * windowOversampling]float64) {
	for m := range w {
		for i, v := range refinementWindow {
			w[m] += v * math.Cos(2*math.Pi*float64(m*(i-refinementReach))/(dftSize*windowOversampling))
		}
	}
	return w
}()

// measure is equation 29, on the speech under the refinement window.
func (s *spectrum) measure(speech []float64) {
	// With the centre at index 0, a steady harmonic has one phase in all its bins.
	var signal [dftSize]float64
	for i, w := range refinementWindow {
		signal[(i+dftSize-refinementReach)%dftSize] = w * speech[i]
	}
	dft.Forward(s[:], signal[:])
}

// harmonicFit compares the bins of one harmonic with a pure sinusoid.
type harmonicFit struct {
	energy   float64 // in the bins
	periodic float64 // the part of it that the best sinusoid accounts for
	window   float64 // what a sinusoid of amplitude 1 would put there
	bins     int
}

// fit is equations 25 to 28 for harmonic l.
func (s *spectrum) fit(w0 fundamental, l int) harmonicFit {
	from, to := w0.bins(l)
	f, centre := harmonicFit{bins: to - from}, w0.bin(float64(l))
	var projection complex128
	for m := from; m < to; m++ {
		w := windowSpectrum[int(windowOversampling*math.Abs(float64(m)-centre)+0.5)]
		projection += complex(w*real(s[m]), w*imag(s[m]))
		f.energy += fft.Power(s[m])
		f.window += w * w
	}
	f.periodic = fft.Power(projection) / f.window
	return f
}

// refine returns the fundamental near p that best fits the spectrum, to a quarter
// of a sample (§5.1.5).
func (s *spectrum) refine(p period) (best fundamental) {
	const firstBin = 50 // low harmonics say little about small changes of pitch
	// Every candidate is judged on the same harmonics, so that none gains by covering more.
	rough := fundamental(4 * math.Pi / float64(p))
	first, last := max(int(firstBin/rough.bin(1)+0.5), 1), rough.harmonics()-1
	most := -1.0
	for eighths := -9; eighths <= 9; eighths += 2 {
		w0 := fundamental(2 * math.Pi / (float64(p)/2 + float64(eighths)/8))
		var periodic float64
		for l := first; l <= last; l++ {
			periodic += s.fit(w0, l).periodic
		}
		if periodic > most {
			best, most = w0, periodic
		}
	}
	return best
}
