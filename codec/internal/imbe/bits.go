package imbe

import "math"

// Where each parameter stands among a frame's quantiser values (§6).
const (
	pitchField   = 0 // b0
	voicingField = 1 // b1
	gainField    = 2 // b2
	shapeField   = 3 // b3, the first of the L-1 DCT coefficients

	maxPitch  = 207 // a higher b0 is reserved (§6.1)
	frameBits = 8 * FrameSize
)

// quantiserValues is b0 to b(L+2). The last is the synchronisation bit.
type quantiserValues [maxHarmonics + 3]uint16

// decodePitch is equation 46.
func decodePitch(b0 uint16) fundamental {
	return fundamental(4 * math.Pi / (float64(b0) + 39.5))
}

// encodePitch is equation 45.
func encodePitch(w0 fundamental) uint16 {
	return uint16(4*math.Pi/float64(w0) - 39)
}

// bitSource says which bit of which quantiser value fills a place in the frame.
type bitSource struct{ field, bit uint8 }

// priority is the order of a frame's bits for each L (§7.1).
var priority = func() (all [maxHarmonics + 1][frameBits]bitSource) {
	for harmonics := minHarmonics; harmonics <= maxHarmonics; harmonics++ {
		all[harmonics] = prioritise(harmonics)
	}
	return all
}()

func prioritise(harmonics int) [frameBits]bitSource {
	var scan, order []bitSource
	for bit := len(stepFactor) - 1; bit >= 0; bit-- {
		for i, width := range bitAllocation[harmonics] {
			if int(width) > bit {
				scan = append(scan, bitSource{uint8(shapeField + i), uint8(bit)})
			}
		}
	}
	add := func(field, high, low int) {
		for bit := high; bit >= low; bit-- {
			order = append(order, bitSource{uint8(field), uint8(bit)})
		}
	}
	const protected = 39 // what is left of u0 to u3
	add(pitchField, 7, 2)
	add(gainField, 5, 3)
	order = append(order, scan[:protected]...)
	add(voicingField, band(harmonics)-1, 0)
	add(gainField, 2, 1)
	order = append(order, scan[protected:]...)
	add(gainField, 0, 0)
	add(pitchField, 1, 0)
	add(harmonics+2, 0, 0)
	return [frameBits]bitSource(order)
}

// unpack reads a frame, and reports whether its pitch is valid.
func (b *quantiserValues) unpack(frame *[FrameSize]byte) bool {
	// The pitch is in the same place in every frame, and decides where the rest is.
	b0 := uint16(frame[0]&0xFC | frame[FrameSize-1]>>1&3)
	if b0 > maxPitch {
		return false
	}
	*b = quantiserValues{}
	for i, source := range &priority[decodePitch(b0).harmonics()] {
		b[source.field] |= uint16(frame[i/8]>>(7-i%8)&1) << source.bit
	}
	return true
}

func (b *quantiserValues) pack(frame *[FrameSize]byte) {
	*frame = [FrameSize]byte{}
	for i, source := range &priority[decodePitch(b[pitchField]).harmonics()] {
		frame[i/8] |= byte(b[source.field]>>source.bit&1) << (7 - i%8)
	}
}

// voicingBit returns the bit of b1 that says whether harmonic l is voiced (§6.2).
func voicingBit(l, harmonics int) uint16 { return 1 << (band(harmonics) - band(l)) }
