package codec

import (
	"errors"
	"fmt"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec/internal/imbe"
)

const (
	narrowband = 8000
	wideband   = 16000
)

// DefaultMode is the AMR-WB mode of 12.65 kbit/s.
const DefaultMode = 2

var errClosed = errors.New("the codec is closed")

// Rate returns the sample rate, in hertz, of the PCM that c is run at.
func (c Codec) Rate() int {
	if c == AMRWB || c == Opus {
		return wideband
	}
	return narrowband
}

// samples returns the length of a frame of PCM.
func (c Codec) samples() int { return c.Rate() / int(time.Second/FrameTime) }

// waveform reports whether c codes sample by sample, with no state and no delay.
func (c Codec) waveform() bool { return c == PCMU || c == PCMA || c == Linear }

// tail returns how many frames of silence push the last sound out of c's
// encoder, with room for the delay of a decoder and the resampler.
func (c Codec) tail() int {
	if c == IMBE {
		return imbe.Lookahead
	}
	return 1
}

func (c Codec) check() error {
	if _, ok := codecNames[c]; !ok {
		return fmt.Errorf("unknown codec %d", uint8(c))
	}
	return nil
}

// Silence returns a frame that is silent wherever it stands in a stream.
func Silence(c Codec) Frame {
	switch {
	case c == AMRWB:
		return Frame{c, amrwbSilence()}
	case c == Opus:
		return Frame{c, opusSilence()}
	case c == IMBE:
		data := imbe.Silence
		return Frame{c, data[:]}
	case c.waveform():
		return Frame{c, appendWaveform(nil, c, make([]int16, c.samples()))}
	default:
		return Frame{Codec: c}
	}
}

// An encoding appends the code of one frame to dst.
type encoding interface {
	encode(dst []byte, pcm []int16) ([]byte, error)
	close()
}

// A decoding returns the sound of data, or a frame of concealment if data is empty.
type decoding interface {
	decode(data []byte) ([]int16, error)
	close()
}

// Option adjusts an [Encoder]. A codec ignores the options of others.
type Option func(*options)

type options struct {
	mode int
	dtx  bool
}

// WithMode chooses the AMR-WB mode, from 0 (6.60 kbit/s) to 8 (23.85 kbit/s).
func WithMode(mode int) Option { return func(o *options) { o.mode = mode } }

// WithDTX makes AMR-WB and Opus code pauses as comfort noise and empty frames.
func WithDTX() Option { return func(o *options) { o.dtx = true } }

// Encoder codes one stream of speech. It is for one goroutine at a time.
type Encoder struct {
	codec Codec
	state encoding
	data  []byte
}

// NewEncoder returns an encoder, which the caller must close.
func NewEncoder(c Codec, opts ...Option) (*Encoder, error) {
	o := options{mode: DefaultMode}
	for _, opt := range opts {
		opt(&o)
	}
	e, err := &Encoder{codec: c}, c.check()
	switch c {
	case AMRWB:
		e.state, err = newAMRWBEncoder(o)
	case Opus:
		e.state, err = newOpusEncoder(o)
	case IMBE:
		e.state = imbeEncoder{imbe.NewEncoder()}
	default:
		e.state = waveformEncoder(c)
	}
	if err != nil {
		return nil, err
	}
	return e, nil
}

// Encode codes [FrameTime] of PCM at the codec's [Codec.Rate]. The frame's
// data is good until the next call.
func (e *Encoder) Encode(pcm []int16) (Frame, error) {
	if e.state == nil {
		return Frame{}, errClosed
	}
	if len(pcm) != e.codec.samples() {
		return Frame{}, fmt.Errorf("a frame of %v takes %d samples, not %d", e.codec, e.codec.samples(), len(pcm))
	}
	data, err := e.state.encode(e.data[:0], pcm)
	if err != nil {
		return Frame{}, fmt.Errorf("encode %v: %w", e.codec, err)
	}
	e.data = data
	return Frame{e.codec, data}, nil
}

// Close frees the encoder. Calling it again does nothing.
func (e *Encoder) Close() {
	if e.state != nil {
		e.state.close()
		e.state = nil
	}
}

// Decoder decodes one stream of speech. It is for one goroutine at a time.
type Decoder struct {
	codec Codec
	state decoding
}

// NewDecoder returns a decoder, which the caller must close.
func NewDecoder(c Codec) (*Decoder, error) {
	d, err := &Decoder{codec: c}, c.check()
	switch c {
	case AMRWB:
		d.state, err = newAMRWBDecoder()
	case Opus:
		d.state, err = newOpusDecoder()
	case IMBE:
		d.state = &imbeDecoder{state: imbe.NewDecoder()}
	default:
		d.state = &waveformDecoder{codec: c}
	}
	if err != nil {
		return nil, err
	}
	return d, nil
}

// Decode returns a frame's PCM at the codec's [Codec.Rate], good until the
// next call. A frame with no Data is concealed. Opus, G.711 and Linear data
// may last more or less than [FrameTime], and the PCM then does too.
func (d *Decoder) Decode(f Frame) ([]int16, error) {
	if d.state == nil {
		return nil, errClosed
	}
	if f.Codec != d.codec && len(f.Data) > 0 {
		return nil, fmt.Errorf("a decoder of %v was given a frame of %v", d.codec, f.Codec)
	}
	pcm, err := d.state.decode(f.Data)
	if err != nil {
		return nil, fmt.Errorf("decode %v: %w", d.codec, err)
	}
	return pcm, nil
}

// Close frees the decoder. Calling it again does nothing.
func (d *Decoder) Close() {
	if d.state != nil {
		d.state.close()
		d.state = nil
	}
}
