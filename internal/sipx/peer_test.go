package sipx

import (
	"bufio"
	"cmp"
	"context"
	"flag"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/rs/zerolog"
	"go.uber.org/goleak"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
)

// limit bounds every wait for something that should happen.
const limit = 20 * time.Second

func TestMain(m *testing.M) {
	sip.SetTimers(50*time.Millisecond, 400*time.Millisecond, 500*time.Millisecond)
	_ = flag.Set("test.parallel", "16") // these tests mostly wait on timers
	goleak.VerifyTestMain(m)
}

func listen(t testing.TB, cfg Config) *Endpoint {
	t.Helper()
	if cfg.Listen == nil {
		cfg.Listen = []string{"udp://127.0.0.1:0", "tcp://127.0.0.1:0"}
	}
	if cfg.Drops == nil {
		cfg.Drops = drops.New(zerolog.Nop())
	}
	e, err := Listen(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { e.Close() })
	return e
}

func answerOK(r *Request) { r.refuse(sip.StatusOK) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func await[T any](t testing.TB, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(limit):
		t.Fatal("timed out")
		panic("unreachable")
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

func dropped(e *Endpoint, cause drops.Cause) uint64 { return e.cfg.Drops.Totals()[string(cause)] }

func build(method sip.RequestMethod, headers ...sip.Header) *sip.Request {
	bob := sip.Uri{User: "bob", Host: "example.org"}
	return NewRequest(method, bob, sip.Uri{User: "alice", Host: "example.org"}, bob, headers...)
}

func flowTo(from *Endpoint, to fmt.Stringer) Flow {
	return must(from.Resolve(context.Background(), to.String()))
}

// text is a message as it stands on the wire. Tests read it without sipgo.
type text string

func (m text) line() string {
	line, _, _ := strings.Cut(string(m), "\r\n")
	return line
}

func (m text) all(name string) (values []string) {
	head, _, _ := strings.Cut(string(m), "\r\n\r\n")
	for line := range strings.SplitSeq(head, "\r\n") {
		if value, ok := strings.CutPrefix(line, name+": "); ok {
			values = append(values, value)
		}
	}
	return values
}

func (m text) get(name string) string { return strings.Join(m.all(name), ", ") }

// peer is a bare socket that plays the other side.
type peer struct {
	t     testing.TB
	conn  net.Conn
	inbox chan text
	call  string
	to    string // with the endpoint's tag, once known
	seq   int
}

var serial atomic.Int64

func dial(t testing.TB, to Address) *peer { return dialFrom(t, "", to) }

func dialFrom(t testing.TB, ip string, to Address) *peer {
	var dialer net.Dialer
	if ip != "" && to.Transport == UDP {
		dialer.LocalAddr = &net.UDPAddr{IP: net.ParseIP(ip)}
	}
	return newPeer(t, must(dialer.Dial(string(to.Transport), to.hostPort())))
}

func newPeer(t testing.TB, conn net.Conn) *peer {
	p := &peer{t: t, conn: conn, inbox: make(chan text, 4096), call: fmt.Sprint("call-", serial.Add(1)), to: "<sip:bob@example.org>"}
	t.Cleanup(func() { conn.Close() })
	go func() {
		defer close(p.inbox)
		for r := bufio.NewReaderSize(conn, 1<<16); ; {
			var m text
			for !strings.HasSuffix(string(m), "\r\n\r\n") && m != "\r\n" {
				line, err := r.ReadString('\n')
				if err != nil {
					return
				}
				m += text(line)
			}
			n, _ := strconv.Atoi(m.get("Content-Length"))
			body := make([]byte, n)
			if _, err := io.ReadFull(r, body); err != nil {
				return
			}
			p.inbox <- m + text(body)
		}
	}()
	return p
}

func (p *peer) String() string {
	return p.conn.LocalAddr().Network() + "://" + netip.MustParseAddrPort(p.conn.LocalAddr().String()).String()
}

func (p *peer) send(m text) text {
	if _, err := io.WriteString(p.conn, string(m)); err != nil {
		p.t.Errorf("writing: %v", err)
	}
	return m
}

// compose builds the next request of p's call. Its Via and Contact name a
// loopback port that nothing listens on, as a client behind NAT would.
func (p *peer) compose(method, body string, headers ...string) text {
	if method != "ACK" {
		p.seq++
	}
	lines := append([]string{
		method + " sip:bob@example.org SIP/2.0",
		fmt.Sprintf("Via: SIP/2.0/%s 127.0.0.9:9;branch=z9hG4bK%d", strings.ToUpper(p.conn.LocalAddr().Network()), serial.Add(1)),
		"From: <sip:alice@example.org>;tag=a", "To: " + p.to, "Call-ID: " + p.call,
		fmt.Sprintf("CSeq: %d %s", p.seq, method),
	}, headers...)
	if text(strings.Join(lines, "\r\n")).get("Contact") == "" {
		lines = append(lines, "Contact: <sip:alice@127.0.0.9:9>")
	}
	return text(fmt.Sprintf("%s\r\nContent-Length: %d\r\n\r\n%s", strings.Join(lines, "\r\n"), len(body), body))
}

func (p *peer) request(method string, headers ...string) text {
	return p.send(p.compose(method, "", headers...))
}

// ask sends a request and returns its final response.
func (p *peer) ask(method string, headers ...string) text {
	p.t.Helper()
	return p.final(p.request(method, headers...))
}

func (p *peer) final(req text) text {
	p.t.Helper()
	return p.find("the response to "+req.get("CSeq"), func(m text) bool {
		return strings.HasPrefix(string(m), "SIP/2.0 ") && m[8] != '1' &&
			m.get("CSeq") == req.get("CSeq") && m.get("Call-ID") == req.get("Call-ID")
	})
}

// expect skips messages, such as retransmissions, until one starts with prefix.
func (p *peer) expect(prefix string) text {
	p.t.Helper()
	return p.find(prefix, func(m text) bool { return strings.HasPrefix(string(m), prefix) })
}

func (p *peer) find(what string, match func(text) bool) text {
	p.t.Helper()
	var last text
	for timeout := time.After(limit); ; {
		select {
		case m, open := <-p.inbox:
			if !open {
				p.t.Fatalf("the connection closed before %s", what)
			}
			if last = m; match(m) {
				return m
			}
		case <-timeout:
			p.t.Fatalf("no %s; the last message was:\n%s", what, last)
		}
	}
}

func (p *peer) awaitClose() {
	p.t.Helper()
	for m := text("any"); m != ""; {
		m = await(p.t, p.inbox)
	}
}

// answer responds to req, with the To tag b unless it has one.
func (p *peer) answer(req text, status string, headers ...string) text {
	to := req.get("To")
	if !strings.Contains(to, "tag=") {
		to += ";tag=b"
	}
	lines := append([]string{
		"SIP/2.0 " + status, "Via: " + req.get("Via"), "From: " + req.get("From"), "To: " + to,
		"Call-ID: " + req.get("Call-ID"), "CSeq: " + req.get("CSeq"),
	}, headers...)
	return p.send(text(strings.Join(lines, "\r\n") + "\r\nContent-Length: 0\r\n\r\n"))
}

func status(t testing.TB, res text, want string) {
	t.Helper()
	if !strings.HasPrefix(string(res), "SIP/2.0 "+want) {
		t.Fatalf("got %q, want %s", res.line(), want)
	}
}

// rename turns an INVITE into its CANCEL, or into the ACK of a refusal.
func rename(invite text, method string) text {
	return text(strings.ReplaceAll(string(invite), "INVITE", method))
}

// called is an endpoint that accepts every call, and a peer that has called it.
type called struct {
	*peer
	e  *Endpoint
	d  *Dialog
	ok text
}

// call sets a call up, short of its ACK.
func call(t *testing.T, transport Transport, opts DialogOptions, headers ...string) called {
	t.Helper()
	dialogs := make(chan *Dialog, 1)
	e := listen(t, Config{
		Listen: []string{string(cmp.Or(transport, UDP)) + "://127.0.0.1:0"}, MinSessionExpires: time.Second,
		Handler: func(r *Request) { dialogs <- must(r.Accept(r.Response(sip.StatusOK), opts)) },
	})
	p := dial(t, e.Addrs()[0])
	ok := p.ask("INVITE", headers...)
	status(t, ok, "200")
	p.to = ok.get("To")
	return called{p, e, await(t, dialogs), ok}
}

type outcome struct {
	d   *Dialog
	res *sip.Response
	err error
}

func invite(ctx context.Context, e *Endpoint, p *peer, opts DialogOptions) <-chan outcome {
	done := make(chan outcome, 1)
	go func() {
		d, res, err := e.Invite(ctx, flowTo(e, p), build(sip.INVITE), opts)
		done <- outcome{d, res, err}
	}()
	return done
}

func do(d *Dialog, req *sip.Request) <-chan outcome {
	done := make(chan outcome, 1)
	go func() {
		res, err := d.Do(context.Background(), req)
		done <- outcome{d, res, err}
	}()
	return done
}
