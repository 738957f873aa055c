package codec

import (
	"encoding/binary"
	"fmt"
)

func appendWaveform(dst []byte, c Codec, pcm []int16) []byte {
	for _, sample := range pcm {
		switch c {
		case PCMU:
			dst = append(dst, toULaw(sample))
		case PCMA:
			dst = append(dst, toALaw(sample))
		default:
			dst = binary.LittleEndian.AppendUint16(dst, uint16(sample))
		}
	}
	return dst
}

type waveformEncoder Codec

func (e waveformEncoder) encode(dst []byte, pcm []int16) ([]byte, error) {
	return appendWaveform(dst, Codec(e), pcm), nil
}

func (waveformEncoder) close() {}

type waveformDecoder struct {
	codec     Codec
	pcm       []int16
	concealer concealer
}

func (d *waveformDecoder) decode(data []byte) ([]int16, error) {
	d.pcm = d.pcm[:0]
	switch {
	case len(data) == 0:
		for range d.codec.samples() {
			d.pcm = append(d.pcm, d.concealer.invent())
		}
		return d.pcm, nil
	case d.codec == PCMU:
		for _, code := range data {
			d.pcm = append(d.pcm, fromULaw(code))
		}
	case d.codec == PCMA:
		for _, code := range data {
			d.pcm = append(d.pcm, fromALaw(code))
		}
	case len(data)%2 != 0:
		return nil, fmt.Errorf("%d octets are not whole samples", len(data))
	default:
		for ; len(data) > 0; data = data[2:] {
			d.pcm = append(d.pcm, int16(binary.LittleEndian.Uint16(data)))
		}
	}
	d.concealer.hear(d.pcm)
	return d.pcm, nil
}

func (*waveformDecoder) close() {}
