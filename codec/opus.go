package codec

import (
	"errors"
	"slices"

	"github.com/hraban/opus"
)

const (
	opusBitrate    = 24000
	opusComplexity = 3    // under half the default's CPU time
	opusMaxFrame   = 1276 // octets, RFC 6716 §3.2.1
	opusMaxFrames  = 6    // a packet lasts up to 120 ms

	// opusLost is a 20 ms frame of no length, which decoders conceal (RFC 6716 §3.2.1).
	opusLost = 0x48
)

// opusSilence returns a 20 ms CELT frame with its silence flag set (RFC 6716 §4.3).
func opusSilence() []byte { return []byte{0xf8, 0xff, 0xfe} }

type opusEncoder struct{ state *opus.Encoder }

func newOpusEncoder(o options) (opusEncoder, error) {
	e, err := opus.NewEncoder(wideband, 1, opus.AppVoIP)
	if err != nil {
		return opusEncoder{}, err
	}
	return opusEncoder{e}, errors.Join(e.SetBitrate(opusBitrate), e.SetComplexity(opusComplexity), e.SetDTX(o.dtx))
}

func (e opusEncoder) encode(dst []byte, pcm []int16) ([]byte, error) {
	dst = slices.Grow(dst, opusMaxFrame)
	n, err := e.state.Encode(pcm, dst[len(dst):cap(dst)])
	return dst[:len(dst)+n], err
}

func (opusEncoder) close() {}

type opusDecoder struct {
	state *opus.Decoder
	pcm   []int16
}

func newOpusDecoder() (opusDecoder, error) {
	d, err := opus.NewDecoder(wideband, 1)
	return opusDecoder{d, make([]int16, opusMaxFrames*Opus.samples())}, err
}

func (d opusDecoder) decode(data []byte) ([]int16, error) {
	if len(data) == 0 {
		pcm := slices.Clip(d.pcm[:Opus.samples()]) // the capacity says how much to conceal
		return pcm, d.state.DecodePLC(pcm)
	}
	n, err := d.state.Decode(data, d.pcm)
	return d.pcm[:n], err
}

func (opusDecoder) close() {}
