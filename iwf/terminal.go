package iwf

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/backoff"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// terminal is the MCPTT client of one talkgroup, or of one radio in a call of
// its own. It is in one call at a time, and carries one transmission at a time each way.
type terminal struct {
	link    *link
	user    mcptt.UserID
	address lmr.Transmission // its talkgroup or target
	route   Route            // zero for a radio
	ctx     context.Context
	cancel  context.CancelFunc
	rejoin  signal

	contested atomic.Bool
	spoken    atomic.Bool // a radio has talked on it
	uplinks   line
	downlinks line

	mu   sync.Mutex
	ear  *ear       // of its leg, if it has one
	peer lmr.UnitID // whom a radio takes itself to be talking to
	used time.Time
}

func newTerminal(l *link, user mcptt.UserID, address lmr.Transmission, route Route) *terminal {
	t := &terminal{link: l, user: user, address: address, route: route, rejoin: newSignal()}
	t.ctx, t.cancel = context.WithCancel(l.tasks.ctx)
	return t
}

func (t *terminal) arbitrates() bool {
	return t.link.traits.Arbitrates != nil && t.address.Talkgroup != 0 && t.link.traits.Arbitrates(t.address.Talkgroup)
}

func (t *terminal) member() mcptt.Terminal {
	return mcptt.Terminal{User: t.user, Via: t.user, Group: t.route.Group, Arbitrates: t.arbitrates() || t.contested.Load()}
}

// talker returns a radio's MCPTT ID. One that gives no number talks as its talkgroup.
func (t *terminal) talker(unit lmr.UnitID) mcptt.UserID {
	if unit == 0 {
		return t.user
	}
	return t.link.gateway.directory().radioUser(Radio{t.link.name, unit})
}

// current returns the ear of its leg, or nil if it is in no call.
func (t *terminal) current() *ear {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ear == nil || t.ear.leg.Context().Err() != nil {
		return nil
	}
	return t.ear
}

func (t *terminal) invited(leg *mcptt.Leg) error {
	switch {
	case t.address.Target != 0 && t.current() != nil:
		return refuse(mcptt.AlreadyInCall, "%s is in another call", t.user)
	case t.address.Talkgroup != 0 && t.link.settings().NoRegroup && leg.Group() != t.route.Group:
		return refuse(mcptt.LinkDoesNotRegroup, "link %s is set not to regroup", t.link.name)
	default:
		t.take(leg)
		return nil
	}
}

// take makes a leg the terminal's own, in place of any other.
func (t *terminal) take(leg *mcptt.Leg) *ear {
	e := newEar(t, leg)
	t.mu.Lock()
	old := t.ear
	if leg.Context().Err() == nil { // a late invitation must not displace its replacement
		t.ear = e
	} else {
		old = nil
	}
	t.mu.Unlock()
	t.connect(e)
	if old != nil {
		old.leg.Leave()
	}
	stop := context.AfterFunc(t.ctx, leg.Leave)
	context.AfterFunc(leg.Context(), func() {
		stop()
		e.end()
		t.rejoin.fire()
	})
	return e
}

// connect starts a leg's media, or gives it the link's present gains.
func (t *terminal) connect(e *ear) {
	settings := t.link.settings()
	e.leg.Connect(e, t.link.traits.Codec, settings.GainIn, settings.GainOut)
}

func (t *terminal) dialGroup(ctx context.Context, caller mcptt.UserID, emergency bool) (*ear, error) {
	if t.link.settings().NoRegroup && t.regrouped() {
		return nil, refuse(mcptt.LinkDoesNotRegroup, "%s is regrouped, and link %s is set not to regroup", t.route.Group, t.link.name)
	}
	leg, err := t.link.gateway.server.DialGroup(ctx, t.member(), cmp.Or(t.route.Type, mcptt.Prearranged), caller, emergency)
	if err != nil {
		return nil, err
	}
	return t.take(leg), nil
}

func (t *terminal) regrouped() bool {
	return conversation(t.link.gateway.server.Regroups(), t.route.Group) != t.route.Group
}

// joinChat keeps a talkgroup in a partner's chat group, which invites nobody.
func (t *terminal) joinChat() {
	if t.route.Type != mcptt.Chat || t.route.Group.Domain() == t.link.gateway.server.Domain() {
		return
	}
	t.link.tasks.run(func(context.Context) {
		retry := backoff.Backoff{Min: 500 * time.Millisecond, Max: 15 * time.Second}
		for retry.Wait(t.ctx) {
			if t.current() == nil && t.link.radio.Status().State == lmr.Up && !t.regrouped() {
				if _, err := t.dialGroup(t.ctx, t.user, false); err != nil {
					continue
				}
			}
			retry.Reset()
			select {
			case <-t.rejoin:
			case <-time.After(2 * time.Second): // a regroup may have ended
			case <-t.ctx.Done():
			}
		}
	})
}

func (t *terminal) setPeer(unit lmr.UnitID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.peer = unit
}

func (t *terminal) inCallWith(unit lmr.UnitID) bool {
	inCall := t.current() != nil
	t.mu.Lock()
	defer t.mu.Unlock()
	return inCall && t.peer == unit
}

func (t *terminal) touch() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.used = time.Now()
}

// retireIfIdle ends a radio's terminal that has had nothing to do for a while.
func (t *terminal) retireIfIdle() bool {
	t.mu.Lock()
	stale := time.Since(t.used) > time.Minute
	t.mu.Unlock()
	if stale = stale && t.current() == nil && t.uplinks.waiting.Load() == 0 && t.downlinks.waiting.Load() == 0; stale {
		t.cancel()
	}
	return stale
}

// line runs transmissions one after another, in the order in which they began.
type line struct {
	mu      sync.Mutex
	last    chan struct{}
	waiting atomic.Int32
}

// maxWaiting is how many transmissions may be in hand for one terminal and direction.
const maxWaiting = 8

// join runs carry in its turn, and reports false if it will not.
func (q *line) join(tasks *tasks, carry func()) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.waiting.Load() >= maxWaiting {
		return false
	}
	before, done := q.last, make(chan struct{})
	q.waiting.Add(1)
	q.last = done
	return tasks.run(func(context.Context) {
		defer close(done)
		defer q.waiting.Add(-1)
		if before != nil {
			<-before
		}
		carry()
	})
}
