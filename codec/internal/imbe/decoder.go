package imbe

import (
	"math"

	"github.com/crosspatch-iwf/crosspatch/internal/audio"
)

// maxRepeats is how many bad frames in a row are bridged before muting.
const maxRepeats = 3

// Decoder turns one stream of frames into speech. It is not safe for concurrent use.
type Decoder struct {
	envelope envelope
	previous model // as synthesised
	repeats  int
	voiced   voicedSynthesis
	unvoiced unvoicedSynthesis
}

// NewDecoder returns a decoder that is ready for the start of a transmission.
func NewDecoder() *Decoder {
	d := new(Decoder)
	d.Reset()
	return d
}

// Reset returns to the starting state. Call it between transmissions.
func (d *Decoder) Reset() {
	*d = Decoder{
		envelope: initialEnvelope,
		previous: model{w0: 0.02985 * math.Pi},
		voiced:   voicedSynthesis{source: noiseSeed},
	}
	d.unvoiced.reset()
}

// Decode writes the next 20 ms of speech. A nil frame is a lost one. In place of a
// frame that is lost or has a reserved pitch, the last good one is repeated up to
// three times (§7.7); then the output is muted until a good frame comes (§7.8).
func (d *Decoder) Decode(pcm *[Samples]int16, frame *[FrameSize]byte) {
	var b quantiserValues
	current := d.previous
	switch {
	case frame != nil && b.unpack(frame):
		d.repeats = 0
		current = d.reconstruct(&b)
		current.enhance()
		current.limit()
	case d.repeats < maxRepeats:
		d.repeats++
	default:
		current = model{w0: current.w0}
	}

	var speech [Samples]float64
	d.unvoiced.add(&speech, &current)
	d.voiced.add(&speech, &d.previous, &current)
	d.previous = current
	for n, v := range &speech {
		pcm[n] = audio.Sample(v)
	}
}

func (d *Decoder) reconstruct(b *quantiserValues) model {
	m := model{w0: decodePitch(b[pitchField])}
	m.harmonics = m.w0.harmonics()
	d.envelope.decode(b, m.harmonics)
	for l := 1; l <= m.harmonics; l++ {
		m.voiced[l] = b[voicingField]&voicingBit(l, m.harmonics) != 0
		m.amplitude[l] = math.Exp2(d.envelope.log2[l])
	}
	return m
}
