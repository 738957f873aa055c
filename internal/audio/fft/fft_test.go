package fft

import (
	"math"
	"math/cmplx"
	"math/rand/v2"
	"testing"
)

func TestAgreesWithTheDefinition(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, n := range []int{4, 8, 256, 512} {
		x := make([]float64, n)
		for i := range x {
			x[i] = random.NormFloat64()
		}
		plan, bins := New(n), make([]complex128, n/2+1)
		plan.Forward(bins, x)
		for k, got := range bins {
			var want complex128
			for i, v := range x {
				want += cmplx.Rect(v, -2*math.Pi*float64(i*k)/float64(n))
			}
			if cmplx.Abs(got-want) > 1e-9 {
				t.Fatalf("n=%d: bin %d is %v, want %v", n, k, got, want)
			}
		}
		back := make([]float64, n)
		plan.Inverse(back, bins)
		for i := range x {
			if math.Abs(back[i]-x[i]) > 1e-9 {
				t.Fatalf("n=%d: sample %d came back as %v, want %v", n, i, back[i], x[i])
			}
		}
	}
}
