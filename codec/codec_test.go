package codec

import (
	"crypto/sha256"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/audio"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
)

var all = []Codec{AMRWB, Opus, PCMU, PCMA, IMBE, Linear}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// The sums are of what Python 3's audioop module gives. For µ-law it rounds
// negative samples another way, so those are checked by symmetry.
func TestG711MatchesAnIndependentImplementation(t *testing.T) {
	var (
		codes   []byte
		samples []int16
	)
	for i := range 256 {
		codes = append(codes, byte(i))
	}
	for i := range 1 << 16 {
		samples = append(samples, int16(i+math.MinInt16))
	}
	decode := func(c Codec) []byte {
		return appendWaveform(nil, Linear, must(Decode([]Frame{{c, codes}}, narrowband)))
	}
	for want, got := range map[string][]byte{
		"3dab54339e520bb2c924826e3b72a917a2b612e9fd12fc867500f1d983a75827": decode(PCMU),
		"e04788d110e58ff8c70c93b8480190d973e3b67876b6119abbaec766cc75c174": decode(PCMA),
		"912062bf9c931c7ebc1dc1fd1d74faf0cfefcd47e8408a3ed4d07aa59f0f1c20": appendWaveform(nil, PCMU, samples[1<<15:]),
		"38488f6fd710f4686360edc4d38639f96c491595ef93f8eb8d62d5e07ca6ce7b": appendWaveform(nil, PCMA, samples),
	} {
		if sum := fmt.Sprintf("%x", sha256.Sum256(got)); sum != want {
			t.Errorf("got %s, want %s", sum, want)
		}
	}
	for _, sample := range samples {
		if toULaw(sample) != toULaw(^sample)^g711Sign {
			t.Fatalf("µ-law is not symmetrical at %d", sample)
		}
	}
}

func TestRoundTripKeepsSpeechAndLevel(t *testing.T) {
	clean := must(Resample(speech.Dispatch.Samples(), speech.Rate, narrowband))
	for _, c := range all {
		heard := must(Decode(must(Encode(c, clean, narrowband)), narrowband))
		score, change := audio.STOI(clean, heard, narrowband), audio.Level(heard)-audio.Level(clean)
		t.Logf("%v: STOI %.3f, level %+.1f dB", c, score, change)
		if score < 0.88 || math.Abs(change) > 3 {
			t.Errorf("%v is degraded", c)
		}
	}
}

func TestSilenceIsSilentAfterSpeech(t *testing.T) {
	for _, c := range all {
		frames := must(Encode(c, speech.Engine.Samples(), speech.Rate))[:20]
		pcm := must(Decode(append(frames, slices.Repeat([]Frame{Silence(c)}, 20)...), c.Rate()))
		if level := audio.Level(pcm[30*c.samples():]); len(pcm) != 40*c.samples() || level > -60 {
			t.Errorf("%v: %d samples, ending at %.0f dBFS", c, len(pcm), level)
		}
	}
}

func TestLossIsConcealedAndThenFades(t *testing.T) {
	for _, c := range all {
		frames := must(Encode(c, audio.Tone(300, -20, narrowband, 400*time.Millisecond), narrowband))[:15]
		pcm := must(Decode(append(frames, make([]Frame, 40)...), c.Rate()))
		level := func(frame int) float64 { return audio.Level(pcm[frame*c.samples():][:c.samples()]) }
		if level(15) < level(14)-10 || level(54) > level(14)-15 {
			t.Errorf("%v: %.0f dBFS, then %.0f in the first loss and %.0f in the last", c, level(14), level(15), level(54))
		}
	}
}

func TestAMRWBModesHaveTheSizesOfRFC4867(t *testing.T) {
	for mode, octets := range []int{17, 23, 32, 36, 40, 46, 50, 58, 60} {
		data := must(Encode(AMRWB, speech.Engine.Samples()[:320], speech.Rate, WithMode(mode)))[0].Data
		if len(data) != 1+octets || int(data[0]) != mode<<3|4 {
			t.Errorf("mode %d: header %#x and %d octets", mode, data[0], len(data)-1)
		}
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	decode := func(frames ...Frame) error { _, err := Decode(frames, narrowband); return err }
	encode := func(c Codec, rate int, opts ...Option) error { _, err := Encode(c, nil, rate, opts...); return err }
	e := must(NewEncoder(AMRWB))
	_, short := e.Encode(make([]int16, 160))
	e.Close()
	e.Close()
	_, closed := e.Encode(make([]int16, 320))
	for want, err := range map[string]error{
		"320 samples, not 160":      short,
		"closed":                    closed,
		"unknown codec 9":           encode(9, narrowband),
		"not 44100":                 encode(PCMU, 44100),
		"modes 0 to 8":              encode(AMRWB, wideband, WithMode(9)),
		"33 octets, not 2":          decode(Frame{AMRWB, []byte{0x14, 0}}),
		"reserved":                  decode(Frame{AMRWB, []byte{10 << 3}}),
		"11 octets, not 1":          decode(Frame{IMBE, []byte{0}}),
		"not whole samples":         decode(Frame{Linear, []byte{0}}),
		"was given a frame of PCMA": decode(Silence(PCMU), Silence(PCMA)),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func BenchmarkFrame(b *testing.B) {
	for _, c := range all {
		pcm := must(Resample(speech.Dispatch.Samples(), speech.Rate, c.Rate()))
		frames := must(Encode(c, pcm, c.Rate()))
		b.Run(c.String()+"/encode", func(b *testing.B) {
			e := must(NewEncoder(c))
			defer e.Close()
			for i := 0; b.Loop(); i++ {
				must(e.Encode(pcm[i%(len(pcm)/c.samples())*c.samples():][:c.samples()]))
			}
		})
		b.Run(c.String()+"/decode", func(b *testing.B) {
			d := must(NewDecoder(c))
			defer d.Close()
			for i := 0; b.Loop(); i++ {
				must(d.Decode(frames[i%len(frames)]))
			}
		})
	}
}
