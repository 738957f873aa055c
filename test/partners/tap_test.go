package partners

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/internal/testenv"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// message is a SIP message as it was on the wire.
type message string

// has reports whether the message matches every pattern.
func (m message) has(patterns ...string) bool {
	return !slices.ContainsFunc(patterns, func(p string) bool {
		re, ok := compiled.Load(p)
		if !ok {
			re, _ = compiled.LoadOrStore(p, regexp.MustCompile(p))
		}
		return !re.(*regexp.Regexp).MatchString(string(m))
	})
}

var compiled sync.Map // pattern → *regexp.Regexp

func (m message) expect(t testing.TB, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !m.has(pattern) {
			t.Fatalf("no %s in\n%s", pattern, m)
		}
	}
}

func (m message) header(name string) string {
	_, rest, _ := strings.Cut(string(m), "\r\n"+name+":")
	value, _, _ := strings.Cut(rest, "\r\n")
	return strings.TrimSpace(value)
}

// element is the pattern of an mcptt-info element with this value, wrapped or not.
func element(name, value string) string {
	return "<" + name + `[^>]*>\s*(<mcptt\w+>)?` + regexp.QuoteMeta(value) + "<"
}

func readMessage(r *bufio.Reader) (message, error) {
	var head string
	for !strings.HasSuffix(head, "\r\n\r\n") {
		line, err := r.ReadString('\n')
		if err != nil {
			return "", err
		}
		head = strings.TrimLeft(head+line, "\r\n") // keep-alives
	}
	size, _ := strconv.Atoi(message(head).header("Content-Length"))
	body := make([]byte, size)
	_, err := io.ReadFull(r, body)
	return message(head + string(body)), err
}

// tap stands in the TCP path from one system to a partner. It records what
// passes in both directions, and can lose messages.
type tap struct {
	address string
	from    netip.Addr
	// route returns the host that a message is for. It may instead answer down the connection.
	route func(m message, back io.Writer) netip.Addr

	running sync.WaitGroup
	mu      sync.Mutex
	seen    []message
	losing  []string
}

func newTap(t testing.TB, from netip.Addr, route func(message, io.Writer) netip.Addr) *tap {
	t.Helper()
	address := netip.AddrPortFrom(rig.Host(), 5060).String()
	listener, err := net.Listen("tcp", address)
	rig.Must(t, err)
	ctx, cancel := context.WithCancel(context.WithoutCancel(t.Context()))
	p := &tap{address: "tcp://" + address, from: from, route: route}
	t.Cleanup(func() {
		cancel()
		_ = listener.Close()
		p.running.Wait()
	})
	p.running.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			p.running.Go(func() { p.serve(ctx, conn) })
		}
	})
	return p
}

func (p *tap) serve(ctx context.Context, near net.Conn) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	// The partner knows the sender by its address.
	dialer := net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(p.from, 0))}
	var far sync.Map // netip.Addr → net.Conn
	p.pump(ctx, near, func(m message) {
		host := p.route(m, near)
		if !host.IsValid() {
			return
		}
		if _, open := far.Load(host); !open {
			conn, err := dialer.DialContext(ctx, "tcp", netip.AddrPortFrom(host, 5060).String())
			if err != nil {
				return
			}
			far.Store(host, conn)
			p.running.Go(func() {
				defer far.Delete(host)
				p.pump(ctx, conn, func(m message) { _, _ = io.WriteString(near, string(m)) })
			})
		}
		if conn, open := far.Load(host); open {
			_, _ = io.WriteString(conn.(net.Conn), string(m))
		}
	})
}

func (p *tap) pump(ctx context.Context, conn net.Conn, pass func(message)) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	r := bufio.NewReader(conn)
	for m, err := readMessage(r); err == nil; m, err = readMessage(r) {
		if lost := p.note(m); !lost {
			pass(m)
		}
	}
}

func (p *tap) note(m message) (lost bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.seen = append(p.seen, m)
	return len(p.losing) > 0 && m.has(p.losing...)
}

// lose has the messages that match every pattern lost from now on. With none, it mends the path.
func (p *tap) lose(patterns ...string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.losing = patterns
}

// matching returns the messages so far that match every pattern.
func (p *tap) matching(patterns ...string) []message {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(p.seen), func(m message) bool { return !m.has(patterns...) })
}

func (p *tap) await(t testing.TB, patterns ...string) message {
	t.Helper()
	rig.Eventually(t, "a message with "+strings.Join(patterns, " and "), func() bool { return len(p.matching(patterns...)) > 0 })
	return p.matching(patterns...)[0]
}

// never fails the test if such a message has passed. Call it after something that would have followed one.
func (p *tap) never(t testing.TB, patterns ...string) {
	t.Helper()
	if found := p.matching(patterns...); len(found) > 0 {
		t.Fatalf("unwanted:\n%s", found[0])
	}
}

var (
	// The regroup, floor request and affiliation documents have no schema at hand.
	withSchema = regexp.MustCompile(`(?s)<mcpttinfo.*?</mcpttinfo>|<conference-info.*?</conference-info>|<resource-lists.*?</resource-lists>|<location-info.*?</location-info>`)
	values     = regexp.MustCompile(`>[^<]*|"[^"]*"`)
	validated  sync.Map
)

// validateXML checks the documents that have passed against the schemas, each arrangement of elements once.
func validateXML(t *testing.T, taps ...*tap) {
	t.Run("its XML is valid", func(t *testing.T) {
		for _, p := range taps {
			for _, m := range p.matching() {
				for _, document := range withSchema.FindAllString(string(m), -1) {
					if _, done := validated.LoadOrStore(values.ReplaceAllString(document, ""), true); !done {
						testenv.ValidateXML(t, []byte(document))
					}
				}
			}
		}
	})
}
