package trust

import (
	"sync"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/test/internal/relay"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// The subtypes of TS 24.380 §8.2.2.
const (
	floorTaken   = 2
	floorRelease = 4
	floorIdle    = 5
)

func isFloor(d relay.Datagram, subtype byte) bool {
	return len(d.Data) >= 12 && string(d.Data[8:12]) == "MCPT" && d.Data[0]&0x0f == subtype
}

// loseAll drops every floor message of a kind. The channel is closed at the first.
func loseAll(path *relay.Relay, subtype byte) <-chan struct{} {
	lost := make(chan struct{})
	note := sync.OnceFunc(func() { close(lost) })
	path.SetFilter(func(d relay.Datagram) bool {
		if isFloor(d, subtype) {
			note()
		}
		return !isFloor(d, subtype)
	})
	return lost
}

func (p partners) aliceTalksAndLetsGo(clip speech.Clip) {
	p.Helper()
	call := p.alice.Call(p.fire)
	rig.Must(p, call.RequestFloor(rig.Context(p)))
	_, err := call.Send(rig.Context(p), framesOf(p.T, call.Codec(), clip)[:25])
	rig.Must(p, err)
	_ = call.ReleaseFloor(rig.Context(p)) // it may go unanswered
}

func TestEveryFloorReleaseOfAPhoneIsLost(t *testing.T) {
	p := newPartners(t)
	lost := loseAll(p.alicePath, floorRelease)
	p.aliceTalksAndLetsGo(speech.Dispatch)
	await(t, "a Floor Release", lost)
	p.unkeys()
	awaitQuiet(t, p.county)
	p.alicePath.SetFilter(nil)
	p.converse()
}

func TestEveryFloorReleaseOfAPartnerIsLost(t *testing.T) {
	p := newPartners(t)
	lost := loseAll(p.path, floorRelease)
	p.town.Say(1001, 101, speech.Engine)
	p.alice.Hears(p.city.ID("town-1001"), speech.Engine)
	await(t, "a Floor Release", lost)
	awaitQuiet(t, p.county)
	p.converse()
}

func TestEveryFloorIdleIsLost(t *testing.T) {
	p := newPartners(t)
	lost := loseAll(p.path, floorIdle)
	p.aliceTalksAndLetsGo(speech.Dispatch)
	await(t, "a Floor Idle", lost)
	p.unkeys()
	p.town.Say(1001, 101, speech.Lookout)
	p.alice.Hears(p.city.ID("town-1001"), speech.Lookout)
}

// Speech and floor control have ports of their own, so the Floor Idle that opens a call can come after its first speech.
func TestSpeechThatOvertakesFloorIdleIsOneTransmission(t *testing.T) {
	p := newPartners(t)
	release := p.path.Hold(func(d relay.Datagram) bool { return isFloor(d, floorIdle) || isFloor(d, floorTaken) })
	packets := 0
	p.path.SetFilter(func(d relay.Datagram) bool {
		if _, isRTP := d.RTP(); isRTP {
			if packets++; packets == 4 {
				go release()
			}
		}
		return true
	})
	call := p.alice.Call(p.fire)
	rig.Eventually(t, "the city to join", func() bool { return len(p.county.Await("/v1/calls", nil)["participants"].([]any)) == 2 })
	p.alice.Say(call, speech.Dispatch)
	p.town.Hears(101, rig.GatewayRadio, speech.Dispatch)
}
