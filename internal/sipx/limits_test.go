package sipx

import (
	"bufio"
	"crypto/tls"
	"io"
	"net"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/throttle"
)

// vouchForRegister takes whoever sends REGISTER for alice.
func vouchForRegister(r *Request) {
	if r.Method == sip.REGISTER {
		r.Vouch("alice")
	}
	answerOK(r)
}

func TestStrangersGiveWayAtTheConnectionLimit(t *testing.T) {
	t.Parallel()
	closed := make(chan Flow, 4)
	e := listen(t, Config{MaxConnections: 2, Handler: vouchForRegister, FlowClosed: func(f Flow) { closed <- f }})
	first := dial(t, e.Addrs()[1])
	first.ask("REGISTER")
	idler := dial(t, e.Addrs()[1])
	idler.ask("OPTIONS")
	second := dial(t, e.Addrs()[1])
	status(t, second.ask("REGISTER"), "200")
	idler.awaitClose()
	await(t, closed)

	dial(t, e.Addrs()[1]).awaitClose() // no stranger is left
	status(t, first.ask("MESSAGE"), "200")
	equal(t, "closed for room", dropped(e, causeConnections), 2)
	second.conn.Close()
	await(t, closed)
	status(t, dial(t, e.Addrs()[1]).ask("MESSAGE"), "200")
}

func TestHeadersAreBounded(t *testing.T) {
	t.Parallel()
	e := listen(t, Config{Handler: answerOK})
	for _, address := range e.Addrs() {
		p := dial(t, address)
		many := func(n int) string { return "A: b" + strings.Repeat("\r\nA: b", n-1) }
		status(t, p.ask("MESSAGE", many(maxHeaders-7)), "200")
		status(t, p.ask("MESSAGE", many(maxHeaders-6)), "513")
		status(t, p.ask("MESSAGE", "Subject: "+strings.Repeat("x", maxHead-500)), "200")
		status(t, p.ask("MESSAGE", "Subject: "+strings.Repeat("x", maxHead)), "513")
	}
}

func TestStrangersShareTheRoomForLargeMessages(t *testing.T) {
	t.Parallel()
	serving, finish := make(chan struct{}), make(chan struct{})
	e := listen(t, Config{MaxMessageSize: maxBulk, Handler: func(r *Request) {
		if r.Method == sip.INFO {
			close(serving)
			<-finish
		}
		vouchForRegister(r)
	}})
	large, hoard := strings.Repeat("x", 2*ordinarySize), strings.Repeat("x", maxBulk-ordinarySize)
	hoarder, stranger, alice := dial(t, e.Addrs()[1]), dial(t, e.Addrs()[1]), dial(t, e.Addrs()[1])
	stranger.ask("OPTIONS")
	alice.ask("REGISTER")
	hoarder.ask("OPTIONS")
	held := hoarder.compose("INFO", hoard)
	flow := Flow{Transport: TCP, Remote: addrPort(hoarder.conn.LocalAddr()), Local: addrPort(hoarder.conn.RemoteAddr())}
	e.receive(must(e.parser.ParseSIP([]byte(held))), len(held), flow, nil) // a loaded machine may not read it within 64·T1
	await(t, serving)

	ask := func(p *peer, body string) text { return p.final(p.send(p.compose("MESSAGE", body))) }
	status(t, ask(stranger, large), "503")
	status(t, ask(stranger, "small"), "200")
	status(t, ask(alice, large), "200")
	close(finish)
	hoarder.final(held)
	for deadline := time.Now().Add(limit); !strings.Contains(ask(stranger, large).line(), "200"); {
		if time.Now().After(deadline) {
			t.Fatal("the room was not given back")
		}
	}
}

func TestStrangersWhoDoNotReadShareABacklog(t *testing.T) {
	t.Parallel()
	cert, _ := certificate("localhost")
	e := listen(t, Config{Listen: []string{"tls://127.0.0.1:0"}, TLS: &tls.Config{Certificates: []tls.Certificate{cert}}})
	// With no handshake nothing can leave, as if the kernel's buffers were full.
	fill := func(port uint16, owner throttle.Owner) (queued int) {
		ours, theirs := net.Pipe()
		t.Cleanup(func() { theirs.Close() })
		flow := Flow{Transport: TLS, Remote: addrPort(&net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: int(port)})}
		e.accept(flow, ours)
		e.accepted.Vouch(flow, owner)
		for chunk := make([]byte, 1<<20); queued < 3 && e.write(flow, chunk) == nil; {
			queued++
		}
		return queued
	}
	total := 0
	for port := range uint16(40) {
		total += fill(1+port, throttle.Stranger)
	}
	if held := e.backlog.Load(); total < 60 || held > maxBacklogs+maxBacklog {
		t.Errorf("%d MiB were taken, and %d octets are held", total, held)
	}
	equal(t, "MiB queued for a user meanwhile", fill(99, "alice"), 3)
	e.Close()
	equal(t, "the backlog after closing", e.backlog.Load(), 0)
}

func TestAForgottenRequestLeavesNothingAndIsServedAnew(t *testing.T) {
	t.Parallel()
	served := make(chan struct{}, 2)
	e := listen(t, Config{Handler: func(r *Request) {
		r.refuse(sip.StatusUnauthorized)
		r.Forget()
		served <- struct{}{}
	}})
	p := dial(t, e.Addrs()[0])
	invite := p.compose("INVITE", "")
	for range 2 {
		status(t, p.final(p.send(invite)), "401")
		await(t, served)
		e.mu.Lock()
		equal(t, "transactions", len(e.servers), 0)
		e.mu.Unlock()
	}
}

func TestADialogThatAdmitsNothingCanStillBeEnded(t *testing.T) {
	t.Parallel()
	c := call(t, UDP, DialogOptions{Admit: func(r *Request) *sip.Response { return r.Response(sip.StatusForbidden) }})
	c.request("ACK")
	status(t, c.ask("OPTIONS"), "403")
	c.seq = 0
	status(t, c.ask("BYE"), "403") // out of order, so it would end nothing
	status(t, c.ask("BYE"), "200")
}

// FuzzFraming checks that where a stream is cut into segments changes nothing, and that sipgo agrees on the body.
func FuzzFraming(f *testing.F) {
	const start = "MESSAGE sip:a@b SIP/2.0\r\nVia: SIP/2.0/TCP a;branch=z9hG4bK1\r\n"
	f.Add(start + "Content-Length: 4\r\n\r\n\r\n\r\n" + start + "l:0\r\n\r\n")
	f.Add(start + "Subject: folded\r\n l: 9\r\ncontent-length :\r\n\t2 \r\n\r\nab")
	f.Add(start + "l: 1\r\nl: 2\r\n\r\nab")
	f.Add("SIP/2.0 200 OK\r\nSubject: " + strings.Repeat("x", readSize-10) + "\r\nl: 4294967296\n\n")
	parser := newParser(1 << 16)
	f.Fuzz(func(t *testing.T, data string) {
		frame := func(segments io.Reader) ([]byte, int64, error) {
			return readHead(bufio.NewReaderSize(segments, readSize))
		}
		head, length, err := frame(strings.NewReader(data))
		dribbled, dribbledLength, dribbledErr := frame(iotest.OneByteReader(strings.NewReader(data)))
		if string(head) != string(dribbled) || length != dribbledLength || (err == nil) != (dribbledErr == nil) {
			t.Fatalf("whole: %q, %d, %v; dribbled: %q, %d, %v", head, length, err, dribbled, dribbledLength, dribbledErr)
		}
		if len(head) > maxHead+readSize || !strings.HasPrefix(data, string(head)) {
			t.Fatalf("the head is %q", head)
		}
		if size := int64(len(head)) + length; err == nil && size <= int64(len(data)) {
			if msg, n, err := parser.Parse([]byte(data[:size]), true); err == nil && int64(n) == size {
				equal(t, "the body", string(msg.Body()), data[len(head):size])
			}
		}
	})
}
