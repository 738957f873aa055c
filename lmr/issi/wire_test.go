package issi_test

import (
	"encoding/hex"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/internal/capture"
)

// equipment plays a peer from literal messages, and shares no code with the
// link. Like the equipment in NIST's traces, it sends from a port on which it
// does not listen.
type equipment struct {
	*gateway
	in, out, rtp *net.UDPConn
	link, media  netip.AddrPort
	sent         int
}

const group = "<sip:bee07ad50333@p25dr;user=TIA-P25-SG>"

// startEquipment runs a link that carries talkgroup 0x333, and answers its first request.
func startEquipment(t *testing.T, home bool, cfg issi.Config) *equipment {
	t.Helper()
	t.Parallel()
	e := &equipment{in: socket(t, "127.0.0.1"), out: socket(t, "127.0.0.1"), rtp: socket(t, "127.0.0.1")}
	cfg.Address, cfg.LocalRFSS, cfg.PeerRFSS = e.in.LocalAddr().String(), "02.ad5.bee07", "03.ad5.bee07"
	cfg.Keepalive, cfg.Timeout = time.Hour, patience
	if home {
		cfg.Home = []lmr.TalkgroupID{0x333}
	}
	e.gateway = startLink(t, cfg, 0x333)
	if !home {
		register := e.expect("REGISTER sip:03.ad5.bee07.p25dr ", "Via: SIP/2.0/UDP 02.ad5.bee07.p25dr:", "To: "+group,
			"Contact: <sip:bee07ad50333@02.ad5.bee07.p25dr;user=TIA-P25-SG>", "Expires: 86400")
		e.reply(register, "200 OK", "Expires: 864000\n", "")
		e.await(up)
		return e
	}
	e.reply(e.expect("REGISTER", "r-force:1"), "404 Not Found", "", "")
	e.request("REGISTER", "Contact: <sip:bee07ad50333@03.ad5.bee07.p25dr;user=TIA-P25-SG>\nExpires: 600\n", "")
	e.expect("SIP/2.0 200", "Expires: 600", "g-ecap:1")
	e.await(lmr.Affiliated{Talkgroup: 0x333})
	return e
}

func (e *equipment) read(conn *net.UDPConn, what string) ([]byte, netip.AddrPort) {
	e.Helper()
	buf := make([]byte, 4096)
	e.must(conn.SetReadDeadline(time.Now().Add(patience)))
	n, from, err := conn.ReadFromUDPAddrPort(buf)
	if err != nil {
		e.Fatalf("waiting for %s: %v", what, err)
	}
	return buf[:n], from
}

// expect passes over messages until one begins with start, and checks that it has all of parts.
func (e *equipment) expect(start string, parts ...string) string {
	e.Helper()
	for {
		b, from := e.read(e.in, start)
		if e.link = from; !strings.HasPrefix(string(b), start) {
			continue
		}
		for _, part := range parts {
			if !strings.Contains(string(b), part) {
				e.Fatalf("no %q in:\n%s", part, b)
			}
		}
		if port := regexp.MustCompile(`m=audio (\d+)`).FindSubmatch(b); port != nil {
			e.media = netip.MustParseAddrPort("127.0.0.1:" + string(port[1]))
		}
		return string(b)
	}
}

func (e *equipment) write(conn *net.UDPConn, to netip.AddrPort, b []byte) {
	e.Helper()
	_, err := conn.WriteToUDPAddrPort(b, to)
	e.must(err)
}

func (e *equipment) send(head, body string) {
	e.Helper()
	crlf := strings.NewReplacer("\r\n", "\r\n", "\n", "\r\n").Replace
	if strings.HasPrefix(body, "v=0") {
		head += "Content-Type: application/sdp\n"
	}
	e.write(e.out, e.link, fmt.Appendf(nil, "%sContent-Length: %d\r\n\r\n%s", crlf(head), len(crlf(body)), crlf(body)))
}

func (e *equipment) request(method, headers, body string) {
	e.Helper()
	e.sent++
	e.send(fmt.Sprintf("%s sip:bee07ad50333@p25dr;user=TIA-P25-SG SIP/2.0\nVia: SIP/2.0/udp 03.ad5.bee07.p25dr;branch=z9hG4bK%[2]d\n"+
		"From: %[3]s;tag=1\nTo: %[3]s\nCall-ID: %[2]d\nCSeq: 1 %[1]s\n%[4]s", method, e.sent, group, headers), body)
}

func line(message, name string) string {
	return regexp.MustCompile(`(?m)^` + name + `: [^\r]*`).FindString(message)
}

func (e *equipment) reply(request, status, headers, body string) {
	e.Helper()
	to := line(request, "To")
	if !strings.Contains(to, "tag=") {
		to += ";tag=2"
	}
	lines := []string{"SIP/2.0 " + status, line(request, "Via"), line(request, "From"), to, line(request, "Call-ID"), line(request, "CSeq")}
	e.send(strings.Join(lines, "\n")+"\n"+headers, body)
}

// inDialog sends a request in the call that the link answered with ok.
func (e *equipment) inDialog(ok, method string, cseq int, headers, body string) {
	e.Helper()
	e.sent++
	e.send(fmt.Sprintf("%s sip:bee07ad50333@p25dr;user=TIA-P25-SG SIP/2.0\nVia: SIP/2.0/udp 03.ad5.bee07.p25dr;branch=z9hG4bK%d\n%s\n%s\n%s\nCSeq: %d %[1]s\n%[7]s",
		method, e.sent, line(ok, "From"), line(ok, "To"), line(ok, "Call-ID"), cseq, headers), body)
}

func (e *equipment) port() int { return e.rtp.LocalAddr().(*net.UDPAddr).Port }

func sdp(port int) string {
	return fmt.Sprintf("v=0\no=- 1 1 IN IP4 127.0.0.1\ns=TIA-P25-GroupCall\nc=IN IP4 127.0.0.1\nt=0 0\n"+
		"m=audio %d RTP/AVP 100\na=rtpmap:100 X-TIA-P25-IMBE/8000\n", port)
}

// call sets up a group call and returns the link's answer.
func (e *equipment) call(priority string) string {
	e.Helper()
	e.request("INVITE", "Priority: "+priority+"\n", sdp(e.port()))
	ok := e.expect("SIP/2.0 200", "a=rtpmap:100 X-TIA-P25-IMBE/8000")
	e.inDialog(ok, "ACK", 1, "", "")
	return ok
}

func (e *equipment) packet(seq int, payload string) []byte {
	b, err := hex.DecodeString(fmt.Sprintf("8064%04x0000000000000001", seq) + strings.ReplaceAll(payload, " ", ""))
	e.must(err)
	return b
}

func (e *equipment) sendRTP(seq int, payload string) { e.write(e.rtp, e.media, e.packet(seq, payload)) }

// expectRTP passes over packets until one has this payload.
func (e *equipment) expectRTP(payload string) []byte {
	e.Helper()
	for {
		if b, _ := e.read(e.rtp, payload); hex.EncodeToString(b[12:]) == strings.ReplaceAll(payload, " ", "") {
			return b[:12]
		}
	}
}

// progress is frame n, below 8, of unit 197's spurt.
func progress(options string, n int) string {
	return fmt.Sprintf("83 81000004 8b000008 8000000e 02%s0400 bee07ad50000c504 c%d %x 0000", options, 2+n, speech(n + 1)[n].Data)
}

const endOfSpurt = "01 81000004 03040400"

func (e *equipment) transmit(t lmr.Transmission) <-chan error {
	return background(func() error {
		stream, err := e.Transmit(e.ctx, t)
		if err != nil {
			return err
		}
		defer stream.Close()
		return stream.Write(speech(1)[0])
	})
}

func TestServingOnTheWire(t *testing.T) {
	e := startEquipment(t, false, issi.Config{Priority: 5, HangTime: 2 * time.Second})
	done := e.transmit(emergency(phone(0x333)))
	// A home that has restarted knows of no registration.
	e.reply(e.expect("INVITE"), "403 Forbidden", "", "")
	e.reply(e.expect("REGISTER"), "200 OK", "", "")
	invite := e.expect("INVITE sip:bee07ad50333@p25dr;user=TIA-P25-SG ", "Priority: 5;e", "Route: <sip:TIA-P25-Groupcall@03.ad5.bee07.p25dr;lr>")
	e.reply(invite, "200 OK", "", sdp(e.port()))
	e.expect("ACK")
	header := e.expectRTP("02 81000004 8b000008 0085040a bee07ad5 001b58 25")
	same(t, "8064 00000002", fmt.Sprintf("%x %x", header[:2], header[8:]))
	e.sendRTP(1, "01 81000004 01000400")
	e.must(<-done)
	e.expectRTP(fmt.Sprintf("84 81000004 8b000008 85000012 8000000e 0285040a bee07ad5001b5825 %018x 800000000333f7e010 c2%x0000", 0, "frame     0"))
	e.expectRTP("01 81000004 0385040a")

	done = e.transmit(phone(0x333))
	e.reply(e.expect("INVITE", "CSeq: 2 INVITE", "Priority: 5;a"), "200 OK", "", sdp(e.port()))
	e.expectRTP("02 81000004 8b000008 0005080a bee07ad5 001b58 05")
	e.sendRTP(2, "01 81000004 08000800")
	e.fails(<-done, lmr.ErrDenied)
	e.reply(e.expect("BYE"), "200 OK", "", "")
}

func TestLossAndRubbish(t *testing.T) {
	e := startEquipment(t, true, issi.Config{})
	e.call("4;a")
	stranger := socket(t, "127.0.0.2")
	e.write(stranger, e.media, e.packet(65533, endOfSpurt))
	e.write(stranger, e.link, []byte("OPTIONS sip:x SIP/2.0\r\n\r\n"))
	e.write(e.out, e.link, []byte("rubbish"))
	e.write(e.rtp, e.media, []byte("rubbish"))
	e.sendRTP(9, "01 81000004")
	for _, n := range []int{0, 1, 1, 2, 5} { // and its end is lost
		e.sendRTP(n, progress("04", n))
	}
	want := speech(6)
	want[3].Data, want[4].Data = nil, nil
	same(t, want, e.next().rest())
	same(t, map[string]uint64{"wrong-source": 2, "malformed": 3, "duplicate": 1, "lost": 2}, e.Status().Drops)

	e.sendRTP(6, progress("44", 0))
	e.await(lmr.Skipped{Transmission: lmr.Transmission{Source: 197, Talkgroup: 0x333}, Reason: "encrypted"})
	same(t, 0, len(e.received))
}

func TestRefusals(t *testing.T) {
	e := startEquipment(t, true, issi.Config{})
	e.request("OPTIONS", "", "")
	e.expect("SIP/2.0 200", "Allow: INVITE")
	e.request("INVITE", "", strings.ReplaceAll(sdp(e.port()), "IMBE", "HalfRate"))
	e.expect("SIP/2.0 488", `Warning: 305 02.ad5.bee07.p25dr "Only full-rate IMBE`)
	e.request("INVITE", "Priority: urgent\n", sdp(e.port()))
	e.expect("SIP/2.0 400", "priority 'urgent'")

	const other = "REGISTER sip:02.ad5.bee07.p25dr SIP/2.0\nVia: SIP/2.0/UDP %s.p25dr;branch=z9hG4bK%s\nFrom: <sip:a@p25dr>;tag=1\nTo: <sip:%[2]s@p25dr;user=TIA-P25-%s>\nCall-ID: x\nCSeq: 1 REGISTER\n"
	e.send(fmt.Sprintf(other, "09.ad5.bee07", "bee07ad50333", "SG"), "")
	e.expect("SIP/2.0 403", "not the RFSS")
	e.send(fmt.Sprintf(other, "03.ad5.bee07", "abcde0020333", "SG"), "")
	e.expect("SIP/2.0 404", "TIA-P25-ISSI-21")
	e.send(fmt.Sprintf(other, "03.ad5.bee07", "bee07ad50000c5", "SU"), "")
	e.expect("SIP/2.0 403", "TIA-P25-ISSI-1C")

	e.request("REGISTER", "Contact: <sip:bee07ad50333@03.ad5.bee07.p25dr>;expires=1\n", "")
	e.await(lmr.Deaffiliated{Talkgroup: 0x333}) // when it lapses
	e.request("INVITE", "", sdp(e.port()))
	e.expect("SIP/2.0 403", "TIA-P25-ISSI-19")
}

func TestRefusedCalls(t *testing.T) {
	e := startEquipment(t, true, issi.Config{})
	for _, c := range []struct {
		status, body string
		want         error
	}{
		{"486 Busy Here", "", lmr.ErrBusy},
		{"403 Forbidden", "", lmr.ErrDenied},
		{"488 Not Acceptable Here", "", lmr.ErrUnsupported},
		{"200 OK", strings.ReplaceAll(sdp(e.port()), "IMBE", "HalfRate"), lmr.ErrUnsupported},
		{"404 Not Found", "", lmr.ErrDown},
	} {
		done := e.transmit(phone(0x333))
		e.reply(e.expect("INVITE sip:bee07ad50333@03.ad5.bee07.p25dr;user=TIA-P25-SG "), c.status, "", c.body)
		e.expect("ACK")
		e.fails(<-done, c.want)
	}
	e.await(lmr.Deaffiliated{Talkgroup: 0x333})
}

func TestNoFreeMediaPort(t *testing.T) {
	port := 1
	for port%2 == 1 {
		port = socket(t, "127.0.0.1").LocalAddr().(*net.UDPAddr).Port
	}
	e := startEquipment(t, true, issi.Config{FirstPort: uint16(port), LastPort: uint16(port)})
	e.request("INVITE", "", sdp(e.port()))
	e.expect("SIP/2.0 606", "No RTP Resource")
	e.refused(phone(0x333), lmr.ErrDown)
}

func TestCollisions(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		home     bool
		priority string
		weWin    bool
	}{{true, "4;a", true}, {true, "5;a", false}, {true, "1;e", false}, {false, "4;a", false}, {false, "3;a", true}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			e := startEquipment(t, c.home, issi.Config{})
			done := e.transmit(phone(0x333))
			invite := e.expect("INVITE", "Priority: 4;a")
			if c.weWin {
				e.request("INVITE", "Priority: "+c.priority+"\n", sdp(e.port()))
				e.expect("SIP/2.0 603", "TIA-P25-ISSI-28")
				e.reply(invite, "200 OK", "", sdp(e.port()))
			} else {
				e.call(c.priority)
				e.reply(invite, "603 Decline", "", "")
			}
			if !c.home {
				e.expectRTP("02 81000004 8b000008 0004040a bee07ad5 001b58 04")
				e.sendRTP(1, "01 81000004 01000400")
			}
			e.must(<-done)
			e.expectRTP(map[bool]string{true: "01 81000004 0304020a", false: "01 81000004 0304040a"}[c.home])
		})
	}
}

func TestConfirmedCallWaitsForResources(t *testing.T) {
	e := startEquipment(t, true, issi.Config{})
	const contentType = "Content-Type: multipart/mixed;boundary=b\n"
	body := func(port, available int) string {
		return fmt.Sprintf("--b\nContent-Type: application/sdp\n\n%s\n--b\nContent-Type: application/x-tia-p25-issi\n\nc-gct:1\nc-r:%d\n\n--b--", sdp(port), available)
	}
	e.request("INVITE", contentType, body(0, 1))
	ok := e.expect("SIP/2.0 200", "c-resavail:1")
	e.inDialog(ok, "ACK", 1, "", "")
	done := e.transmit(phone(0x333))
	for available := range 2 {
		select {
		case err := <-done:
			t.Fatalf("speech went ahead: %v", err)
		case <-time.After(100 * time.Millisecond):
		}
		e.inDialog(ok, "INVITE", 2+available, "Priority: 4;e\n"+contentType, body(e.port(), available))
		e.inDialog(ok, "ACK", 2+available, "", "")
	}
	e.must(<-done)
	e.expectRTP("02 81000004 8b000008 0404020a bee07ad5 001b58 04")

	e.sendRTP(1, progress("04", 0))
	r := e.next()
	same(t, true, r.Emergency) // by the Priority header alone
	e.inDialog(ok, "BYE", 4, "", "")
	same(t, speech(1), r.rest())
}

// The call of one of NIST's traces, with its addresses changed to ours.
func TestRecordedCall(t *testing.T) {
	messages, packets := capture.SIP(t, capture.Origination), capture.RTP(t, capture.Origination)
	e := startEquipment(t, true, issi.Config{})
	replay := func(i int, ok string) {
		head, body, _ := strings.Cut(string(messages[i].Payload), "\r\n\r\n")
		head = regexp.MustCompile(`Content-(Type|Length):.*\n?`).ReplaceAllString(head, "")
		if ok != "" {
			head = strings.Replace(head, line(head, "To"), line(ok, "To"), 1)
		}
		e.send(head, strings.NewReplacer("10.0.2.25", "127.0.0.1", "25000", fmt.Sprint(e.port())).Replace(body))
	}
	replay(0, "")
	ok := e.expect("SIP/2.0 200", "CSeq: 1006 INVITE")
	replay(3, ok)
	var r *reception
	frames := 0
	for _, p := range packets {
		e.write(e.rtp, e.media, p.Payload)
		const thirdBlockType, imbe = 21, 38
		if len(p.Payload) < imbe+11 || p.Payload[thirdBlockType] != 0x80 {
			continue
		}
		var f codec.Frame
		for open := false; !open; { // a stall of this machine splits the spurt
			if r == nil {
				r = e.next()
			}
			if f, open = take(e.gateway, r.frames, "a frame"); !open {
				r = nil
			}
		}
		same(t, p.Payload[imbe:imbe+11], f.Data)
		frames++
	}
	same(t, 162, frames+len(r.rest()))
	replay(4, ok)
	e.expect("SIP/2.0 200", "CSeq: 1007 BYE")
}
