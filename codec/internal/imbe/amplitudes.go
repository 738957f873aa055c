package imbe

import (
	"math"
	"slices"
)

const (
	blocks   = 6
	maxBlock = 10
)

// envelope is a frame's log2 amplitudes as the decoder reconstructs them, before
// enhancement. Both ends predict the next frame from it.
type envelope struct {
	harmonics int
	log2      perHarmonic // log2[0] stays zero (equation 78)
}

// initialEnvelope is from Annex A.
var initialEnvelope = envelope{harmonics: 30}

// predict returns what e contributes to a next frame with so many harmonics
// (equations 52 to 57, and 75 to 79).
func (e *envelope) predict(harmonics int) (p perHarmonic) {
	count := float64(harmonics)
	var mean float64
	for l := 1; l <= harmonics; l++ {
		k, delta := e.harmonics*l/harmonics, float64(e.harmonics*l%harmonics)/count
		p[l] = (1-delta)*e.log2[k] + delta*e.log2[min(k+1, e.harmonics)]
		mean += p[l] / count
	}
	rho := min(max(0.03*count-0.05, 0.4), 0.7)
	for l := 1; l <= harmonics; l++ {
		p[l] = rho * (p[l] - mean)
	}
	return p
}

// encode fills in b2 to b(L+1) for the log2 amplitudes that follow e (§6.3).
func (e *envelope) encode(b *quantiserValues, log2 *perHarmonic, harmonics int) {
	residual := e.predict(harmonics)
	for l := 1; l <= harmonics; l++ {
		residual[l] = log2[l] - residual[l]
	}
	var means, gains [blocks]float64
	var c [maxBlock]float64
	l, field := 1, shapeField+blocks-1
	for i := range blocks {
		n := blockLength(i, harmonics)
		dct(c[:n], residual[l:l+n])
		means[i] = c[0]
		for k, v := range c[1:n] {
			b[field+k] = quantiserFor(harmonics, field+k, higherOrderDeviation[k]).encode(v)
		}
		l, field = l+n, field+n-1
	}
	dct(gains[:], means[:])
	b[gainField] = encodeGain(gains[0])
	for k, v := range gains[1:] {
		b[shapeField+k] = quantiserFor(harmonics, shapeField+k, gainDeviation[k]).encode(v)
	}
}

// decode moves e on to the frame that b describes (§6.4).
func (e *envelope) decode(b *quantiserValues, harmonics int) {
	var means, gains [blocks]float64
	gains[0] = gainLevels[b[gainField]]
	for k := range gains[1:] {
		gains[1+k] = quantiserFor(harmonics, shapeField+k, gainDeviation[k]).decode(b[shapeField+k])
	}
	inverseDCT(means[:], gains[:])

	var residual perHarmonic
	var c [maxBlock]float64
	l, field := 1, shapeField+blocks-1
	for i := range blocks {
		n := blockLength(i, harmonics)
		c[0] = means[i]
		for k := range n - 1 {
			c[1+k] = quantiserFor(harmonics, field+k, higherOrderDeviation[k]).decode(b[field+k])
		}
		inverseDCT(residual[l:l+n], c[:n])
		l, field = l+n, field+n-1
	}
	*e = envelope{harmonics, e.predict(harmonics)}
	for l := 1; l <= harmonics; l++ {
		e.log2[l] += residual[l]
	}
}

// blockLength is Annex J, for i from 0.
func blockLength(i, harmonics int) int { return (harmonics + i) / blocks }

// encodeGain returns the index of the nearest level.
func encodeGain(g float64) uint16 {
	i, _ := slices.BinarySearch(gainLevels[:], g)
	if i == len(gainLevels) || i > 0 && g-gainLevels[i-1] < gainLevels[i]-g {
		i--
	}
	return uint16(i)
}

// quantiser is uniform, with its levels set evenly about zero (equations 62, 63,
// 68 and 71). Given no bits, it has the one level zero.
type quantiser struct{ levels, step float64 }

func quantiserFor(harmonics, field int, deviation float64) quantiser {
	bits := bitAllocation[harmonics][field-shapeField]
	return quantiser{float64(int(1) << bits), stepFactor[bits] * deviation}
}

func (q quantiser) encode(v float64) uint16 {
	if q.levels == 1 {
		return 0
	}
	return uint16(min(max(v/q.step+q.levels/2, 0), q.levels-1))
}

func (q quantiser) decode(b uint16) float64 {
	return q.step * (float64(b) - q.levels/2 + 0.5)
}

// cosines[n][k][j] is basis function k of the n-point DCT.
var cosines = func() (t [maxBlock + 1][maxBlock][maxBlock]float64) {
	for n := range t {
		for k := range n {
			for j := range n {
				t[n][k][j] = math.Cos(math.Pi * float64(k) * (float64(j) + 0.5) / float64(n))
			}
		}
	}
	return t
}()

// dct is equations 60 and 61.
func dct(c, x []float64) {
	for k := range c {
		var sum float64
		for j, v := range x {
			sum += v * cosines[len(x)][k][j]
		}
		c[k] = sum / float64(len(x))
	}
}

// inverseDCT is equations 69 and 73.
func inverseDCT(x, c []float64) {
	for j := range x {
		sum := c[0]
		for k := 1; k < len(c); k++ {
			sum += 2 * c[k] * cosines[len(c)][k][j]
		}
		x[j] = sum
	}
}
