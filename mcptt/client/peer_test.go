package client

import (
	"context"
	"encoding/hex"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
	"go.uber.org/goleak"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	alice = "sip:alice@example.org"
	bob   = "sip:bob@example.org"
	fire  = "sip:fire@example.org"
	ems   = "sip:ems@example.org"

	infoType = "application/vnd.3gpp.mcptt-info+xml"
	sdpType  = "application/sdp"
)

var serverURI = sip.Uri{Scheme: "sip", User: "participating", Host: "example.org"}

// peer is a server that a test scripts request by request. Its bodies are literal text.
type peer struct {
	*testing.T
	ctx      context.Context
	endpoint *sipx.Endpoint
	requests chan held
	flow     sipx.Flow // of the last request
}

// held is a request whose handler waits for the script.
type held struct {
	*sipx.Request
	release chan struct{}
}

func newPeer(t *testing.T, cfg sipx.Config) *peer {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	p := &peer{T: t, ctx: ctx, requests: make(chan held, 16)}
	cfg.Handler = p.hold
	if cfg.Listen == nil {
		cfg.Listen = []string{"udp://127.0.0.1:0"}
	}
	p.endpoint = must(sipx.Listen(cfg))(t)
	t.Cleanup(func() { p.endpoint.Close() })
	return p
}

func (p *peer) hold(r *sipx.Request) {
	h := held{r, make(chan struct{})}
	p.requests <- h
	select {
	case <-h.release:
	case <-r.Context().Done():
	case <-p.ctx.Done():
	}
}

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

// begin runs a client's method while the test plays the server.
func begin[T any](method func() (T, error)) func() (T, error) {
	var value T
	done := make(chan error, 1)
	go func() {
		var err error
		value, err = method()
		done <- err
	}()
	return func() (T, error) {
		err := <-done
		return value, err
	}
}

func beginErr(method func() error) func() (struct{}, error) {
	return begin(func() (struct{}, error) { return struct{}{}, method() })
}

func (p *peer) open(cfg Config) *Client {
	cfg.Server, cfg.User, cfg.ClientID = p.endpoint.Addrs()[0].String(), alice, "urn:uuid:1"
	c := must(Open(p.ctx, cfg))(p)
	p.Cleanup(func() { c.Close() })
	return c
}

func (p *peer) register(cfg Config) *Client {
	c := p.open(cfg)
	done := beginErr(func() error { return c.Register(p.ctx) })
	p.expect(sip.REGISTER).answer(sip.StatusOK)
	must(done())(p)
	return c
}

// expect takes the next request but for keep-alives, and checks that it holds some texts.
func (p *peer) expect(method sip.RequestMethod, texts ...string) held {
	p.Helper()
	for {
		select {
		case h := <-p.requests:
			if h.Method == sip.OPTIONS && method != sip.OPTIONS {
				h.answer(sip.StatusOK)
				continue
			}
			if p.flow = h.Flow; h.Method != method {
				p.Fatalf("want %s, got\n%s", method, h.Request)
			}
			contains(p, h.String(), texts...)
			return h
		case <-p.ctx.Done():
			p.Fatalf("no %s came", method)
		}
	}
}

// contains checks for texts, or for the absence of those that start with "!".
func contains(t testing.TB, message string, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if text, absent := strings.CutPrefix(text, "!"); strings.Contains(message, text) == absent {
			t.Errorf("want %q (absent: %v) in\n%s", text, absent, message)
		}
	}
}

func headers(lines ...string) (parsed []sip.Header) {
	for _, line := range lines {
		name, value, _ := strings.Cut(line, ": ")
		parsed = append(parsed, sip.NewHeader(name, value))
	}
	return parsed
}

func (h held) answer(status int, lines ...string) {
	reply(h.Request, status, headers(lines...)...)
	close(h.release)
}

// accept answers 200 with a body, and returns the dialog.
func (p *peer) accept(h held, parts ...string) *sipx.Dialog {
	defer close(h.release)
	res := h.Response(sip.StatusOK, &sip.ContactHeader{Address: sip.Uri{Scheme: "sip", User: "session-1", Host: "example.org"}})
	setParts(res, parts...)
	if h.Dialog != nil {
		must(0, h.Respond(res))(p)
		return h.Dialog
	}
	return must(h.Accept(res, sipx.DialogOptions{Handler: p.hold}))(p)
}

// setParts takes a type and a text for each part.
func setParts(message sip.Message, parts ...string) {
	if len(parts) == 2 {
		sipx.SetBody(message, parts[0], []byte(parts[1]))
	} else if len(parts) > 2 {
		text := ""
		for i := 0; i < len(parts); i += 2 {
			text += "--b1\r\nContent-Type: " + parts[i] + "\r\n\r\n" + parts[i+1] + "\r\n"
		}
		sipx.SetBody(message, "multipart/mixed;boundary=b1", []byte(text+"--b1--\r\n"))
	}
}

func (p *peer) request(method sip.RequestMethod, parts ...string) *sip.Request {
	user := sip.Uri{Scheme: "sip", User: "alice", Host: "example.org"}
	req := sipx.NewRequest(method, user, serverURI, user, sip.NewHeader("P-Asserted-Identity", "<sip:pf2@example.org>"))
	setParts(req, parts...)
	return req
}

func (p *peer) message(want int, parts ...string) {
	p.Helper()
	if res := must(p.endpoint.Do(p.ctx, p.flow, p.request(sip.MESSAGE, parts...)))(p); res.StatusCode != want {
		p.Errorf("want %d, got\n%s", want, res)
	}
}

func (p *peer) inDialog(dialog *sipx.Dialog, method sip.RequestMethod, parts ...string) string {
	p.Helper()
	req := dialog.NewRequest(method)
	setParts(req, parts...)
	res, err := dialog.Do(p.ctx, req)
	return must(res, outcome(res, err))(p).String()
}

func mcpttInfo(elements string) string {
	return `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + elements + `</mcptt-Params></mcpttinfo>`
}

func uriElement(name, uri string) string {
	return fmt.Sprintf(`<%s type="Normal"><mcpttURI>%s</mcpttURI></%[1]s>`, name, uri)
}

func flagElement(name string, value bool) string {
	return fmt.Sprintf(`<%s type="Normal"><mcpttBoolean>%v</mcpttBoolean></%[1]s>`, name, value)
}

func capture(message fmt.Stringer, pattern string) string {
	if match := regexp.MustCompile(pattern).FindStringSubmatch(message.String()); match != nil {
		return match[1]
	}
	return ""
}

func event[E Event](p *peer, c *Client) E {
	p.Helper()
	return must(Next[E](p.ctx, c))(p)
}

// plane is the server's media ports.
type plane struct {
	*peer
	*ports
}

func (p *peer) newPlane() plane {
	ports := must(openPorts(netip.MustParseAddr("127.0.0.1")))(p)
	p.Cleanup(ports.close)
	return plane{p, ports}
}

// sdp describes the ports with PCMU, whose frames are easy to spell.
func (m plane) sdp(floorParams string) string {
	return fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio %d RTP/AVP 0\r\n"+
		"m=application %d udp MCPTT\r\na=fmtp:MCPTT %s\r\n", portOf(m.audio), portOf(m.floor), floorParams)
}

// send sends hex to the port of an m-line in the client's message.
func (m plane) send(message fmt.Stringer, media, text string) {
	to := must(netip.ParseAddrPort("127.0.0.1:" + capture(message, `m=`+media+` (\d+)`)))(m)
	send(m.floor, must(hex.DecodeString(strings.ReplaceAll(text, " ", "")))(m), to)
}

// await reads datagrams until one, in hex, matches a pattern.
func (m plane) await(socket *net.UDPConn, pattern string) netip.AddrPort {
	m.Helper()
	deadline, _ := m.ctx.Deadline()
	must(0, socket.SetReadDeadline(deadline))(m)
	buffer, wanted := make([]byte, maxDatagram), regexp.MustCompile("^"+strings.ReplaceAll(pattern, " ", "")+"$")
	var others []string
	for {
		n, from, err := socket.ReadFromUDPAddrPort(buffer)
		if err != nil {
			m.Fatalf("want %s, got %v and then %v", pattern, others, err)
		}
		if others = append(others, hex.EncodeToString(buffer[:n])); wanted.MatchString(others[len(others)-1]) {
			return from
		}
	}
}
