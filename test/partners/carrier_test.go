package partners

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
	"github.com/crosspatch-iwf/crosspatch/test/internal/sipp"
)

// carrier is a partner that shares no code with the product. SIPp speaks its SIP, one
// run to a transaction, and its floor messages are spelt out here from TS 24.380 §8.
// The county has its usual users and groups: see [federation].
type carrier struct {
	t      *testing.T
	county *rig.System
	host   netip.Addr // from which it sends, and where it has its media
	path   *tap
	floor  *net.UDPConn

	mu      sync.Mutex
	waiting []expected
	byCall  map[string]netip.Addr
}

// expected is a run of SIPp that waits for a request.
type expected struct {
	pattern string
	host    netip.Addr
}

func carriers(name string) string { return "sip:" + name + "@carrier.example.net" }

func withCarrier(t *testing.T, test func(t *testing.T, c *carrier)) {
	t.Parallel()
	c := &carrier{t: t, county: rig.NewSystem(t, "county.example.org"), host: rig.Host(), byCall: map[string]netip.Addr{}}
	c.path = newTap(t, c.county.Host, c.route)
	t.Cleanup(c.county.Stop)
	var err error
	c.floor, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(c.host, 40002)))
	rig.Must(t, err)
	t.Cleanup(func() { _ = c.floor.Close() })
	c.county.Start(usersYAML(c.county, []string{"alice", "bob"}) +
		(&federation{}).groupsYAML(c.county, []*rig.System{c.county, {Domain: "carrier.example.net"}}, terms{}) +
		fmt.Sprintf("partners: [{domain: carrier.example.net, address: %q, sources: [%s], probe_interval: 1h}]", c.path.address, c.host))
	c.county.Await("/v1/partners", rig.Object{"state": "up"})
	test(t, c)
	validateXML(t, c.path)
}

// route gives each new request to the first run that waits for it. It answers by itself what no scenario is about.
func (c *carrier) route(m message, back io.Writer) netip.Addr {
	if m.has(`^(OPTIONS|BYE) `, `Content-Length: 0\r`) {
		_, _ = fmt.Fprintf(back, "SIP/2.0 200 OK\r\nVia: %s\r\nFrom: %s\r\nTo: %s\r\nCall-ID: %s\r\nCSeq: %s\r\nContent-Length: 0\r\n\r\n",
			m.header("Via"), m.header("From"), m.header("To"), m.header("Call-ID"), m.header("CSeq"))
		return netip.Addr{}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	call := m.header("Call-ID")
	if i := slices.IndexFunc(c.waiting, func(e expected) bool { return m.has(e.pattern) }); i >= 0 && !c.byCall[call].IsValid() {
		c.byCall[call] = c.waiting[i].host
		c.waiting = slices.Delete(c.waiting, i, i+1)
	}
	return c.byCall[call]
}

type keys = map[string]string

// expect starts a scenario for the next request that matches. The result waits for it to pass, and returns the request.
func (c *carrier) expect(pattern, scenario string, k keys) func() message {
	c.t.Helper()
	host := rig.Host()
	run := sipp.Start(c.t, sipp.Scenario{File: "testdata/" + scenario + ".xml", Server: "tcp://", Host: host, Keys: k})
	c.mu.Lock()
	defer c.mu.Unlock()
	c.waiting = append(c.waiting, expected{pattern, host})
	return func() message { return message(run.Wait()[0]) }
}

func (c *carrier) expectCall(pattern string) func() message {
	return c.expect(pattern, "answer_call", keys{"floor_ip": c.host.String()})
}

// request is what one of the carrier's functions sends to one of the county's.
type request struct {
	from, to      string // roles
	asserted      string // in place of the sender's PSI
	host          netip.Addr
	info, regroup string
	focus         bool
}

// send returns the final response.
func (c *carrier) send(scenario string, r request) message {
	c.t.Helper()
	received := sipp.Run(c.t, sipp.Scenario{
		File: "testdata/" + scenario + ".xml", Server: c.county.Address("udp"), Host: cmp.Or(r.host, c.host),
		Keys: keys{
			"psi": c.county.ID(r.to), "asserted": cmp.Or(r.asserted, carriers(r.from)), "info": r.info, "regroup": r.regroup,
			"focus": map[bool]string{true: ";isfocus"}[r.focus], "floor_ip": c.host.String(),
		},
	})
	final := message(received[slices.IndexFunc(received, func(m string) bool { return message(m).has(`^SIP/2.0 [2-6]`) })])
	c.path.note(final)
	return final
}

// uri writes an element of mcptt-info (TS 24.379 F.1).
func uri(name, value string) string {
	return fmt.Sprintf(`<%s type="Normal"><mcpttURI>%s</mcpttURI></%[1]s>`, name, value)
}

const prearranged = "<session-type>prearranged</session-type>"

// regroupParams writes the content of mcpttregroup-Params (TS 24.379 F.7).
func regroupParams(action, id string, groups, users []string) string {
	list := func(item string, ids []string) string {
		if ids == nil {
			return ""
		}
		return fmt.Sprintf("<%ss-for-regroup><%[1]s>%s</%[1]s></%[1]ss-for-regroup>", item, strings.Join(ids, "</"+item+"><"+item+">"))
	}
	return "<preconfig-group-id><preconfigured-group>" + carriers("template") + "</preconfigured-group></preconfig-group-id>" +
		"<mcptt-regroup-uri><mcptt-regroup-uri>" + id + "</mcptt-regroup-uri></mcptt-regroup-uri>" +
		list("group", groups) + list("user", users) + "<regroup-action>" + action + "</regroup-action>"
}

// Floor message subtypes and field IDs, TS 24.380 §8.2.2 and §8.2.3.
const (
	floorRequest, floorGranted, floorTaken, floorDeny, floorRelease = 0, 1, 2, 3, 4

	fieldPriority, fieldDuration, fieldGrantedParty, fieldUser, fieldTrackInfo = 0, 1, 4, 6, 11
)

type fields = map[byte]string

// sendFloor sends a floor message to the port that the county's SDP names.
func (c *carrier) sendFloor(sdp message, subtype byte, f fields) {
	c.t.Helper()
	packet := append([]byte{0x80 | subtype, 204, 0, 0, 0xca, 0x22, 0x1e, 0x20}, "MCPT"...)
	for id, value := range f {
		packet = append(append(packet, id, byte(len(value))), value...)
		packet = append(packet, make([]byte, -len(packet)&3)...)
	}
	binary.BigEndian.PutUint16(packet[2:], uint16(len(packet)/4-1))
	port := regexp.MustCompile(`m=application (\d+)`).FindStringSubmatch(string(sdp))[1]
	_, err := c.floor.WriteToUDPAddrPort(packet, netip.MustParseAddrPort(c.county.Host.String()+":"+port))
	rig.Must(c.t, err)
}

// nextFloor returns the fields of the next floor message of a subtype.
func (c *carrier) nextFloor(subtype byte) fields {
	c.t.Helper()
	rig.Must(c.t, c.floor.SetReadDeadline(time.Now().Add(rig.Patience)))
	for buffer := make([]byte, 1500); ; {
		n, err := c.floor.Read(buffer)
		rig.Must(c.t, err)
		if n < 12 || string(buffer[8:12]) != "MCPT" || buffer[0]&0x0f != subtype {
			continue
		}
		f := fields{}
		for rest := buffer[12:n]; len(rest) > 0; rest = rest[(2+int(rest[1])+3)&^3:] {
			f[rest[0]] = string(rest[2 : 2+rest[1]])
		}
		return f
	}
}
