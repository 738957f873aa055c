package terminal

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/audio"
)

func TestResampleKeepsSpeechAndStopsAliases(t *testing.T) {
	for _, rate := range []int{8000, 11025, 22050, 32000, 44100, 48000, 96000} {
		got, want := resample(audio.Tone(1000, -12, rate, time.Second/5), rate), audio.Tone(1000, -12, speechRate, time.Second/5)
		if len(want)-len(got) > 1 || len(got) > len(want) {
			t.Fatalf("%d Hz: %d samples, want %d", rate, len(got), len(want))
		}
		for i := 100; i < len(got)-100; i++ {
			if math.Abs(float64(got[i]-want[i])) > 60 {
				t.Fatalf("%d Hz: sample %d is %d, want %d", rate, i, got[i], want[i])
			}
		}
		if high := resample(audio.Tone(10_000, -12, rate, time.Second/5), rate); rate > 20_000 && audio.Level(high[100:3000]) > -60 {
			t.Errorf("%d Hz: 10 kHz comes through at %.0f dBFS", rate, audio.Level(high))
		}
	}
}

func TestParse(t *testing.T) {
	for line, want := range map[string][]string{
		"affiliate": {}, " affiliate a  b": {"a", "b"}, `talk "my  file.wav"`: {"my  file.wav"}, "record": {}, "regroup a b c d": {"a", "b", "c", "d"}, "# call": nil,
	} {
		if c, args, err := parse(line); err != nil || !slices.Equal(args, want) || (c == nil) != (want == nil) {
			t.Errorf("%q: %q, %v", line, args, err)
		}
	}
	for line, cause := range map[string]string{"call": "call GROUP", "call a b": "call GROUP", "regroup a b": "usage", "talk": "talk FILE", "shout": `no command "shout"`} {
		if _, _, err := parse(line); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: %v", line, err)
		}
	}
}

func TestOthersCannotSteerTheTerminal(t *testing.T) {
	var out strings.Builder
	(&terminal{out: &out}).say("%s", "a\x1b[2J\nb")
	if !strings.HasSuffix(out.String(), " a [2J b\n") {
		t.Errorf("%q", &out)
	}
}
