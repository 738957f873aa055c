package features

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto/md5"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// message is a SIP message as text.
type message string

func (m message) body() string {
	_, body, _ := strings.Cut(string(m), "\r\n\r\n")
	return body
}

// find returns the first group of the pattern's first match, or "".
func (m message) find(pattern string) string {
	if match := regexp.MustCompile(pattern).FindStringSubmatch(string(m)); match != nil {
		return match[1]
	}
	return ""
}

func (m message) header(name string) string { return m.find(`(?mi)^` + name + `: *(.*)\r$`) }

func (m message) status() int {
	status, _ := strconv.Atoi(m.find(`^SIP/2.0 (\d+)`))
	return status
}

// element returns the text in an element of mcptt-info, without its wrapper.
func (m message) element(name string) string {
	return m.find(`<` + name + `(?: [^>]*)?>(?:<mcptt\w+>)?([^<]*)`)
}

// peer is a SIP client that shares no code with the product: all that it sends is spelt out here.
type peer struct {
	t       *testing.T
	conn    net.Conn
	reader  *bufio.Reader
	domain  string
	from    string    // its public identity
	compact bool      // it uses the short header names
	unread  []message // what came while it waited for something else
	seen    map[message]bool
}

// newPeer connects from an address of its own to udp:// or tcp://host:port.
func newPeer(t *testing.T, server, from string) *peer {
	t.Helper()
	network, address, _ := strings.Cut(server, "://")
	dialer := net.Dialer{LocalAddr: net.UDPAddrFromAddrPort(netip.AddrPortFrom(rig.Host(), 0))}
	if network == "tcp" {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(rig.Host(), 0))
	}
	conn, err := dialer.DialContext(rig.Context(t), network, address)
	rig.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	_, domain, _ := strings.Cut(from, "@")
	return &peer{t: t, conn: conn, reader: bufio.NewReaderSize(conn, 1<<16), domain: domain, from: from, seen: map[message]bool{}}
}

func (p *peer) host() netip.Addr { return netip.MustParseAddrPort(p.conn.LocalAddr().String()).Addr() }
func (p *peer) psi() string      { return "sip:participating@" + p.domain }

const icsi = "urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"

func (p *peer) contact() string {
	return fmt.Sprintf(`Contact: <sip:ue@%s;transport=%s>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="%s"`, p.conn.LocalAddr(), p.conn.LocalAddr().Network(), icsi)
}

// content is a body and its type.
type content struct{ kind, text string }

func multipart(parts ...content) content {
	var text string
	for _, part := range parts {
		text += "--b1\r\nContent-Type: " + part.kind + "\r\n\r\n" + part.text + "\r\n"
	}
	return content{"multipart/mixed;boundary=b1", text + "--b1--\r\n"}
}

var shortNames = strings.NewReplacer("\nVia:", "\nv:", "\nFrom:", "\nf:", "\nTo:", "\nt:", "\nCall-ID:", "\ni:", "\nContact:", "\nm:",
	"\nContent-Type:", "\nc:", "\nContent-Length:", "\nl:", "\nSupported:", "\nk:", "\nEvent:", "\no:", "\nSession-Expires:", "\nx:", "\nAccept-Contact:", "\na:")

func (p *peer) write(lines []string, body content) {
	p.t.Helper()
	if body.kind != "" {
		lines = append(lines, "Content-Type: "+body.kind)
	}
	head := strings.Join(append(lines, fmt.Sprint("Content-Length: ", len(body.text))), "\r\n")
	if p.compact {
		head = shortNames.Replace(head)
	}
	rig.Must(p.t, failure(io.WriteString(p.conn, head+"\r\n\r\n"+body.text)))
}

func (p *peer) read() message {
	p.t.Helper()
	rig.Must(p.t, p.conn.SetReadDeadline(time.Now().Add(rig.Patience)))
	var head []byte
	for !bytes.HasSuffix(head, []byte("\r\n\r\n")) {
		line, err := p.reader.ReadBytes('\n')
		if err != nil {
			p.t.Fatalf("%s: %v; unread: %q", p.from, err, p.unread)
		}
		head = append(head, line...)
	}
	length, _ := strconv.Atoi(message(head).header("Content-Length"))
	body := make([]byte, length)
	rig.Must(p.t, failure(io.ReadFull(p.reader, body)))
	return message(append(head, body...))
}

// await returns the oldest message that matches. Retransmissions are left out.
func (p *peer) await(match func(message) bool) message {
	p.t.Helper()
	for i := 0; ; i++ {
		for i == len(p.unread) {
			if m := p.read(); !p.seen[m] {
				p.seen[m], p.unread = true, append(p.unread, m)
			}
		}
		if m := p.unread[i]; match(m) {
			p.unread = append(p.unread[:i], p.unread[i+1:]...)
			return m
		}
	}
}

// receive waits for a request that holds the text.
func (p *peer) receive(method, holding string) message {
	p.t.Helper()
	return p.await(func(m message) bool {
		return strings.HasPrefix(string(m), method+" ") && strings.Contains(string(m), holding)
	})
}

// reply answers a request, and returns it.
func (p *peer) reply(req message, status string, body content, headers ...string) message {
	p.t.Helper()
	head, _, _ := strings.Cut(string(req), "\r\n\r\n")
	lines := []string{"SIP/2.0 " + status}
	for line := range strings.SplitSeq(head, "\r\n") {
		switch name, _, _ := strings.Cut(line, ":"); {
		case name == "To" && !strings.Contains(line, "tag="):
			lines = append(lines, line+";tag=peer")
		case name == "To", name == "From", name == "Via", name == "Call-ID", name == "CSeq", name == "Record-Route":
			lines = append(lines, line)
		}
	}
	p.write(append(append(lines, p.contact()), headers...), body)
	return req
}

// exchange is a request and those that follow it under its Call-ID.
type exchange struct {
	*peer
	target, to, id, branch string
	cseq                   int
}

func (p *peer) begin(target string) *exchange {
	return &exchange{peer: p, target: target, to: "<" + target + ">", id: rand.Text()}
}

// send numbers a request, unless it is the ACK or CANCEL of the last.
func (x *exchange) send(method string, body content, headers ...string) {
	x.t.Helper()
	if method != "ACK" && method != "CANCEL" {
		x.cseq, x.branch = x.cseq+1, rand.Text()
	}
	x.write(append([]string{
		method + " " + x.target + " SIP/2.0",
		fmt.Sprintf("Via: SIP/2.0/%s %s;branch=z9hG4bK%s", strings.ToUpper(x.conn.LocalAddr().Network()), x.conn.LocalAddr(), x.branch),
		"Max-Forwards: 70", "From: <" + x.from + ">;tag=" + x.id, "To: " + x.to, "Call-ID: " + x.id,
		fmt.Sprint("CSeq: ", x.cseq, " ", method), x.contact(),
		"P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt",
		`Accept-Contact: *;+g.3gpp.mcptt;+g.3gpp.icsi-ref="` + icsi + `";require;explicit`,
	}, headers...), body)
}

// final waits for the final response, and acknowledges it if need be. A 200 to INVITE starts the dialog.
func (x *exchange) final(method string) message {
	x.t.Helper()
	res := x.await(func(m message) bool {
		return m.status() >= 200 && m.header("Call-ID") == x.id && m.header("CSeq") == fmt.Sprint(x.cseq, " ", method)
	})
	if method == "INVITE" {
		to := x.to
		if x.to = res.header("To"); res.status() == 200 {
			x.target, x.branch, to = res.find(`\nContact: <([^>]*)>`), rand.Text(), x.to
		}
		x.send("ACK", content{})
		x.to = to
	}
	return res
}

// do sends a request, and fails the test unless it ends with the status.
func (x *exchange) do(status int, method string, body content, headers ...string) message {
	x.t.Helper()
	x.send(method, body, headers...)
	res := x.final(method)
	if res.status() != status {
		x.t.Fatalf("%s from %s got, in place of %d:\n%s", method, x.from, status, res)
	}
	return res
}

// do sends a request to the participating function.
func (p *peer) do(status int, method string, body content, headers ...string) message {
	p.t.Helper()
	return p.begin(p.psi()).do(status, method, body, headers...)
}

// authorization answers a challenge in a user's name (RFC 2617 §3.2.2).
func authorization(challenge message, user, method, uri string) string {
	hash := func(parts ...string) string { return fmt.Sprintf("%x", md5.Sum([]byte(strings.Join(parts, ":")))) }
	realm, nonce := challenge.find(`realm="([^"]*)"`), challenge.find(`nonce="([^"]*)"`)
	return fmt.Sprintf(`Authorization: Digest username=%q, realm=%q, nonce=%q, uri=%q, qop=auth, nc=00000001, cnonce="c", response=%q`,
		user, realm, nonce, uri, hash(hash(user, realm, rig.Password), nonce, "00000001", "c", "auth", hash(method, uri)))
}

func (p *peer) registration() *exchange {
	x := p.begin("sip:" + p.domain)
	x.to = "<" + p.from + ">"
	return x
}

// register logs in by digest.
func (p *peer) register() *peer {
	p.t.Helper()
	x := p.registration()
	challenge := x.do(401, "REGISTER", content{})
	x.do(200, "REGISTER", content{}, authorization(challenge, message(p.from).find(`sip:(.*)@`), "REGISTER", x.target))
	return p
}

// info writes mcptt-info from names and values, in the order given.
func info(pairs ...string) content {
	text := `<?xml version="1.0" encoding="UTF-8"?><mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>`
	for i := 0; i < len(pairs); i += 2 {
		name, value := pairs[i], pairs[i+1]
		if name == "session-type" {
			text += "<session-type>" + value + "</session-type>"
			continue
		}
		wrapper := cmp.Or(map[string]string{"mcptt-client-id": "mcpttString"}[name], map[string]string{"true": "mcpttBoolean", "false": "mcpttBoolean"}[value], "mcpttURI")
		text += fmt.Sprintf(`<%s type="Normal"><%s>%s</%[2]s></%[1]s>`, name, wrapper, value)
	}
	return content{"application/vnd.3gpp.mcptt-info+xml", text + "</mcptt-Params></mcpttinfo>"}
}

func groupCall(id string, more ...string) content {
	return info(append([]string{"session-type", "prearranged", "mcptt-request-uri", id}, more...)...)
}

// presence writes the affiliations of one client (§9.3.1).
func presence(user, clientID string, groups ...string) content {
	text := `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:mcpttPI10="urn:3gpp:ns:mcpttPresInfo:1.0" entity="` + user + `"><tuple id="` + clientID + `"><status>`
	for _, id := range groups {
		text += `<mcpttPI10:affiliation group="` + id + `"/>`
	}
	return content{"application/pidf+xml", text + "</status></tuple><mcpttPI10:p-id>p-1</mcpttPI10:p-id></presence>"}
}

const forever = "Expires: 4294967295"

// affiliate publishes a user's groups, with the presence document first as MCOP has it.
func (p *peer) affiliate(status int, user, clientID string, groups ...string) message {
	p.t.Helper()
	return p.do(status, "PUBLISH", multipart(presence(user, clientID, groups...), info("mcptt-request-uri", user, "alert-ind", "false")), "Event: presence", forever)
}

// join registers a peer as one of the system's users, in the group fire.
func join(t *testing.T, s *rig.System, transport, name string) *peer {
	t.Helper()
	p := newPeer(t, s.Address(transport), s.ID(name)).register()
	p.affiliate(200, p.from, "urn:uuid:"+name, s.ID("fire"))
	return p
}

// ports are a peer's sockets for speech and floor control.
type ports struct {
	t            *testing.T
	audio, floor *net.UDPConn
}

func (p *peer) ports() ports {
	listen := func() *net.UDPConn {
		conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(p.host(), 0)))
		rig.Must(p.t, err)
		p.t.Cleanup(func() { conn.Close() })
		return conn
	}
	return ports{p.t, listen(), listen()}
}

// sdp describes the ports. Floor parameters go in the fmtp line.
func (m ports) sdp(floor string) content {
	audio := m.audio.LocalAddr().(*net.UDPAddr)
	return content{"application/sdp", fmt.Sprintf("v=0\r\no=- 1 %d IN IP4 %s\r\ns=-\r\nc=IN IP4 %[2]s\r\nt=0 0\r\n"+
		"m=audio %[1]d RTP/AVP 97\r\ni=speech\r\na=rtpmap:97 AMR-WB/16000\r\nm=application %[3]d udp MCPTT\r\na=fmtp:MCPTT %[4]s\r\n",
		audio.Port, audio.IP, m.floor.LocalAddr().(*net.UDPAddr).Port, floor)}
}

func (m ports) next(conn *net.UDPConn, match func([]byte) bool) []byte {
	m.t.Helper()
	rig.Must(m.t, conn.SetReadDeadline(time.Now().Add(rig.Patience)))
	for packet := make([]byte, 1500); ; {
		n, err := conn.Read(packet)
		rig.Must(m.t, err)
		if n >= 12 && match(packet[:n]) {
			return packet[:n]
		}
	}
}

// awaitSpeech waits for RTP under the payload type of its SDP.
func (m ports) awaitSpeech() {
	m.t.Helper()
	m.next(m.audio, func(packet []byte) bool { return packet[1]&0x7f == 97 && len(packet) > 12+17 })
}

// awaitTaken returns the fields of the next Floor Taken (TS 24.380 §8.1.3, §8.2.9): their IDs in order, and their values.
func (m ports) awaitTaken() (ids []byte, values map[byte]string) {
	m.t.Helper()
	fields := m.next(m.floor, func(packet []byte) bool { return packet[0]&0xf == 2 && string(packet[8:12]) == "MCPT" })[12:]
	for values = map[byte]string{}; len(fields) > 0; fields = fields[(2+int(fields[1])+3)&^3:] {
		ids, values[fields[0]] = append(ids, fields[0]), string(fields[2:2+fields[1]])
	}
	return ids, values
}
