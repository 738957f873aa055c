package imbe

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/audio"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
)

// vowel is a steady sound with every harmonic of hz.
func vowel(hz float64, frames int) []int16 {
	pcm := make([]int16, frames*Samples)
	for n := range pcm {
		var v float64
		for l := 1.0; l*hz < 3800; l++ {
			v += 3000 / l * math.Cos(2*math.Pi*hz*l*float64(n)/rate+l*l)
		}
		pcm[n] = audio.Sample(v)
	}
	return pcm
}

func hiss(frames int) []int16 {
	random, pcm := rand.New(rand.NewPCG(1, 2)), make([]int16, frames*Samples)
	for n := range pcm {
		pcm[n] = audio.Sample(1000 * random.NormFloat64())
	}
	return pcm
}

// models returns what a decoder reads in frames.
func models(t *testing.T, frames []frame) []model {
	t.Helper()
	d, all := NewDecoder(), make([]model, len(frames))
	for i := range frames {
		var b quantiserValues
		if !b.unpack(&frames[i]) {
			t.Fatalf("frame %d, %x, has a reserved pitch", i, frames[i])
		}
		all[i] = d.reconstruct(&b)
	}
	return all
}

// §5.1, §5.2
func TestVowelsAreVoicedAtTheirPitch(t *testing.T) {
	for _, hz := range []float64{66, 80, 97, 130, 189, 250, 310, 380} {
		for i, m := range models(t, encode(NewEncoder(), vowel(hz, 16)))[8:16] {
			if got := float64(m.w0) * rate / (2 * math.Pi); math.Abs(rate/got-rate/hz) > 0.5 {
				t.Errorf("%v Hz, frame %d: pitch is %.1f Hz", hz, 8+i, got)
			}
			if slices.Contains(m.voiced[1:m.harmonics/2], false) {
				t.Errorf("%v Hz, frame %d: voicing is %v", hz, 8+i, m.voiced[1:m.harmonics+1])
			}
		}
	}
}

func TestHissIsUnvoicedAndKeepsItsLevel(t *testing.T) {
	in := hiss(30)
	frames := encode(NewEncoder(), in)
	var voiced, all int
	for _, m := range models(t, frames) {
		for _, v := range m.voiced[1 : m.harmonics+1] {
			if all++; v {
				voiced++
			}
		}
	}
	if voiced > all/20 {
		t.Errorf("%d of %d harmonics are voiced", voiced, all)
	}
	if change := gain(in, decode(NewDecoder(), frames)); math.Abs(change) > 1.5 {
		t.Errorf("level changed by %.1f dB", change)
	}
}

// A round trip cannot show a mistake that the encoder and the decoder share, nor a
// wrong pitch that STOI forgives, so compare with DVM's reading of the same speech.
func TestPitchAgreesWithDVM(t *testing.T) {
	for _, name := range vectorNames {
		clean, frames := vector(t, name)
		ours := models(t, encode(NewEncoder(), clean))
		var agreed, compared int
		for i, theirs := range models(t, frames) {
			if theirs.voiced[1] && theirs.voiced[4] {
				compared++
				if ours[i].voiced[1] && math.Abs(float64(ours[i].w0/theirs.w0)-1) < 0.05 {
					agreed++
				}
			}
		}
		t.Logf("%s: %d of %d voiced frames agree", name, agreed, compared)
		if compared == 0 || agreed < compared*9/10 {
			t.Errorf("%s: want nine in ten", name)
		}
	}
}

func TestTonesKeepTheirLevel(t *testing.T) {
	for _, hz := range []float64{300, 440, 697, 1000, 1500, 2175, 3000} {
		for _, level := range []float64{-40, -20, -10} {
			heard := roundTrip(audio.Tone(hz, level, rate, 400*time.Millisecond))
			if got := audio.Level(heard[10*Samples : 20*Samples]); math.Abs(got-level) > 3 {
				t.Errorf("%v Hz at %v dBFS came out at %.1f", hz, level, got)
			}
		}
	}
}

func TestDelayIs60ms(t *testing.T) {
	middle := func(pcm []int16) float64 {
		var moment, total float64
		for n, s := range pcm {
			total += float64(s) * float64(s)
			moment += float64(s) * float64(s) * float64(n)
		}
		return moment / total * 1000 / rate
	}
	in := vowel(200, 10)
	if delay := middle(roundTrip(in)) - middle(in); math.Abs(delay-60) > 5 {
		t.Errorf("delay is %.1f ms", delay)
	}
}

func TestLookaheadBringsOutEverything(t *testing.T) {
	e, d := NewEncoder(), NewDecoder()
	heard := decode(d, encode(e, vowel(130, 10)))
	if level := audio.Level(heard[len(heard)-2*Samples:]); level < -30 {
		t.Errorf("the last two frames are at %.1f dBFS: Lookahead is longer than it need be", level)
	}
	if level := audio.Level(decode(d, encode(e, nil))); level > -55 {
		t.Errorf("what stayed behind is at %.1f dBFS", level)
	}
}

// §6.5
func TestSyncBitAlternatesFromZero(t *testing.T) {
	for i, f := range encode(NewEncoder(), hiss(6)) {
		if got := int(f[FrameSize-1] & 1); got != i%2 {
			t.Errorf("frame %d has %d", i, got)
		}
	}
}

func TestEncoderPredictsFromWhatTheDecoderHas(t *testing.T) {
	e, d := NewEncoder(), NewDecoder()
	for pcm := range slices.Chunk(narrowband(speech.Dispatch)[:60*Samples], Samples) {
		var f frame
		e.Encode(&f, (*[Samples]int16)(pcm))
		d.Decode((*[Samples]int16)(pcm), &f)
		for l, want := range d.envelope.log2 {
			if got := e.envelope.log2[l]; math.Abs(got-want) > 1e-9 {
				t.Fatalf("harmonic %d: the encoder has %v, the decoder %v", l, got, want)
			}
		}
	}
}

func TestExtremeInputGivesValidFramesAndPasses(t *testing.T) {
	for name, cycle := range map[string][]int16{
		"zeros":   {0},
		"offset":  {math.MinInt16},
		"Nyquist": {math.MaxInt16, math.MinInt16},
		"clicks":  append(make([]int16, 333), math.MaxInt16),
		"square":  slices.Concat(slices.Repeat([]int16{math.MaxInt16}, 10), slices.Repeat([]int16{math.MinInt16}, 10)),
	} {
		in := slices.Concat(slices.Repeat(cycle, 15*Samples/len(cycle)), make([]int16, 15*Samples))
		frames := encode(NewEncoder(), in)
		models(t, frames)
		heard := decode(NewDecoder(), frames)
		if level := audio.Level(heard[len(heard)-5*Samples:]); level > -70 {
			t.Errorf("%s: the silence afterwards is at %.1f dBFS", name, level)
		}
	}
}
