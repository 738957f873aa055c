package flows

import (
	"net/netip"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

func TestTS24379_7_3_2_RegistrationWithDigest(t *testing.T) {
	w := world(t, rig.Setup{})
	for user, password := range map[string]string{"alice": "wrong", "nobody": rig.Password} {
		_, err := client.Dial(rig.Context(t), client.Config{Server: w.Server.Address("udp"), User: w.Server.ID(user), Password: password})
		_ = rig.Refused(t, err, 403, 101)
	}
	equal(t, "registrations", len(w.Server.List("/v1/registrations", nil)), 0)

	alice := newHandset(t, w, "alice").register(600)
	alice.affiliate(w.Fire).is(200)
	// Her name counts for nothing from another socket.
	newHandset(t, w, "alice").affiliate(w.EMS).is(401)
	equal(t, "her affiliations", len(w.Server.List("/v1/affiliations", rig.Object{"user": alice.id})), 1)
	alice.register(0)
	equal(t, "registrations", len(w.Server.List("/v1/registrations", nil)), 0)
	alice.affiliate(w.Fire).is(401)
}

func TestRFC3261_10_3_RegistrationExpiresUnlessRefreshed(t *testing.T) {
	w := world(t, rig.Setup{})
	bob := w.Server.Phone("bob", func(c *client.Config) { c.Expires = 3 * time.Second }).Join(w.Fire)
	alice := newHandset(t, w, "alice").register(3)
	alice.affiliate(w.Fire).is(200)
	w.Server.AwaitNone("/v1/registrations", rig.Object{"user": alice.id})
	equal(t, "her affiliations", len(w.Server.List("/v1/affiliations", rig.Object{"user": alice.id})), 0)
	key(t, w, 1001, 101, short)
	hearAll(t, w.Radio(1001), short, bob)
}

func TestTS24379_7_3_SeveralClientsOfOneUser(t *testing.T) {
	w := world(t, rig.Setup{Users: map[string]string{"bob": "max_clients: 3"}})
	desk := w.Server.Phone("bob", coding(pcmu), func(c *client.Config) { c.Server = w.Server.Address("tcp") }).Join(w.Fire)
	pocket, spare := phone(w, "bob", w.Fire), phone(w, "bob", w.EMS)
	_, err := client.Dial(rig.Context(t), client.Config{Server: w.Server.Address("udp"), User: desk.User(), Password: rig.Password})
	_ = rig.Refused(t, err, 486, 164)

	key(t, w, 1001, 101, short)
	hearAll(t, w.Radio(1001), short, desk, pocket)
	rig.None[client.Invited](spare)
	rig.Must(t, pocket.LogOff(rig.Context(t)))
	say(t, desk.Calls()[0], short)
	whole(t, "the radios", onAir(t, w, 101, rig.GatewayRadio), short)
}

func TestFieldFault14_ClientsBehindNAT(t *testing.T) {
	w := world(t, rig.Setup{Groups: map[string]string{"fire": "release: {hang_time: 2s}"}})
	behind := func(transport string, private netip.Addr) func(*client.Config) {
		return func(c *client.Config) { c.Server, c.Advertise, c.Media = w.Server.Address(transport), private, pcmu }
	}
	// Nothing listens on the addresses that they give.
	alice := w.Server.Phone("alice", behind("udp", rig.Host())).Join(w.Fire)
	bob := w.Server.Phone("bob", behind("tcp", rig.Host())).Join(w.Fire)
	key(t, w, 1001, 101, short)
	call := alice.Answered(w.Fire)
	hearAll(t, w.Radio(1001), short, alice, bob)
	say(t, call, short)
	hearAll(t, alice.User(), short, bob)
	rig.Ends(t, call)
	rig.Ends(t, bob.Answered(w.Fire))
}
