//go:build linux

package main

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"time"
)

// flood offers ordinary requests at a fixed rate, whatever becomes of them.
type flood struct {
	conn                 *net.UDPConn
	sent                 int
	served, shed, untold atomic.Int64 // untold: any other answer, or a 503 without Retry-After
}

// floodRate is requests a second, several times what two cores can serve.
const floodRate = 20_000

// overload makes emergency calls while registered users publish their affiliations faster than the server can take.
func overload(t *trial) {
	s := t.newSystem("overload")
	w, users := s.addWitness(), s.addUsers("user", t.size(2000, 4), "")
	groups := []string{s.addGroup("day", ""), s.addGroup("night", "")}
	rescues, teams := make([]string, t.size(20, 2)), [][]string{}
	for i := range rescues {
		var members []string
		rescues[i], members = s.addTeam(fmt.Sprint("rescue", i), 2, "")
		teams = append(teams, members)
	}
	s.start()
	f := newFlood(s, users)
	c := s.newCrowd()
	var callers []*handset
	for _, members := range teams {
		callers = append(callers, c.register(members)[0])
	}

	finish := w.start()
	start, rate, cpu, own := time.Now(), float64(t.size(floodRate, 100)), s.cpu(), ownCPU()
	stop := t.meanwhile(func() {
		sleepUntil(time.Now().Add(time.Millisecond))
		for due := int(time.Since(start).Seconds() * rate); f.sent < due; f.sent++ {
			f.publish(s, users[f.sent%len(users)], groups[f.sent/len(users)%2])
		}
	})
	t.sleep(time.Duration(t.size(2000, 20)) * time.Millisecond)
	var through samples
	for i, caller := range callers {
		dialled := time.Now()
		_, granted := caller.call(emergencyCall, rescues[i])
		through = append(through, max(ms(granted.Sub(dialled)), ms(c.last(c.invited, 1).Sub(dialled))))
		t.sleep(150 * time.Millisecond)
	}
	stop()
	elapsed := time.Since(start).Seconds()
	t.note("server CPU", (s.cpu()-cpu).Seconds()/elapsed, cores)
	t.note("generator CPU", (ownCPU()-own).Seconds()/elapsed, cores)
	unanswered := func() int { return f.sent - int(f.served.Load()+f.shed.Load()+f.untold.Load()) }
	for deadline := time.Now().Add(lostAfter); unanswered() > 0 && time.Now().Before(deadline); {
		t.sleep(10 * time.Millisecond)
	}
	t.note("ordinary requests offered", float64(f.sent)/elapsed, perSecond)
	t.note("ordinary requests served", float64(f.served.Load())/elapsed, perSecond)
	t.note("ordinary requests refused with 503 and Retry-After", float64(f.shed.Load())/elapsed, perSecond)
	t.note("ordinary requests unanswered", float64(unanswered())/elapsed, perSecond)
	t.target("ordinary requests answered in any other way", float64(f.untold.Load()), count, 0)
	t.note("emergency call granted and its member invited, median", through.median(), milliseconds)
	t.target("emergency call granted and its member invited, worst", through.worst(), milliseconds, 1000)
	t.note("peak resident memory", s.peakMemory(), megabytes)
	finish()
}

// newFlood registers the users and then takes over their port, from which their requests need no digest.
func newFlood(s *system, users []string) *flood {
	c := s.newCrowd()
	c.register(users)
	c.endpoint.Close()
	conn, err := net.DialUDP("udp", net.UDPAddrFromAddrPort(c.flow.Local), net.UDPAddrFromAddrPort(netip.AddrPortFrom(s.host, 5060)))
	if err != nil {
		s.t.check(err, "opening the flood's socket")
	}
	_ = conn.SetReadBuffer(4 << 20) // what does not fit counts as unanswered
	f := &flood{conn: conn}
	go f.count()
	s.t.atEnd(func() { conn.Close() })
	return f
}

func (f *flood) publish(s *system, user, group string) {
	id := s.id(user)
	body := fmt.Sprintf(`<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity=%q>`+
		`<tuple id="urn:uuid:00000000-0000-4000-8000-000000000000"><status><m:affiliation group=%q/></status></tuple></presence>`, id, group)
	_, err := fmt.Fprintf(f.conn, "PUBLISH %s SIP/2.0\r\nVia: SIP/2.0/UDP %s;branch=z9hG4bK%[3]d\r\nFrom: <%[4]s>;tag=1\r\nTo: <%[4]s>\r\n"+
		"Call-ID: %[3]d\r\nCSeq: 1 PUBLISH\r\nMax-Forwards: 70\r\nEvent: presence\r\nExpires: 4294967295\r\n"+
		"Content-Type: application/pidf+xml\r\nContent-Length: %[5]d\r\n\r\n%[6]s", s.id("participating"), f.conn.LocalAddr(), f.sent, id, len(body), body)
	s.t.check(err, "publishing")
}

// count sorts the answers until the socket closes.
func (f *flood) count() {
	for buffer := make([]byte, 4096); ; {
		n, err := f.conn.Read(buffer)
		switch answer := buffer[:n]; {
		case err != nil:
			return
		case bytes.HasPrefix(answer, []byte("SIP/2.0 200")):
			f.served.Add(1)
		case bytes.HasPrefix(answer, []byte("SIP/2.0 503")) && bytes.Contains(answer, []byte("\r\nRetry-After:")):
			f.shed.Add(1)
		default:
			f.untold.Add(1)
		}
	}
}
