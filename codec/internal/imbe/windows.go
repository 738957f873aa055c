package imbe

import "math"

// Each window runs from -reach to reach about the centre of a frame.
const (
	pitchReach      = 150
	refinementReach = 110
	synthesisReach  = 105
)

// The tables of Annexes B and C are Kaiser windows, to their last printed digit.
var (
	pitchWindow      = unitEnergy(kaiser(pitchReach, 5.25)) // wI
	refinementWindow = kaiser(refinementReach, 6)           // wR
)

// synthesisWindow is wS of Annex I.
var synthesisWindow = func() (w [2*synthesisReach + 1]float64) {
	const slope = 2*synthesisReach - Samples
	for i := range w {
		w[i] = float64(min(i, len(w)-1-i, slope)) / slope
	}
	return w
}()

// noiseGain is the RMS value of white noise whose unvoiced amplitudes are all 1 (equation 44).
var noiseGain = sum(refinementWindow) / math.Sqrt(energy(refinementWindow))

func kaiser(reach int, beta float64) []float64 {
	w := make([]float64, 2*reach+1)
	for i := range w {
		t := float64(i-reach) / float64(reach)
		w[i] = besselI0(beta*math.Sqrt(1-t*t)) / besselI0(beta)
	}
	return w
}

func besselI0(x float64) float64 {
	total, term := 1.0, 1.0
	for k := 1.0; term > 1e-12; k++ {
		term *= x * x / (4 * k * k)
		total += term
	}
	return total
}

func unitEnergy(w []float64) []float64 {
	norm := math.Sqrt(energy(w))
	for i := range w {
		w[i] /= norm
	}
	return w
}

func sum(x []float64) (total float64) {
	for _, v := range x {
		total += v
	}
	return total
}

func energy(x []float64) (total float64) {
	for _, v := range x {
		total += v * v
	}
	return total
}
