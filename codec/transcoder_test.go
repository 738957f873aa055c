package codec

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/hraban/opus"

	"github.com/crosspatch-iwf/crosspatch/internal/audio"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
)

// transcode passes a whole burst through a transcoder, discarding as it goes.
func transcode(t *testing.T, frames []Frame, target Target) (out []Frame) {
	t.Helper()
	tc := must(NewTranscoder(frames[0].Codec))
	defer tc.Close()
	o := must(tc.Output(target))
	collect := func() {
		for len(out) < o.Len() {
			f := must(o.Frame(len(out)))
			out = append(out, Frame{f.Codec, slices.Clone(f.Data)})
		}
		tc.Discard(len(out))
	}
	for _, f := range frames {
		if err := tc.Write(f); err != nil {
			t.Fatal(err)
		}
		collect()
	}
	tc.Flush()
	collect()
	return out
}

func sameFrames(a, b []Frame) bool {
	return slices.EqualFunc(a, b, func(x, y Frame) bool { return x.Codec == y.Codec && bytes.Equal(x.Data, y.Data) })
}

// The burst stops in the middle of a sound, so whatever stays in a codec is missed.
func TestFlushLeavesNothingInACodec(t *testing.T) {
	const count = 20
	tone := audio.Tone(300, -20, narrowband, count*FrameTime)
	loudFrames := func(frames []Frame) (n int) {
		for pcm := range slices.Chunk(must(Decode(frames, narrowband)), 160) {
			if audio.Level(pcm) > -30 {
				n++
			}
		}
		return n
	}
	for _, from := range all {
		frames := must(Encode(from, tone, narrowband))
		if from.waveform() && len(frames) != count {
			t.Errorf("%v has a tail", from)
		}
		for _, to := range all {
			if n := loudFrames(transcode(t, frames, Target{Codec: to})); n < count {
				t.Errorf("%v to %v: %d of %d frames came out", from, to, n, count)
			}
		}
	}
}

func TestSameCodecIsUntouchedUnlessAWaveformHasGain(t *testing.T) {
	for _, c := range all {
		frames := must(Encode(c, speech.Medic.Samples()[:8000], speech.Rate))
		if !sameFrames(transcode(t, frames, Target{Codec: c}), frames) {
			t.Errorf("%v was changed", c)
		}
		if same := sameFrames(transcode(t, frames, Target{Codec: c, Gain: -6}), frames); same == c.waveform() {
			t.Errorf("%v with gain: untouched is %v", c, same)
		}
	}
}

func TestLossIsHiddenFromTheSameCodec(t *testing.T) {
	for _, c := range all {
		frames := must(Encode(c, audio.Tone(300, -20, narrowband, 400*time.Millisecond), narrowband))
		frames[10].Data = nil
		out := transcode(t, frames, Target{Codec: c})
		level := audio.Level(must(Decode(out, narrowband))[10*160:][:160])
		if len(out) != len(frames) || len(out[10].Data) == 0 || level < -32 {
			t.Errorf("%v: %d frames for %d; the lost one is %x, at %.0f dBFS", c, len(out), len(frames), out[10].Data, level)
		}
	}
}

func TestEqualTargetsShareAnOutput(t *testing.T) {
	tc := must(NewTranscoder(IMBE))
	defer tc.Close()
	output := func(target Target) *Output { return must(tc.Output(target)) }
	plain := output(Target{Codec: AMRWB})
	if output(Target{Codec: AMRWB, Recode: true, Mode: DefaultMode}) != plain || output(Target{Codec: IMBE, Gain: 3}) != output(Target{Codec: IMBE}) {
		t.Error("the same coding is made twice")
	}
	if output(Target{Codec: AMRWB, Recode: true, Mode: 1}) == plain || output(Target{Codec: AMRWB, Gain: 3}) == plain {
		t.Error("different codings share an output")
	}
	if _, err := plain.Frame(0); err == nil {
		t.Error("got a frame that was never written")
	}
}

func TestOpusOfAnyLengthIsReframed(t *testing.T) {
	clean := speech.Dispatch.Samples()[:23040]
	for _, samples := range []int{160, 640, 960} {
		e := must(opus.NewEncoder(wideband, 1, opus.AppVoIP))
		var packets []Frame
		for pcm := range slices.Chunk(clean, samples) {
			data := make([]byte, 1000)
			packets = append(packets, Frame{Opus, data[:must(e.Encode(pcm, data))]})
		}
		out := transcode(t, packets, Target{Codec: Opus})
		heard := must(Decode(out, wideband))
		if score := audio.STOI(clean, heard, wideband); len(out) != 73 || len(heard) != 73*320 || score < 0.9 {
			t.Errorf("packets of %d samples: %d frames, %d samples, STOI %.3f", samples, len(out), len(heard), score)
		}
	}
}

func FuzzTranscoder(f *testing.F) {
	for _, c := range all {
		f.Add(uint8(c), Silence(c).Data)
	}
	f.Fuzz(func(t *testing.T, c uint8, data []byte) {
		tc, err := NewTranscoder(Codec(c))
		if err != nil {
			return
		}
		defer tc.Close()
		if tc.Write(Frame{Codec(c), data}) != nil && tc.Len() != 1 {
			t.Error("a bad frame was not concealed")
		}
		tc.Flush()
		o := must(tc.Output(Target{Codec: PCMU, Gain: 20}))
		for n := range o.Len() {
			if f := must(o.Frame(n)); len(f.Data) != 160 {
				t.Errorf("frame %d has %d octets", n, len(f.Data))
			}
		}
	})
}
