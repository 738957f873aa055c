package codec

import (
	"fmt"

	"github.com/crosspatch-iwf/crosspatch/codec/internal/imbe"
)

// imbeRepeats is how often a frame may stand in for the lost ones after it.
const imbeRepeats = 3

type imbeEncoder struct{ state *imbe.Encoder }

func (e imbeEncoder) encode(dst []byte, pcm []int16) ([]byte, error) {
	var frame [imbe.FrameSize]byte
	e.state.Encode(&frame, (*[imbe.Samples]int16)(pcm))
	return append(dst, frame[:]...), nil
}

func (imbeEncoder) close() {}

type imbeDecoder struct {
	state *imbe.Decoder
	pcm   [imbe.Samples]int16
}

func (d *imbeDecoder) decode(data []byte) ([]int16, error) {
	switch len(data) {
	case 0:
		d.state.Decode(&d.pcm, nil)
	case imbe.FrameSize:
		d.state.Decode(&d.pcm, (*[imbe.FrameSize]byte)(data))
	default:
		return nil, fmt.Errorf("a frame has %d octets, not %d", imbe.FrameSize, len(data))
	}
	return d.pcm[:], nil
}

func (*imbeDecoder) close() {}
