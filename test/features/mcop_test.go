package features

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// These tests follow what the open-source MCOP client is known, from its source, to send and to need. It was not run.

// mcop logs bob in as MCOP would: over TCP, with a SIP URI as client ID and another ID in the settings.
func mcop(t *testing.T, s *rig.System) *peer {
	t.Helper()
	bob := newPeer(t, s.Address("tcp"), s.ID("bob")).register()
	settings := content{"application/poc-settings+xml", `<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings">` +
		`<entity id="urn:uuid:unrelated"><am-settings><answer-mode>automatic</answer-mode></am-settings></entity></poc-settings>`}
	bob.do(200, "PUBLISH", multipart(info("alert-ind", "false", "mcptt-client-id", bob.from, "mcptt-request-uri", bob.from), settings), "Event: poc-settings", forever)
	bob.do(200, "SUBSCRIBE", info("alert-ind", "false", "mcptt-request-uri", bob.from), "Event: presence", "Accept: application/pidf+xml", forever)
	bob.reply(bob.receive("NOTIFY", ""), "200 OK", content{})
	holds(t, bob.affiliate(200, bob.from, bob.from, s.ID("fire")), "SIP-ETag: ")
	holds(t, bob.reply(bob.receive("NOTIFY", ""), "200 OK", content{}), `group="`+s.ID("fire")+`"`, `status="affiliated"`, ">p-1<")
	return bob
}

func checkReadableByMCOP(t *testing.T, m message) {
	t.Helper()
	boundary := m.find(`Content-Type: multipart/mixed;boundary=(\S+)`)
	parts := strings.Split(m.body(), "--"+boundary)
	if boundary == "" || strings.Count(string(m), "\n") != strings.Count(string(m), "\r\n") {
		t.Fatalf("it is not multipart, or has a bare line feed:\n%s", m)
	}
	for _, part := range parts[1 : len(parts)-1] {
		if !strings.HasPrefix(part, "\r\nContent-Type: ") || strings.Count(part, "\r\n\r\n") != 1 {
			t.Fatalf("a part does not start with its type, or holds a blank line: %q", part)
		}
	}
}

func TestMCOPIsCalled_10_1_1_2_1_2(t *testing.T) {
	s := server(t, keys{"alice": "allow: [share-location]", "bob": "plain_floor: true"})
	fire := s.ID("fire")
	alice, bob := s.Phone("alice", withMedia(client.Media{SendLocation: true})).Join(fire), mcop(t, s)
	rig.Must(t, alice.SetLocation(valparaiso))
	call, media := alice.Call(fire), bob.ports()
	invitation := bob.reply(bob.receive("INVITE", ""), "200 OK", media.sdp("mc_priority=0"))
	checkReadableByMCOP(t, invitation)
	same(t, "the parties", [3]string{invitation.element("mcptt-request-uri"), invitation.element("mcptt-calling-user-id"), invitation.element("mcptt-calling-group-id")},
		[3]string{bob.from, alice.User(), fire})
	same(t, "the priority, of which it reads one digit", invitation.find(`mc_priority=(\d+)`), "5")
	holds(t, invitation, ";isfocus", "+g.3gpp.mcptt;require;explicit", "P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt", "i=speech")

	bob.receive("ACK", "")
	say(t, call, high)
	ids, fields := media.awaitTaken()
	same(t, "the talker", fields[4], alice.User())
	if permission := bytes.IndexByte(ids, 5); slices.Max(ids) > 14 || permission < 0 || bytes.IndexByte(ids, 14) < permission {
		t.Fatalf("Floor Taken has the fields %v; want none above 14, and 5 before 14", ids)
	}
}

// It writes mcptt-info out of order, and puts alert-ind false in everything.
func TestMCOPCalls_10_1_1_2_1_1(t *testing.T) {
	s := server(t, keys{"bob": "allow: [emergency]"})
	fire := s.ID("fire")
	alice, bob := s.Phone("alice").Join(fire), mcop(t, s)
	bob.do(200, "MESSAGE", multipart(locationReport, info("alert-ind", "true", "mcptt-client-id", bob.from, "mcptt-request-uri", fire)))
	same(t, "the receipt", bob.reply(bob.receive("MESSAGE", ""), "200 OK", content{}).element("alert-ind-rcvd"), "true")
	checkLocation(t, alerted(alice, client.Raised).Location, reported)

	ordinary := info("alert-ind", "false", "mcptt-client-id", bob.from, "mcptt-request-uri", fire, "session-type", "prearranged")
	offer, call := bob.ports().sdp("mc_queueing;mc_priority=7;mc_granted;mc_implicit_request"), bob.begin(bob.psi())
	holds(t, call.do(200, "INVITE", multipart(offer, ordinary)), "mc_granted", "mc_priority=5")
	same(t, "the talker", rig.Next[client.FloorTaken](alice).User, bob.from)
	call.do(200, "INVITE", multipart(offer, ordinary))
	bob.do(200, "MESSAGE", multipart(locationReport, info("alert-ind", "false", "mcptt-request-uri", bob.from)))
	call.do(200, "BYE", content{})
	same(t, "groups with an open alert", len(s.List(emergencies, nil)), 1)
}
