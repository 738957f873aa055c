package links

import (
	"context"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/internal/speech/hearing"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/bsi/bsisim"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/issisim"
	"github.com/crosspatch-iwf/crosspatch/lmr/usrp/usrpsim"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// The state's talkgroups, by where they are homed.
const (
	theirs lmr.TalkgroupID = 201
	ours   lmr.TalkgroupID = 202
)

const trooper lmr.UnitID = 3001

// state is a simulated P25 system on the ISSI link of that name.
type state struct {
	*issisim.RFSS
	ends
	t *testing.T
}

func newState(t *testing.T) *state { return (&state{ends: newEnds(), t: t}).start(false) }

func (p *state) start(confirmed bool) *state {
	p.t.Helper()
	var err error
	p.RFSS, err = issisim.Start(issisim.Config{
		Listen: p.peer.String(), Gateway: p.link.String(), Home: []lmr.TalkgroupID{theirs}, Confirmed: confirmed, Log: zerolog.Nop(),
	})
	rig.Must(p.t, err)
	p.t.Cleanup(p.Close)
	return p
}

func (p *state) asLink(keys string) string {
	return p.entry("state", "issi", "local_rfss: 02.ad5.bee07, peer_rfss: 03.ad5.bee07, home_talkgroups: [202], "+keys)
}

// ready waits until a talkgroup is registered, whichever way that goes, and is a member of its group.
func (p *state) ready(s *rig.System, talkgroup lmr.TalkgroupID) {
	p.t.Helper()
	if talkgroup == theirs {
		rig.Must(p.t, p.WaitRegistered(rig.Context(p.t), talkgroup))
	} else {
		rig.Must(p.t, p.Register(rig.Context(p.t), talkgroup))
	}
	s.Await("/v1/affiliations", member(talkgroup))
}

func member(talkgroup lmr.TalkgroupID) rig.Object {
	return rig.Object{"link": "state", "kind": "talkgroup", "talkgroup": talkgroup, "state": "affiliated"}
}

func (p *state) talk(talkgroup lmr.TalkgroupID, clip speech.Clip) error {
	return p.Talk(rig.Context(p.t), lmr.Transmission{Source: trooper, Talkgroup: talkgroup}, rig.IMBE(clip))
}

func (p *state) say(talkgroup lmr.TalkgroupID, clip speech.Clip) {
	p.t.Helper()
	rig.Must(p.t, p.talk(talkgroup, clip))
}

// keyed waits for the start of the gateway's next transmission.
func (p *state) keyed(talkgroup lmr.TalkgroupID) *issisim.Heard {
	p.t.Helper()
	heard, err := p.Hear(rig.Context(p.t), talkgroup)
	rig.Must(p.t, err)
	return heard
}

func (p *state) hears(talkgroup lmr.TalkgroupID, source lmr.UnitID, clip speech.Clip) *issisim.Heard {
	p.t.Helper()
	heard := p.keyed(talkgroup)
	frames, err := heard.Wait(rig.Context(p.t))
	if err != nil || heard.Source != source {
		p.t.Fatalf("the state heard radio %d (%v), want %d", heard.Source, err, source)
	}
	rig.CheckSpeech(p.t, "the state", frames, clip)
	return heard
}

// analogPeer is what the two analog simulators have in common.
type analogPeer interface {
	Dial(ctx context.Context, digits string) error
	DialTones(ctx context.Context, digits string) error
	Close()
}

// channel is a simulated analog channel, on a link that is named after its type.
type channel struct {
	analogPeer
	ends
	t    *testing.T
	kind string
	talk func(usrpsim.Speech) error
	hear func() (usrpsim.Heard, error)
}

func newChannel(t *testing.T, kind string, echo bool) *channel {
	return (&channel{ends: newEnds(), t: t, kind: kind}).start(echo)
}

func (c *channel) start(echo bool) *channel {
	c.t.Helper()
	if c.kind == "usrp" {
		repeater, err := usrpsim.Start(usrpsim.Config{Listen: c.peer.String(), Echo: echo})
		rig.Must(c.t, err)
		c.analogPeer = repeater
		c.talk = func(s usrpsim.Speech) error { return repeater.Talk(rig.Context(c.t), s) }
		c.hear = func() (usrpsim.Heard, error) { return repeater.Hear(rig.Context(c.t)) }
	} else {
		box, err := bsisim.Start(bsisim.Config{Listen: "udp://" + c.peer.String(), Echo: echo})
		rig.Must(c.t, err)
		c.analogPeer = box
		c.talk = func(s usrpsim.Speech) error {
			return box.Talk(rig.Context(c.t), bsisim.Speech{PCM: s.PCM, Burst: s.Burst})
		}
		c.hear = func() (usrpsim.Heard, error) {
			heard, err := box.Hear(rig.Context(c.t))
			return usrpsim.Heard{PCM: heard.PCM}, err
		}
	}
	c.t.Cleanup(c.Close)
	return c
}

// asLink gives the link a hang time that outlasts a busy machine's stalls.
func (c *channel) asLink(keys ...string) string {
	return c.entry(c.kind, c.kind, "hang_time: 1500ms, "+strings.Join(keys, ", "))
}

// user is the name of a talker who gives no ID.
func (c *channel) user() string { return c.kind + "-tg1" }

func sound(t *testing.T, clip speech.Clip) []int16 {
	pcm, err := codec.Resample(clip.Samples(), speech.Rate, hearing.Rate)
	rig.Must(t, err)
	return pcm
}

func (c *channel) say(clip speech.Clip) {
	c.t.Helper()
	rig.Must(c.t, c.talk(usrpsim.Speech{PCM: sound(c.t, clip)}))
}

func (c *channel) hears(clip speech.Clip) usrpsim.Heard {
	c.t.Helper()
	heard, err := c.hear()
	if err == nil {
		_, err = hearing.Check(heard.PCM, clip)
	}
	if err != nil {
		c.t.Fatalf("the %s channel: %v", c.kind, err)
	}
	return heard
}
