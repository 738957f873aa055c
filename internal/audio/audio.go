// Package audio stores, makes and measures 16-bit mono sound.
package audio

import (
	"math"
	"time"
)

const fullScale = 32768

// Level returns the RMS level in dBFS, where a full-scale square wave is 0 and a
// full-scale sine -3. Silence, and no samples at all, give minus infinity.
func Level(samples []int16) float64 {
	var energy float64
	for _, s := range samples {
		energy += float64(s) * float64(s)
	}
	return 10 * math.Log10(energy/float64(max(len(samples), 1))/(fullScale*fullScale))
}

// Tone returns a sine wave whose [Level] is dBFS. Above -3 dBFS it clips.
func Tone(hz, dBFS float64, rate int, d time.Duration) []int16 {
	peak := math.Sqrt2 * fullScale * math.Pow(10, dBFS/20)
	samples := make([]int16, max(d, 0)*time.Duration(rate)/time.Second)
	for i := range samples {
		samples[i] = Sample(peak * math.Sin(2*math.Pi*hz*float64(i)/float64(rate)))
	}
	return samples
}

// Sample rounds v to 16 bits, clipping what does not fit.
func Sample(v float64) int16 {
	switch {
	case v > math.MaxInt16:
		return math.MaxInt16
	case v < math.MinInt16:
		return math.MinInt16
	}
	return int16(math.RoundToEven(v))
}
