package audio

import (
	"math"
	"slices"
)

// The constants of Taal, Hendriks, Heusdens and Jensen, "An Algorithm for
// Intelligibility Prediction of Time-Frequency Weighted Noisy Speech", IEEE
// Trans. ASLP 19(7), 2011, section II.
const (
	stoiRate    = 10000 // Hz
	frameSize   = 256
	frameHop    = frameSize / 2
	segmentSize = 30   // N, in frames
	lowestSDR   = -15  // β, dB
	pauseEnergy = 1e-4 // frames 40 dB under the loudest are pauses
)

// STOI returns the short-time objective intelligibility of heard, a degraded copy
// of clean at the same rate: 1 for a perfect copy, about 0.9 through a vocoder,
// under 0.5 for noise or other speech, and 0 for silence. Level is ignored.
//
// One constant delay, of either sign and any length, is found and removed. Speech
// that heard does not cover counts as silence. With under 0.4 s of speech in clean
// there is nothing to compare, and the score is 0.
func STOI(clean, heard []int16, rate int) float64 {
	if rate <= 0 {
		return 0
	}
	x, y := toSTOIRate(clean, rate), toSTOIRate(heard, rate)
	aligned, lag := make([]float64, len(x)), delay(x, y)
	copy(aligned[max(-lag, 0):], y[max(lag, 0):])
	x, y = withoutPauses(x, aligned)

	want, got := envelopes(x, frameHop), envelopes(y, frameHop)
	segments := len(want[0]) - segmentSize + 1
	if segments < 1 {
		return 0
	}
	var sum float64
	for j := range bands {
		for m := range segments {
			sum += intelligibility(want[j][m:m+segmentSize], got[j][m:m+segmentSize])
		}
	}
	return sum / float64(bands*segments)
}

// withoutPauses rebuilds both signals from the frames in which x has speech.
func withoutPauses(x, y []float64) (xs, ys []float64) {
	energy := make([]float64, frames(x, frameHop))
	if len(energy) == 0 {
		return nil, nil
	}
	for m := range energy {
		for i, w := range hann {
			v := w * x[m*frameHop+i]
			energy[m] += v * v
		}
	}
	floor := pauseEnergy * slices.Max(energy)
	xs, ys = make([]float64, len(x)), make([]float64, len(x))
	at := 0
	for m, e := range energy {
		if e <= floor {
			continue
		}
		for i, w := range hann {
			xs[at+i] += w * x[m*frameHop+i]
			ys[at+i] += w * y[m*frameHop+i]
		}
		at += frameHop
	}
	return xs[:at+frameHop], ys[:at+frameHop]
}

// intelligibility is d(j,m): the correlation of a clean envelope with a degraded
// one that has been scaled to the same energy and clipped.
func intelligibility(x, y []float64) float64 {
	energy := dot(y, y)
	if energy == 0 {
		return 0
	}
	scale, ceiling := math.Sqrt(dot(x, x)/energy), 1+math.Pow(10, -lowestSDR/20.0)
	var a, b [segmentSize]float64
	for i := range a {
		a[i], b[i] = x[i], min(scale*y[i], ceiling*x[i])
	}
	standardise(a[:])
	standardise(b[:])
	return dot(a[:], b[:])
}

// standardise gives v a mean of 0 and, unless it is flat, a norm of 1.
func standardise(v []float64) {
	var mean float64
	for _, e := range v {
		mean += e / float64(len(v))
	}
	for i := range v {
		v[i] -= mean
	}
	if norm := math.Sqrt(dot(v, v)); norm > 0 {
		for i := range v {
			v[i] /= norm
		}
	}
}

// dot multiplies a and b over the length of the shorter.
func dot(a, b []float64) float64 {
	var sum float64
	for i := range min(len(a), len(b)) {
		sum += a[i] * b[i]
	}
	return sum
}
