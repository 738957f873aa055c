package codec

import "math"

// The low-pass filter runs at 16 kHz. It is flat to 3.4 kHz and 60 dB down from
// 4 kHz, and delays by 3 ms.
const (
	filterTaps   = 97
	filterCutoff = 3700.0
	kaiserBeta   = 5.8
)

var lowPass = func() (taps [filterTaps]float32) {
	const middle, width = filterTaps / 2, 2 * filterCutoff / wideband
	for i := range taps {
		x, sinc := float64(i-middle), width
		if x != 0 {
			sinc = math.Sin(math.Pi*width*x) / (math.Pi * x)
		}
		taps[i] = float32(sinc * bessel(kaiserBeta*math.Sqrt(1-x*x/(middle*middle))) / bessel(kaiserBeta))
	}
	return taps
}()

// bessel is the modified Bessel function I₀, by its power series.
func bessel(x float64) float64 {
	sum, term := 1.0, 1.0
	for k := 1.0; k < 25; k++ {
		term *= x * x / (4 * k * k)
		sum += term
	}
	return sum
}

// resampler doubles or halves the rate of one stream. Its output is not yet
// bounded, since the filter overshoots on loud input: a limiter follows it.
type resampler struct {
	from, to int
	line     []float32 // the filter's memory, then the input, at 16 kHz
}

// process appends pcm at the new rate. When halving, pcm's length is even.
func (r *resampler) process(dst []float32, pcm []int16) []float32 {
	if r.from == r.to {
		for _, sample := range pcm {
			dst = append(dst, float32(sample))
		}
		return dst
	}
	if r.line == nil {
		r.line = make([]float32, filterTaps-1)
	}
	for _, sample := range pcm {
		if r.to > r.from {
			r.line = append(r.line, 2*float32(sample), 0)
		} else {
			r.line = append(r.line, float32(sample))
		}
	}
	fresh := len(r.line) - (filterTaps - 1)
	if r.to > r.from {
		for i := range fresh {
			dst = append(dst, alternateTaps(r.line[i:], i%2)) // the others meet stuffed zeros
		}
	} else {
		for i := 0; i < fresh; i += 2 {
			dst = append(dst, alternateTaps(r.line[i:], 0)+alternateTaps(r.line[i:], 1))
		}
	}
	r.line = r.line[:copy(r.line, r.line[fresh:])]
	return dst
}

// alternateTaps applies every second tap of the filter, starting at first.
func alternateTaps(line []float32, first int) (sum float32) {
	window := (*[filterTaps]float32)(line)
	for k := uint(first); k < filterTaps; k += 2 {
		sum += lowPass[k] * window[k]
	}
	return sum
}
