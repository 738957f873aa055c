package partners

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/internal/testenv"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/dvmsim"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/node"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// A gateway with no users of its own, as a member of its partner's groups.

// listOnlyRadio1001 has a server list one radio where it listed all of the gateway's.
func listOnlyRadio1001(w *rig.World) {
	if w.Layout == rig.Split {
		w.Server.Reload(strings.ReplaceAll(w.Server.YAML(), w.Gateway.ID("*"), w.Radio(1001)))
		w.Gateway.Restart()
		w.Gateway.Await("/v1/links", rig.Object{"state": "up"})
		w.Gateway.Await("/v1/affiliations", rig.Object{"group": w.Fire, "kind": "talkgroup", "state": "refused", "reason": "not-a-member"})
	}
}

func TestTheGatewayAffiliatesItsRadiosToAPartnersGroups(t *testing.T) {
	t.Parallel()
	w := rig.NewWorld(t, rig.Split, rig.Setup{})
	w.Town.Affiliate(1001, 101)
	w.Server.Await("/v1/affiliations", rig.Object{"user": w.Radio(1001), "group": w.Fire, "kind": "partner"})
	w.Town.Affiliate(1001, 103)
	w.Server.Await("/v1/affiliations", rig.Object{"user": w.Radio(1001), "group": w.Police})
	w.Server.AwaitNone("/v1/affiliations", rig.Object{"user": w.Radio(1001), "group": w.Fire})
	w.Town.Deregister(1001)
	w.Server.AwaitNone("/v1/affiliations", rig.Object{"user": w.Radio(1001)})
}

func TestEachRadioIsNamedInTheOtherSystem(t *testing.T) {
	rig.InBothLayouts(t, rig.Setup{}, func(t *testing.T, w *rig.World) {
		for talkgroup, group := range map[lmr.TalkgroupID]string{101: w.Fire, 102: w.EMS} {
			alice := w.Server.Phone("alice").Join(group)
			for _, unit := range []lmr.UnitID{1001, 1002} { // the second talks in the call that the first began
				radioSays(t, w.Town, unit, talkgroup)
				hears(t, alice, w.Radio(unit), group)
			}
			rig.Must(t, alice.LogOff(rig.Context(t)))
		}
	})
}

func TestAPartnerThatListsOnlySingleRadios(t *testing.T) {
	t.Parallel()
	w := rig.NewWorld(t, rig.Split, rig.Setup{})
	listOnlyRadio1001(w)
	alice := w.Server.Phone("alice").Join(w.Fire)

	// A listed radio's first word affiliates it, and is heard.
	radioSays(t, w.Town, 1001, 101)
	call := hears(t, alice, w.Radio(1001), w.Fire).Call
	say(t, call)
	radiosHear(t, w.Town, w.Alice(), 101)

	// Its leg of the call does not admit the rest of its talkgroup.
	radioSays(t, w.Town, 1002, 101)
	w.Gateway.Await("/v1/affiliations", rig.Object{"user": w.Radio(1002), "state": "refused", "reason": "not-a-member"})
	radioSays(t, w.Town, 1001, 101)
	hears(t, alice, w.Radio(1001), w.Fire)

	// The partner reaches the talkgroup by inviting the radio, for as long as that is there.
	rig.Must(t, call.HangUp(rig.Context(t)))
	w.Gateway.AwaitNone("/v1/calls", nil)
	say(t, alice.Call(w.Fire))
	radiosHear(t, w.Town, w.Alice(), 101)
	w.Town.Deregister(1001)
	w.Gateway.AwaitNone("/v1/calls", nil)
}

// Both run on one address, as they do for whoever tries them.
func TestTheSampleGatewayAndServerWorkTogether(t *testing.T) {
	t.Parallel()
	const password, fire, police = "replace-this-password", "sip:fire@county.example.org", "sip:police@county.example.org"
	server := rig.NewSystem(t, "county.example.org")
	network, err := dvmsim.Start(dvmsim.Config{Address: fmt.Sprintf("%s:62031", server.Host), Password: password})
	rig.Must(t, err)
	t.Cleanup(network.Close)
	town := &rig.Town{Network: network}
	for _, name := range []string{"gateway.yaml", "server.yaml"} {
		sample, err := os.ReadFile(filepath.Join(testenv.Root(), "configs", name))
		rig.Must(t, err)
		path := filepath.Join(t.TempDir(), name)
		rig.Must(t, os.WriteFile(path, []byte(strings.ReplaceAll(string(sample), "127.0.0.1", server.Host.String())), 0o600))
		config, err := configs.Load(path)
		rig.Must(t, err)
		n, err := node.Start(rig.Context(t), config, zerolog.New(zerolog.NewTestWriter(t)))
		rig.Must(t, err)
		t.Cleanup(func() { rig.Must(t, n.Close()) })
	}
	rig.Must(t, network.WaitLogin(rig.Context(t), 9000200))
	withPassword := func(c *client.Config) { c.Password = password }
	alice, bob := server.Phone("alice", withPassword).Join(police), server.Phone("bob", withPassword).Join(fire)

	call := alice.Call(police)
	users, err := call.WatchParticipants(rig.Context(t))
	rig.Must(t, err)
	for !slices.Contains(users, "sip:town-tg102@radio.example.org") {
		users = rig.Next[client.Participants](alice).Users
	}
	say(t, call)
	radiosHear(t, town, 7000, 102)

	network.Patch(dvmsim.Patch{Name: "Storm", Talkgroups: []lmr.TalkgroupID{101, 102}, Repeat: true})
	id := rig.Next[client.RegroupNotice](bob).ID
	bob.Answered(id)
	radioSays(t, town, 1001, 101)
	hears(t, alice, "sip:town-1001@radio.example.org", id)
	hears(t, bob, "sip:town-1001@radio.example.org", id)
	network.Unpatch("Storm")
	bob.ToldOfRemoval(id)
}
