package access

import (
	"bufio"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/icholy/digest"

	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// peer is a bare SIP socket that says whatever it is told to, and accepts what the node sends it.
type peer struct {
	t            testing.TB
	id           string
	conn         net.Conn
	audio, floor *socket
	seq          atomic.Int64
	arrived      chan struct{}

	mu     sync.Mutex
	unread []message
	// answer, if set, returns the status line's end and the content of the response to a request; "" sends none.
	answer func(message) (string, content)
}

func (s *site) dial(network string, host netip.Addr, id string) *peer {
	local := netip.AddrPortFrom(host, 0)
	dialer := net.Dialer{LocalAddr: net.UDPAddrFromAddrPort(local)}
	if network == "tcp" {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(local)
	}
	conn, err := dialer.Dial(network, netip.AddrPortFrom(s.Host, 5060).String())
	rig.Must(s.t, err)
	p := &peer{t: s.t, id: id, conn: conn, audio: listen(s.t, host, 0), floor: listen(s.t, host, 0), arrived: make(chan struct{}, 1)}
	var reader sync.WaitGroup
	reader.Go(p.read)
	s.t.Cleanup(func() {
		conn.Close()
		reader.Wait()
	})
	return p
}

func (p *peer) address() netip.AddrPort { return netip.MustParseAddrPort(p.conn.LocalAddr().String()) }

func (p *peer) read() {
	for in := bufio.NewReaderSize(p.conn, 1<<16); ; {
		var m message
		for !strings.HasSuffix(m.text, "\r\n\r\n") {
			line, err := in.ReadString('\n')
			if m.text += line; err != nil && !errors.Is(err, syscall.ECONNREFUSED) {
				return
			}
		}
		length, _ := strconv.Atoi(m.header("Content-Length"))
		body := make([]byte, length)
		if _, err := io.ReadFull(in, body); err != nil {
			return
		}
		if m.text += string(body); m.status() == 0 && m.method() != "ACK" {
			p.respond(m)
		}
		p.mu.Lock()
		p.unread = append(p.unread, m)
		p.mu.Unlock()
		select {
		case p.arrived <- struct{}{}:
		default:
		}
	}
}

// answers sets how the peer responds to one method.
func (p *peer) answers(method, status string, c content) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.answer = func(m message) (string, content) {
		if m.method() == method {
			return status, c
		}
		return p.accept(m)
	}
}

func (p *peer) accept(m message) (string, content) {
	if m.method() == "INVITE" {
		return "200 OK", content{parts: []part{p.sdp(p.address().Addr())}}
	}
	return "200 OK", content{}
}

func (p *peer) respond(req message) {
	p.mu.Lock()
	answer := p.answer
	p.mu.Unlock()
	if answer == nil {
		answer = p.accept
	}
	status, c := answer(req)
	to := req.header("To")
	if !strings.Contains(to, ";tag=") {
		to += ";tag=theirs"
	}
	if status != "" {
		p.write(fmt.Sprintf("SIP/2.0 %s\nVia: %s\nFrom: %s\nTo: %s\nCall-ID: %s\nCSeq: %s",
			status, req.header("Via"), req.header("From"), to, req.header("Call-ID"), req.header("CSeq")), c)
	}
}

func (p *peer) write(head string, c content) {
	if !slices.ContainsFunc(c.headers, func(h string) bool { return strings.HasPrefix(h, "Contact:") }) {
		head += fmt.Sprintf("\nContact: <sip:peer@%s>", p.address())
	}
	_, _ = io.WriteString(p.conn, c.after(head)) // a failure shows as a missing response
}

// next waits for the oldest message that matches.
func (p *peer) next(what string, match func(message) bool) message {
	p.t.Helper()
	for patience := rig.Context(p.t); ; {
		p.mu.Lock()
		if i := slices.IndexFunc(p.unread, match); i >= 0 {
			defer p.mu.Unlock()
			m := message{p.t, p.unread[i].text}
			p.unread = slices.Delete(p.unread, i, i+1)
			return m
		}
		p.mu.Unlock()
		select {
		case <-p.arrived:
		case <-patience.Done():
			p.t.Fatalf("%s got no %s", p.id, what)
		}
	}
}

func (p *peer) await(method string, texts ...string) message {
	p.t.Helper()
	return p.next(method, func(m message) bool {
		return m.method() == method && !slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(m.text, text) })
	})
}

// send sends a request in somebody's name, and returns it with all that identifies it.
func (p *peer) send(from string, r request) request {
	r.callID, r.branch = cmp.Or(r.callID, rand.Text()), cmp.Or(r.branch, rand.Text())
	r.via, r.seq = cmp.Or(r.via, p.address().String()), cmp.Or(r.seq, p.seq.Add(1))
	p.write(fmt.Sprintf("%s %s SIP/2.0\nVia: SIP/2.0/%s %s;branch=z9hG4bK%s\nFrom: <%s>;tag=ours\nTo: %s\nCall-ID: %s\nCSeq: %d %[1]s",
		r.method, r.uri, strings.ToUpper(p.conn.LocalAddr().Network()), r.via, r.branch, from, cmp.Or(r.to, "<"+r.uri+">"), r.callID, r.seq), r.content)
	return r
}

// final waits for a request's final response, and acknowledges it if need be.
func (p *peer) final(from string, r request) message {
	p.t.Helper()
	cseq := fmt.Sprintf("%d %s", r.seq, r.method)
	res := p.next("response to "+r.method, func(m message) bool {
		return m.status() >= 200 && strings.Contains(m.header("Via"), r.branch) && m.header("CSeq") == cseq
	})
	if r.method == "INVITE" {
		if r.method, r.to, r.content = "ACK", res.header("To"), (content{}); res.status() == 200 {
			r.branch = ""
		}
		p.send(from, r)
	}
	return res
}

func (p *peer) askAs(from string, r request) message {
	p.t.Helper()
	return p.final(from, p.send(from, r))
}

func (p *peer) ask(r request) message {
	p.t.Helper()
	return p.askAs(p.id, r)
}

// sign gets a challenge for a request, and returns the request with the peer's own user name and this password.
func (p *peer) sign(from, password string, r request) request {
	p.t.Helper()
	challenge, err := digest.ParseChallenge(p.askAs(from, r).is(401).header("WWW-Authenticate"))
	rig.Must(p.t, err)
	name, _, _ := strings.Cut(strings.TrimPrefix(p.id, "sip:"), "@")
	credentials, err := digest.Digest(challenge, digest.Options{Method: r.method, URI: r.uri, Username: name, Password: password, Count: 1})
	rig.Must(p.t, err)
	return r.with("Authorization: " + credentials.String())
}

func (p *peer) withPassword(from, password string, r request) message {
	p.t.Helper()
	return p.askAs(from, p.sign(from, password, r))
}

// sdp describes the peer's ports as being at an address.
func (p *peer) sdp(at netip.Addr) part {
	return part{"sdp", fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\nm=audio %d RTP/AVP 0\r\n"+
		"m=application %d udp MCPTT\r\na=fmtp:MCPTT mc_priority=1\r\n", at, p.audio.port(), p.floor.port())}
}

func (p *peer) offer() part { return p.sdp(p.address().Addr()) }
