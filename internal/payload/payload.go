package payload

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/payload/amrwb"
)

// ErrMalformed is wrapped by every error that blames a payload.
var ErrMalformed = errors.New("malformed payload")

const (
	maxFrames  = 12 // maxptime:240 (TS 26.179 §4.1.3)
	g711Frame  = 160
	g711Sample = time.Second / 8000
)

// Append appends the payload that carries frames, which follow each other in
// time. An Opus payload is a single frame. Only AMR-WB can carry a lost frame.
func (f Format) Append(dst []byte, frames ...codec.Frame) ([]byte, error) {
	if len(frames) == 0 || len(frames) > maxFrames || f.Codec == codec.Opus && len(frames) > 1 {
		return dst, fmt.Errorf("a payload of %v cannot hold %d frames", f.Codec, len(frames))
	}
	for _, frame := range frames {
		if frame.Codec != f.Codec {
			return dst, fmt.Errorf("a payload of %v cannot hold a frame of %v", f.Codec, frame.Codec)
		}
		if len(frame.Data) == 0 && f.Codec != codec.AMRWB {
			return dst, fmt.Errorf("a payload of %v cannot hold a lost frame", f.Codec)
		}
	}
	switch f.Codec {
	case codec.AMRWB:
		return f.appendAMRWB(dst, frames)
	case codec.Opus, codec.PCMU, codec.PCMA:
		for _, frame := range frames {
			dst = append(dst, frame.Data...)
		}
		return dst, nil
	default:
		return dst, f.Check()
	}
}

// Check reports whether the format is one that this package reads and writes.
func (f Format) Check() error {
	switch f.Codec {
	case codec.AMRWB, codec.Opus, codec.PCMU, codec.PCMA:
		return nil
	default:
		return fmt.Errorf("%v has no RTP payload format here", f.Codec)
	}
}

// Unpack returns a copy of the frames in payload. See [Buffer.Unpack].
func (f Format) Unpack(payload []byte) ([]codec.Frame, error) {
	var b Buffer
	if err := b.Unpack(f, payload); err != nil {
		return nil, err
	}
	return b.frames, nil
}

// Buffer holds the frames of one payload, in memory that it reuses for the next.
type Buffer struct {
	frames []codec.Frame
	data   []byte
}

// Frames returns what the buffer holds.
func (b *Buffer) Frames() []codec.Frame { return b.frames }

// Set makes the buffer hold a copy of one frame.
func (b *Buffer) Set(f codec.Frame) {
	b.data = append(b.data[:0], f.Data...)
	b.frames = append(b.frames[:0], codec.Frame{Codec: f.Codec, Data: b.data})
}

// Unpack makes the buffer hold the frames of payload. They last 20 ms each,
// but for an Opus packet, which stays whole, and the remainder of G.711:
// [Duration] measures those, and the codec package decodes them.
func (b *Buffer) Unpack(f Format, payload []byte) error {
	b.frames = b.frames[:0]
	if len(payload) == 0 {
		return fmt.Errorf("%w: it is empty", ErrMalformed)
	}
	switch f.Codec {
	case codec.AMRWB:
		return b.unpackAMRWB(f, payload)
	case codec.Opus:
		if d := opusDuration(payload); d == 0 || d > maxOpusDuration {
			return fmt.Errorf("%w: an Opus packet of %v", ErrMalformed, d)
		}
		b.Set(codec.Frame{Codec: f.Codec, Data: payload})
		return nil
	case codec.PCMU, codec.PCMA:
		if len(payload) > maxFrames*g711Frame {
			return fmt.Errorf("%w: %d octets of G.711 are over 240 ms", ErrMalformed, len(payload))
		}
		b.data = append(b.data[:0], payload...)
		for data := range slices.Chunk(b.data, g711Frame) {
			b.frames = append(b.frames, codec.Frame{Codec: f.Codec, Data: data})
		}
		return nil
	default:
		return f.Check()
	}
}

// reserve empties the data and makes room, so that appending moves no frame.
func (b *Buffer) reserve(size int) { b.data = slices.Grow(b.data[:0], size) }

// Duration returns how long frames last.
func Duration(frames ...codec.Frame) (d time.Duration) {
	for _, f := range frames {
		switch {
		case len(f.Data) > 0 && f.Codec == codec.Opus:
			d += opusDuration(f.Data)
		case len(f.Data) > 0 && (f.Codec == codec.PCMU || f.Codec == codec.PCMA):
			d += time.Duration(len(f.Data)) * g711Sample
		default:
			d += codec.FrameTime
		}
	}
	return d
}

// Pauses reports whether f is a sender's notice that it will send little or
// nothing until speech resumes (DTX).
func Pauses(f codec.Frame) bool {
	switch {
	case len(f.Data) == 0:
		return false
	case f.Codec == codec.AMRWB:
		t := amrwb.TypeOf(f.Data[0])
		return t == amrwb.SID || t == amrwb.NoData
	default:
		return f.Codec == codec.Opus && len(f.Data) <= 2
	}
}
