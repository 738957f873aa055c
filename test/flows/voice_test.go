package flows

import (
	"context"
	"fmt"
	"math"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

func TestRadioCallsAndPhoneAnswers(t *testing.T) {
	rig.InBothLayouts(t, rig.Setup{}, func(_ *testing.T, w *rig.World) {
		alice := w.Server.Phone("alice").Join(w.Fire)
		w.Town.Say(1001, 101, speech.Engine)
		burst := alice.Hears(w.Radio(1001), speech.Engine)
		alice.Say(burst.Call, speech.Dispatch)
		w.Town.Hears(101, w.Alice(), speech.Dispatch)
	})
}

func TestPhoneCallsAndRadioAnswers(t *testing.T) {
	rig.InBothLayouts(t, rig.Setup{}, func(_ *testing.T, w *rig.World) {
		alice, bob := w.Server.Phone("alice").Join(w.EMS), w.Server.Phone("bob").Join(w.EMS)
		alice.Say(alice.Call(w.EMS), speech.Dispatch)
		bob.Hears(alice.User(), speech.Dispatch)
		w.Town.Hears(102, w.Alice(), speech.Dispatch)
		w.Town.Say(2001, 102, speech.Medic)
		alice.Hears(w.Radio(2001), speech.Medic)
		bob.Hears(w.Radio(2001), speech.Medic)
	})
}

func TestRFC4867_MixedCodecsAndPackingsInOneCall(t *testing.T) {
	w := world(t, rig.Setup{})
	var phones []*rig.Phone
	for _, media := range []client.Media{
		{Codecs: []codec.Codec{codec.AMRWB}},
		{Codecs: []codec.Codec{codec.AMRWB}, OctetAligned: true, FramesPerPacket: 4},
		{Codecs: []codec.Codec{codec.Opus}},
		{Codecs: []codec.Codec{codec.PCMA}, FramesPerPacket: 2},
		pcmu,
	} {
		phones = append(phones, w.Server.Phone("bob", coding(media)).Join(w.Fire))
	}
	key(t, w, 1001, 101, short)
	hearAll(t, w.Radio(1001), short, phones...)
	for _, talker := range phones {
		call := talker.Calls()[0]
		say(t, call, short)
		for _, p := range phones {
			switch {
			case p == talker:
			case p.Calls()[0].Codec() == call.Codec():
				untouched(t, "the other packing", hear(t, p, talker.User()).Frames, coded(call.Codec(), short))
			default:
				whole(t, p.Calls()[0].Codec().String()+" from "+call.Codec().String(), hear(t, p, talker.User()).Frames, short)
			}
		}
		whole(t, "IMBE from "+call.Codec().String(), onAir(t, w, 101, rig.GatewayRadio), short)
	}
}

func TestRFC4867_APauseInDTXIsNoEndOfTheBurst(t *testing.T) {
	w := world(t, rig.Setup{})
	bob := phone(w, "bob", w.Fire)
	const pause = 45 // frames
	pcm := slices.Concat(hum(short), make([]int16, pause*160), hum(short))
	for _, c := range []codec.Codec{codec.AMRWB, codec.Opus} {
		alice := w.Server.Phone("alice", coding(client.Media{Codecs: []codec.Codec{c}, DTX: true})).Join(w.Fire)
		call := alice.Call(w.Fire)
		sent, err := call.Encode(pcm, 8000)
		rig.Must(t, err)
		send(t, call, sent)
		for listener, frames := range map[string][]codec.Frame{"bob": hear(t, bob, alice.User()).Frames, "the radios": onAir(t, w, 101, 7001)} {
			if loud, want := len(levels(t, frames)), len(levels(t, sent)); loud < want-2 || loud > want+2 || len(frames) < 2*int(short)+pause {
				t.Errorf("from %v, %s heard %d loud frames in %d, want %d", c, listener, loud, len(frames), want)
			}
		}
		rig.Must(t, alice.LogOff(rig.Context(t)))
	}
	quiet(t, w, 101)
}

func TestFieldFault1_NothingIsLostWhileTheCallIsSetUp(t *testing.T) {
	w := world(t, rig.Setup{})
	// Carol answers only when she is told to.
	answer := make(chan struct{}, 1)
	slow := func(c *client.Config) {
		c.OnCall = func(ctx context.Context, _ client.Invitation) client.Reply {
			select {
			case <-answer:
			case <-ctx.Done():
			}
			return client.Accept
		}
	}
	alice, bob := w.Server.Phone("alice").Join(w.Fire), w.Server.Phone("bob").Join(w.Fire, w.EMS)
	carol := w.Server.Phone("carol", slow).Join(w.Fire, w.EMS)

	call := alice.Call(w.Fire, client.CallOptions{ImplicitRequest: true})
	rig.Must(t, call.RequestFloor(rig.Context(t)))
	sent := coded(codec.AMRWB, long)
	wait, _ := meanwhile(t, func(ctx context.Context) error {
		_, err := call.Send(ctx, sent)
		return err
	})
	heard := keyed(t, w, 101, 7001) // which takes an LDU of speech
	answer <- struct{}{}
	rig.Must(t, wait())
	rig.Must(t, call.ReleaseFloor(rig.Context(t)))
	untouched(t, "bob", hear(t, bob, alice.User()).Frames, sent)
	untouched(t, "carol, who answered late", hear(t, carol, alice.User()).Frames, sent)
	whole(t, "the radios", unkeyed(t, heard), long)

	key(t, w, 2001, 102, short)
	answer <- struct{}{} // she answers when the radio has unkeyed
	hearAll(t, w.Radio(2001), short, bob, carol)
}

func TestFieldFault7_GainPerDirectionWithALimiter(t *testing.T) {
	w := world(t, rig.Setup{Link: "gain: {in: 6, out: -6}"})
	alice := phone(w, "alice", w.Fire)
	near := func(what string, got, want float64) {
		t.Helper()
		if math.Abs(got-want) > 2 {
			t.Errorf("%s is at %.1f dBFS, want %.0f", what, got, want)
		}
	}
	key(t, w, 1001, 101, short)
	burst := hear(t, alice, w.Radio(1001))
	near("speech from the radios", median(levels(t, burst.Frames)), humLevel+6)
	say(t, burst.Call, short)
	near("speech for the radios", median(levels(t, onAir(t, w, 101, 7001))), humLevel-6)

	w.Server.Reload(strings.Replace(w.Server.YAML(), "in: 6", "in: 20", 1))
	key(t, w, 1001, 101, short)
	pcm, err := hear(t, alice, w.Radio(1001)).PCM(8000)
	rig.Must(t, err)
	const top = 32124 // of G.711
	if clipped := len(slices.DeleteFunc(slices.Clone(pcm), func(s int16) bool { return s > -top && s < top })); clipped > len(pcm)/100 || slices.Max(pcm) < top*2/3 {
		t.Errorf("with 20 dB, %d of %d samples are clipped and the peak is %d", clipped, len(pcm), slices.Max(pcm))
	}
}

// The board and the history must show a radio that only other radios hear.
func TestARadioAloneInItsGroupHasTheFloor(t *testing.T) {
	rig.InBothLayouts(t, rig.Setup{}, func(t *testing.T, w *rig.World) {
		w.Town.Say(1001, 101, speech.Engine)
		id := w.Server.Await("/v1/calls", rig.Object{"group": w.Fire})["id"]
		bursts, _ := w.Server.Expect(http.StatusOK, http.MethodGet, fmt.Sprint("/v1/calls/", id), nil)["bursts"].([]any)
		if len(bursts) != 1 || !strings.Contains(fmt.Sprint(bursts[0]), w.Radio(1001)) {
			t.Errorf("bursts = %v, want one, of radio 1001", bursts)
		}
	})
}
