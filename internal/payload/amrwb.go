package payload

import (
	"fmt"
	"math/bits"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/payload/amrwb"
)

// The two packings of RFC 4867 §4.3 and §4.4 differ only in padding:
//
//	| CMR (4) | F FT(4) Q | F FT(4) Q ... | speech | speech ... | to the octet |
//
// Octet-aligned pads every one of these parts, bandwidth-efficient only the whole.
const (
	cmrBits   = 4
	tocBits   = 6
	noRequest = 0xf0 // CMR 15: one listener's wish must not steer a group's talker
	follows   = 0x80
)

// Allows reports whether a receiver with this set takes every mode in used.
func (m ModeSet) Allows(used ModeSet) bool { return m == 0 || used&^m == 0 }

// Nearest returns the allowed mode that stands in for want: the highest not
// above it, or else the lowest.
func (m ModeSet) Nearest(want int) int {
	if m == 0 {
		return want
	}
	if below := m & (2<<want - 1); below != 0 {
		return bits.Len16(uint16(below)) - 1
	}
	return bits.TrailingZeros16(uint16(m))
}

// ModesOf returns the AMR-WB speech modes that frames use.
func ModesOf(frames []codec.Frame) (used ModeSet) {
	for _, f := range frames {
		if f.Codec == codec.AMRWB && len(f.Data) > 0 && amrwb.TypeOf(f.Data[0]) < amrwb.SID {
			used |= 1 << amrwb.TypeOf(f.Data[0])
		}
	}
	return used
}

// width returns the room that a part of n bits takes.
func (f Format) width(n int) int {
	if f.OctetAligned {
		return (n + 7) &^ 7
	}
	return n
}

func (b *Buffer) unpackAMRWB(f Format, payload []byte) error {
	count, size, at := 0, 0, f.width(cmrBits)
	for more := true; more; at += f.width(tocBits) {
		if count++; count > maxFrames {
			return fmt.Errorf("%w: more than %d AMR-WB frames", ErrMalformed, maxFrames)
		}
		if at+tocBits > 8*len(payload) {
			return fmt.Errorf("%w: the AMR-WB table of contents is cut short", ErrMalformed)
		}
		entry := octetAt(payload, at)
		n, ok := amrwb.TypeOf(entry).Bits()
		if !ok {
			return fmt.Errorf("%w: reserved AMR-WB frame type %d", ErrMalformed, amrwb.TypeOf(entry))
		}
		more, size = entry&follows != 0, size+f.width(n)
	}
	// §4.5.1. This also catches a peer that uses the other packing.
	if want := (at + size + 7) / 8; len(payload) != want {
		return fmt.Errorf("%w: %d octets of AMR-WB where the table of contents needs %d", ErrMalformed, len(payload), want)
	}
	b.reserve(len(payload) + 2*count)
	for i := range count {
		start := len(b.data)
		header := octetAt(payload, f.width(cmrBits)+i*f.width(tocBits)) & amrwb.HeaderMask
		n, _ := amrwb.TypeOf(header).Bits()
		b.data = append(b.data, header)
		for done := 0; done < n; done += 8 {
			b.data = append(b.data, octetAt(payload, at+done)&leading(n-done))
		}
		at += f.width(n)
		b.frames = append(b.frames, codec.Frame{Codec: codec.AMRWB, Data: b.data[start:]})
	}
	return nil
}

func (f Format) appendAMRWB(dst []byte, frames []codec.Frame) ([]byte, error) {
	w := bitWriter{data: dst}
	w.write(noRequest, f.width(cmrBits))
	for i, frame := range frames {
		entry := amrwb.SpeechLost.Header()
		if len(frame.Data) > 0 {
			if err := amrwb.Check(frame.Data); err != nil {
				return dst, err
			}
			entry = frame.Data[0] & amrwb.HeaderMask
		}
		if i < len(frames)-1 {
			entry |= follows
		}
		w.write(entry, f.width(tocBits))
	}
	for _, frame := range frames {
		if len(frame.Data) == 0 {
			continue
		}
		n, _ := amrwb.TypeOf(frame.Data[0]).Bits()
		// Not one loop with min(n, 8): Go 1.26.8 on amd64 miscompiles that beside a shift by n.
		for _, octet := range frame.Data[1:][:n/8] {
			w.write(octet, 8)
		}
		if rest := n % 8; rest > 0 {
			w.write(frame.Data[1+n/8]&leading(rest), f.width(rest))
		}
	}
	return w.data, nil
}

// leading returns a mask of an octet's first n bits.
func leading(n int) byte { return ^(byte(0xff) >> n) }

// octetAt returns the eight bits from bit position at, with zeros past the end.
func octetAt(data []byte, at int) byte {
	i, shift := at/8, at%8
	octet := data[i] << shift
	if i+1 < len(data) {
		octet |= data[i+1] >> (8 - shift)
	}
	return octet
}

type bitWriter struct {
	data []byte
	free int // bits unused in the last octet
}

// write appends the first n bits of octet, whose other bits are zero.
func (w *bitWriter) write(octet byte, n int) {
	if w.free > 0 {
		w.data[len(w.data)-1] |= octet >> (8 - w.free)
	}
	if n > w.free {
		w.data = append(w.data, octet<<w.free)
		w.free += 8
	}
	w.free -= n
}
