package trust

import (
	"slices"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/audio"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/internal/speech/hearing"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/relay"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

var badNetwork = relay.Faults{Loss: 0.05, Duplication: 0.05, Jitter: 60 * time.Millisecond}

// What the best of a few clips must score: a starved machine can spoil any one. Other speech scores about 0.3.
const (
	intelligible = 0.65
	recognisable = 0.4
)

func clips() []speech.Clip {
	if *long {
		return slices.Repeat(speech.All(), 3)
	}
	return speech.All()[:3]
}

// scores are the STOI of each clip on one route.
type scores []float64

func (s *scores) add(t *testing.T, clip speech.Clip, heard []int16) {
	clean, err := codec.Resample(clip.Samples(), speech.Rate, hearing.Rate)
	rig.Must(t, err)
	*s = append(*s, audio.STOI(clean, heard, hearing.Rate))
}

func (s scores) check(t *testing.T, route string, least float64) {
	t.Helper()
	var mean float64
	for _, score := range s {
		mean += score / float64(len(s))
	}
	t.Logf("%s: STOI %.2f, at worst %.2f, over %d clips", route, mean, slices.Min(s), len(s))
	if slices.Max(s) < least {
		t.Errorf("%s: no clip scores %.2f", route, least)
	}
}

// Both the phone's path and the link are bad, for signalling too.
func TestBadNetworkBetweenPhoneAndRadios(t *testing.T) {
	onEachLink(t, func(l linked) {
		l.alicePath.Impair(badNetwork, 1)
		l.path.Impair(badNetwork, 2)
		call := l.alice.Call(l.fire)
		var down, up scores
		for _, clip := range clips() {
			down.add(l.T, clip, l.aliceSays(call, clip))
			l.awaitQuiet()
			up.add(l.T, clip, l.radioSays(clip))
			l.awaitQuiet()
		}
		least := intelligible
		if l.unordered {
			least = recognisable
		}
		down.check(l.T, "phone to "+l.name, least)
		up.check(l.T, l.name+" to phone", intelligible)
	})
}

func TestBadNetworkBetweenPhones(t *testing.T) {
	t.Parallel()
	county := rig.NewSystem(t, "county.example.org")
	county.Start(usersOf(county, "alice", "bob", "carol") + groupsOf(county, nil, "fire"))
	var phones []*rig.Phone
	for seed, name := range []string{"alice", "bob", "carol"} {
		phone, path := relay.Phone(t, county, name, func(c *client.Config) {
			if name == "carol" {
				c.Media.Codecs = []codec.Codec{codec.Opus}
			}
		})
		phones = append(phones, phone.Join(county.ID("fire")))
		path.Impair(badNetwork, uint64(seed))
	}
	call := phones[0].Call(county.ID("fire"))
	var untouched, transcoded scores
	for _, clip := range clips() {
		phones[0].Say(call, clip)
		untouched.add(t, clip, nextSpeech(t, phones[1]))
		transcoded.add(t, clip, nextSpeech(t, phones[2]))
		awaitQuiet(t, county)
	}
	untouched.check(t, "AMR-WB to AMR-WB", intelligible)
	transcoded.check(t, "AMR-WB to Opus", intelligible)
}
