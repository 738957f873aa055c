package audio

import (
	"math"
	"slices"

	"github.com/crosspatch-iwf/crosspatch/internal/audio/fft"
)

// STOI's one-third octave bands.
const (
	bands      = 15
	lowestBand = 150 // Hz, at its centre
	fftSize    = 512
)

var (
	plan = fft.New(fftSize)
	hann = func() (w [frameSize]float64) {
		for i := range w {
			w[i] = 0.5 - 0.5*math.Cos(2*math.Pi*float64(i+1)/(frameSize+1))
		}
		return w
	}()
)

// toSTOIRate interpolates samples with a windowed sinc, at any ratio of rates.
func toSTOIRate(samples []int16, rate int) []float64 {
	const zeroCrossings = 10
	cutoff := min(1, stoiRate/float64(rate))
	reach := int(zeroCrossings / cutoff)
	padded := make([]float64, len(samples)+2*reach)
	for i, s := range samples {
		padded[reach+i] = float64(s)
	}
	kernels := map[int64][]float64{} // by phase; usual rates have few
	out := make([]float64, int64(len(samples))*stoiRate/int64(rate))
	for i := range out {
		position := int64(i) * int64(rate)
		phase := position % stoiRate
		kernel := kernels[phase]
		if kernel == nil {
			for k := -reach; k <= reach; k++ {
				t := float64(k) - float64(phase)/stoiRate
				window := math.Cos(math.Pi / 2 * t / float64(reach+1))
				kernel = append(kernel, sinc(cutoff*t)*window*window)
			}
			kernels[phase] = kernel
		}
		out[i] = dot(kernel, padded[position/stoiRate:])
	}
	return out
}

func sinc(t float64) float64 {
	if t == 0 {
		return 1
	}
	return math.Sin(math.Pi*t) / (math.Pi * t)
}

func frames(x []float64, hop int) int {
	return max(0, (len(x)-frameSize+hop)/hop)
}

// envelopes returns the magnitude of each band of x, every hop samples.
func envelopes(x []float64, hop int) (env [bands][]float64) {
	var edges [bands + 1]int
	for j := range edges {
		edges[j] = int(math.Round(lowestBand * math.Exp2((float64(j)-0.5)/3) * fftSize / stoiRate))
	}
	var frame [fftSize]float64
	var bins [fftSize/2 + 1]complex128
	for m := range frames(x, hop) {
		for i, w := range hann {
			frame[i] = w * x[m*hop+i]
		}
		plan.Forward(bins[:], frame[:])
		for j := range env {
			var power float64
			for _, bin := range bins[edges[j]:edges[j+1]] {
				power += fft.Power(bin)
			}
			env[j] = append(env[j], math.Sqrt(power))
		}
	}
	return env
}

// delay returns the samples by which y lags x. It matches envelopes, because a
// vocoder does not keep the waveform.
func delay(x, y []float64) int {
	const hop = frameHop / 2
	a, b := envelopes(x, hop), envelopes(y, hop)
	if len(a[0]) == 0 || len(b[0]) == 0 {
		return 0
	}
	earliest := 1 - len(a[0])
	match := make([]float64, len(b[0])-earliest)
	for j := range bands {
		for _, env := range [][]float64{a[j], b[j]} {
			for m, v := range env {
				env[m] = math.Sqrt(v) // or the loudest syllable alone would decide
			}
			standardise(env)
		}
		for i := range match {
			lag := earliest + i
			match[i] += dot(a[j][max(-lag, 0):], b[j][max(lag, 0):])
		}
	}
	best := slices.Index(match, slices.Max(match))
	lag := float64(earliest + best)
	if best > 0 && best < len(match)-1 {
		// The top of the parabola through three points lies between frames.
		before, peak, after := match[best-1], match[best], match[best+1]
		lag += (after - before) / (2 * ((peak - before) + (peak - after)))
	}
	return int(math.Round(lag * hop))
}
