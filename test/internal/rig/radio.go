package rig

import (
	"fmt"
	"net/netip"
	"sync"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/internal/speech/hearing"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/dvmsim"
)

// GatewayRadio is the radio ID that stands for MCPTT users who have none.
const GatewayRadio = 7000

// Town is a simulated DVM network.
type Town struct {
	*dvmsim.Network
	t testing.TB
}

// NewTown starts a DVM network.
func NewTown(t testing.TB) *Town {
	t.Helper()
	network, err := dvmsim.Start(dvmsim.Config{Address: netip.AddrPortFrom(Host(), 62031).String(), Password: Password})
	Must(t, err)
	town := &Town{network, t}
	t.Cleanup(func() { town.Close() })
	return town
}

// AsLink returns the entry of a link to the network. Keys are added to it.
func (n *Town) AsLink(name, keys string) string {
	return entry(fmt.Sprintf("name: %s, type: dvm, address: %q, peer_id: 9000200, password: %s, radio_id: %d, ping_interval: 1s",
		name, n.Address(), Password, GatewayRadio), keys)
}

// Say has a radio speak a clip on a talkgroup, and returns when it has unkeyed.
func (n *Town) Say(unit lmr.UnitID, talkgroup lmr.TalkgroupID, clip speech.Clip, options ...dvmsim.Option) {
	n.t.Helper()
	Must(n.t, n.Talk(Context(n.t), lmr.Transmission{Source: unit, Talkgroup: talkgroup}, IMBE(clip), options...))
}

// Hears checks that the next transmission on a talkgroup is all of this clip, from this radio ID, properly ended.
func (n *Town) Hears(talkgroup lmr.TalkgroupID, source lmr.UnitID, clip speech.Clip) (*dvmsim.Heard, dvmsim.Recording) {
	n.t.Helper()
	who := fmt.Sprintf("talkgroup %d", talkgroup)
	heard, err := n.Next(Context(n.t), talkgroup)
	if err != nil {
		n.t.Fatalf("%s heard nothing: %v", who, err)
	}
	recording, err := heard.Wait(Context(n.t))
	if err != nil || heard.Source != source || !recording.Terminated {
		n.t.Fatalf("%s heard radio %d, terminated %v (%v); want radio %d, terminated", who, heard.Source, recording.Terminated, err, source)
	}
	CheckSpeech(n.t, who, recording.Frames, clip)
	return heard, recording
}

var imbe sync.Map // speech.Clip → func() []codec.Frame

// IMBE returns a clip as a P25 radio would send it.
func IMBE(clip speech.Clip) []codec.Frame {
	frames, _ := imbe.LoadOrStore(clip, sync.OnceValue(func() []codec.Frame {
		frames, err := codec.Encode(codec.IMBE, clip.Samples(), speech.Rate)
		if err != nil {
			panic(err)
		}
		return frames
	}))
	return frames.(func() []codec.Frame)()
}

// CheckSpeech checks that frames are the whole of a clip, once, and intelligible.
func CheckSpeech(t testing.TB, listener string, frames []codec.Frame, clip speech.Clip) {
	t.Helper()
	heard, err := codec.Decode(frames, hearing.Rate)
	Must(t, err)
	if _, err := hearing.Check(heard, clip); err != nil {
		t.Fatalf("%s %v", listener, err)
	}
}
