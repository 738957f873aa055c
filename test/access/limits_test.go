package access

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

func padding(size int) part { return part{"octet-stream", strings.Repeat("x", size)} }

func TestARegroupOf2000UsersFitsOverTCP(t *testing.T) {
	users := make([]string, 2001)
	for i := range users {
		users[i] = fmt.Sprintf("sip:firefighter-and-paramedic-%d@%s", i, city)
	}
	users[0] = carol
	s := start(t, "")
	p := s.phone("tcp", alice)
	create := func(users []string) message {
		return p.ask(compose("MESSAGE", participating, regroup("create", "sip:storm@"+county, "user", users...)))
	}
	create(users).is(400).has("at most 256 groups or 2000 users")
	create(users[:2000]).is(200)
	s.carol.await("MESSAGE", "sip:storm@")
	s.city.await("MESSAGE", users[1999])
}

func TestOversizedInputIsRefusedAndTheConnectionGoesOn(t *testing.T) {
	s := start(t, "")
	p := s.phone("tcp", alice)
	ping := func(parts ...part) request { return compose("OPTIONS", participating, parts...) }
	nested := func(depth int) request {
		return ping(info("a", strings.Repeat("<a>", depth-3)+strings.Repeat("</a>", depth-3)))
	}
	list := func(entries int) request { return ping(info("a", strings.Repeat("<a/>", entries))) }
	for _, limit := range []struct {
		within, over request
		status       int
		cause        string
	}{
		{ping(padding(2<<20 - 1000)), ping(padding(2 << 20)), 513, "Message Too Large"},
		{nested(32), nested(33), 413, "32 levels"},
		{list(10_000), list(10_001), 413, "10000 entries"},
		{ping(slices.Repeat([]part{padding(1)}, 16)...), ping(slices.Repeat([]part{padding(1)}, 17)...), 413, "16 parts"},
	} {
		p.ask(limit.over).is(limit.status).has(limit.cause)
		p.ask(limit.within).is(200)
	}
	b := s.browser(rig.Host())
	equal(t, "an import of over 64 MiB", b.status(rig.Token, "POST", "/v1/imports/radios?link=none", strings.Repeat("x", 64<<20+1)), 413)
}

func TestAUserWhoIsTooQuickHoldsUpNobody(t *testing.T) {
	s := start(t, "")
	p := s.phone("tcp", alice)
	call := p.join(p.offer())
	// Each of these counts as 257 requests, so the test need not be quick.
	untilRefused := func(r request) (served int) {
		for ; served < 500; served++ {
			if res := p.ask(r); res.status() == 500 {
				res.has("500 requests a second").has("Retry-After: 1")
				return served
			}
		}
		t.Fatalf("no %s was refused", r.method)
		return served
	}
	if served := untilRefused(compose("MESSAGE", participating, padding(1<<20))); served < 5000/257 {
		t.Errorf("refused after %d, within the burst", served)
	}
	untilRefused(call.within("OPTIONS", padding(1<<20)))
	p.ask(call.within("BYE", padding(1<<20))).is(200)
	s.bob.ask(affiliation(bob, fire)).is(200)
}

// refusesOneOf sends a request n times at once, and returns the first refusal.
func (p *peer) refusesOneOf(n int, r request) message {
	p.t.Helper()
	for range n {
		p.send(p.id, r)
	}
	return p.next("refusal", func(m message) bool { return m.status() >= 300 })
}

func TestAUsersCallsAreBounded(t *testing.T) {
	s := start(t, "")
	p := s.phone("tcp", alice)
	// A call on a regroup waits while that forms, and an emergency passes the limits of a profile.
	const storm = "sip:storm@" + county
	s.city.answers("MESSAGE", "", content{})
	p.send(alice, compose("MESSAGE", participating, regroup("create", storm, "group", ems, cityFire)))
	s.city.await("MESSAGE")
	urgent := compose("INVITE", participating, p.offer(), info(target, storm, "emergency-ind", "true"))
	first := p.send(alice, urgent)
	p.next("100", func(m message) bool { return m.status() == 100 })
	p.refusesOneOf(1024, urgent).is(486).has("1024 calls")
	s.bob.join(s.bob.offer())
	first.method, first.content = "CANCEL", content{}
	p.ask(first).is(200)
	rig.Eventually(t, "room for a call", func() bool {
		return p.ask(compose("INVITE", participating, p.offer(), info(kind, "chat", target, fire))).status() == 200
	})
}

func TestAUsersSubscriptionsAreBounded(t *testing.T) {
	s := start(t, "")
	p := s.phone("tcp", alice)
	p.answers("NOTIFY", "", content{}) // so that no fetch ends
	fetch := compose("SUBSCRIBE", participating).with("Event: presence", "Expires: 0")
	p.ask(p.ask(fetch).is(200).within("SUBSCRIBE").with("Event: presence", forever)).is(481)
	p.refusesOneOf(1024, fetch).is(500).has("1024 subscriptions")
	s.bob.ask(fetch).is(200)
	p.conn.Close()
	rig.Eventually(t, "room for a subscription", func() bool { return s.alice.ask(fetch).status() == 200 })
}

// A request that the node remembered would get the same challenge again, and an INVITE's would be repeated.
func TestAStrangersRequestIsNotRemembered(t *testing.T) {
	s := start(t, "")
	stranger := s.dial("udp", rig.Host(), alice)
	r := stranger.send(alice, registration(alice))
	first := stranger.final(alice, r).is(401).header("WWW-Authenticate")
	for tries := 0; stranger.ask(r).is(401).header("WWW-Authenticate") == first; tries++ { // it may overtake the forgetting
		if time.Sleep(10 * time.Millisecond); tries == 500 {
			t.Fatal("the request is remembered")
		}
	}
}

func (s *site) connect(from netip.Addr, to netip.AddrPort, says string) net.Conn {
	conn, err := net.DialTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(from, 0)), net.TCPAddrFromAddrPort(to))
	rig.Must(s.t, err)
	s.t.Cleanup(func() { conn.Close() })
	_, err = io.WriteString(conn, says)
	rig.Must(s.t, err)
	return conn
}

func TestStalledHTTPPeersHoldUpNobody(t *testing.T) {
	s := start(t, "")
	host := rig.Host()
	b := s.browser(host)
	events := b.send(rig.Token, "GET", "/v1/events", "")
	defer events.Body.Close()
	const noBody = "POST /v1/users HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n{"
	oldest := s.connect(host, s.web(), noBody)
	for range 3072 { // all that one address may have
		s.connect(host, s.web(), noBody)
	}
	s.connect(host, s.web(), "GET /healthz HTT")
	s.connect(host, s.web(), "")
	equal(t, "a health check from the same address", b.status("", "GET", "/healthz", ""), 200)
	rig.Must(t, oldest.SetReadDeadline(time.Now().Add(rig.Patience)))
	if _, err := io.ReadAll(oldest); os.IsTimeout(err) {
		t.Error("the oldest stalled request still has its connection")
	}
	s.Regroup("storm", ems, roads)
	defer time.AfterFunc(rig.Patience, func() { events.Body.Close() }).Stop()
	for lines := bufio.NewScanner(events.Body); lines.Text() != "event: regroup-formed"; {
		if !lines.Scan() {
			t.Fatalf("the event stream was cut off: %v", lines.Err())
		}
	}
}

func TestStalledSIPPeersHoldUpNobody(t *testing.T) {
	s := start(t, "")
	p, server := s.phone("tcp", alice), netip.AddrPortFrom(s.Host, 5060)
	const head = "OPTIONS sip:a SIP/2.0\r\nVia: SIP/2.0/TCP a;branch=z9hG4bK1\r\nFrom: <sip:a>\r\nTo: <sip:a>\r\nCall-ID: 1\r\nCSeq: 1 OPTIONS\r\n"
	for range 20 { // more than all strangers together may have under way
		for _, says := range []string{"", head, head + "Content-Length: 2000000\r\n\r\n"} {
			s.connect(p.address().Addr(), server, says)
		}
	}
	s.awaitDrops("sip", "shed", 4)
	p.ask(compose("OPTIONS", participating, padding(1<<20))).is(200)
	s.phone("tcp", bob).ask(affiliation(bob, fire)).is(200)
}
