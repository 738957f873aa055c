// Package codec turns speech from one coding into another: AMR-WB, Opus, G.711,
// IMBE and linear PCM. It knows nothing of calls.
package codec

import "time"

// FrameTime is the length of one frame of every codec here.
const FrameTime = 20 * time.Millisecond

// Codec names a speech coding.
type Codec uint8

// The codecs, each with the form that its [Frame] data takes.
const (
	AMRWB  Codec = iota + 1 // RFC 4867 storage form: a header octet, then the bits
	Opus                    // one Opus packet
	PCMU                    // G.711 µ-law, 160 octets
	PCMA                    // G.711 A-law, 160 octets
	IMBE                    // P25 full rate, 88 bits with no error coding
	Linear                  // 160 samples at 8 kHz, signed 16-bit little-endian
)

var codecNames = map[Codec]string{
	AMRWB: "AMR-WB", Opus: "opus", PCMU: "PCMU", PCMA: "PCMA", IMBE: "IMBE", Linear: "L16",
}

// String returns the codec's name as SDP spells it.
func (c Codec) String() string {
	if name, ok := codecNames[c]; ok {
		return name
	}
	return "unknown"
}

// Frame is [FrameTime] of speech. A frame with no Data was lost on the way,
// and a decoder conceals it.
//
// Data is lent for the length of the call that passes it: copy it to keep it.
type Frame struct {
	Codec Codec
	Data  []byte
}

// Gain is a change of level in decibels.
type Gain float64
