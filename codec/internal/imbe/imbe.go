// Package imbe is the P25 full-rate vocoder, IMBE 7200x4400, without its error
// control coding: 20 ms of speech at 8 kHz to and from 88 bits.
//
// Sections (§), equations and annexes are those of TIA-102.BABA, with the numbers
// as the OpenBLIP25/blip25-specs description gives them. It has been checked
// against DVM's vocoder, not against TIA's conformance vectors.
//
// Three things depart from the standard and leave the frames' meaning alone:
// fillValleys and matchGain in the encoder, and dispersion in the decoder.
package imbe

import (
	"math"

	"github.com/crosspatch-iwf/crosspatch/internal/audio/fft"
)

const (
	// FrameSize is the length of a frame in octets: u0 to u7, most significant bit first.
	FrameSize = 11
	// Samples is the length of a frame's speech.
	Samples = 160
	// Lookahead is how many frames of zeros must follow speech to bring all of it
	// out of an encoder and a decoder: three for their delay of 60 ms, and one for
	// the overlap of their windows.
	Lookahead = 4
)

// Silence is the frame that DVM sends when it has no speech.
var Silence = [FrameSize]byte{0x04, 0x0C, 0xFD, 0x7B, 0xFB, 0x7D, 0xF2, 0x7B, 0x3D, 0x9E, 0x45}

const (
	minHarmonics = 9
	maxHarmonics = 56
	maxBands     = 12

	dftSize = 256
)

var dft = fft.New(dftSize)

// spectrum is the half of a DFT that a real signal needs.
type spectrum [dftSize/2 + 1]complex128

// perHarmonic holds a value for each harmonic l, counted from 1 as the standard does.
type perHarmonic [maxHarmonics + 1]float64

// fundamental is ω0, in radians per sample.
type fundamental float64

// harmonics returns L (equation 47).
func (w fundamental) harmonics() int {
	return int(0.9254 * math.Floor(math.Pi/float64(w)+0.25))
}

// bin returns where harmonic l lies in a spectrum.
func (w fundamental) bin(l float64) float64 {
	return dftSize / (2 * math.Pi) * float64(w) * l
}

// bins returns the range of a spectrum that belongs to harmonic l (equations 122, 123).
func (w fundamental) bins(l int) (from, to int) {
	return int(math.Ceil(w.bin(float64(l) - 0.5))), int(math.Ceil(w.bin(float64(l) + 0.5)))
}

// band returns the voicing band k of harmonic l. The band of harmonic L is K (equation 48).
func band(l int) int { return min((l+2)/3, maxBands) }

// model is one frame of the multi-band excitation model (§5). Above L, nothing is
// voiced and amplitudes are zero.
type model struct {
	w0        fundamental
	harmonics int // L
	voiced    [maxHarmonics + 1]bool
	amplitude perHarmonic // M; a voiced harmonic peaks at twice this
}
