package links

import (
	"errors"
	"fmt"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// split is a gateway-only system with the state and an analog channel in one group, and its partner with the phones.
type split struct {
	gateway, carrier *site
	state            *state
	hill             *channel
	alice            *rig.Phone
	group            string
}

func newSplit(t *testing.T, homedInPartner bool) split {
	t.Helper()
	x := split{gateway: newSite(t), carrier: &site{rig.NewSystem(t, "carrier.example.net"), t}, state: newState(t), hill: newChannel(t, "usrp", false)}
	members := fmt.Sprintf("members: [%q, %q]", x.gateway.ID("*"), x.carrier.ID("*"))
	x.group = x.gateway.ID("patrol")
	carrierGroup, gatewayKeys := "", members
	if homedInPartner {
		x.group = x.carrier.ID("patrol")
		carrierGroup, gatewayKeys = fmt.Sprintf("{id: %q, %s}", x.group, members), ""
	}
	x.carrier.Start(users(x.carrier.System) + fmt.Sprintf("groups: [%s]\npartners: [%s]", carrierGroup, x.gateway.AsPartner("")))
	x.gateway.Start(fmt.Sprintf("links: [%s, %s]\ngroups: [{id: %q, talkgroups: %s, %s}]\npartners: [%s]",
		x.state.asLink(""), x.hill.asLink(), x.group, talkgroups([]string{"state/201", "usrp/1"}), gatewayKeys, x.carrier.AsPartner("")))
	x.gateway.AwaitNone("/v1/links", rig.Object{"state": "down"})
	x.state.ready(x.gateway.System, theirs)
	x.gateway.Await("/v1/affiliations", rig.Object{"link": "usrp", "state": "affiliated"})
	x.carrier.Await("/v1/partners", rig.Object{"state": "up"})
	x.alice = x.carrier.Phone("alice").Join(x.group)
	return x
}

func TestGatewayOnlyCarriesISSIAndAnalogIntoAPartnersGroup(t *testing.T) {
	x := newSplit(t, true)
	x.state.say(theirs, speech.Trooper)
	call := x.alice.Hears(x.gateway.ID("state-3001"), speech.Trooper).Call
	x.hill.hears(speech.Trooper)

	x.hill.say(speech.Lookout)
	x.alice.Hears(x.gateway.ID(x.hill.user()), speech.Lookout)
	x.state.hears(theirs, rig.GatewayRadio, speech.Lookout)

	x.alice.Say(call, speech.Command)
	x.state.hears(theirs, rig.GatewayRadio, speech.Command)
	x.hill.hears(speech.Command)
}

// The partner grants the floor, and TS 24.380 gives a participant no way to refuse another's grant.
func TestP25HomeRulesOnlyItsOwnRadiosInAPartnersGroup(t *testing.T) {
	x := newSplit(t, true)
	call := x.alice.Call(x.group)
	x.state.DenyNext(theirs)
	x.alice.Say(call, speech.Lookout)
	x.hill.hears(speech.Lookout)
	rig.None[client.FloorRevoked](x.alice)
	x.gateway.awaitLog("was not transmitted", 1)
	x.gateway.Await("/v1/history", rig.Object{"state": "skipped", "initiator": x.alice.User()})

	x.alice.Say(call, speech.Trooper)
	x.state.hears(theirs, rig.GatewayRadio, speech.Trooper)
}

func TestP25HomesOwnTalkerWaitsForAPartnersFloor(t *testing.T) {
	x := newSplit(t, true)
	call := x.alice.Call(x.group)
	talked := talkAtLength(t, call)
	x.state.keyed(theirs)
	x.state.Preempt(theirs)
	x.state.say(theirs, speech.Trooper)
	rig.Must(t, call.ReleaseFloor(rig.Context(t)))
	if err := talked(); !errors.Is(err, client.ErrNoFloor) {
		t.Errorf("the phone's talk ended with %v, and not by its own release", err)
	}
	x.alice.Hears(x.gateway.ID("state-3001"), speech.Trooper)
}

func TestP25HomeRulesAPartnersPhonesInTheGatewaysGroup(t *testing.T) {
	x := newSplit(t, false)
	call := x.alice.Call(x.group)
	wantDenied(t, x.state, x.alice, call, rig.GatewayRadio)
	talked := talkAtLength(t, call)
	x.state.keyed(theirs)
	x.state.Preempt(theirs)
	wantRevoked(t, talked())
}

func TestARadiosRefusedCallIsRecordedOnce(t *testing.T) {
	rig.InBothLayouts(t, rig.Setup{Groups: map[string]string{"fire": "release: {min_affiliated: 5}"}}, func(t *testing.T, w *rig.World) {
		rig.Must(t, w.Town.Talk(rig.Context(t), lmr.Transmission{Source: 1001, Talkgroup: 101}, rig.IMBE(speech.Lookout)[:9]))
		w.Gateway.Await("/v1/history", rig.Object{"state": "skipped"}) // so it has given up
		if refusals := w.Gateway.List("/v1/history", rig.Object{"state": "refused", "reason": "too-few-affiliated"}); len(refusals) != 1 {
			t.Errorf("the history has %d refusals", len(refusals))
		}
	})
}
