package sipx

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
)

func ended(t *testing.T, d *Dialog, want error) {
	t.Helper()
	await(t, d.Done())
	equal(t, "Err", d.Err(), want)
}

func TestUnacknowledgedAnswerEndsInBye(t *testing.T) {
	t.Parallel()
	c := call(t, TCP, DialogOptions{})
	repeats := 0
	c.find("BYE", func(m text) bool {
		if m == c.ok {
			repeats++
		}
		return strings.HasPrefix(string(m), "BYE")
	})
	// T1, 2·T1, 4·T1 and then T2 apart make 10 in 64·T1; with no doubling there would be 63.
	if repeats < 2 || repeats > 10 {
		t.Errorf("the 200 was repeated %d times", repeats)
	}
	ended(t, c.d, ErrNoAck)
}

func TestByeWaitsForAckAndUsesTheFlow(t *testing.T) {
	t.Parallel()
	c := call(t, UDP, DialogOptions{}, "Record-Route: <sip:p1.example.org;lr>, <sip:p2.example.org;lr>")
	equal(t, "Record-Route", c.ok.get("Record-Route"), "<sip:p1.example.org;lr>, <sip:p2.example.org;lr>")
	c.d.HangUp(sip.NewHeader("Reason", "SIP;cause=480"))
	ended(t, c.d, ErrEnded)
	for range 2 {
		equal(t, "message before the ACK", await(t, c.inbox), c.ok)
	}
	c.request("ACK")
	bye := c.expect("BYE")
	equal(t, "request line", bye.line(), "BYE sip:alice@127.0.0.9:9 SIP/2.0")
	equal(t, "Route", bye.get("Route"), "<sip:p1.example.org;lr>, <sip:p2.example.org;lr>")
	equal(t, "From", bye.get("From"), c.to)
	equal(t, "To", bye.get("To"), "<sip:alice@example.org>;tag=a")
	equal(t, "Reason", bye.get("Reason"), "SIP;cause=480")
	c.answer(bye, "200 OK")
	await(t, c.d.released)
	status(t, c.ask("INFO"), "481")
}

func TestDialogIsGoneEvenIfByeFails(t *testing.T) {
	t.Parallel()
	c := call(t, TCP, DialogOptions{})
	c.request("ACK")
	c.ask("OPTIONS")
	c.conn.Close()
	if err := c.d.Bye(t.Context()); !errors.Is(err, ErrFlowClosed) {
		t.Errorf("Bye: %v", err)
	}
	ended(t, c.d, ErrEnded)
	c.e.mu.Lock()
	defer c.e.mu.Unlock()
	equal(t, "dialogs", len(c.e.dialogs), 0)
}

func TestRequestsInADialogKeepTheirOrder(t *testing.T) {
	t.Parallel()
	seen := make(chan string, 64)
	c := call(t, TCP, DialogOptions{
		Handler: func(r *Request) { seen <- r.CSeq().Value(); answerOK(r) },
		OnAck:   func(ack *sip.Request) { seen <- string(ack.Body()) },
	})
	burst := c.compose("ACK", "the answer")
	for range 50 {
		burst += c.compose("INFO", "")
	}
	c.send(burst)
	equal(t, "first", await(t, seen), "the answer")
	for i := range 50 {
		equal(t, "next", await(t, seen), fmt.Sprint(i+2, " INFO"))
	}
	c.final(text("\r\nCSeq: 51 INFO\r\nCall-ID: " + c.call))
	c.seq = 10
	status(t, c.ask("INFO"), "500")
	c.seq = 60
	status(t, c.ask("BYE", "Reason: done"), "200")
	ended(t, c.d, ErrPeerBye)
	equal(t, "Reason", Header(c.d.PeerBye(), "Reason"), "done")
}

func TestDialogFollowsItsPeerButNoStranger(t *testing.T) {
	t.Parallel()
	for _, transport := range []Transport{UDP, TCP} {
		c := call(t, transport, DialogOptions{Handler: answerOK})
		c.request("ACK")
		c.ask("OPTIONS")
		if transport == UDP {
			stranger := dialFrom(t, "127.0.0.2", c.e.Addrs()[0])
			stranger.call, stranger.to, stranger.seq = c.call, c.to, 100
			status(t, stranger.ask("BYE"), "481")
		}
		c.conn.Close()
		moved := dial(t, c.e.Addrs()[0])
		moved.call, moved.to, moved.seq = c.call, c.to, c.seq
		ok := moved.ask("INVITE", "Contact: <sip:new@127.0.0.9:10>")
		status(t, ok, "200")
		equal(t, "repeated 200", moved.expect("SIP/2.0 200"), ok)
		moved.request("ACK")

		done := do(c.d, c.d.NewRequest(sip.INFO))
		info := moved.expect("INFO")
		equal(t, "request line", info.line(), "INFO sip:new@127.0.0.9:10 SIP/2.0")
		moved.answer(info, "481 Gone")
		equal(t, "status", await(t, done).res.StatusCode, 481)
		ended(t, c.d, ErrPeerForgot)
	}
}

func TestByeEndsAPendingReinvite(t *testing.T) {
	t.Parallel()
	c := call(t, UDP, DialogOptions{Handler: func(r *Request) { r.refuse(sip.StatusRinging); <-r.Context().Done() }})
	c.request("ACK")
	reinvite := c.request("INVITE")
	c.expect("SIP/2.0 180")
	bye := c.request("BYE")
	status(t, c.final(reinvite), "487")
	status(t, c.final(bye), "200")
}

func TestGlare(t *testing.T) {
	t.Parallel()
	c := call(t, TCP, DialogOptions{Handler: answerOK})
	c.request("ACK")
	done := do(c.d, c.d.NewRequest(sip.INVITE))
	ours := c.expect("INVITE")
	status(t, c.ask("INVITE"), "491")
	c.answer(ours, "491 Request Pending")
	equal(t, "Via of the refusal's ACK", c.expect("ACK").get("Via"), ours.get("Via"))
	again := c.expect("INVITE")
	equal(t, "CSeq", again.get("CSeq"), "2 INVITE")
	c.answer(again, "200 OK")
	equal(t, "CSeq", c.expect("ACK").get("CSeq"), "2 ACK")
	equal(t, "status", await(t, done).res.StatusCode, 200)
	status(t, c.ask("INVITE"), "200")
}

func TestInviteBuildsTheDialogFromItsAnswer(t *testing.T) {
	t.Parallel()
	e := listen(t, Config{})
	p, provisional := dial(t, e.Addrs()[0]), make(chan int, 4)
	done := invite(t.Context(), e, p, DialogOptions{OnProvisional: func(res *sip.Response) { provisional <- res.StatusCode }})
	req := p.expect("INVITE")
	equal(t, "Contact", req.get("Contact"), "<sip:alice@"+e.Addrs()[0].hostPort()+">")
	p.answer(req, "180 Ringing")
	ok := p.answer(req, "200 OK", "Contact: <sip:bob@127.0.0.9:9>", "Record-Route: <sip:far;lr>", "Record-Route: <sip:near>")
	d := await(t, done).d
	equal(t, "provisional", await(t, provisional), 180)

	ack := p.expect("ACK")
	equal(t, "request line for a strict router", ack.line(), "ACK sip:near SIP/2.0")
	equal(t, "Route", ack.get("Route"), "<sip:far;lr>, <sip:bob@127.0.0.9:9>")
	if ack.get("Via") == req.get("Via") {
		t.Error("the ACK of a 2xx kept the INVITE's branch")
	}
	p.send(ok)
	equal(t, "repeated ACK", p.expect("ACK"), ack)

	p.send(text(strings.Replace(string(ok), "tag=b", "tag=fork", 1)))
	equal(t, "To of the fork's ACK", p.expect("ACK").get("To"), "<sip:bob@example.org>;tag=fork")
	bye := p.expect("BYE")
	equal(t, "To of the fork's BYE", bye.get("To"), "<sip:bob@example.org>;tag=fork")
	p.answer(bye, "200 OK")
	equal(t, "Err", d.Err(), nil)
}

func TestRefusalIsAResponse(t *testing.T) {
	t.Parallel()
	e := listen(t, Config{})
	p := dial(t, e.Addrs()[0])
	done := invite(t.Context(), e, p, DialogOptions{})
	busy := p.answer(p.expect("INVITE"), "486 Busy Here")
	if got := await(t, done); got.d != nil || got.err != nil || got.res.StatusCode != 486 {
		t.Errorf("Invite = %+v", got)
	}
	ack := p.expect("ACK")
	p.send(busy)
	equal(t, "repeated ACK", p.expect("ACK"), ack)
}

func TestAnswerThatCrossesCancelIsHungUp(t *testing.T) {
	t.Parallel()
	e := listen(t, Config{})
	p := dial(t, e.Addrs()[0])
	ctx, cancel := context.WithCancel(t.Context())
	done := invite(ctx, e, p, DialogOptions{})
	req := p.expect("INVITE")
	cancel()
	equal(t, "error", await(t, done).err, context.Canceled)
	equal(t, "message before any response", await(t, p.inbox), req)

	p.answer(req, "180 Ringing")
	cancelling := p.expect("CANCEL")
	equal(t, "Via", cancelling.get("Via"), req.get("Via"))
	equal(t, "CSeq", cancelling.get("CSeq"), "1 CANCEL")
	p.answer(req, "200 OK", "Contact: <sip:bob@127.0.0.9:9>")
	p.answer(cancelling, "200 OK")
	p.expect("ACK")
	equal(t, "CSeq", p.expect("BYE").get("CSeq"), "2 BYE")
}

func TestNotifyMayOvertakeTheAnswer(t *testing.T) {
	t.Parallel()
	e := listen(t, Config{})
	p, states := dial(t, e.Addrs()[0]), make(chan string, 1)
	go func() {
		_, _, _ = e.Subscribe(t.Context(), flowTo(e, p), build(sip.SUBSCRIBE), DialogOptions{
			Handler: func(r *Request) { states <- Header(r, "Subscription-State"); answerOK(r) },
		})
	}()
	req := p.expect("SUBSCRIBE")
	p.call, p.to = req.get("Call-ID"), req.get("From")
	notify := p.send(text(strings.Replace(string(p.compose("NOTIFY", "", "Subscription-State: active")), "tag=a\r", "tag=b\r", 1)))
	p.answer(req, "200 OK")
	status(t, p.final(notify), "200")
	equal(t, "state", await(t, states), "active")
}

func TestConcurrentNotifiesTakeTurns(t *testing.T) {
	t.Parallel()
	dialogs, seen := make(chan *Dialog, 1), make(chan uint32, 20)
	server := listen(t, Config{Handler: func(r *Request) {
		dialogs <- must(r.Accept(r.Response(sip.StatusOK), DialogOptions{Handler: answerOK}))
	}})
	client := listen(t, Config{})
	watcher, _, err := client.Subscribe(t.Context(), flowTo(client, server.Addrs()[0]), build(sip.SUBSCRIBE), DialogOptions{
		Handler: func(r *Request) { seen <- r.CSeq().SeqNo; answerOK(r) },
	})
	if err != nil {
		t.Fatal(err)
	}
	notifier := await(t, dialogs)
	for range cap(seen) {
		do(notifier, notifier.NewRequest(sip.NOTIFY))
	}
	for i := range cap(seen) {
		equal(t, "CSeq", await(t, seen), uint32(i+1))
	}
	equal(t, "refresh", await(t, do(watcher, watcher.NewRequest(sip.SUBSCRIBE))).res.StatusCode, 200)
	notifier.End()
	equal(t, "after End", await(t, do(watcher, watcher.NewRequest(sip.SUBSCRIBE))).res.StatusCode, 481)
}

func TestSessionExpiresUnlessRefreshed(t *testing.T) {
	t.Parallel()
	c := call(t, TCP, DialogOptions{}, "k: timer", "x: 3")
	equal(t, "Session-Expires", c.ok.get("Session-Expires"), "3;refresher=uac")
	equal(t, "Require", c.ok.get("Require"), "timer")
	c.request("ACK")
	refreshed := time.Now()
	equal(t, "Session-Expires", c.ask("UPDATE", "k: timer", "x: 4").get("Session-Expires"), "4;refresher=uac")
	c.expect("BYE")
	if lasted := time.Since(refreshed); lasted < 2600*time.Millisecond {
		t.Errorf("the session lasted %v after its refresh, want two thirds of 4 s", lasted)
	}
	ended(t, c.d, ErrSessionExpired)
}

func TestWeRefreshForAPeerWithoutTimers(t *testing.T) {
	t.Parallel()
	c := call(t, TCP, DialogOptions{SessionExpires: 3 * time.Second, Offer: func() []byte { return []byte("v=0\r\n") }})
	equal(t, "Session-Expires", c.ok.get("Session-Expires"), "3;refresher=uas")
	equal(t, "Require", c.ok.get("Require"), "")
	c.request("ACK")
	refresh := c.expect("INVITE")
	equal(t, "Session-Expires", refresh.get("Session-Expires"), "3;refresher=uac")
	equal(t, "offer", strings.HasSuffix(string(refresh), "\r\n\r\nv=0\r\n"), true)
	c.answer(refresh, "200 OK", "Allow: INVITE, UPDATE")
	c.answer(c.expect("UPDATE"), "481 Gone")
	ended(t, c.d, ErrPeerForgot)
}

func TestSessionIntervalTooSmall(t *testing.T) {
	t.Parallel()
	e := listen(t, Config{})
	p := dial(t, e.Addrs()[0])
	res := p.ask("INVITE", "Supported: timer", "Session-Expires: 60")
	status(t, res, "422")
	equal(t, "Min-SE", res.get("Min-SE"), "90")

	done := invite(t.Context(), e, p, DialogOptions{SessionExpires: 90 * time.Second})
	p.answer(p.expect("INVITE"), "422 Too Small", "Min-SE: 1800")
	again := p.find("a second INVITE", func(m text) bool { return m.get("CSeq") == "2 INVITE" })
	equal(t, "Session-Expires", again.get("Session-Expires"), "1800")
	equal(t, "Min-SE", again.get("Min-SE"), "1800")
	p.answer(again, "200 OK")
	equal(t, "status", await(t, done).res.StatusCode, 200)
}
