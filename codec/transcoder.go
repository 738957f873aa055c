package codec

import (
	"fmt"

	"github.com/crosspatch-iwf/crosspatch/internal/payload/amrwb"
	"github.com/crosspatch-iwf/crosspatch/internal/ring"
)

// Transcoder turns one burst of one talker's speech into any number of
// codings. It decodes once, and encodes once for each distinct [Target].
//
// Frames are numbered from zero and kept until they are discarded, so that
// listeners at different places in the burst share the work. A Transcoder and
// its outputs are for one goroutine at a time.
type Transcoder struct {
	decoder *Decoder
	heard   ring.Ring[heardFrame]
	partial []int16 // decoded, but short of a frame
	outputs map[Target]*Output

	flushed bool
	tail    []int16 // what was still in the decoder

	last    []byte // the latest frame that arrived
	missed  int    // frames lost since then
	whole   bool   // the latest frame has a form in the talker's codec
	silence []byte
}

// heardFrame is one frame of the talker's.
type heardFrame struct {
	pcm  []int16
	data []byte // in the talker's codec, where it has that form
}

// NewTranscoder returns a transcoder, which the caller must close.
func NewTranscoder(from Codec) (*Transcoder, error) {
	decoder, err := NewDecoder(from)
	if err != nil {
		return nil, err
	}
	return &Transcoder{decoder: decoder, outputs: map[Target]*Output{}, silence: Silence(from).Data}, nil
}

// Len returns how many whole frames have been written.
func (t *Transcoder) Len() int { return t.heard.End() }

// Write adds the talker's next frame, of any length that [Decoder.Decode]
// takes. A frame that cannot be decoded is concealed, and the error returned.
func (t *Transcoder) Write(f Frame) error {
	if t.flushed {
		return errClosed
	}
	if len(f.Data) == 0 {
		return t.conceal()
	}
	pcm, err := t.decoder.Decode(f)
	if err != nil {
		_ = t.conceal() // the frame's own fault says more
		return err
	}
	t.last, t.missed = append(t.last[:0], f.Data...), 0
	t.add(pcm, f.Data)
	return nil
}

// conceal adds a frame in place of a lost one. Listeners in the talker's own
// codec get a frame that hides the loss from their decoder.
func (t *Transcoder) conceal() error {
	pcm, err := t.decoder.Decode(Frame{})
	if err != nil {
		return err
	}
	t.missed++
	switch c := t.decoder.codec; {
	case c == AMRWB:
		t.add(pcm, []byte{amrwb.SpeechLost.Header()})
	case c == Opus && t.whole:
		t.add(pcm, []byte{opusLost})
	case c == IMBE && len(t.last) > 0 && t.missed <= imbeRepeats:
		t.add(pcm, t.last)
	case c == IMBE:
		t.add(pcm, t.silence)
	default:
		t.add(pcm, nil)
	}
	return nil
}

// Pause adds a frame in which the talker sent nothing on purpose (DTX).
func (t *Transcoder) Pause() error {
	if t.decoder.codec == AMRWB && len(t.last) > 0 && amrwb.TypeOf(t.last[0]) >= amrwb.SID {
		return t.Write(Frame{AMRWB, []byte{amrwb.NoData.Header()}}) // comfort noise goes on
	}
	return t.Write(Frame{t.decoder.codec, t.silence})
}

// add cuts pcm into frames. data is its coded form, if any.
func (t *Transcoder) add(pcm []int16, data []byte) {
	size := t.decoder.codec.samples()
	if len(t.partial) > 0 || len(pcm) != size {
		data = nil
	}
	t.whole = data != nil
	t.partial = append(t.partial, pcm...)
	rest := t.partial
	for ; len(rest) >= size; rest = rest[size:] {
		f := t.heard.Push()
		f.pcm, f.data = append(f.pcm[:0], rest[:size]...), append(f.data[:0], data...)
	}
	t.partial = t.partial[:copy(t.partial, rest)]
}

// Flush ends the burst. Each output grows by the frames that bring the last
// sound out of the codecs on its way.
func (t *Transcoder) Flush() {
	if t.flushed {
		return
	}
	c := t.decoder.codec
	t.flushed, t.tail = true, make([]int16, c.samples())
	if len(t.partial) > 0 {
		t.add(t.tail[len(t.partial):], nil)
	}
	if pcm, err := t.decoder.Decode(Frame{c, t.silence}); err == nil && !c.waveform() {
		copy(t.tail, pcm)
	}
}

// Discard forgets the frames before number n, in every output too.
func (t *Transcoder) Discard(n int) {
	t.heard.Discard(min(n, t.Len()))
	for _, o := range t.outputs {
		o.coded.Discard(t.heard.Start())
	}
}

// Close frees the transcoder and its outputs.
func (t *Transcoder) Close() {
	t.decoder.Close()
	for _, o := range t.outputs {
		o.encoder.Close()
	}
}

// Target is a coding that some listener wants.
type Target struct {
	Codec Codec
	Gain  Gain
	// Mode, if Recode is set, is the AMR-WB mode. Otherwise that is [DefaultMode].
	Mode int
	// Recode encodes afresh even what could have passed untouched.
	Recode bool
}

// Untouched reports whether frames of a codec reach the target as they are.
// Decoding and encoding a vocoder again would cost more than a gain is worth.
func (t Target) Untouched(from Codec) bool {
	return t.Codec == from && !t.Recode && (t.Gain == 0 || !from.waveform())
}

// Output is a burst in one coding.
type Output struct {
	source    *Transcoder
	untouched bool
	converter *converter
	encoder   *Encoder
	coded     ring.Ring[[]byte]
}

// Output returns the burst as target wants it, from the oldest frame kept.
// Equal targets get the same Output.
func (t *Transcoder) Output(target Target) (*Output, error) {
	from := t.decoder.codec
	untouched := target.Untouched(from)
	if untouched {
		target.Gain = 0
	}
	if !target.Recode || target.Codec != AMRWB {
		target.Mode = DefaultMode
	}
	target.Recode = !untouched
	if o := t.outputs[target]; o != nil {
		return o, nil
	}
	encoder, err := NewEncoder(target.Codec, WithMode(target.Mode))
	if err != nil {
		return nil, err
	}
	o := &Output{
		source: t, untouched: untouched, encoder: encoder,
		converter: newConverter(from.Rate(), target.Codec.Rate(), target.Gain),
	}
	o.coded.Discard(t.heard.Start())
	t.outputs[target] = o
	return o, nil
}

// Len returns the number after the last frame that can be had so far.
func (o *Output) Len() int {
	t, to := o.source, o.encoder.codec
	if !t.flushed || t.Len() == 0 || o.untouched && t.whole || to.waveform() && t.decoder.codec.waveform() {
		return t.Len()
	}
	return t.Len() + to.tail()
}

// Encoded returns the number of the first frame that is yet to be encoded.
func (o *Output) Encoded() int { return o.coded.End() }

// Frame returns frame n, first encoding up to it. Its data is good until it is discarded.
func (o *Output) Frame(n int) (Frame, error) {
	if n < o.coded.Start() || n >= o.Len() {
		return Frame{}, fmt.Errorf("frame %d is not among those kept, %d to %d", n, o.coded.Start(), o.Len()-1)
	}
	for o.coded.End() <= n {
		data, err := o.encode(o.coded.End())
		slot := o.coded.Push()
		*slot = append((*slot)[:0], data...)
		if err != nil {
			return Frame{}, err
		}
	}
	return Frame{o.encoder.codec, *o.coded.At(n)}, nil
}

func (o *Output) encode(n int) ([]byte, error) {
	t := o.source
	pcm := t.tail
	switch {
	case n < t.Len():
		heard := t.heard.At(n)
		if o.untouched && len(heard.data) > 0 {
			return heard.data, nil
		}
		pcm = heard.pcm
	case n > t.Len():
		pcm = make([]int16, len(t.tail))
	}
	f, err := o.encoder.Encode(o.converter.process(pcm))
	return f.Data, err
}
