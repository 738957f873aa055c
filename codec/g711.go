package codec

import "math/bits"

// A G.711 octet is a sign, a segment (3 bits) and a step within it (4 bits).
// µ-law is sent inverted, and A-law with its even bits inverted.
const (
	g711Sign = 0x80
	ulawBias = 0x84
	alawMask = 0x55
)

// magnitude folds a sample about -0.5, so that both signs have the same range.
func magnitude(sample int16) (m int, negative bool) {
	if sample < 0 {
		return int(^sample), true
	}
	return int(sample), false
}

func toULaw(sample int16) byte {
	m, negative := magnitude(sample)
	m = min(m+ulawBias, 0x7fff)
	segment := bits.Len(uint(m)) - 8
	code := byte(segment<<4 | m>>(segment+3)&0x0f)
	if negative {
		code |= g711Sign
	}
	return ^code
}

func fromULaw(code byte) int16 {
	code = ^code
	m := (int16(code&0x0f)<<3+ulawBias)<<(code>>4&7) - ulawBias
	if code&g711Sign != 0 {
		return -m
	}
	return m
}

func toALaw(sample int16) byte {
	m, negative := magnitude(sample)
	segment := max(bits.Len(uint(m))-8, 0)
	code := byte(segment<<4 | m>>(max(segment, 1)+3)&0x0f)
	if !negative {
		code |= g711Sign
	}
	return code ^ alawMask
}

func fromALaw(code byte) int16 {
	code ^= alawMask
	m := int16(code&0x0f)<<4 + 8
	if segment := code >> 4 & 7; segment > 0 {
		m = (m + 0x100) << (segment - 1)
	}
	if code&g711Sign == 0 {
		return -m
	}
	return m
}
