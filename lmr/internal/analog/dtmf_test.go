package analog

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/audio"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
)

func detect(pcm []int16) (digits string) {
	var d toneDetector
	for frame := range slices.Chunk(pcm, FrameSamples) {
		d.feed(frame, func(digit byte) { digits += string(digit) })
	}
	return digits
}

// keypad plays the sixteen pairs of ITU-T Q.23, each twice.
type keypad struct {
	low, high float64 // dBFS
	detune    float64
	length    time.Duration
	noise     float64 // RMS
}

func (k keypad) sound() (pcm []int16) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, row := range []float64{697, 770, 852, 941} {
		for _, column := range []float64{1209, 1336, 1477, 1633} {
			tone := audio.Tone(row*(1+k.detune), k.low, Rate, k.length)
			for i, sample := range audio.Tone(column*(1+k.detune), k.high, Rate, k.length) {
				tone[i] += sample
			}
			pause := make([]int16, Rate*40/1000)
			pcm = slices.Concat(pcm, tone, pause, tone, pause)
		}
	}
	for i := range pcm {
		pcm[i] += int16(k.noise * random.NormFloat64())
	}
	return pcm
}

func TestDetectorTolerances(t *testing.T) {
	const all, short = "112233AA445566BB778899CC**00##DD", 40 * time.Millisecond
	for name, c := range map[string]struct {
		keypad
		want string
	}{
		"40 ms":          {keypad{-15, -15, 0, short, 0}, all},
		"faint":          {keypad{-36, -36, 0, short, 0}, all},
		"1.5% sharp":     {keypad{-15, -15, 0.015, short, 0}, all},
		"1.5% flat":      {keypad{-15, -15, -0.015, short, 0}, all},
		"high 6 dB down": {keypad{-15, -21, 0, short, 0}, all},
		"low 4 dB down":  {keypad{-19, -15, 0, short, 0}, all},
		"15 dB SNR":      {keypad{-15, -15, 0, short, 1465}, all},
		"20 ms":          {keypad{-15, -15, 0, 20 * time.Millisecond, 0}, ""},
		"one tone":       {keypad{-15, -90, 0, short, 0}, ""},
		"too faint":      {keypad{-55, -55, 0, short, 0}, ""},
	} {
		if got := detect(c.sound()); got != c.want {
			t.Errorf("%s: heard %q, want %q", name, got, c.want)
		}
	}
}

func TestSpeechIsNotTakenForDigits(t *testing.T) {
	for _, clip := range speech.All() {
		pcm, err := codec.Resample(clip.Samples(), speech.Rate, Rate)
		if err != nil {
			t.Fatal(err)
		}
		for shift := 0; shift < blockSamples; shift += 17 {
			if got := detect(pcm[shift:]); got != "" {
				t.Errorf("%s: heard %q", clip, got)
			}
		}
	}
}
