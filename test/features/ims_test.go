package features

import (
	"context"
	"fmt"
	"net/http"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

const registrations = "/v1/registrations"

var shift = keys{"alice": "allow: [emergency]"}

// workingDay takes two phones through each kind of request, in a dialog and outside one, in each direction.
func workingDay(t *testing.T, s *rig.System, alice, bob *rig.Phone) {
	t.Helper()
	ctx, fire := rig.Context(t), s.ID("fire")
	alice.Join(fire)
	bob.Join(fire)
	call, answered := alice.Call(fire), bob.Answered(fire)
	converse(t, alice, call, bob, answered)
	rig.Must(t, failure(answered.WatchParticipants(ctx)))
	rig.Next(bob, func(e client.Participants) bool {
		return e.Call == answered && isSet(e.Users, alice.User(), bob.User())
	})
	rig.Must(t, answered.MoveMedia(ctx, client.ByUpdate))
	rig.Must(t, call.Upgrade(ctx, client.Emergency, false))
	becomes(bob, client.Emergency)
	converse(t, alice, call, bob, answered)
	rig.Must(t, call.HangUp(ctx))
	rig.Ends(t, answered)

	rig.Must(t, alice.Alert(ctx, fire))
	receipt(alice, client.Raised)
	alerted(bob, client.Raised)
	private := callUser(t, bob, alice.User(), client.CallOptions{})
	rig.Must(t, alice.Answered("").HangUp(ctx))
	rig.Ends(t, private)
	clearEmergency(s, fire)
}

// RFC 3327, RFC 3261 §16.6: the proxy only relays, and Crosspatch challenges each request.
func TestBehindProxyWithPath_RFC3327(t *testing.T) {
	t.Parallel()
	s, proxy := rig.NewSystem(t, "county.example.org"), kamailio{rig.Host()}
	s.Start(directory(s, shift) + fmt.Sprintf("ims: {trusted: [%s]}", proxy.host))
	proxy.start(t, s)
	alice, bob := s.Phone("alice", proxy.through("udp")), s.Phone("bob", proxy.through("tcp"))
	workingDay(t, s, alice, bob)

	// All share the proxy's flow, so sharing it proves nothing.
	mallory := newPeer(t, proxy.address("udp"), alice.User())
	mallory.do(401, "PUBLISH", presence(alice.User(), alice.ID()), "Event: presence", forever, "P-Asserted-Identity: <"+alice.User()+">")

	s.Restart() // Path is stored with the registration
	workingDay(t, s, alice, bob)
}

// §7.3.2, TS 24.229 §5.4.1.7: the core vouches for users who have no password here.
func TestBehindIMSCore_7_3_2(t *testing.T) {
	t.Parallel()
	s, core := rig.NewSystem(t, "county.example.org"), kamailio{rig.Host()}
	s.Start(fmt.Sprintf("users: [{id: %q, allow: [emergency]}, {id: %q}, {id: %q}]\ngroups: [{id: %q, members: [%q]}]\nims: {trusted: [%s]}",
		s.ID("alice"), s.ID("bob"), s.ID("carol"), s.ID("fire"), s.ID("*"), core.host))
	core.start(t, s, "-A", "CORE")
	phone := func(name string, adjust ...func(*client.Config)) *rig.Phone {
		p := s.Phone(name, adjust...)
		s.Await(registrations, rig.Object{"user": p.User()})
		return p
	}
	alice, bob := phone("alice", core.through("udp")), phone("bob", core.through("tcp"))
	workingDay(t, s, alice, bob)
	s.Restart()
	workingDay(t, s, alice, bob)

	user := newRinger()
	carol := phone("carol", core.through("udp"), user.adjust)
	_, giveUp := inBackground(t, func(ctx context.Context) error {
		return failure(alice.CallUser(ctx, carol.User(), client.CallOptions{AnswerMode: client.Manual}))
	})
	rig.Next[client.Ringing](alice)
	giveUp()
	user.awaitCancel(t)

	rig.Must(t, bob.LogOff(rig.Context(t)))
	s.AwaitNone(registrations, rig.Object{"user": bob.User()})
	s.AwaitNone("/v1/affiliations", rig.Object{"user": bob.User()})
}

// §7.3.2, §7.3.3: the public identity is the carrier's, and an access token says who the user is.
func TestTokenBehindIMSCore_7_3_3(t *testing.T) {
	t.Parallel()
	s, core := rig.NewSystem(t, "county.example.org"), kamailio{rig.Host()}
	s.Start(directory(s, shift) + fmt.Sprintf("login: {built_in: true}\nims: {trusted: [%s]}", core.host))
	core.start(t, s, "-A", "CORE")
	oneShot := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	phone := func(name, publicID string, inPublish bool) *rig.Phone {
		provider, err := client.Documents{Root: s.Node.LoginURL() + "/xcap", HTTP: oneShot}.Provider(rig.Context(t))
		rig.Must(t, err)
		login, err := client.LogIn(rig.Context(t), client.LoginConfig{Provider: provider, Username: name, Password: rig.Password, HTTP: oneShot})
		rig.Must(t, err)
		p := s.Phone(name, core.through("udp"), func(c *client.Config) {
			c.PublicID, c.TokenSource, c.TokenInPublish = publicID, login.Token, inPublish
		})
		s.Await(registrations, rig.Object{"user": p.User()})
		return p
	}
	alice, bob := phone("alice", "sip:15550100@ims.example.net", false), phone("bob", "sip:15550101@ims.example.net", true)
	workingDay(t, s, alice, bob)
	same(t, "registrations", len(s.List(registrations, nil)), 2)
	for _, p := range []*rig.Phone{alice, bob} {
		rig.Must(t, p.LogOff(rig.Context(t)))
	}
	s.AwaitNone(registrations, nil)
}

// RFC 3325 §5
func TestAssertionsCountOnlyFromTrustedAddresses_RFC3325(t *testing.T) {
	t.Parallel()
	s := rig.NewSystem(t, "county.example.org")
	core, stranger := newPeer(t, s.Address("udp"), "sip:scscf@"+s.Domain), newPeer(t, s.Address("udp"), "sip:scscf@"+s.Domain)
	s.Start(directory(s, nil) + fmt.Sprintf("ims: {trusted: [%s]}", core.host()))
	alice, fire := s.ID("alice"), s.ID("fire")
	register := func(from *peer, status int, expires string) {
		x := from.registration()
		x.to = "<" + alice + ">"
		x.do(status, "REGISTER", content{}, expires)
	}
	publish := func(from *peer, status int, asserted string) {
		from.do(status, "PUBLISH", presence(alice, "urn:uuid:alice", fire), "Event: presence", forever, "P-Asserted-Identity: <tel:+15550100>, <"+asserted+">")
	}
	register(stranger, 401, "Expires: 600")
	same(t, "registrations", len(s.List(registrations, nil)), 0)
	early := core.begin(core.psi()) // the client's first request may overtake the core's word
	early.send("PUBLISH", presence(alice, "urn:uuid:alice"), "Event: presence", forever, "P-Asserted-Identity: <"+alice+">")
	register(core, 200, "Expires: 600")
	same(t, "answer to the early request", early.final("PUBLISH").status(), 200)
	publish(stranger, 401, alice)
	publish(core, 404, s.ID("bob")) // warning 141: he has not registered
	same(t, "affiliations", len(s.List("/v1/affiliations", nil)), 0)
	publish(core, 200, alice)
	register(stranger, 401, "Expires: 0")
	same(t, "affiliations", len(s.List("/v1/affiliations", rig.Object{"user": alice})), 1)
	register(core, 200, "Expires: 0")
	same(t, "registrations", len(s.List(registrations, nil)), 0)
}
