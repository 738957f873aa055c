// Package fft is the discrete Fourier transform of real signals.
package fft

import (
	"math"
	"math/bits"
	"math/cmplx"
)

// Plan holds the tables for one length of signal. It is safe for concurrent use.
type Plan struct {
	twiddle  []complex128 // e^(-2πik/n) for k < n/2
	reversed []int        // bit reversal of indexes below n/2
}

// New prepares transforms of n samples. It panics unless n is a power of two above 2.
func New(n int) *Plan {
	if n < 4 || n&(n-1) != 0 {
		panic("fft: length is not a power of two above 2")
	}
	p := &Plan{twiddle: make([]complex128, n/2), reversed: make([]int, n/2)}
	for k := range n / 2 {
		p.twiddle[k] = cmplx.Rect(1, -2*math.Pi*float64(k)/float64(n))
		p.reversed[k] = int(bits.Reverse(uint(k)) >> (bits.LeadingZeros(uint(n/2)) + 1))
	}
	return p
}

// Forward writes bins 0 to n/2 of the transform of the n samples in x.
func (p *Plan) Forward(bins []complex128, x []float64) {
	// Even and odd samples share one complex transform of half the length.
	half := len(p.twiddle)
	for k, r := range p.reversed {
		bins[r] = complex(x[2*k], x[2*k+1])
	}
	p.butterflies(bins[:half])
	bins[half] = bins[0]
	for k := 0; k <= half/2; k++ {
		a, b := bins[k], cmplx.Conj(bins[half-k])
		even, odd := (a+b)*0.5, (a-b)*p.twiddle[k]*-0.5i
		bins[k], bins[half-k] = even+odd, cmplx.Conj(even-odd)
	}
}

// Inverse undoes [Plan.Forward], and overwrites bins in doing so.
func (p *Plan) Inverse(x []float64, bins []complex128) {
	half := len(p.twiddle)
	for k := 0; k <= half/2; k++ {
		a, b := cmplx.Conj(bins[k]), bins[half-k]
		even, odd := a+b, (a-b)*p.twiddle[k]*-1i
		bins[k], bins[half-k] = even+odd, cmplx.Conj(even-odd)
	}
	for k, r := range p.reversed {
		if k < r {
			bins[k], bins[r] = bins[r], bins[k]
		}
	}
	p.butterflies(bins[:half])
	scale := 0.5 / float64(half)
	for k, z := range bins[:half] {
		x[2*k], x[2*k+1] = real(z)*scale, -imag(z)*scale
	}
}

// butterflies transforms z, given in bit-reversed order, in place.
func (p *Plan) butterflies(z []complex128) {
	for span, stride := 1, len(z); span < len(z); span, stride = span*2, stride/2 {
		for k := range span {
			w := p.twiddle[k*stride]
			for i := k; i+span < len(z); i += 2 * span {
				a, b := z[i], z[i+span]*w
				z[i], z[i+span] = a+b, a-b
			}
		}
	}
}

// Power returns the squared magnitude of a bin.
func Power(bin complex128) float64 {
	return real(bin)*real(bin) + imag(bin)*imag(bin)
}
