package imbe

import (
	"math"
	"testing"
)

// The figures are from DVM's floating-point decoder, and depend on the prediction
// from all 50 frames before. That decoder steps b6 by 0.068 when L is 23, where
// Annex F has 0.058, so the test adds the difference to such frames.
func TestAmplitudesAgreeWithDVM(t *testing.T) {
	_, frames := vector(t, "female1")
	e := initialEnvelope
	for _, f := range frames[:51] {
		var b quantiserValues
		b.unpack(&f)
		e.decode(&b, decodePitch(b[pitchField]).harmonics())
		if e.harmonics == 23 {
			g5 := quantiser{levels: 16, step: 0.068 - 0.058}.decode(b[6])
			for l := 1; l <= 23; l++ {
				block := l / 4 // the lengths are 3, 4, 4, 4, 4, 4
				e.log2[l] += 2 * g5 * cosines[blocks][4][block]
			}
		}
	}
	for i, want := range []float64{8.636, 7.343, 6.629, 2.992, 1.214} {
		if got := e.log2[i+1]; math.Abs(got-want) > 0.001 {
			t.Errorf("log2 of harmonic %d is %.4f, want %.3f", i+1, got, want)
		}
	}
}

func TestDerivedValuesAgreeWithTheAnnexes(t *testing.T) {
	gainStep := func(harmonics, field int) float64 {
		return quantiserFor(harmonics, field, gainDeviation[field-shapeField]).step
	}
	for name, c := range map[string]struct{ got, want float64 }{
		"Annex B, wI(-150)":         {pitchWindow[0], 0.00270174},
		"Annex B, wI(0)":            {pitchWindow[pitchReach], 0.09207658},
		"Annex C, wR(-110)":         {refinementWindow[0], 0.014873},
		"Annex C, wR(10)":           {refinementWindow[refinementReach+10], 0.977592},
		"Annex F, b3 for L = 9":     {gainStep(9, 3), 0.0031},
		"Annex F, b7 for L = 10":    {gainStep(10, 7), 0.00528},
		"Annex F, b6 for L = 23":    {gainStep(23, 6), 0.058},
		"Annex I, wS(-104)":         {synthesisWindow[1], 0.02},
		"Annex I, wS(-56)":          {synthesisWindow[synthesisReach-56], 0.98},
		"equation 121, γw over 100": {gammaW / 100, 1.466433},
	} {
		if math.Abs(c.got-c.want) > 1e-6 {
			t.Errorf("%s is %.8f, want %v", name, c.got, c.want)
		}
	}
}
