package imbe

import (
	"bytes"
	"encoding/hex"
	"math"
	"os"
	"slices"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/internal/audio"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/internal/testenv"
)

const rate = 8000

type frame = [FrameSize]byte

// Frame 50 of two of the shared vectors, as DVM encoded them.
var (
	maleFrame   = hexFrame("6a7f37fdb72cf8157ba87a")
	femaleFrame = hexFrame("49beb55b1ed98071f01f7f")
)

func hexFrame(s string) frame {
	b, err := hex.DecodeString(s)
	if err != nil {
		panic(err)
	}
	return frame(b)
}

// encode pads pcm to whole frames, and flushes the encoder.
func encode(e *Encoder, pcm []int16) []frame {
	frames := make([]frame, (len(pcm)+Samples-1)/Samples+Lookahead)
	for i := range frames {
		var in [Samples]int16
		pcm = pcm[copy(in[:], pcm):]
		e.Encode(&frames[i], &in)
	}
	return frames
}

func decode(d *Decoder, frames []frame) []int16 {
	pcm := make([]int16, len(frames)*Samples)
	for i := range frames {
		d.Decode((*[Samples]int16)(pcm[i*Samples:]), &frames[i])
	}
	return pcm
}

func roundTrip(pcm []int16) []int16 { return decode(NewDecoder(), encode(NewEncoder(), pcm)) }

// gain compares energies in dB, so that silence at either end does not count.
func gain(in, out []int16) float64 {
	return audio.Level(out) - audio.Level(in) + 10*math.Log10(float64(len(out))/float64(len(in)))
}

// narrowband brings a clip down to 8 kHz.
func narrowband(clip speech.Clip) []int16 {
	const reach = 24
	wide, window := clip.Samples(), kaiser(reach, 6)
	pcm := make([]int16, len(wide)/2)
	for i := range pcm {
		v := float64(wide[2*i]) / 2
		for k := 1 - reach; k < reach; k += 2 {
			if j := 2*i + k; j >= 0 && j < len(wide) {
				v += float64(wide[j]) * window[reach+k] * math.Sin(math.Pi*float64(k)/2) / (math.Pi * float64(k))
			}
		}
		pcm[i] = audio.Sample(v)
	}
	return pcm
}

// vector returns an utterance, and the frames that DVM made of it.
func vector(t *testing.T, name string) (clean []int16, frames []frame) {
	t.Helper()
	read := func(suffix string) []byte {
		data, err := os.ReadFile(testenv.Shared(t, "vectors/imbe/"+name+suffix))
		if err != nil {
			t.Fatal(err)
		}
		return data
	}
	clean, _, err := audio.ReadWAV(bytes.NewReader(read(".clean.wav")))
	if err != nil {
		t.Fatal(err)
	}
	for f := range slices.Chunk(read(".imbe"), FrameSize) {
		frames = append(frames, frame(f))
	}
	return clean, frames
}

var vectorNames = []string{"male1", "male2", "female1", "female2"}

func TestVectors(t *testing.T) {
	for name, path := range map[string]func([]int16, []frame) []int16{
		"decoding DVM's frames": func(_ []int16, frames []frame) []int16 { return decode(NewDecoder(), frames) },
		"round trip":            func(clean []int16, _ []frame) []int16 { return roundTrip(clean) },
	} {
		t.Run(name, func(t *testing.T) {
			var mean float64
			for _, utterance := range vectorNames {
				clean, frames := vector(t, utterance)
				heard := path(clean, frames)
				score, change := audio.STOI(clean, heard, rate), gain(clean, heard)
				t.Logf("%s: STOI %.4f, level %+.1f dB", utterance, score, change)
				if math.Abs(change) > 3 {
					t.Errorf("%s: level changed by %.1f dB", utterance, change)
				}
				mean += score / float64(len(vectorNames))
			}
			if !(mean >= 0.925) {
				t.Errorf("mean STOI is %.4f, want at least 0.925", mean)
			}
		})
	}
}

func TestRoundTripOfTheDemoSpeech(t *testing.T) {
	for _, clip := range speech.All() {
		clean := narrowband(clip)
		heard := roundTrip(clean)
		score, change := audio.STOI(clean, heard, rate), gain(clean, heard)
		t.Logf("%v: STOI %.4f, level %+.1f dB", clip, score, change)
		if !(score >= 0.91) || math.Abs(change) > 1.5 {
			t.Errorf("%v: want STOI of 0.91 and the level within 1.5 dB", clip)
		}
	}
}

func TestResetForgetsTheLastTransmission(t *testing.T) {
	first, second := narrowband(speech.Engine)[:20*Samples], narrowband(speech.Medic)[:20*Samples]
	e, d := NewEncoder(), NewDecoder()
	for pcm := range slices.Chunk(first[:19*Samples], Samples) { // cut off in mid-word
		var f frame
		e.Encode(&f, (*[Samples]int16)(pcm))
		d.Decode((*[Samples]int16)(pcm), &f)
	}
	e.Reset()
	d.Reset()
	if !slices.Equal(decode(d, encode(e, second)), roundTrip(second)) {
		t.Error("a reset codec differs from a new one")
	}
}

func TestNoAllocationPerFrame(t *testing.T) {
	e, d, pcm := NewEncoder(), NewDecoder(), narrowband(speech.Engine)
	allocations := testing.AllocsPerRun(1, func() {
		for i := range 20 {
			var f frame
			var out [Samples]int16
			e.Encode(&f, (*[Samples]int16)(pcm[i*Samples:]))
			d.Decode(&out, &f)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations in 20 frames", allocations)
	}
}

func allSpeech() (pcm []int16) {
	for _, clip := range speech.All() {
		pcm = append(pcm, narrowband(clip)...)
	}
	return pcm
}

func BenchmarkEncode(b *testing.B) {
	e, pcm := NewEncoder(), allSpeech()
	var f frame
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		e.Encode(&f, (*[Samples]int16)(pcm[i%(len(pcm)/Samples)*Samples:]))
	}
}

func BenchmarkDecode(b *testing.B) {
	d, frames := NewDecoder(), encode(NewEncoder(), allSpeech())
	var pcm [Samples]int16
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		d.Decode(&pcm, &frames[i%len(frames)])
	}
}
