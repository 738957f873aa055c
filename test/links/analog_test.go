package links

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/audio"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/internal/speech/hearing"
	"github.com/crosspatch-iwf/crosspatch/lmr/bsi/bsisim"
	"github.com/crosspatch-iwf/crosspatch/lmr/usrp/usrpsim"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// onBothChannels gives a test a site whose group forestry has an analog channel, and alice in it.
func onBothChannels(t *testing.T, keys string, test func(*testing.T, *site, *channel, *rig.Phone)) {
	t.Parallel()
	for _, kind := range []string{"usrp", "bsi"} {
		t.Run(kind, func(t *testing.T) {
			s, c := newSite(t), newChannel(t, kind, false)
			s.start(plan{
				links: []string{c.asLink(keys)}, groups: []string{"forestry " + kind + "/1", "office"},
				more: fmt.Sprintf("regroup_mappings: [{name: wildfire, regroup: %q, preconfigured_group: %q, groups: [%q]}]",
					s.ID("wildfire"), s.ID("incident"), s.ID("office")),
			})
			test(t, s, c, s.phone("alice", "forestry"))
		})
	}
}

func TestUSRPCarriesTheTalkerBothWays(t *testing.T) {
	s, c := newSite(t), newChannel(t, "usrp", false)
	s.start(plan{links: []string{c.asLink()}, groups: []string{"forestry usrp/1"}})
	alice := s.phone("alice", "forestry")
	rig.Must(t, c.talk(usrpsim.Speech{Source: 4001, Alias: "LOOKOUT", PCM: sound(t, speech.Lookout)}))
	alice.Say(alice.Hears(s.ID("usrp-4001"), speech.Lookout).Call, speech.Trooper)
	if heard := c.hears(speech.Trooper); heard.Source != aliceRadio || heard.Alias != "Alice" {
		t.Errorf("the repeater heard radio %d, %q", heard.Source, heard.Alias)
	}
}

func TestBSIBoxThatCallsUsIsCarriedBothWays(t *testing.T) {
	s, c := newSite(t), newChannel(t, "bsi", false)
	s.Start(s.yaml(plan{links: []string{c.asLink("answer: true, resource: channel1")}, groups: []string{"forestry bsi/1"}}))
	rig.Must(t, c.analogPeer.(*bsisim.Box).Call(rig.Context(t), c.link.String(), "channel1"))
	s.Await("/v1/links", rig.Object{"state": "up"})
	alice := s.phone("alice", "forestry")
	alice.Say(alice.Call(s.ID("forestry")), speech.Trooper)
	c.hears(speech.Trooper)
	c.say(speech.Lookout)
	alice.Hears(s.ID(c.user()), speech.Lookout)
}

func TestAnalogBurstsAreOneTransmission(t *testing.T) {
	onBothChannels(t, "", func(t *testing.T, s *site, c *channel, alice *rig.Phone) {
		rig.Must(t, c.talk(usrpsim.Speech{PCM: sound(t, speech.Lookout), Burst: 15, NoUnkey: true}))
		alice.Say(alice.Hears(s.ID(c.user()), speech.Lookout).Call, speech.Trooper)
		c.hears(speech.Trooper)
		s.Await("/v1/links", rig.Object{"received": 1, "sent": 1})
	})
}

func TestAnalogTailIsTrimmed(t *testing.T) {
	onBothChannels(t, "tail_trim: 200ms", func(t *testing.T, s *site, c *channel, alice *rig.Phone) {
		pause, tail := make([]int16, hearing.Rate/5), audio.Tone(1000, -10, hearing.Rate, 160*time.Millisecond)
		rig.Must(t, c.talk(usrpsim.Speech{PCM: slices.Concat(sound(t, speech.Lookout), pause, tail)}))
		heard, err := alice.Hears(s.ID(c.user()), speech.Lookout).PCM(hearing.Rate)
		rig.Must(t, err)
		if level := audio.Level(heard[len(heard)-len(pause)/2:]); level > -40 {
			t.Errorf("it ends at %.0f dBFS", level)
		}
	})
}

func TestAnalogTalkTimeIsLimitedBothWays(t *testing.T) {
	onBothChannels(t, "max_talk_time: 3s", func(t *testing.T, _ *site, c *channel, alice *rig.Phone) {
		const most = 4 * time.Second
		stuck := meanwhile(t, func() error { return c.talk(usrpsim.Speech{PCM: audio.Tone(1000, -20, hearing.Rate, 5*time.Second)}) })
		burst := rig.Next[client.Burst](alice)
		if d := burst.Duration(); d == 0 || d > most {
			t.Errorf("the phone heard %v of a stuck carrier", d)
		}
		rig.Must(t, stuck())

		talkAtLength(t, burst.Call)
		heard, err := c.hear()
		if d := time.Duration(len(heard.PCM)) * time.Second / hearing.Rate; err != nil || d == 0 || d > most {
			t.Errorf("the transmitter was keyed for %v (%v)", d, err)
		}
		rig.None[client.Burst](alice)
	})
}

func TestAnalogDTMFStartsAndCancelsAMappedRegroup(t *testing.T) {
	onBothChannels(t, `dtmf: [{name: wildfire, start: "*41#", cancel: "*40#"}]`, func(t *testing.T, s *site, c *channel, alice *rig.Phone) {
		bob, regroup := s.phone("bob", "office"), s.ID("wildfire")
		rig.Must(t, c.Dial(rig.Context(t), "*41#"))
		alice.Told(regroup)
		bob.Told(regroup)
		s.Await("/v1/regroups", rig.Object{"id": regroup, "origin": "console", "origin_name": c.kind})
		c.say(speech.Lookout)
		bob.Hears(s.ID(c.user()), speech.Lookout)

		rig.Must(t, c.DialTones(rig.Context(t), "*40#"))
		bob.ToldOfRemoval(regroup)
		s.AwaitNone("/v1/regroups", nil)
	})
}
