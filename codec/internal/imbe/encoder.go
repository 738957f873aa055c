package imbe

import "math"

const (
	lowPassReach = len(lowPass) - 1
	// encoderDelay is how far the centre of the frame being coded lies behind the
	// input: two frames for the pitch tracker, then its window and its filter.
	encoderDelay = 2*Samples + pitchReach + lowPassReach
)

// Encoder turns one stream of speech into frames. It is not safe for concurrent use.
type Encoder struct {
	lastInput float64
	speech    [refinementReach + 1 + encoderDelay]float64 // high-passed; the newest is last
	lowPassed [2*pitchReach + 1]float64
	pitch     pitchTracker
	voicing   voicingDetector
	envelope  envelope
	sync      uint16
}

// NewEncoder returns an encoder that is ready for the start of a transmission.
func NewEncoder() *Encoder {
	e := new(Encoder)
	e.Reset()
	return e
}

// Reset returns to the state of Annex A. Call it between transmissions.
func (e *Encoder) Reset() {
	*e = Encoder{envelope: initialEnvelope, voicing: voicingDetector{peakEnergy: minPeakEnergy}}
	e.pitch.reset()
}

// Encode takes the next 20 ms of speech and writes a frame, which describes the
// speech of 60 ms earlier: see [Lookahead].
func (e *Encoder) Encode(frame *[FrameSize]byte, pcm *[Samples]int16) {
	e.filter(pcm)
	period, pitchError := e.pitch.track(e.lowPassed[:])
	var s spectrum
	s.measure(e.speech[:])
	w0 := s.refine(period)

	var b quantiserValues
	b[pitchField] = encodePitch(w0)
	harmonics := decodePitch(b[pitchField]).harmonics()
	var fits [maxHarmonics + 1]harmonicFit
	for l := 1; l <= harmonics; l++ {
		fits[l] = s.fit(w0, l)
	}
	b[voicingField] = e.voicing.decide(&s, w0, fits[1:harmonics+1], pitchError)

	var log2 perHarmonic
	for l := 1; l <= harmonics; l++ {
		log2[l] = fits[l].log2Amplitude(b[voicingField]&voicingBit(l, harmonics) != 0)
	}
	filled := fillValleys(log2, w0, harmonics)
	e.envelope.encode(&b, &filled, harmonics)
	e.envelope.decode(&b, harmonics) // predict from what the decoder will have
	e.envelope.matchGain(&b, &log2)

	b[harmonics+2] = e.sync // §6.5
	e.sync ^= 1
	b.pack(frame)
}

// filter takes in a frame through the high-pass of equation 3 and the low-pass of equation 9.
func (e *Encoder) filter(pcm *[Samples]int16) {
	fresh := copy(e.speech[:], e.speech[Samples:])
	out := e.speech[fresh-1]
	if math.Abs(out) < 1e-9 { // or long silence decays into denormal numbers, which are slow
		out = 0
	}
	for n, sample := range pcm {
		in := float64(sample)
		out = in - e.lastInput + 0.99*out
		e.speech[fresh+n], e.lastInput = out, in
	}
	kept := copy(e.lowPassed[:], e.lowPassed[Samples:])
	for n := range Samples {
		around := (*[2*lowPassReach + 1]float64)(e.speech[fresh+n-2*lowPassReach:])
		v := lowPass[0] * around[lowPassReach]
		for j := 1; j <= lowPassReach; j++ {
			v += lowPass[j] * (around[lowPassReach-j] + around[lowPassReach+j])
		}
		e.lowPassed[kept+n] = v
	}
}
