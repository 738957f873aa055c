package features

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

func holds(t *testing.T, m message, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(string(m), text) {
			t.Fatalf("%q is missing from:\n%s", text, m)
		}
	}
}

// The timers themselves run for 90 s or more, so package sipx tests their expiry.
func TestSessionTimers_RFC4028(t *testing.T) {
	s := server(t, nil)
	fire := s.ID("fire")
	alice, bob := join(t, s, "udp", "alice"), join(t, s, "udp", "bob")
	offer, call := alice.ports().sdp("mc_priority=5"), alice.begin(alice.psi())
	invite := multipart(offer, groupCall(fire))
	same(t, "Min-SE", call.do(422, "INVITE", invite, "Supported: timer", "Session-Expires: 30").header("Min-SE"), "90")
	answer := call.do(200, "INVITE", invite, "Supported: timer", "Session-Expires: 120")
	holds(t, answer, "Session-Expires: 120;refresher=uac\r", "Require: timer\r")

	invitation := bob.reply(bob.receive("INVITE", ""), "200 OK", bob.ports().sdp("mc_priority=5"), "Require: timer", "Session-Expires: 1800;refresher=uas")
	holds(t, invitation, "Session-Expires: 1800\r", "Supported: timer")

	holds(t, call.do(200, "UPDATE", content{}, "Supported: timer", "Session-Expires: 90;refresher=uac"), "Session-Expires: 90;refresher=uac\r")
	again := call.do(200, "INVITE", offer, "Session-Expires: 300") // from a peer that keeps no timer
	holds(t, again, "Session-Expires: 300;refresher=uas\r")
	same(t, "the SDP of a refresh", again.body(), answer.body()) // RFC 4028 §7.4
	call.do(200, "BYE", content{})
	call.do(481, "UPDATE", content{})
}

// RFC 3264 §8.3.1, RFC 3311
func TestMediaMoves_RFC3264_8_3_1(t *testing.T) {
	s := server(t, nil)
	fire := s.ID("fire")
	alice, bob := s.Phone("alice").Join(fire), join(t, s, "udp", "bob")
	call := bob.begin(bob.psi())
	call.do(200, "INVITE", multipart(bob.ports().sdp("mc_priority=5"), groupCall(fire)))
	answered := alice.Answered(fire)
	for _, move := range []func(sdp content){
		func(sdp content) { call.do(200, "INVITE", sdp) },
		func(sdp content) { call.do(200, "UPDATE", sdp) },
		func(sdp content) { // the offer is in the 200, and the answer in the ACK
			call.send("INVITE", content{})
			holds(t, call.await(func(m message) bool { return m.status() == 200 }), "m=audio")
			call.send("ACK", sdp)
			call.do(200, "OPTIONS", content{})
		},
	} {
		moved := bob.ports()
		move(moved.sdp("mc_priority=5"))
		say(t, answered, high)
		_, fields := moved.awaitTaken()
		same(t, "the talker", fields[4], alice.User())
		moved.awaitSpeech()
	}
}

func TestTalkerMovesMedia_RFC3264_8_3_1(t *testing.T) {
	nearAndFar(t, nil, func(t *testing.T, near, far *rig.System) {
		alice, bob := near.Phone("alice"), far.Phone("bob")
		call, answered := callUser(t, alice, bob.User(), client.CallOptions{}), bob.Answered("")
		rig.Must(t, call.MoveMedia(rig.Context(t), client.ByReinvite))
		rig.Must(t, answered.MoveMedia(rig.Context(t), client.ByUpdate))
		converse(t, alice, call, bob, answered)
	})
}

// RFC 3261 §9.1, RFC 5407 §3.1.2: the called user picks up as the caller gives up.
func TestAnswerCrossesCancel_RFC5407_3_1_2(t *testing.T) {
	nearAndFar(t, nil, func(t *testing.T, near, far *rig.System) {
		alice, bob := join(t, near, "udp", "alice"), join(t, far, "udp", "bob")
		call := alice.begin(alice.psi())
		call.send("INVITE", privateCall(alice, bob.from), "Answer-Mode: Manual")
		invitation := bob.reply(bob.receive("INVITE", ""), "180 Ringing", content{})
		alice.await(func(m message) bool { return m.status() == 180 })
		call.send("CANCEL", content{})
		same(t, "the answer to CANCEL", call.final("CANCEL").status(), 200)
		same(t, "the answer to INVITE", call.final("INVITE").status(), 487)

		cancel := bob.receive("CANCEL", "")
		bob.reply(invitation, "200 OK", bob.ports().sdp("mc_priority=5"))
		bob.reply(cancel, "200 OK", content{})
		bob.receive("ACK", "")
		bob.reply(bob.receive("BYE", ""), "200 OK", content{})
		same(t, "calls", len(near.List("/v1/calls", nil))+len(far.List("/v1/calls", nil)), 0)
	})
}

// Whichever of CANCEL and 200 wins, nobody is left in a call.
func TestCancelRacesAnswer_RFC3261_9_2(t *testing.T) {
	nearAndFar(t, nil, func(t *testing.T, near, far *rig.System) {
		alice, bob := join(t, near, "tcp", "alice"), far.Phone("bob")
		invite := privateCall(alice, bob.User())
		for i := range 20 {
			call := alice.begin(alice.psi())
			call.send("INVITE", invite)
			for range i % 5 { // a varying head start
				alice.do(200, "OPTIONS", content{})
			}
			call.send("CANCEL", content{})
			if status := call.final("INVITE").status(); status == 200 {
				call.do(200, "BYE", content{})
			} else {
				same(t, "the answer to a cancelled INVITE", status, 487)
			}
		}
		near.AwaitNone("/v1/calls", nil)
		far.AwaitNone("/v1/calls", nil)
		rig.Eventually(t, "bob's calls to end", func() bool { return len(bob.Calls()) == 0 })
	})
}

func privateCall(p *peer, callee string) content {
	return multipart(p.ports().sdp("mc_priority=5"), info("session-type", "private"), content{
		"application/resource-lists+xml\r\nContent-Disposition: recipient-list",
		`<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="` + callee + `"/></list></resource-lists>`,
	})
}

func TestCompactHeaderNames_RFC3261_7_3_3(t *testing.T) {
	s := server(t, nil)
	fire := s.ID("fire")
	for _, transport := range []string{"udp", "tcp"} {
		bob := newPeer(t, s.Address(transport), s.ID("bob"))
		bob.compact = true
		bob.register().affiliate(200, bob.from, "urn:uuid:"+transport, fire)
		media, call := bob.ports(), bob.begin(bob.psi())
		holds(t, call.do(200, "INVITE", multipart(media.sdp("mc_priority=5"), groupCall(fire)), "Supported: timer", "Session-Expires: 600"), "Session-Expires: 600;refresher=uac")
		alice := s.Phone("alice").Join(fire)
		say(t, alice.Answered(fire), high)
		media.awaitSpeech()
		call.do(200, "BYE", content{})
		rig.Must(t, alice.LogOff(rig.Context(t)))
	}
}

func TestProtectedMediaIsRefused_TS33180_7(t *testing.T) {
	s := server(t, nil)
	fire := s.ID("fire")
	alice, bob := join(t, s, "udp", "alice"), s.Phone("bob").Join(fire)
	const unsupported = "end-to-end media protection is not supported"
	plain := alice.ports().sdp("mc_priority=5")
	mikey := content{plain.kind, strings.Replace(plain.text, "m=audio", "a=key-mgmt:mikey AQAFgAAAAAA=\r\nm=audio", 1)}
	srtp := content{plain.kind, strings.Replace(plain.text, "RTP/AVP", "RTP/SAVP", 1)}
	for _, offer := range []content{mikey, srtp} {
		holds(t, alice.do(488, "INVITE", multipart(offer, groupCall(fire))), unsupported)
	}
	call := alice.begin(alice.psi())
	call.do(200, "INVITE", multipart(plain, groupCall(fire)))
	bob.Answered(fire)
	rig.Next[client.Invited](bob)
	rig.None[client.Invited](bob)
	holds(t, call.do(488, "INVITE", mikey), unsupported)
	call.do(200, "BYE", content{})
}

// Behind NAT, nothing that a peer is told to use may be our own address.
func TestAdvertisedAddress(t *testing.T) {
	t.Parallel()
	s, public := rig.NewSystem(t, "county.example.org"), rig.Host()
	s.SIP = fmt.Sprintf("advertise: %s:15060", public)
	s.Start(directory(s, nil) + fmt.Sprintf("media: {advertise: %s}", public))
	alice, bob := join(t, s, "udp", "alice"), join(t, s, "tcp", "bob")
	answer := alice.do(200, "INVITE", multipart(alice.ports().sdp("mc_priority=5"), groupCall(s.ID("fire"))))
	invitation := bob.receive("INVITE", "")
	holds(t, invitation, fmt.Sprintf("Via: SIP/2.0/TCP %s:15060;", public))
	for _, m := range []message{answer, invitation} {
		holds(t, m, fmt.Sprintf("@%s:15060", public), fmt.Sprintf("c=IN IP4 %s\r", public))
		same(t, "our own address", m.find(`(`+s.Host.String()+`)\b`), "")
	}
}

// The client shows an address at which nothing listens; its requests and media come from another.
func TestClientBehindNAT(t *testing.T) {
	s := server(t, nil)
	fire := s.ID("fire")
	hidden := func(transport string) func(*client.Config) {
		return func(c *client.Config) { c.Server, c.Advertise = s.Address(transport), rig.Host() }
	}
	alice, bob := s.Phone("alice", hidden("udp")).Join(fire), s.Phone("bob", hidden("tcp")).Join(fire)
	converse(t, alice, alice.Call(fire), bob, bob.Answered(fire))
}

func TestIPv6(t *testing.T) {
	t.Parallel()
	probe, err := net.ListenUDP("udp6", net.UDPAddrFromAddrPort(netip.MustParseAddrPort("[::1]:0")))
	if err != nil {
		t.Skipf("this machine has no ::1: %v", err)
	}
	probe.Close()
	s := rig.NewSystem(t, "county.example.org")
	s.Listen = []string{"udp://[::1]:0", "tcp://[::1]:0", "udp://127.0.0.1:0"}
	s.Start(directory(s, nil))
	fire, at := s.ID("fire"), func(i int) func(*client.Config) {
		return func(c *client.Config) { c.Server = s.Node.SIPAddresses()[i] }
	}
	alice, bob, carol := s.Phone("alice", at(0)).Join(fire), s.Phone("bob", at(1)).Join(fire), s.Phone("carol", at(2)).Join(fire)
	call := alice.Call(fire)
	holds(t, message(call.Info().Session), "@[::1]:")
	converse(t, alice, call, bob, bob.Answered(fire))
	hears(t, carol, alice.User(), high) // on IPv4
}
