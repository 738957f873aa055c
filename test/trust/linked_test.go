package trust

import (
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/internal/speech/hearing"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/relay"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// linked is a system with one phone and one radio system in the group fire, each behind a relay.
type linked struct {
	*testing.T
	*radios
	county    *rig.System
	fire      string
	alice     *rig.Phone
	alicePath *relay.Relay
}

func onEachLink(t *testing.T, test func(l linked)) {
	t.Parallel()
	for name := range radioSystems {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(newLinked(t, name))
		})
	}
}

func newLinked(t *testing.T, name string) linked {
	l := linked{T: t, county: rig.NewSystem(t, "county.example.org")}
	l.radios, l.fire = radioSystems[name](t, l.county.Host), l.county.ID("fire")
	l.county.Start(usersOf(l.county, "alice") + groupsOf(l.county, nil, fmt.Sprintf("fire=%s/%d", name, talkgroup)) + "links: [" + l.link + "]")
	l.alice, l.alicePath = relay.Phone(t, l.county, "alice")
	l.alice.Join(l.fire)
	l.awaitLink()
	return l
}

func (l linked) awaitLink() {
	l.Helper()
	rig.Must(l, l.ready(rig.Context(l)))
	l.county.Await("/v1/links", rig.Object{"state": "up"})
}

type coded struct {
	codec codec.Codec
	clip  speech.Clip
}

var encoded sync.Map // coded → []codec.Frame

func framesOf(t *testing.T, c codec.Codec, clip speech.Clip) []codec.Frame {
	if frames, ok := encoded.Load(coded{c, clip}); ok {
		return frames.([]codec.Frame)
	}
	frames, err := codec.Encode(c, clip.Samples(), speech.Rate)
	rig.Must(t, err)
	encoded.Store(coded{c, clip}, frames)
	return frames
}

// radioSays returns what alice hears of a clip.
func (l linked) radioSays(clip speech.Clip) []int16 {
	l.Helper()
	rig.Must(l, l.talk(rig.Context(l), framesOf(l.T, l.codec, clip)))
	return nextSpeech(l.T, l.alice)
}

// aliceSays returns what the radios hear of a clip.
func (l linked) aliceSays(call *client.Call, clip speech.Clip) []int16 {
	l.Helper()
	l.alice.Say(call, clip)
	return l.radiosHear()
}

func (l linked) radiosHear() []int16 {
	l.Helper()
	pcm, err := l.hear(rig.Context(l))
	if err != nil {
		l.Fatalf("no transmission ended at the radios: %v", err)
	}
	return pcm
}

// converse checks that speech passes whole, both ways.
func (l linked) converse(call *client.Call) {
	l.Helper()
	if _, err := hearing.Check(l.aliceSays(call, speech.Command), speech.Command); err != nil {
		l.Fatalf("the radios %v", err)
	}
	l.awaitQuiet()
	if _, err := hearing.Check(l.radioSays(speech.Lookout), speech.Lookout); err != nil {
		l.Fatalf("alice %v", err)
	}
}

// awaitQuiet waits until nobody has the floor.
func (l linked) awaitQuiet() { l.Helper(); awaitQuiet(l.T, l.county) }

func awaitQuiet(t *testing.T, s *rig.System) {
	t.Helper()
	rig.Eventually(t, "the floor to be free", func() bool {
		return !slices.ContainsFunc(s.List("/v1/calls", nil), func(call rig.Object) bool { return call["talker"] != nil })
	})
}

func nextSpeech(t *testing.T, p *rig.Phone) []int16 {
	t.Helper()
	pcm, err := rig.Next(p, func(b client.Burst) bool { return len(b.Frames) > 0 }).PCM(hearing.Rate)
	rig.Must(t, err)
	return pcm
}

// stayCut makes an outage last a minute with -long.
func stayCut() {
	if *long {
		time.Sleep(time.Minute)
	}
}
