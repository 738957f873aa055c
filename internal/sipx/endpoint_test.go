package sipx

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
)

func TestBadRequestsAreRefusedBeforeTheHandler(t *testing.T) {
	t.Parallel()
	e := listen(t, Config{Supported: []string{"pref"}, Handler: answerOK})
	for _, c := range []struct{ old, new, want string }{
		{"From:", "X:", "400 Missing From"},
		{"To:", "X:", "400 Missing To"},
		{"Call-ID:", "X:", "400 Missing Call-ID"},
		{"CSeq:", "X:", "400 Missing CSeq"},
		{"1 MESSAGE", "1 INFO", "400"},
		{"1 MESSAGE", "one MESSAGE", "400"},
		{"Content-Length: 0", "Content-Length: 9", "400"},
		{"org SIP/2.0", "org SIP/3.0", "505"},
		{"Contact:", "Require: pref, timer\r\nContact:", "200"},
		{"To: <sip:bob@example.org>", "To: <sip:bob@example.org>;tag=x", "481"},
		{"MESSAGE", "BYE", "481"},
		{"MESSAGE", "CANCEL", "481"},
	} {
		p := dial(t, e.Addrs()[0])
		p.send(text(strings.ReplaceAll(string(p.compose("MESSAGE", "")), c.old, c.new)))
		status(t, p.expect("SIP/2.0"), c.want)
	}
	res := dial(t, e.Addrs()[0]).ask("MESSAGE", "Require: pref, 100rel", "Require: moon")
	status(t, res, "420")
	equal(t, "Unsupported", res.get("Unsupported"), "100rel, moon")
}

func TestHandlerThatFailsGets500(t *testing.T) {
	t.Parallel()
	e := listen(t, Config{Handler: func(r *Request) {
		if r.Method == sip.MESSAGE {
			panic("a bug")
		}
	}})
	for _, addr := range e.Addrs() {
		p := dial(t, addr)
		status(t, p.ask("MESSAGE"), "500")
		status(t, p.ask("INFO"), "500")
	}
	equal(t, "panics", dropped(e, causePanic), 2)
}

func TestRetransmissionGetsTheSameResponse(t *testing.T) {
	t.Parallel()
	var runs atomic.Int32
	e := listen(t, Config{Handler: func(r *Request) { runs.Add(1); answerOK(r) }})
	p := dial(t, e.Addrs()[0])
	req := p.request("MESSAGE")
	first := p.final(req)
	equal(t, "second response", p.final(p.send(req)), first)
	equal(t, "handler runs", runs.Load(), 1)
	if !strings.HasSuffix(first.get("Via"), ";received=127.0.0.1") {
		t.Errorf("Via = %s, want received", first.get("Via"))
	}
}

func TestCancelEndsTheContextUnderOneToTag(t *testing.T) {
	t.Parallel()
	causes := make(chan error, 2)
	e := listen(t, Config{Handler: func(r *Request) {
		r.refuse(sip.StatusRinging)
		<-r.Context().Done()
		_, err := r.Accept(r.Response(sip.StatusOK), DialogOptions{})
		causes <- context.Cause(r.Context())
		causes <- err
	}})
	p := dial(t, e.Addrs()[0])
	req := p.request("INVITE")
	ringing := p.expect("SIP/2.0 180")

	status(t, func() text {
		s := dialFrom(t, "127.0.0.2", e.Addrs()[0])
		return s.final(s.send(rename(req, "CANCEL")))
	}(), "481")
	cancelled := p.final(p.send(rename(req, "CANCEL")))
	status(t, cancelled, "200")
	equal(t, "To of the 200", cancelled.get("To"), ringing.get("To"))
	equal(t, "context's cause", await(t, causes), ErrCancelled)
	equal(t, "Accept", await(t, causes), ErrCancelled)
	for range 2 { // repeated, since we withhold the ACK
		res := p.final(req)
		status(t, res, "487")
		equal(t, "To of the 487", res.get("To"), ringing.get("To"))
	}
	p.send(rename(req, "ACK"))
}

func TestSlowInviteGetsTrying(t *testing.T) {
	t.Parallel()
	e := listen(t, Config{Handler: func(r *Request) { <-r.Context().Done() }})
	p := dial(t, e.Addrs()[1])
	req := p.request("INVITE")
	equal(t, "CSeq", p.expect("SIP/2.0 100").get("CSeq"), "1 INVITE")
	e.Close()
	status(t, p.final(req), "503")
}

func TestFullSizeMessagesOnEveryAddress(t *testing.T) {
	t.Parallel()
	body := bytes.Repeat([]byte("0123456789"), 4000)
	for _, c := range []struct{ listen, host string }{
		{"udp://127.0.0.1:0", "127.0.0.1"}, {"tcp://127.0.0.1:0", "localhost"},
		{"udp://0.0.0.0:0", "127.0.0.2"}, {"tcp://:0", "127.0.0.2"},
		{"udp://[::1]:0", "::1"}, {"udp://[::]:0", "::1"}, {"tcp://[::]:0", "::1"},
	} {
		t.Run(c.listen, func(t *testing.T) {
			own := "udp://127.0.0.1:0"
			if c.host == "::1" {
				own = "udp://[::1]:0"
				probe, err := net.ListenPacket("udp6", "[::1]:0")
				if err != nil {
					t.Skip("no IPv6 loopback")
				}
				probe.Close()
			}
			flows := make(chan Flow, 1)
			server := listen(t, Config{Listen: []string{c.listen}, Handler: func(r *Request) {
				flows <- r.Flow
				res := r.Response(sip.StatusOK)
				SetBody(res, "text/plain", r.Body())
				_ = r.Respond(res)
			}})
			client := listen(t, Config{Listen: []string{own}, Handler: answerOK})
			to := server.Addrs()[0]
			to.Host = c.host
			req, out := build(sip.MESSAGE), flowTo(client, to)
			SetBody(req, "text/plain", body)
			if res := must(client.Do(t.Context(), out, req)); !bytes.Equal(res.Body(), body) {
				t.Errorf("%d octets came back, want %d", len(res.Body()), len(body))
			}

			var stored Flow
			if err := json.Unmarshal(must(json.Marshal(await(t, flows))), &stored); err != nil {
				t.Fatal(err)
			}
			equal(t, "the server's end", stored.Local, out.Remote)
			equal(t, "status down the stored flow", must(server.Do(t.Context(), stored, build(sip.MESSAGE))).StatusCode, 200)
		})
	}
}

func TestDoRetransmitsAndTakesOnlyItsPeersAnswer(t *testing.T) {
	t.Parallel()
	e := listen(t, Config{Advertise: "02.ad5.bee07.p25dr:0"})
	p, stranger := dial(t, e.Addrs()[0]), dialFrom(t, "127.0.0.2", e.Addrs()[0])
	done := make(chan *sip.Response)
	go func() { done <- must(e.Do(t.Context(), flowTo(e, p), build(sip.MESSAGE))) }()
	req := p.expect("MESSAGE")
	equal(t, "retransmission", p.expect("MESSAGE"), req)
	if !strings.HasPrefix(req.get("Via"), "SIP/2.0/UDP 02.ad5.bee07.p25dr;branch=z9hG4bK") {
		t.Errorf("Via = %s", req.get("Via"))
	}
	stranger.answer(req, "200 OK")
	p.answer(req, "100 Trying")
	p.answer(req, "403 Forbidden")
	equal(t, "status", await(t, done).StatusCode, 403)
	equal(t, "wrong-source drops", dropped(e, drops.WrongSource), 1)

	if _, err := e.Do(t.Context(), flowTo(e, p), build(sip.MESSAGE)); !errors.Is(err, ErrTimeout) {
		t.Errorf("with no answer: %v", err)
	}
	if _, err := e.Do(t.Context(), flowTo(e, p), build(sip.MESSAGE, sip.NewHeader("Subject", "a\r\nB: c"))); err == nil ||
		!strings.Contains(err.Error(), "line break") {
		t.Errorf("with a forged header: %v", err)
	}
}

func TestOverloadShedsOrdinaryWorkOnly(t *testing.T) {
	t.Parallel()
	busy := make(chan struct{}, 4)
	e := listen(t, Config{
		MaxHandlers: 4,
		Admit:       func(r *Request, load float64) bool { return load < 0.5 || Header(r, "Resource-Priority") != "" },
		Handler: func(r *Request) {
			if r.IsInvite() {
				must(r.Accept(r.Response(sip.StatusOK), DialogOptions{Handler: answerOK}))
				return
			}
			busy <- struct{}{}
			<-r.Context().Done()
		},
	})
	caller, p := dial(t, e.Addrs()[1]), dial(t, e.Addrs()[1])
	caller.to = caller.ask("INVITE").get("To")
	caller.request("ACK")
	for running := 1; running > 0; runtime.Gosched() {
		e.mu.Lock()
		running = e.handlers
		e.mu.Unlock()
	}
	for range 2 {
		p.request("MESSAGE")
		await(t, busy)
	}
	res := p.ask("MESSAGE")
	status(t, res, "503")
	if res.get("Retry-After") == "" {
		t.Error("the 503 has no Retry-After")
	}
	for range 2 {
		p.request("MESSAGE", "Resource-Priority: mcpttp.15")
		await(t, busy)
	}
	status(t, p.ask("MESSAGE", "Resource-Priority: mcpttp.15"), "503")
	status(t, caller.ask("INFO"), "200")
	equal(t, "shed", dropped(e, causeShed), 2)
}

func TestUnparsedMessagesAreCountedButNotLogged(t *testing.T) {
	t.Parallel()
	var log bytes.Buffer
	e := listen(t, Config{Handler: answerOK, Drops: drops.New(zerolog.New(&log))})
	p := dial(t, e.Addrs()[0])
	p.send("Bearer top-secret\r\n\r\n")
	p.send("\r\n\r\n")
	status(t, p.ask("MESSAGE"), "200")
	e.Close()
	equal(t, "malformed", dropped(e, drops.Malformed), 1)
	if !strings.Contains(log.String(), "malformed") || strings.Contains(log.String(), "top-secret") {
		t.Errorf("log: %s", &log)
	}
}

func TestCloseHangsUpCancelsAndWaits(t *testing.T) {
	t.Parallel()
	c := call(t, TCP, DialogOptions{})
	c.request("ACK")
	status(t, c.ask("OPTIONS"), "200")
	c.e.Close()
	c.expect("BYE")
	equal(t, "Err", c.d.Err(), ErrClosed)
	if _, err := c.e.Do(t.Context(), c.d.Flow(), build(sip.MESSAGE)); !errors.Is(err, ErrClosed) {
		t.Errorf("Do after Close: %v", err)
	}

	var returned atomic.Bool
	started := make(chan struct{})
	e := listen(t, Config{Handler: func(r *Request) {
		close(started)
		<-r.Context().Done()
		time.Sleep(50 * time.Millisecond) // outlasts a Close that does not wait
		returned.Store(true)
	}})
	dial(t, e.Addrs()[0]).request("MESSAGE")
	await(t, started)
	e.Close()
	equal(t, "handler returned", returned.Load(), true)
}

func TestListenNamesWhatIsWrong(t *testing.T) {
	t.Parallel()
	taken := listen(t, Config{}).Addrs()[0].String()
	for address, want := range map[string]string{
		"ws://127.0.0.1:0": "udp, tcp or tls", "udp://127.0.0.1:99999": "65535",
		"tls://127.0.0.1:0": "certificate", taken: "in use", "udp://": "host",
	} {
		if _, err := Listen(Config{Listen: []string{"tcp://127.0.0.1:0", address}}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", address, err, want)
		}
	}
	if _, err := listen(t, Config{Listen: []string{}}).Resolve(t.Context(), "udp://127.0.0.1:9"); err == nil {
		t.Error("a UDP flow with no listener resolved")
	}
}

// FuzzReceive feeds the endpoint from a loopback socket of the test's own.
func FuzzReceive(f *testing.F) {
	e := listen(f, Config{Handler: func(r *Request) {
		if d, err := r.Accept(r.Response(sip.StatusOK), DialogOptions{}); err == nil {
			d.NewRequest(sip.BYE)
			d.End()
		}
	}})
	sink := must(net.ListenPacket("udp", "127.0.0.1:0"))
	f.Cleanup(func() { sink.Close() })
	flow := must(e.Resolve(f.Context(), sink.LocalAddr().String()))
	p := dial(f, e.Addrs()[0])
	f.Add(string(p.compose("INVITE", "v=0", "x: 90;refresher=uas", "k: timer", "Record-Route: <sip:p;lr>, <sip:q>")))
	f.Add(string(p.compose("SUBSCRIBE", "", `m: "a,b" <sip:a@b>;x="1;2", *`, "Require: a")))
	f.Add("SIP/2.0 200 OK\r\nVia: SIP/2.0/UDP a;branch=z9hG4bK1\r\nCSeq: 1 INVITE\r\n\r\n")
	f.Fuzz(func(t *testing.T, data string) {
		e.receiveDatagram([]byte(data), flow)
		equal(t, "panics", dropped(e, causePanic), 0)
	})
}

// BenchmarkRegister is a digest registration, which is two transactions. Its
// retained-B is what the server keeps of both, to answer retransmissions.
func BenchmarkRegister(b *testing.B) {
	server := listen(b, Config{Handler: registrar(NewAuthenticator("example.org"), nil)})
	client := listen(b, Config{Credentials: func(*sip.Request) (string, string) { return "alice", "secret" }})
	flow := flowTo(client, server.Addrs()[0])
	heap := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc)
	}
	before := heap()
	for b.Loop() {
		if res := must(client.Do(b.Context(), flow, build(sip.REGISTER))); res.StatusCode != sip.StatusOK {
			b.Fatal(fmt.Sprint(res))
		}
	}
	after := heap()
	server.mu.Lock()
	defer server.mu.Unlock()
	b.ReportMetric((after-before)/float64(len(server.servers)/2), "retained-B")
}
