package links

import (
	"regexp"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/usrp/usrpsim"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// side is one way into a conversation.
type side struct {
	user  string
	unit  lmr.UnitID
	clip  speech.Clip
	say   func(speech.Clip)
	hears func(side)
}

// TestOneConversationSpansEveryKindOfLink has each side talk in turn. A loop or
// a second copy would be heard in place of the next talker, and be counted.
func TestOneConversationSpansEveryKindOfLink(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		groups            []string
		usrpEcho, bsiEcho bool
	}{
		"group":   {groups: []string{"fire town/101 state/201 usrp/1 bsi/1"}, usrpEcho: true},
		"regroup": {groups: []string{"fire town/101", "patrol state/201", "forestry usrp/1", "tunnel bsi/1"}, bsiEcho: true},
	} {
		t.Run(name, func(t *testing.T) {
			s, town, p := newSite(t), rig.NewTown(t), newState(t)
			hill, tunnel := newChannel(t, "usrp", c.usrpEcho), newChannel(t, "bsi", c.bsiEcho)
			s.start(plan{links: []string{town.AsLink("town", ""), p.asLink(""), hill.asLink(), tunnel.asLink()}, groups: c.groups})
			p.ready(s.System, theirs)
			alice, conversation := s.phone("alice", "fire"), s.ID("fire")
			if name == "regroup" {
				conversation = s.Regroup("wildfire", s.ID("fire"), s.ID("patrol"), s.ID("forestry"), s.ID("tunnel"))
				alice.Told(conversation)
			}
			call := alice.Call(conversation)
			sides := []side{
				{"town-1001", 1001, speech.Engine, func(clip speech.Clip) { town.Say(1001, 101, clip) }, func(from side) { town.Hears(101, from.unit, from.clip) }},
				{"usrp-4001", 4001, speech.Lookout, func(clip speech.Clip) {
					rig.Must(t, hill.talk(usrpsim.Speech{Source: 4001, PCM: sound(t, clip)}))
				}, func(from side) { hill.hears(from.clip) }},
				{"state-3001", trooper, speech.Trooper, func(clip speech.Clip) { p.say(theirs, clip) }, func(from side) { p.hears(theirs, from.unit, from.clip) }},
				{tunnel.user(), rig.GatewayRadio, speech.Medic, tunnel.say, func(from side) { tunnel.hears(from.clip) }},
				{"alice", aliceRadio, speech.Command, func(clip speech.Clip) { alice.Say(call, clip) }, func(from side) { alice.Hears(s.ID(from.user), from.clip) }},
			}
			for i, talker := range sides {
				talker.say(talker.clip)
				for j, listener := range sides {
					if j != i {
						listener.hears(talker)
					}
				}
			}
			if links := s.List("/v1/links", rig.Object{"received": 1, "sent": len(sides) - 1}); len(links) != 4 {
				t.Errorf("each link should have received one transmission and sent the others: %v", s.List("/v1/links", nil))
			}
		})
	}
}

func TestConfigurationThatWouldLoopIsRefused(t *testing.T) {
	s, e := newSite(t), newEnds()
	again := ends{link: newEnds().link, peer: e.peer}
	issi := "local_rfss: 02.ad5.bee07, peer_rfss: 03.ad5.bee07"
	for name, p := range map[string]plan{
		"a link to itself":           {links: []string{ends{e.link, e.link}.entry("hill", "usrp", "")}},
		"two links to each other":    {links: []string{e.entry("hill", "usrp", ""), ends{e.peer, e.link}.entry("dale", "usrp", "")}},
		"a channel in two groups":    {links: []string{e.entry("hill", "usrp", "")}, groups: []string{"fire hill/1", "ems hill/1"}},
		"one box by two links":       {links: []string{e.entry("hill", "bsi", ""), again.entry("dale", "bsi", "")}, groups: []string{"fire hill/1 dale/1"}},
		"one talkgroup by two links": {links: []string{e.entry("a", "issi", issi), again.entry("b", "issi", issi)}, groups: []string{"fire a/201", "ems b/201"}},
	} {
		if _, err := configs.Load(s.ConfigFile(s.yaml(p))); err == nil || !regexp.MustCompile("would loop|already belongs to group").MatchString(err.Error()) {
			t.Errorf("%s: %v", name, err)
		}
	}
}
