package voice

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/udp"
)

// pacingGrid gathers the deadlines of listeners that are each behind by a
// different time, so that they share wake-ups and system calls.
const pacingGrid = 4 * time.Millisecond

type command func(now time.Time)

// switchboard does the work of one bridge. Between enter and leave a goroutine
// has it, its legs and their bursts to itself.
type switchboard struct {
	plane *Plane
	epoch time.Time

	inboxMu sync.Mutex
	inbox   []command
	posted  atomic.Bool
	kicked  chan struct{}

	mu       sync.Mutex
	commands []command // taken from the inbox
	legs     []*leg
	bursts   []*burst // those not yet closed
	latest   *leg     // to be permitted
	work     []*leg   // may have something to send, from work[served] on
	served   int
	urgent   []*leg // are waiting for an answer
	behind   bool   // some work was put off to let packets through
	closed   bool
	timer    *time.Timer
	alarm    time.Time // when the timer fires; zero if it is not set

	out    udp.Batch
	buffer []byte // for one datagram
	spoken packet // for one local frame
}

func newSwitchboard(p *Plane) *switchboard {
	b := &switchboard{plane: p, epoch: time.Now(), kicked: make(chan struct{}, 1), timer: time.NewTimer(time.Hour)}
	b.timer.Stop()
	b.out.Failed = func(err error) { p.drops.Add(sendFailed, err) }
	return b
}

// post queues a command. Any packet that arrives later finds it done.
func (b *switchboard) post(c command) {
	b.inboxMu.Lock()
	b.inbox = append(b.inbox, c)
	b.posted.Store(true)
	b.inboxMu.Unlock()
	b.kick()
}

func (b *switchboard) kick() {
	select {
	case b.kicked <- struct{}{}:
	default:
	}
}

// serve runs the board for commands and deadlines until it is closed and empty.
func (b *switchboard) serve() {
	defer b.timer.Stop()
	for done := false; !done; {
		select {
		case <-b.kicked:
			done = b.turn(false)
		case <-b.timer.C:
			done = b.turn(true)
		}
	}
}

func (b *switchboard) turn(alarmed bool) (done bool) {
	defer b.leave()
	now := b.enter()
	if alarmed {
		b.alarm = time.Time{}
	}
	if alarmed || b.behind {
		b.behind = false
		b.wakeAll()
	}
	b.run(now)
	return b.closed && len(b.legs) == 0
}

// enter takes the board and brings it up to date. Defer leave before calling it.
func (b *switchboard) enter() time.Time {
	b.mu.Lock()
	now := time.Now()
	b.obey(now)
	return now
}

// leave gives up the board. After a panic the speech under way is dropped, as
// its state cannot be trusted, and the call goes on.
func (b *switchboard) leave() {
	defer b.mu.Unlock()
	if cause := recover(); cause != nil {
		b.plane.report(cause)
		b.bursts = nil
		for _, l := range b.legs {
			l.burst = nil
			l.dropSpeech()
		}
		b.putOff()
	}
}

// obey runs the commands, and then serves the legs that wait for an answer.
func (b *switchboard) obey(now time.Time) {
	for len(b.commands) > 0 || b.posted.Load() {
		if len(b.commands) == 0 {
			b.inboxMu.Lock()
			b.commands, b.inbox = b.inbox, nil
			b.posted.Store(false)
			b.inboxMu.Unlock()
		}
		c := b.commands[0]
		b.commands[0], b.commands = nil, b.commands[1:]
		c(now)
	}
	for len(b.urgent) > 0 {
		l := b.urgent[0]
		b.urgent = b.urgent[1:]
		l.pump(now)
	}
	b.out.Flush()
}

// run sends all that is due. It looks for commands after each batch, so that a
// Floor Granted never waits for a whole fan-out.
func (b *switchboard) run(now time.Time) {
	for {
		for i := len(b.bursts) - 1; i >= 0; i-- {
			b.bursts[i].tend(now)
		}
		if b.served == len(b.work) {
			break
		}
		for end := min(b.served+udp.BatchSize, len(b.work)); b.served < end; {
			l := b.work[b.served]
			b.work[b.served], l.awake = nil, false
			b.served++
			l.pump(now)
		}
		b.out.Flush()
		if b.served < len(b.work) || b.posted.Load() {
			now = time.Now()
			b.obey(now)
		}
	}
	b.work, b.served = b.work[:0], 0
}

// wake has l pumped in this run.
func (b *switchboard) wake(l *leg) {
	if !l.awake {
		l.awake = true
		b.work = append(b.work, l)
	}
}

func (b *switchboard) wakeAll() {
	for _, l := range b.legs {
		b.wake(l)
	}
}

// putOff has every leg pumped again once waiting packets have had their turn.
func (b *switchboard) putOff() {
	b.behind = true
	b.kick()
}

// reached reports whether t has come. If not, every leg will be pumped when it has.
func (b *switchboard) reached(t, now time.Time) bool {
	if !t.After(now) {
		return true
	}
	if b.alarm.IsZero() || t.Before(b.alarm) {
		b.alarm = t
		b.timer.Reset(time.Until(t))
	}
	return false
}

// paced is reached for a packet's time, which may be a little late.
func (b *switchboard) paced(t, now time.Time) bool {
	return !t.After(now) || b.reached(b.epoch.Add((t.Sub(b.epoch)+pacingGrid-1).Truncate(pacingGrid)), now)
}

// closeBursts closes the bursts that match.
func (b *switchboard) closeBursts(now time.Time, match func(*burst) bool) {
	for _, bu := range slices.Clone(b.bursts) {
		if match(bu) {
			bu.close(now)
		}
	}
}

func (b *switchboard) shut(now time.Time) {
	b.closed = true
	for _, l := range b.legs {
		l.permitted = false
	}
	b.closeBursts(now, func(*burst) bool { return true })
}

func (b *switchboard) remove(l *leg) {
	last := b.legs[len(b.legs)-1]
	b.legs[l.index], last.index = last, l.index
	b.legs = slices.Delete(b.legs, len(b.legs)-1, len(b.legs))
	if b.closed {
		b.kick() // so that serve sees the last leg go
	}
}
