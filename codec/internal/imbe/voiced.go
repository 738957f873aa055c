package imbe

import (
	"math"
	"math/cmplx"
)

// dispersion, times l², is the starting phase of harmonic l in radians. Annex A
// starts all at zero, which piles them into one pulse: the peaks of a low voice
// then come out 5 dB higher than they went in, and loud speech clips.
const dispersion = 0.3

// voicedSynthesis sums a sinusoid for each voiced harmonic (§11, equations 127 to 141).
type voicedSynthesis struct {
	source noise
	psi    float64     // the fundamental's phase; harmonic l turns l times as far
	phase  perHarmonic // φ, at the centre of the previous frame
}

// add adds the sinusoids between the centres of two frames.
func (s *voicedSynthesis) add(out *[Samples]float64, previous, current *model) {
	before, after := float64(previous.w0), float64(current.w0)
	s.psi = math.Remainder(s.psi+(before+after)*Samples/2, 2*math.Pi)
	phase := s.phases(current)
	steady := math.Abs(after-before) < 0.1*after

	// Both run outwards from their frame's centre, so rising runs back in time.
	var falling, rising [synthesisReach]float64
	for l := 1; l <= max(previous.harmonics, current.harmonics); l++ {
		from := sinusoid{2 * previous.amplitude[l], before * float64(l), s.phase[l]}
		to := sinusoid{2 * current.amplitude[l], after * float64(l), phase[l]}
		if previous.voiced[l] && current.voiced[l] && steady && l < 8 { // equation 134
			glide(out, from, to)
			continue
		}
		if previous.voiced[l] {
			from.add(&falling)
		}
		if current.voiced[l] {
			to.frequency = -to.frequency
			to.add(&rising)
		}
	}
	for n, w := range synthesisWindow[synthesisReach : 2*synthesisReach] {
		out[n] += w * falling[n]
		if n > 0 {
			out[Samples-n] += w * rising[n]
		}
	}
	s.phase = phase
}

// phases scatters the upper harmonics in step with how much of m is unvoiced (equation 140).
func (s *voicedSynthesis) phases(m *model) (phase perHarmonic) {
	var scatter float64
	for l := 1; l <= m.harmonics; l++ {
		if !m.voiced[l] {
			scatter += math.Pi / float64(m.harmonics)
		}
	}
	for l := 1; l <= m.harmonics; l++ {
		phase[l] = s.psi*float64(l) + dispersion*float64(l*l)
		if l > m.harmonics/4 {
			phase[l] += scatter * s.source.next()
		}
	}
	return phase
}

// sinusoid is a harmonic at the centre of a frame.
type sinusoid struct{ peak, frequency, phase float64 }

// add adds the sinusoid, unchanging, to out (equations 131 to 133, less the window).
func (s sinusoid) add(out *[synthesisReach]float64) {
	// cos(x+ω) = 2·cos(ω)·cos(x) - cos(x-ω) spares a cosine for each sample.
	factor := 2 * math.Cos(s.frequency)
	last, now := s.peak*math.Cos(s.phase-s.frequency), s.peak*math.Cos(s.phase)
	for n := range out {
		out[n] += now
		last, now = now, factor*now-last
	}
}

// glide adds a sinusoid that changes smoothly from one to the other (equations 134 to 138).
func glide(out *[Samples]float64, from, to sinusoid) {
	slip := math.Remainder(to.phase-from.phase-(from.frequency+to.frequency)*Samples/2, 2*math.Pi)
	sweep := (to.frequency - from.frequency) / Samples
	z := cmplx.Rect(1, from.phase)
	turn, bend := cmplx.Rect(1, from.frequency+slip/Samples+sweep/2), cmplx.Rect(1, sweep)
	peak, growth := from.peak, (to.peak-from.peak)/Samples
	for n := range out {
		out[n] += peak * real(z)
		z, turn, peak = z*turn, turn*bend, peak+growth
	}
}
