package flows

import (
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/icholy/digest"

	"github.com/crosspatch-iwf/crosspatch/internal/testenv"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// handset is a client written out by hand from the specifications' examples.
// It shares no code with the product, and records all that the server sends it.
type handset struct {
	t                 *testing.T
	domain, name      string
	id, psi           string
	server            netip.AddrPort
	sip, audio, floor *socket
	// farAudio and farFloor are the server's ports for its one call.
	farAudio, farFloor netip.AddrPort
	unread             []message
	seen               map[string]bool
}

type socket struct {
	*net.UDPConn
	t        *testing.T
	received []testenv.Datagram
}

func newSocket(t *testing.T, host netip.Addr) *socket {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(host, 0)))
	rig.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return &socket{UDPConn: conn, t: t}
}

func (s *socket) address() netip.AddrPort { return s.LocalAddr().(*net.UDPAddr).AddrPort() }

func (s *socket) send(to netip.AddrPort, data []byte) {
	s.t.Helper()
	_, err := s.WriteToUDPAddrPort(data, to)
	rig.Must(s.t, err)
}

func (s *socket) read() []byte {
	s.t.Helper()
	data := make([]byte, 1<<16)
	rig.Must(s.t, s.SetReadDeadline(time.Now().Add(rig.Patience)))
	n, from, err := s.ReadFromUDPAddrPort(data)
	rig.Must(s.t, err)
	data = slices.Clone(data[:n])
	s.received = append(s.received, testenv.Datagram{From: from.Port(), To: s.address().Port(), Payload: data})
	return data
}

func newHandset(t *testing.T, w *rig.World, name string) *handset {
	host := rig.Host()
	return &handset{
		t: t, domain: w.Server.Domain, name: name, id: w.Server.ID(name), psi: w.Server.ID("participating"),
		server: netip.AddrPortFrom(w.Server.Host, 5060), seen: map[string]bool{},
		sip: newSocket(t, host), audio: newSocket(t, host), floor: newSocket(t, host),
	}
}

// message is a SIP message from the server.
type message struct {
	t    *testing.T
	text string
}

func (m message) find(pattern string) string {
	if match := regexp.MustCompile(pattern).FindStringSubmatch(m.text); match != nil {
		return match[1]
	}
	return ""
}

func (m message) header(name string) string { return m.find(`\r\n` + name + `: ([^\r]*)`) }

func (m message) is(status int) message {
	m.t.Helper()
	if !strings.HasPrefix(m.text, fmt.Sprintf("SIP/2.0 %d ", status)) {
		m.t.Fatalf("want %d, got:\n%s", status, m.text)
	}
	return m
}

func (m message) has(texts ...string) message {
	m.t.Helper()
	for _, text := range texts {
		if !strings.Contains(m.text, text) {
			m.t.Fatalf("want %q in:\n%s", text, m.text)
		}
	}
	return m
}

// next returns the oldest message that matches, leaving out retransmissions.
func (h *handset) next(match func(message) bool) message {
	h.t.Helper()
	for {
		if i := slices.IndexFunc(h.unread, match); i >= 0 {
			m := h.unread[i]
			h.unread = slices.Delete(h.unread, i, i+1)
			return m
		}
		if text := string(h.sip.read()); !h.seen[text] {
			h.seen[text], h.unread = true, append(h.unread, message{h.t, text})
		}
	}
}

func (h *handset) await(method string) message {
	h.t.Helper()
	return h.next(func(m message) bool { return strings.HasPrefix(m.text, method+" ") })
}

const (
	clientID = "urn:uuid:6f1c2a9e-3b7d-4c58-9a10-2e5d8b4f7c31"
	icsi     = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
)

func crlf(text string) string { return strings.ReplaceAll(text, "\n", "\r\n") }

// compose writes a message. Parts are pairs of a type and a content.
func (h *handset) compose(head string, parts ...string) string {
	head = strings.TrimSpace(head) + fmt.Sprintf("\nContact: <sip:%s@%s>;+g.3gpp.mcptt;%s\n", h.name, h.sip.address(), icsi)
	var body string
	if len(parts) == 2 {
		head, body = head+"Content-Type: application/"+parts[0]+"\n", parts[1]
	} else if len(parts) > 2 {
		head += "Content-Type: multipart/mixed;boundary=b1\n"
		for part := range slices.Chunk(parts, 2) {
			body += fmt.Sprintf("--b1\nContent-Type: application/%s\n\n%s\n", part[0], part[1])
		}
		body += "--b1--\n"
	}
	return crlf(fmt.Sprintf("%sContent-Length: %d\n\n%s", head, len(crlf(body)), body))
}

func (h *handset) request(method, uri, headers string, parts ...string) string {
	to := uri
	if method == "REGISTER" {
		to = h.id
	}
	return h.compose(fmt.Sprintf(`%s %s SIP/2.0
Via: SIP/2.0/UDP %s;branch=z9hG4bK%[4]s;rport
Max-Forwards: 70
From: <%[5]s>;tag=a1
To: <%[6]s>
Call-ID: %[4]s
CSeq: 1 %[1]s
P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
Accept-Contact: *;+g.3gpp.mcptt;%[7]s;require;explicit
%[8]s`, method, uri, h.sip.address(), rand.Text(), h.id, to, icsi, headers), parts...)
}

// exchange sends a request and returns its final response, which it acknowledges if need be.
func (h *handset) exchange(request string) message {
	h.t.Helper()
	h.sip.send(h.server, []byte(request))
	sent := message{h.t, request}
	res := h.next(func(m message) bool {
		return m.header("Call-ID") == sent.header("Call-ID") && m.find(`^SIP/2.0 ([2-6])`) != ""
	})
	if strings.HasPrefix(request, "INVITE") {
		uri, via := sent.find(`^INVITE (\S+)`), sent.header("Via")
		if strings.HasPrefix(res.text, "SIP/2.0 200") {
			uri, via = res.find(`Contact: <([^>]*)`), strings.Replace(via, "z9hG4bK", "z9hG4bKack", 1)
			h.connect(res)
		}
		h.sip.send(h.server, []byte(h.compose(fmt.Sprintf("ACK %s SIP/2.0\nVia: %s\nFrom: %s\nTo: %s\nCall-ID: %s\nCSeq: 1 ACK",
			uri, via, res.header("From"), res.header("To"), res.header("Call-ID")))))
	}
	return res
}

func (h *handset) do(method, uri, headers string, parts ...string) message {
	h.t.Helper()
	return h.exchange(h.request(method, uri, headers, parts...))
}

// accept answers the next request of a method with 200, and returns the request.
func (h *handset) accept(method string, parts ...string) message {
	h.t.Helper()
	req := h.await(method)
	to := req.header("To")
	if !strings.Contains(to, ";tag=") {
		to += ";tag=b2"
	}
	h.sip.send(h.server, []byte(h.compose(fmt.Sprintf("SIP/2.0 200 OK\nVia: %s\nFrom: %s\nTo: %s\nCall-ID: %s\nCSeq: %s",
		req.header("Via"), req.header("From"), to, req.header("Call-ID"), req.header("CSeq")), parts...)))
	return req
}

func (h *handset) register(seconds int) *handset {
	h.t.Helper()
	uri, expires := "sip:"+h.domain, fmt.Sprintf("Expires: %d", seconds)
	challenge, err := digest.ParseChallenge(h.do("REGISTER", uri, expires).is(401).header("WWW-Authenticate"))
	rig.Must(h.t, err)
	credentials, err := digest.Digest(challenge, digest.Options{Method: "REGISTER", URI: uri, Username: h.name, Password: rig.Password, Count: 1})
	rig.Must(h.t, err)
	h.do("REGISTER", uri, expires+"\nAuthorization: "+credentials.String()).is(200)
	return h
}

const infoType = "vnd.3gpp.mcptt-info+xml"

func info(sessionType, target string) string {
	if sessionType != "" {
		sessionType = "<session-type>" + sessionType + "</session-type>"
	}
	return `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + sessionType + `
<mcptt-request-uri type="Normal"><mcpttURI>` + target + `</mcpttURI></mcptt-request-uri></mcptt-Params></mcpttinfo>`
}

func (h *handset) affiliate(group string) message {
	h.t.Helper()
	return h.do("PUBLISH", h.psi, "Event: presence\nExpires: 4294967295", infoType, info("", h.id), "pidf+xml",
		`<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:mcpttPI10="urn:3gpp:ns:mcpttPresInfo:1.0" entity="`+h.id+`">
<tuple id="`+clientID+`"><status><mcpttPI10:affiliation group="`+group+`"/></status></tuple><mcpttPI10:p-id>p-7d41c0</mcpttPI10:p-id></presence>`)
}

func (h *handset) subscribe() message {
	h.t.Helper()
	return h.do("SUBSCRIBE", h.psi, "Event: presence\nAccept: application/pidf+xml\nExpires: 4294967295", infoType, info("", h.id))
}

// The rest of an audio line.
const (
	amrWB        = "97\ni=speech\na=rtpmap:97 AMR-WB/16000\n"
	octetAligned = "98\ni=speech\na=rtpmap:98 AMR-WB/16000\na=fmtp:98 octet-align=1\n"
)

func (h *handset) sdp(audio, floorParams string) string {
	return fmt.Sprintf("v=0\no=- 1 1 IN IP4 %s\ns=-\nc=IN IP4 %[1]s\nt=0 0\nm=audio %d RTP/AVP %sm=application %d udp MCPTT\na=fmtp:MCPTT %s\n",
		h.sip.address().Addr(), h.audio.address().Port(), audio, h.floor.address().Port(), cmp.Or(floorParams, "mc_priority=1"))
}

func (h *handset) invite(group, audio, floorParams string) message {
	h.t.Helper()
	return h.do("INVITE", h.psi, "Supported: timer\nSession-Expires: 1800", "sdp", h.sdp(audio, floorParams), infoType, info("prearranged", group))
}

func (h *handset) answer(audio, floorParams string) message {
	h.t.Helper()
	invitation := h.accept("INVITE", "sdp", h.sdp(audio, floorParams))
	h.connect(invitation)
	h.await("ACK")
	return invitation
}

func (h *handset) connect(description message) {
	address := func(media string) netip.AddrPort {
		port, _ := strconv.Atoi(description.find(`m=` + media + ` (\d+)`))
		return netip.AddrPortFrom(netip.MustParseAddr(description.find(`c=IN IP4 (\S+)`)), uint16(port))
	}
	h.farAudio, h.farFloor = address("audio"), address("application")
}

// The subtypes of TS 24.380 §8.2.2.
const (
	floorRequest, floorGranted, floorTaken, floorDeny, floorRelease, floorIdle, floorRevoke = 0, 1, 2, 3, 4, 5, 6
	positionRequest, positionInfo, floorAck, ackWanted                                      = 8, 9, 10, 0x10
)

// tell sends a floor message. Its fields are written out, padding included.
func (h *handset) tell(subtype byte, fields ...byte) {
	h.t.Helper()
	h.floor.send(h.farFloor, slices.Concat([]byte{0x80 | subtype, 204, 0, byte(2 + len(fields)/4), 0, 0, 0, 1}, []byte("MCPT"), fields))
}

// told waits for a floor message, passing over Floor Idle, which repeats. It returns the values by field ID.
func (h *handset) told(subtype byte) map[byte]string {
	h.t.Helper()
	for {
		packet := h.floor.read()
		if len(packet) < 12 || packet[1] != 204 || packet[0]&0xF == floorIdle && subtype != floorIdle {
			continue
		}
		equal(h.t, "the subtype of "+h.name+"'s floor message", packet[0]&0xF, subtype)
		fields := map[byte]string{}
		for rest := packet[12:]; len(rest) > 0; rest = rest[(2+int(rest[1])+3)/4*4:] {
			fields[rest[0]] = string(rest[2 : 2+rest[1]])
		}
		return fields
	}
}

// speak sends the nth packet of a burst.
func (h *handset) speak(payloadType byte, n int, payload []byte) {
	h.t.Helper()
	packet := binary.BigEndian.AppendUint16([]byte{0x80, payloadType}, uint16(n))
	packet = binary.BigEndian.AppendUint32(packet, uint32(320*n))
	h.audio.send(h.farAudio, slices.Concat(packet, []byte{0, 0, 0, 1}, payload))
}

// listen returns the next RTP packet that carries something.
func (h *handset) listen() []byte {
	h.t.Helper()
	for {
		if packet := h.audio.read(); len(packet) > 12 {
			return packet
		}
	}
}
