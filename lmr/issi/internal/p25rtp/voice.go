package p25rtp

import "fmt"

// Sizes of speech.
const (
	IMBESize     = 11  // octets in a frame
	FrameSamples = 160 // RTP timestamp units in a frame
	Superframe   = 18  // frames in two logical link data units
)

// AlgorithmPosition is the frame whose encryption sync names the algorithm.
const AlgorithmPosition = 14

// Voice is one IMBE voice block.
type Voice struct {
	Position   uint8 // within the superframe, from 0
	Superframe uint8 // counts modulo 4
	IMBE       [IMBESize]byte
	// Lost is set when the RFSS did not receive the frame, or found it too damaged to play.
	Lost bool
	// Algorithm is read at [AlgorithmPosition], and is [Clear] elsewhere. It is never written.
	Algorithm Algorithm
}

// A voice block is:
//
//	frame type:8 IMBE:88 Et:3 Er:3 M:1 L:1 E4:1 E1:3 SF:2 reserved:2 trailer
const (
	voiceSize    = 1 + IMBESize + 2
	muteFrameBit = 0x02
	lostFrameBit = 0x01

	// The air interface's frame types run from here. A frame that would carry
	// link control there has a type of its own on the ISSI, without it.
	firstAirType = 0x62
)

// positions has each frame's type and the trailer that clear speech has there:
// no low speed data, and an encryption sync of algorithm 0x80 with its
// Reed-Solomon parity. Each trailer ends in a status octet.
var positions = [Superframe]struct {
	frameType byte
	trailer   string
}{
	{0xc2, ""}, {0xc3, ""}, {0xc4, ""}, {0xc5, ""}, {0xc6, ""}, {0xc7, ""}, {0xc8, ""}, {0xc9, ""},
	{0x6a, "\x00\x00\x00"},
	{0xcb, ""}, {0xcc, ""},
	{0x6d, "\x00\x00\x00\x00"}, {0x6e, "\x00\x00\x00\x00"}, {0x6f, "\x00\x00\x00\x00"},
	{0x70, "\x80\x00\x00\x00"}, {0x71, "\xac\xb8\xa4\x00"}, {0x72, "\x9b\xdc\x75\x00"},
	{0x73, "\x00\x00\x00"},
}

func readVoice(b []byte) (Voice, error) {
	for i, at := range positions {
		if b[0] != at.frameType && int(b[0]) != firstAirType+i {
			continue
		}
		status := b[1+IMBESize:]
		v := Voice{
			Position: uint8(i), Superframe: status[1] >> 2 & 3, IMBE: [IMBESize]byte(b[1:]),
			Lost: status[0]&(muteFrameBit|lostFrameBit) != 0, Algorithm: Clear,
		}
		if i == AlgorithmPosition && len(b) > voiceSize {
			v.Algorithm = Algorithm(b[voiceSize])
		}
		return v, nil
	}
	return Voice{}, fmt.Errorf("%w: frame type %#x is not full-rate voice", ErrMalformed, b[0])
}

func (v Voice) append(b []byte) []byte {
	at := positions[v.Position]
	b = append(b, at.frameType)
	b = append(b, v.IMBE[:]...)
	b = append(b, bit(v.Lost, lostFrameBit), v.Superframe&3<<2)
	return append(b, at.trailer...)
}
