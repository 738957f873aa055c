package front

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
)

// Go has no priorities, and reads the network only when it runs out of goroutines
// to run. A thousand requests let loose together would hold up speech until they
// were done, so they take turns, and the network is read between turns.
// The clients, regroup and overload rows of test/bench show the effect.

const (
	// When other work leaves no processor idle, a lane still earns a turn each minPace, up to maxOwed.
	minPace = 500 * time.Microsecond
	maxOwed = 32

	// maxWaiting is about the requests that one core serves before their senders repeat them (T1).
	maxWaiting = 3000
	// ordinaryLoad is the share of the handlers that routine work may take. The rest is kept for emergencies.
	ordinaryLoad = 0.75
)

// lanes are queues that advance side by side, so that a long one delays no other.
type lanes struct {
	requests lane // ordinary ones, on arrival and again once the store has their change
	calls    lane // INVITE and BYE to users
	notices  lane // MESSAGE and NOTIFY to users
	urgent   lane // whatever declares an emergency, in either direction
}

func (ls *lanes) all() []*lane { return []*lane{&ls.requests, &ls.calls, &ls.notices, &ls.urgent} }

func (ls *lanes) open() error {
	for _, l := range ls.all() {
		if err := l.open(); err != nil {
			ls.close()
			return fmt.Errorf("opening a pipe: %w", err)
		}
	}
	return nil
}

func (ls *lanes) close() {
	for _, l := range ls.all() {
		l.in.Close()
		l.out.Close()
	}
}

// choose returns the urgent lane, or else the usual one.
func (ls *lanes) choose(urgent bool, usual *lane) *lane {
	if urgent {
		return &ls.urgent
	}
	return usual
}

var urgentBody = regexp.MustCompile(`(?:emergency|alert|imminentperil)-ind\b[^/]{0,120}>\s*(?:true|1)\s*<`)

func isUrgent(body []byte) bool {
	return bytes.Contains(body, []byte("-ind")) && urgentBody.Match(body) // the search is far quicker
}

// admit sheds ordinary work first. OPTIONS passes, or partners would take a busy server for a dead one.
func (ls *lanes) admit(r *sipx.Request, load float64) bool {
	return load < ordinaryLoad && ls.requests.waiting.Load() < maxWaiting || r.Method == sip.OPTIONS || isUrgent(r.Body())
}

// lane lets goroutines pass in order. A turn is not held, so one that goes on to block delays nobody.
type lane struct {
	waiting atomic.Int32
	head    chan struct{} // holding its one place guards the rest
	owed    int
	in, out *os.File
	poll    syscall.RawConn // of out
}

func (l *lane) open() (err error) {
	l.head = make(chan struct{}, 1)
	if l.out, l.in, err = os.Pipe(); err == nil {
		l.poll, err = l.out.SyscallConn()
	}
	return err
}

// wait returns when it is the caller's turn, or ctx has ended.
func (l *lane) wait(ctx context.Context) {
	l.waiting.Add(1)
	defer l.waiting.Add(-1)
	select {
	case l.head <- struct{}{}:
	case <-ctx.Done():
		return
	}
	if l.owed > 0 {
		l.owed--
	} else {
		start := time.Now()
		l.awaitPoll()
		l.owed = min(int(time.Since(start)/minPace), maxOwed)
	}
	<-l.head
}

// awaitPoll sends itself an octet, of which only the runtime's next look at the network can tell it.
func (l *lane) awaitPoll() {
	var (
		octet [1]byte
		sent  bool
	)
	_ = l.poll.Read(func(fd uintptr) bool { // once closed, all pass
		if sent {
			_, err := syscall.Read(int(fd), octet[:])
			return !errors.Is(err, syscall.EAGAIN)
		}
		sent = true
		_, err := l.in.Write(octet[:])
		return err != nil
	})
}
