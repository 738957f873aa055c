package features

import (
	"testing"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// indicators returns Resource-Priority, emergency-ind, alert-ind and imminentperil-ind.
func (m message) indicators() [4]string {
	return [4]string{m.header("Resource-Priority"), m.element("emergency-ind"), m.element("alert-ind"), m.element("imminentperil-ind")}
}

// §6.3.3.1.6, §6.3.3.1.7, §6.3.3.1.10, §6.3.3.1.15, §6.3.3.1.19; RFC 8101
func TestResourcePriorityAndIndicators_6_3_3_1_19(t *testing.T) {
	rig.InBothLayouts(t, responders, func(t *testing.T, w *rig.World) {
		ctx, alice := rig.Context(t), w.Server.Phone("alice").Join(w.EMS)
		dave := newPeer(t, w.Server.Address("tcp"), w.Server.ID("dave")).register()
		dave.affiliate(200, dave.from, "urn:uuid:dave", w.EMS)
		w.Server.Await("/v1/affiliations", rig.Object{"user": dave.from, "state": "affiliated"})
		sdp := dave.ports().sdp("mc_priority=5")
		told := func(want [4]string) {
			t.Helper()
			invite := dave.reply(dave.receive("INVITE", ""), "200 OK", sdp)
			checkReadableByMCOP(t, invite)
			same(t, "the indicators", invite.indicators(), want)
			same(t, "who and where", [2]string{invite.element("mcptt-calling-user-id"), invite.element("mcptt-calling-group-id")}, [2]string{alice.User(), w.EMS})
		}
		call := alice.Call(w.EMS, client.CallOptions{Urgency: client.Emergency})
		told([4]string{"mcpttp.15", "true", "false", ""})
		rig.Must(t, call.CancelUrgency(ctx))
		told([4]string{"mcpttp.0", "false", "", ""})
		rig.Must(t, call.Upgrade(ctx, client.ImminentPeril, false))
		told([4]string{"mcpttp.8", "", "", "true"})
		rig.Must(t, call.Upgrade(ctx, client.Emergency, false))
		told([4]string{"mcpttp.15", "true", "false", ""})
	})
}

// §6.3.3.1.14, §6.3.3.1.17
func TestEmergencyRefusalOnTheWire_6_3_3_1_14(t *testing.T) {
	s := server(t, keys{"alice": "allow: [emergency]"})
	fire := s.ID("fire")
	alice, dave := join(t, s, "udp", "alice"), join(t, s, "udp", "dave")
	invite := func(p *peer, indicators ...string) message {
		return p.do(403, "INVITE", multipart(p.ports().sdp("mc_priority=5"), groupCall(fire, indicators...)), "Resource-Priority: mcpttp.15")
	}
	same(t, "the indicators", invite(dave, "emergency-ind", "true", "alert-ind", "true").indicators(), [4]string{"", "false", "false", ""})
	holds(t, invite(alice, "emergency-ind", "true", "imminentperil-ind", "true"), `"150 `)
	same(t, "calls and emergencies", len(s.List("/v1/calls", nil))+len(s.List(emergencies, nil)), 0)

	// The header alone earns nothing.
	dave.do(200, "INVITE", multipart(dave.ports().sdp("mc_priority=5"), groupCall(fire)), "Resource-Priority: mcpttp.15", "Require: resource-priority")
	same(t, "the indicators", alice.receive("INVITE", "").indicators(), [4]string{})
}

func TestActingAsAnotherChangesNothing_7_3(t *testing.T) {
	s := server(t, keys{"alice": "allow: [emergency]", "bob": "allow: [emergency]"})
	fire := s.ID("fire")
	alice, bob := s.Phone("alice").Join(fire), join(t, s, "udp", "bob")
	rig.Must(t, alice.Alert(rig.Context(t), fire))
	offer := bob.ports().sdp("mc_priority=5")

	// In the body
	bob.affiliate(403, alice.User(), alice.ID())
	bob.do(403, "SUBSCRIBE", info("mcptt-request-uri", alice.User()), "Event: presence", forever)
	bob.do(403, "PUBLISH", info("mcptt-request-uri", alice.User()), "Event: poc-settings", "Expires: 0")
	bob.do(403, "INVITE", multipart(offer, groupCall(fire, "mcptt-calling-user-id", alice.User())))
	bob.do(403, "MESSAGE", info("mcptt-request-uri", fire, "mcptt-calling-user-id", alice.User(), "alert-ind", "false"))
	bob.do(403, "MESSAGE", info("mcptt-request-uri", fire, "alert-ind", "false", "originated-by", alice.User()))

	// In the headers, with his own password
	bob.from = alice.User()
	asserted := "P-Asserted-Identity: <" + alice.User() + ">"
	for _, r := range []struct {
		*exchange
		method string
		body   content
	}{
		{bob.registration(), "REGISTER", content{}},
		{bob.begin(bob.psi()), "INVITE", multipart(offer, groupCall(fire))},
		{bob.begin(bob.psi()), "PUBLISH", presence(alice.User(), alice.ID())},
		{bob.begin(bob.psi()), "MESSAGE", info("mcptt-request-uri", fire, "alert-ind", "false")},
	} {
		challenge := r.do(401, r.method, r.body, asserted, "Event: presence", "Expires: 0")
		r.do(403, r.method, r.body, asserted, "Event: presence", "Expires: 0", authorization(challenge, "bob", r.method, r.target))
	}

	for path, want := range map[string]int{"/v1/registrations": 2, "/v1/affiliations": 2, emergencies: 1, "/v1/calls": 0} {
		same(t, path, len(s.List(path, nil)), want)
	}
}
