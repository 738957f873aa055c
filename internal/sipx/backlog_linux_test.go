package sipx

import (
	"sync"
	"testing"

	"github.com/emiago/sipgo/sip"
)

func TestAFloodTooFastToRefuseLosesOnlyRoutineRequests(t *testing.T) {
	t.Parallel()
	reading, flooded := make(chan struct{}), make(chan struct{})
	stall := sync.OnceFunc(func() {
		close(reading)
		<-flooded
	})
	e := listen(t, Config{Handler: answerOK, Admit: func(r *Request, _ float64) bool {
		stall()
		return r.Method == sip.MESSAGE
	}})
	if err := e.listeners[0].udp.SetReadBuffer(64 << 10); err != nil {
		t.Fatal(err)
	}
	p, early := dial(t, e.Addrs()[0]), dial(t, e.Addrs()[0])
	p.request("PUBLISH")
	await(t, reading)
	first := early.request("MESSAGE")
	const flood = 45 // over a quarter of the buffer, and not all of it
	for range flood {
		p.request("PUBLISH")
	}
	last := p.request("MESSAGE")
	close(flooded)
	status(t, early.final(first), "200")
	status(t, p.final(last), "200")
	unread, refused := dropped(e, causeUnread), dropped(e, causeShed)
	if unread == 0 || refused < 2 || unread+refused != flood+1 {
		t.Errorf("%d were dropped unread and %d refused, of %d", unread, refused, flood+1)
	}
}
