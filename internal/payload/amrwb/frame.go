// Package amrwb describes AMR-WB frames in the storage form of RFC 4867 §5.3,
// which the codec and the payload format share:
//
//	| 0 | FT (4) | Q | 0 0 | speech bits, padded to an octet |
package amrwb

import "fmt"

// FrameType is a speech mode from 0 to 8, or one of the constants (TS 26.201 table 1a).
type FrameType uint8

// The frames that hold no speech.
const (
	SID        FrameType = 9
	SpeechLost FrameType = 14
	NoData     FrameType = 15
)

// Parts of the header octet.
const (
	HeaderMask = 0x7c
	Quality    = 0x04 // clear in a damaged frame
)

// MaxSize is the length of the longest frame.
const MaxSize = 61

var frameBits = [...]int{132, 177, 253, 285, 317, 365, 397, 461, 477, SID: 40}

// TypeOf returns the frame type in a header octet.
func TypeOf(header byte) FrameType { return FrameType(header >> 3 & 0x0f) }

// Header returns the header octet of an undamaged frame.
func (t FrameType) Header() byte { return byte(t)<<3 | Quality }

// Bits returns how many bits follow the header, and false for a reserved type.
func (t FrameType) Bits() (int, bool) {
	if t <= SID {
		return frameBits[t], true
	}
	return 0, t >= SpeechLost
}

// Check reports whether a frame, which is not empty, is as long as its header says.
func Check(frame []byte) error {
	t := TypeOf(frame[0])
	bits, ok := t.Bits()
	if !ok {
		return fmt.Errorf("reserved AMR-WB frame type %d", t)
	}
	if want := 1 + (bits+7)/8; len(frame) != want {
		return fmt.Errorf("an AMR-WB frame of type %d has %d octets, not %d", t, want, len(frame))
	}
	return nil
}
