package links

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

func TestLinksStartWithTheirPeersDownAndJoinTheRunningCall(t *testing.T) {
	s, p := newSite(t), &state{ends: newEnds(), t: t}
	hill, tunnel := &channel{ends: newEnds(), t: t, kind: "usrp"}, &channel{ends: newEnds(), t: t, kind: "bsi"}
	s.Start(s.yaml(plan{links: []string{p.asLink("timeout: 1s"), hill.asLink(), tunnel.asLink()}, groups: []string{"fire state/201 usrp/1 bsi/1"}}))
	alice, bob := s.phone("alice", "fire"), s.phone("bob", "fire")
	call := alice.Call(s.ID("fire"))
	alice.Say(call, speech.Trooper)
	bob.Hears(alice.User(), speech.Trooper)
	for _, link := range s.List("/v1/links", nil) {
		if link["state"] != "down" || link["detail"] == nil {
			t.Errorf("with no peer: %v", link)
		}
	}

	p.start(false)
	hill.start(false)
	tunnel.start(false)
	s.AwaitNone("/v1/links", rig.Object{"state": "down"})
	p.ready(s.System, theirs)
	alice.Say(call, speech.Lookout)
	p.hears(theirs, aliceRadio, speech.Lookout)
	hill.hears(speech.Lookout)
	tunnel.hears(speech.Lookout)
}

func socket(t *testing.T, from netip.AddrPort) *net.UDPConn {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(from))
	rig.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

func send(t *testing.T, conn *net.UDPConn, to netip.AddrPort, data string) {
	_, err := conn.WriteToUDPAddrPort([]byte(data), to)
	rig.Must(t, err)
}

func sipRequest(method, uri, body string) string {
	return strings.ReplaceAll(fmt.Sprintf(`%[1]s %[2]s SIP/2.0
Via: SIP/2.0/UDP 03.ad5.bee07.p25dr;branch=z9hG4bK%[1]s
Max-Forwards: 70
From: <%[2]s>;tag=1
To: <%[2]s>
Call-ID: %[1]s@03.ad5.bee07.p25dr
CSeq: 1 %[1]s
Contact: <sip:03.ad5.bee07.p25dr>
Priority: 4;a
Content-Type: application/sdp
Content-Length: %[3]d

%[4]s`, method, uri, len(body)+strings.Count(body, "\n"), body), "\n", "\r\n")
}

func TestStrangersAndMalformedPacketsAreCountedAndHarmNothing(t *testing.T) {
	s, p, hill, tunnel := newSite(t), newState(t), newChannel(t, "usrp", false), newChannel(t, "bsi", false)
	s.start(plan{links: []string{p.asLink(""), hill.asLink(), tunnel.asLink()}, groups: []string{"fire state/201 usrp/1 bsi/1"}})
	p.ready(s.System, theirs)
	options, voice := sipRequest("OPTIONS", "sip:02.ad5.bee07.p25dr", ""), "USRP"+strings.Repeat("\x00", 11)+"\x01"+strings.Repeat("\x00", 336)
	for name, c := range map[string]struct {
		ends
		wellFormed string
	}{"state": {p.ends, options}, "usrp": {hill.ends, voice}, "bsi": {tunnel.ends, options}} {
		send(t, socket(t, netip.AddrPortFrom(rig.Host(), 0)), c.link, c.wellFormed)
		send(t, socket(t, netip.AddrPortFrom(c.peer.Addr(), 0)), c.link, "INVITE neither SIP nor USRP\r\n\r\n")
		rig.Eventually(t, name+" to count both", func() bool {
			drops, _ := s.Await("/v1/links", rig.Object{"name": name, "received": 0})["drops"].(map[string]any)
			return rig.Object(drops).Has(rig.Object{"wrong-source": 1, "malformed": 1})
		})
	}
	p.say(theirs, speech.Trooper)
	hill.hears(speech.Trooper)
	tunnel.hears(speech.Trooper)
}

func TestISSIAnswersOPTIONSAndRefusesHalfRate(t *testing.T) {
	s, p := newSite(t), &state{ends: newEnds(), t: t}
	conn := socket(t, p.peer)
	s.Start(s.yaml(plan{links: []string{p.asLink("")}, groups: []string{"patrol state/201"}}))
	rig.Must(t, conn.SetReadDeadline(time.Now().Add(rig.Patience)))
	read := func(want func(message string) bool) string {
		for buf := make([]byte, 4096); ; {
			n, err := conn.Read(buf)
			if rig.Must(t, err); want(string(buf[:n])) {
				return string(buf[:n])
			}
		}
	}
	read(func(m string) bool { return strings.HasPrefix(m, "REGISTER ") }) // so it is listening
	final := func(m string) bool { return strings.HasPrefix(m, "SIP/2.0 ") && !strings.HasPrefix(m, "SIP/2.0 1") }

	send(t, conn, p.link, sipRequest("OPTIONS", "sip:02.ad5.bee07.p25dr", ""))
	if answer := read(final); !strings.HasPrefix(answer, "SIP/2.0 200") {
		t.Errorf("OPTIONS got %s", answer)
	}
	send(t, conn, p.link, sipRequest("INVITE", "sip:bee07ad500c9@p25dr;user=TIA-P25-SG", fmt.Sprintf(
		"v=0\no=- 1 1 IN IP4 %[1]s\ns=TIA-P25-Groupcall\nc=IN IP4 %[1]s\nt=0 0\nm=audio 25000 RTP/AVP 101\na=rtpmap:101 X-TIA-P25-AMBE/8000\n", p.peer.Addr())))
	if answer := read(final); !strings.HasPrefix(answer, "SIP/2.0 488") || !strings.Contains(strings.ToLower(answer), "full") {
		t.Errorf("half rate got %s", answer)
	}
}
