package codec

import "math"

const (
	ceiling = math.MaxInt16

	// The limiter turns down within the frame that holds a peak, so it adds no
	// delay. It stays down through the gaps between syllables and then comes
	// back slowly, which is what keeps it from pumping.
	attackSeconds  = 0.002
	holdSeconds    = 0.3
	releaseSeconds = 1.0
)

// limiter applies a gain, less whatever it takes to keep the peaks in range.
type limiter struct {
	gain            float32
	attack, release float32 // per sample
	hold, held      int     // samples
	scale           float32 // at most 1
	limits          []float32
}

func newLimiter(gain Gain, rate int) limiter {
	return limiter{
		gain:    float32(math.Pow(10, float64(gain)/20)),
		attack:  1 / (attackSeconds * float32(rate)),
		release: 1 / (releaseSeconds * float32(rate)),
		hold:    int(holdSeconds * float64(rate)),
		scale:   1,
	}
}

// process appends the levelled samples to dst.
func (l *limiter) process(dst []int16, samples []float32) []int16 {
	// Backwards, so that the scale is already on its way down before a peak.
	l.limits = append(l.limits[:0], samples...)
	limit := float32(1)
	for i := len(samples) - 1; i >= 0; i-- {
		limit = min(limit+l.attack, 1)
		if peak := max(samples[i]*l.gain, -samples[i]*l.gain-1); peak*limit > ceiling {
			limit = ceiling / peak
		}
		l.limits[i] = limit
	}
	for i, sample := range samples {
		switch limit := l.limits[i]; {
		case limit < 1 && limit < l.scale*1.25: // within 2 dB of the peak that set the scale
			l.scale, l.held = min(l.scale, limit), l.hold
		case l.held > 0:
			l.held--
		default:
			l.scale += (1 - l.scale) * l.release
		}
		dst = append(dst, int16(math.RoundToEven(float64(sample*l.gain*min(l.scale, l.limits[i])))))
	}
	return dst
}

// converter takes PCM to another rate and level.
type converter struct {
	resampler resampler
	limiter   limiter
	samples   []float32
	pcm       []int16
}

func newConverter(from, to int, gain Gain) *converter {
	return &converter{resampler: resampler{from: from, to: to}, limiter: newLimiter(gain, to)}
}

// process returns PCM that is good until the next call.
func (c *converter) process(pcm []int16) []int16 {
	c.samples = c.resampler.process(c.samples[:0], pcm)
	c.pcm = c.limiter.process(c.pcm[:0], c.samples)
	return c.pcm
}
