// Package payload reads and writes the RTP payload formats of speech: AMR-WB
// (RFC 4867), Opus (RFC 7587) and G.711 (RFC 3551).
package payload

import (
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
)

// Format is a payload type and what SDP agreed that it means.
type Format struct {
	Codec        codec.Codec
	PayloadType  uint8
	OctetAligned bool    // AMR-WB only; the default is bandwidth-efficient
	Modes        ModeSet // AMR-WB only
}

// ModeSet is an AMR-WB mode-set: bit n allows mode n. The zero value allows all.
type ModeSet uint16

// ClockRate returns the rate of the format's RTP timestamps, in hertz.
func (f Format) ClockRate() int {
	switch f.Codec {
	case codec.AMRWB:
		return 16000
	case codec.Opus:
		return 48000
	default:
		return 8000
	}
}

// Ticks returns d in the units of the format's RTP timestamps, which wrap.
func (f Format) Ticks(d time.Duration) uint32 {
	return uint32(d.Microseconds() * int64(f.ClockRate()) / 1e6)
}

// Elapsed returns the time from RTP timestamp a to b, across wrap-around.
func (f Format) Elapsed(a, b uint32) time.Duration {
	return time.Duration(int32(b-a)) * time.Second / time.Duration(f.ClockRate())
}
