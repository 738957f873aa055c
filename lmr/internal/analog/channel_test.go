package analog_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/audio"
	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/internal/analog"
	at "github.com/crosspatch-iwf/crosspatch/lmr/internal/analog/analogtest"
	"github.com/crosspatch-iwf/crosspatch/lmr/internal/analog/radio"
)

const ms = time.Millisecond

var (
	onChannel = lmr.Transmission{Talkgroup: lmr.Channel}
	commands  = []lmr.DTMFCommand{{Name: "incident", Start: "*41#", Cancel: "*40#"}}
)

// rig is a channel on a fake clock, and the wire that it sends on.
type rig struct {
	*analog.Channel
	*at.Gateway
	t *testing.T

	mu     sync.Mutex
	log    string // K for each key-up, v for sound, . for silence, U for each unkey
	sentAt []time.Time
}

func (r *rig) note(s string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.log += s
	r.sentAt = append(r.sentAt, time.Now())
}

type wire struct{ *rig }

func (w wire) Key(lmr.Transmission) { w.note("K") }
func (w wire) Unkey()               { w.note("U") }
func (w wire) Send(f *analog.Frame) {
	w.note(map[bool]string{true: ".", false: "v"}[*f == analog.Frame{}])
}

func (r *rig) sent() string {
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log
}

func with(t *testing.T, cfg lmr.Analog, test func(r *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t}
		r.Channel = analog.NewChannel(at.Must(analog.Settle(cfg, lmr.KeyByPackets)), wire{r}, drops.New(zerolog.Nop()))
		r.Gateway = at.Run(t, func(ctx context.Context, h lmr.Handler) error {
			return r.Run(ctx, h, func(context.Context) { r.SetState(lmr.Up, "") })
		})
		r.AwaitState(lmr.Up)
		test(r)
	})
}

func (r *rig) play(burst int, pcm ...[]int16) {
	at.Check(radio.Play(r.t.Context(), slices.Concat(pcm...), nil, burst, func(f *analog.Frame) error {
		r.Frame(f)
		return nil
	}))
}

func (r *rig) transmit() lmr.Stream { return at.Must(r.Transmit(r.t.Context(), onChannel)) }

// expect checks every transmission received, once the channel has fallen idle.
func (r *rig) expect(want ...[]int16) {
	r.t.Helper()
	time.Sleep(time.Minute)
	if len(r.Received) != len(want) {
		r.t.Fatalf("%d transmissions were received, want %d", len(r.Received), len(want))
	}
	for i, pcm := range want {
		if got := (<-r.Received).PCM; !slices.Equal(got, pcm) {
			r.t.Errorf("transmission %d differs: it has %d frames, want %d", i, len(got)/160, len(pcm)/160)
		}
	}
}

func (r *rig) fails(what string, err, want error) {
	r.t.Helper()
	if !errors.Is(err, want) {
		r.t.Errorf("%s: %v, want %v", what, err, want)
	}
}

func loud(d time.Duration) []int16  { return audio.Tone(450, -20, analog.Rate, d) }
func faint(d time.Duration) []int16 { return audio.Tone(300, -55, analog.Rate, d) }

func TestFault8BurstsMakeOneTransmission(t *testing.T) {
	for _, keying := range []lmr.Keying{lmr.KeyByPackets, lmr.KeyByVoice} {
		with(t, lmr.Analog{Keying: keying}, func(r *rig) {
			r.play(20, loud(16*time.Second))
			r.expect(loud(16 * time.Second))
		})
	}
}

func TestFault2SilenceEndsATransmission(t *testing.T) {
	with(t, lmr.Analog{}, func(r *rig) {
		r.play(1, faint(200*ms))
		start := time.Now()
		_, err := r.Transmit(t.Context(), onChannel)
		r.fails("Transmit while receiving", err, lmr.ErrBusy)
		at.Equal(t, "frames", len(at.Await(t, r.Received).PCM)/160, 10)
		at.Equal(t, "hang time", time.Since(start), 500*ms)
		r.transmit()
	})
}

func TestUnkeyLetsTheNextTalkerInAtOnce(t *testing.T) {
	with(t, lmr.Analog{}, func(r *rig) {
		for _, step := range []func(){func() { r.Talker(7, "A") }, func() { r.Talker(7, "A") }, func() { r.Talker(8, "B") }, r.Unkey} {
			step()
			r.play(1, loud(100*ms))
		}
		r.expect(loud(200*ms), loud(100*ms), loud(100*ms))
		at.Equal(t, "first", <-r.Keyed, lmr.Transmission{Source: 7, Alias: "A", Talkgroup: lmr.Channel})
		at.Equal(t, "second", (<-r.Keyed).Source, 8)
		at.Equal(t, "third", <-r.Keyed, onChannel)
	})
}

func TestVoiceKeying(t *testing.T) {
	with(t, lmr.Analog{Keying: lmr.KeyByVoice}, func(r *rig) {
		offset := slices.Repeat([]int16{3000}, analog.Rate)
		r.play(1, offset, loud(40*ms), faint(time.Second))
		r.play(1, loud(time.Second), faint(400*ms), loud(time.Second), faint(2*time.Second))
		r.expect(slices.Concat(faint(200*ms), loud(time.Second), faint(400*ms), loud(time.Second), faint(480*ms)))
	})
}

func TestVoiceKeyingLosesNoSpeech(t *testing.T) {
	for _, clip := range speech.All() {
		with(t, lmr.Analog{Keying: lmr.KeyByVoice}, func(r *rig) {
			r.play(1, at.Speech(clip))
			r.expect(at.Speech(clip))
		})
	}
}

func TestFault19TailTrim(t *testing.T) {
	squelch := audio.Tone(3000, -6, analog.Rate, 100*ms)
	with(t, lmr.Analog{TailTrim: 100 * ms}, func(r *rig) {
		r.play(1, loud(time.Second), squelch)
		r.Unkey()
		r.expect(loud(time.Second))
	})
	with(t, lmr.Analog{TailTrim: 100 * ms, Keying: lmr.KeyByVoice}, func(r *rig) {
		talk := slices.Concat(loud(time.Second), faint(300*ms), loud(time.Second))
		r.play(1, talk, squelch, faint(time.Second))
		r.expect(talk)
	})
}

func TestFault4StuckCarrierIsCutOff(t *testing.T) {
	with(t, lmr.Analog{MaxTalk: 2 * time.Second}, func(r *rig) {
		r.play(1, loud(10*time.Second))
		if status := r.Status(); !strings.Contains(status.Detail, "over 2s") || status.Drops["talk-limit"] != 1 {
			t.Errorf("status = %+v", status)
		}
		r.transmit().Close()
		r.Unkey()
		r.play(1, loud(100*ms))
		r.expect(loud(2*time.Second), loud(100*ms))
	})
}

func TestFault4EveryExitUnkeys(t *testing.T) {
	for name, c := range map[string]struct {
		exit func(*rig, lmr.Stream)
		want error
	}{
		"close":      {func(_ *rig, s lmr.Stream) { s.Close(); s.Close() }, lmr.ErrDenied},
		"link down":  {func(r *rig, _ lmr.Stream) { r.SetState(lmr.Down, "gone") }, lmr.ErrDown},
		"shutdown":   {func(r *rig, _ lmr.Stream) { r.Stop() }, lmr.ErrDown},
		"talk limit": {func(*rig, lmr.Stream) { time.Sleep(time.Second) }, lmr.ErrDenied},
	} {
		with(t, lmr.Analog{MaxTalk: time.Second}, func(r *rig) {
			s := at.Write(r.transmit(), loud(2*time.Second))
			c.exit(r, s)
			if sent := r.sent(); !strings.HasSuffix(sent, "vU") || strings.Count(sent, "U") != 1 {
				t.Errorf("%s: sent %s", name, sent)
			}
			r.fails(name, s.Write(codec.Frame{}), c.want)
			s.Close()
		})
	}
}

func TestFault8OutputIsPacedAndDrained(t *testing.T) {
	with(t, lmr.Analog{LeadIn: 60 * ms}, func(r *rig) {
		first := at.Write(r.transmit(), loud(100*ms))
		_, err := r.Transmit(t.Context(), onChannel)
		r.fails("a second Transmit", err, lmr.ErrBusy)
		go first.Close()
		synctest.Wait()
		r.transmit() // waits for the first to drain
		at.Equal(t, "sent", r.sent(), "K...vvvvvU")
		for i := 2; i < len(r.sentAt); i++ {
			at.Equal(t, "interval", r.sentAt[i].Sub(r.sentAt[i-1]), codec.FrameTime)
		}
	})
}

func TestFault19GapsArePaddedWithSilence(t *testing.T) {
	with(t, lmr.Analog{}, func(r *rig) {
		s := at.Write(r.transmit(), loud(20*ms))
		time.Sleep(50 * ms) // late, but within what a repeater bears
		at.Check(at.Write(s, loud(20*ms)).Write(codec.Frame{Codec: codec.Linear}))
		time.Sleep(5 * time.Second)
		at.Equal(t, "sent", r.sent(), "Kvv."+strings.Repeat(".", 50)+"U")
		at.Write(s, loud(20*ms)).Close()
		at.Equal(t, "sent on resuming", r.sent()[55:], "KvU")
	})
}

func TestTransmitRefusesWhatItCannotCarry(t *testing.T) {
	with(t, lmr.Analog{}, func(r *rig) {
		_, err := r.Transmit(t.Context(), lmr.Transmission{Talkgroup: 2})
		r.fails("another talkgroup", err, lmr.ErrUnsupported)
		s := r.transmit()
		r.fails("IMBE", s.Write(codec.Frame{Codec: codec.IMBE, Data: make([]byte, 11)}), lmr.ErrUnsupported)
		r.play(1, loud(100*ms))
		r.fails("Write once a radio has keyed first", s.Write(codec.Frame{}), lmr.ErrBusy)
		r.Stop()
		at.Equal(t, "transmissions ended by shutdown", len(r.Received), 1)
		_, err = r.Transmit(t.Context(), onChannel)
		r.fails("after Run", err, lmr.ErrDown)
	})
}

func TestEchoIsNoTalkerAndGivesNoCommand(t *testing.T) {
	ours := slices.Concat(loud(time.Second), at.Must(radio.Tones("*41#")), loud(200*ms))
	for _, keying := range []lmr.Keying{lmr.KeyByPackets, lmr.KeyByVoice} {
		with(t, lmr.Analog{Keying: keying, DTMF: commands}, func(r *rig) {
			go at.Write(r.transmit(), ours).Close()
			time.Sleep(400 * ms)
			for _, digit := range []byte("*41#") {
				r.Digit(digit)
			}
			// The repeater stays keyed after the echo, and a radio answers in its hang time.
			r.play(1, ours, faint(2*time.Second), loud(time.Second))
			r.expect(slices.Concat(faint(200*ms), loud(time.Second)))
			at.Equal(t, "commands", len(r.Commands), 0)
		})
	}
}

func TestGuardDropsASquelchTailButKeepsAQuickReply(t *testing.T) {
	for _, keying := range []lmr.Keying{lmr.KeyByPackets, lmr.KeyByVoice} {
		with(t, lmr.Analog{Keying: keying}, func(r *rig) {
			at.Write(r.transmit(), loud(time.Second)).Close()
			r.play(1, loud(300*ms))
			r.expect()
			at.Write(r.transmit(), loud(time.Second)).Close()
			r.play(1, at.Speech(speech.Medic))
			r.expect(at.Speech(speech.Medic))
		})
	}
}

func TestDTMFCommands(t *testing.T) {
	with(t, lmr.Analog{DTMF: commands}, func(r *rig) {
		press := func(digits string) {
			for _, digit := range []byte(digits) {
				r.Digit(digit)
			}
		}
		r.play(1, at.Must(radio.Tones("9*4*41#")))
		press("*41#") // the same keys, reported as events too
		press("*4")
		time.Sleep(4 * time.Second)
		press("1#")
		press("*40#")
		synctest.Wait()
		at.Equal(t, "commands", len(r.Commands), 2)
		at.Equal(t, "first", <-r.Commands, lmr.Command{Name: "incident"})
		at.Equal(t, "second", <-r.Commands, lmr.Command{Name: "incident", Cancel: true})
	})
}

// refuser wants no speech.
type refuser struct{ lmr.Handler }

func (refuser) Receive(lmr.Transmission) (lmr.Stream, error) { return nil, lmr.ErrBusy }

func TestRefusedTalkerStillHoldsTheChannelAndGivesCommands(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t}
		r.Channel = analog.NewChannel(at.Must(analog.Settle(lmr.Analog{DTMF: commands}, lmr.KeyByPackets)), wire{r}, drops.New(zerolog.Nop()))
		r.Gateway = at.Run(t, func(ctx context.Context, h lmr.Handler) error {
			return r.Run(ctx, refuser{h}, func(context.Context) { r.SetState(lmr.Up, "") })
		})
		r.play(1, at.Must(radio.Tones("*41#")))
		at.Equal(t, "command", at.Await(t, r.Commands).Name, "incident")
		_, err := r.Transmit(t.Context(), onChannel)
		r.fails("Transmit", err, lmr.ErrBusy)
	})
}

func TestSettleNamesTheKey(t *testing.T) {
	for want, cfg := range map[string]lmr.Analog{
		"keying:":      {Keying: "vox"},
		"voice_level:": {VoiceLevel: 40},
		"hang_time:":   {HangTime: 500},
		"tail_trim:":   {TailTrim: -ms},
		"needs a name": {DTMF: []lmr.DTMFCommand{{Start: "1"}}},
		"the digits":   {DTMF: []lmr.DTMFCommand{{Name: "a", Start: "1x1"}}},
		"told apart":   {DTMF: []lmr.DTMFCommand{{Name: "a", Start: "12"}, {Name: "b", Cancel: "*123"}}},
	} {
		if _, err := analog.Settle(cfg, lmr.KeyByVoice); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: %v, want %q", cfg, err, want)
		}
	}
}
