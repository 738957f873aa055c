package analog

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
)

// The sampling of an analog channel.
const (
	Rate         = 8000
	FrameSamples = 160
	FrameBytes   = 2 * FrameSamples
)

// Frame is [codec.FrameTime] of sound. The zero Frame is silence.
type Frame struct {
	PCM  [FrameSamples]int16
	Lost bool
}

// ParseFrame reads [codec.Linear] data, which must be [FrameBytes] long.
func ParseFrame(data []byte) (f Frame) {
	for i := range f.PCM {
		f.PCM[i] = int16(binary.LittleEndian.Uint16(data[2*i:]))
	}
	return f
}

// Append appends the frame as [codec.Linear] data.
func (f *Frame) Append(dst []byte) []byte {
	for _, sample := range f.PCM {
		dst = binary.LittleEndian.AppendUint16(dst, uint16(sample))
	}
	return dst
}

// level is in dBFS. It leaves out the DC offset that sound cards add, which would hold a channel keyed.
func (f *Frame) level() float64 {
	return 10 * math.Log10(variance(f.PCM[:])/(1<<30))
}

func variance(pcm []int16) float64 {
	var sum, squares int64
	for _, sample := range pcm {
		sum += int64(sample)
		squares += int64(sample) * int64(sample)
	}
	n := int64(len(pcm))
	return float64(n*squares-sum*sum) / float64(n*n)
}

// frames rounds d up to whole frames.
func frames(d time.Duration) int { return int((d + codec.FrameTime - 1) / codec.FrameTime) }
