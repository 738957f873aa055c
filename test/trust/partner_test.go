package trust

import (
	"bytes"
	"fmt"
	"net/http"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/test/internal/relay"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// partners are two systems with a relay between them. Alice is the county's, on the near side. The city
// has the radios, on talkgroup 101 of the county's group fire, and bob, in its own group transit.
type partners struct {
	*testing.T
	county, city *rig.System
	path         *relay.Relay
	town         *rig.Town
	alice, bob   *rig.Phone
	alicePath    *relay.Relay
	fire         string
}

func newPartners(t *testing.T) partners {
	t.Parallel()
	p := partners{T: t, county: rig.NewSystem(t, "county.example.org"), city: rig.NewSystem(t, "city.example.org"), town: rig.NewTown(t)}
	p.path, p.fire = relay.New(t, p.county.Host, p.city.Host, 5060), p.county.ID("fire")
	p.county.SIP, p.city.SIP = "partner_timeout: 2s", "partner_timeout: 2s"
	across := func(s *rig.System, side relay.Side) string {
		return fmt.Sprintf(`partners: [{domain: %s, address: "udp://%s", probe_interval: 1s}]`, s.Domain, p.path.Address(side, 5060))
	}
	p.county.Start(usersOf(p.county, "alice") + groupsOf(p.county, p.city, "fire", "police") + across(p.city, relay.Far))
	p.city.Start(usersOf(p.city, "bob") + groupsOf(p.city, p.county, "transit", "parks") +
		fmt.Sprintf("  - {id: %q, talkgroups: [{link: town, id: 101}]}\nlinks: [%s]\n", p.fire, p.town.AsLink("town", "")) + across(p.county, relay.Near))
	p.alice, p.alicePath = relay.Phone(t, p.county, "alice")
	p.alice.Join(p.fire)
	p.bob = p.city.Phone("bob").Join(p.city.ID("transit"))
	p.await("up")
	p.county.Await("/v1/affiliations", rig.Object{"user": p.city.ID("town-tg101")})
	return p
}

func (p partners) await(state string) {
	p.Helper()
	p.county.Await("/v1/partners", rig.Object{"state": state})
	p.city.Await("/v1/partners", rig.Object{"state": state})
	p.city.Await("/v1/links", rig.Object{"state": "up"})
}

func (p partners) mend() {
	p.Helper()
	p.await("down")
	stayCut()
	p.path.SetFilter(nil)
	p.await("up")
}

// converse checks that speech passes whole, both ways.
func (p partners) converse() {
	p.Helper()
	p.town.Say(1001, 101, speech.Lookout)
	p.alice.Say(p.alice.Hears(p.city.ID("town-1001"), speech.Lookout).Call, speech.Command)
	p.town.Hears(101, rig.GatewayRadio, speech.Command)
}

// unkeys checks that the gateway ends its transmission properly.
func (p partners) unkeys() {
	p.Helper()
	heard, err := p.town.Next(rig.Context(p), 101)
	rig.Must(p, err)
	if recording, err := heard.Wait(rig.Context(p)); err != nil || !recording.Terminated {
		p.Fatalf("the gateway did not unkey (%v)", err)
	}
}

func TestPartnerCutInMidRegroup(t *testing.T) {
	p := newPartners(t)
	standing := p.county.Regroup("standing", p.county.ID("police"), p.city.ID("parks"))
	asked := false
	p.path.SetFilter(func(d relay.Datagram) bool { // the request arrives, and nothing more
		pass := !asked
		asked = asked || bytes.HasPrefix(d.Data, []byte("MESSAGE")) && bytes.Contains(d.Data, []byte("sip:storm@"))
		return pass
	})
	storm := p.county.ID("storm")
	problem := p.county.Expect(http.StatusConflict, http.MethodPost, "/v1/regroups",
		rig.Object{"id": storm, "preconfigured_group": p.county.ID("incident"), "groups": []string{p.fire, p.city.ID("transit")}})
	equal(t, "reason", column([]rig.Object{problem}, "reason"), "partner-unreachable")
	p.bob.Told(storm)
	p.county.Cancel(standing)
	p.mend()

	p.city.AwaitNone("/v1/regroups", nil)
	p.bob.ToldOfRemoval(storm)
	p.bob.Told(p.county.Regroup("storm", p.fire, p.city.ID("transit")))
}

func TestPartnerCutInMidCall(t *testing.T) {
	p := newPartners(t)
	cut := cutInMidSpeech(p.path, relay.Near)
	p.alice.Say(p.alice.Call(p.fire), speech.Dispatch)
	await(t, "the cut", cut)
	p.unkeys()
	p.mend()
	p.converse()
}

// It is back before it has been missed, and its goodbyes are lost.
func TestPartnerRestartsInMidCall(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"home", "gateway"} {
		t.Run(name, func(t *testing.T) {
			p := newPartners(t)
			p.alice.Say(p.alice.Call(p.fire), speech.Dispatch)
			p.town.Hears(101, rig.GatewayRadio, speech.Dispatch)
			restarted := map[string]*rig.System{"home": p.county, "gateway": p.city}[name]
			p.path.Cut()
			restarted.Stop()
			p.path.Heal()
			restarted.Start(restarted.YAML())
			p.await("up")
			p.converse()
		})
	}
}
