package imbe

import (
	"math"
	"math/cmplx"
)

// enhance sharpens the formants and keeps the energy (§8).
func (m *model) enhance() {
	var cos perHarmonic
	var r0, r1 float64
	turn := cmplx.Rect(1, float64(m.w0))
	for l, z := 1, turn; l <= m.harmonics; l, z = l+1, z*turn {
		cos[l] = real(z)
		power := m.amplitude[l] * m.amplitude[l]
		r0 += power
		r1 += power * cos[l]
	}
	// Equation 107, in a form that does not depend on level. blip25-specs prints
	// it without the π and the divisor's squares, and that form does.
	scale := 0.96 * math.Pi / (float64(m.w0) * r0 * (r0*r0 - r1*r1))
	for l := m.harmonics/8 + 1; l <= m.harmonics; l++ {
		weight := math.Sqrt(m.amplitude[l] * math.Sqrt(scale*(r0*r0+r1*r1-2*r0*r1*cos[l])))
		m.amplitude[l] *= min(max(weight, 0.5), 1.2)
	}
	m.scale(math.Sqrt(r0 / energy(m.amplitude[:])))
}

// limit is what remains of adaptive smoothing (§9) when no bit errors are
// counted: a ceiling on the sum of the amplitudes (equations 114 to 116).
func (m *model) limit() {
	const ceiling = 20480
	if total := sum(m.amplitude[:]); total > ceiling {
		m.scale(ceiling / total)
	}
}

func (m *model) scale(gain float64) {
	for l := 1; l <= m.harmonics; l++ {
		m.amplitude[l] *= gain
	}
}
