package core

import (
	"context"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/backoff"
)

// A chore keeps one peer up to date. It holds no queue: each time, it compares
// what the peer has acknowledged with what is true, and sends one difference.
// So nothing stale is ever sent, and an outage or a restart needs no special case.
type chore struct {
	backoff backoff.Backoff
	retry   timer
	hurried bool
	// While an errand is under way:
	abandon context.CancelFunc
	done    chan struct{} // closed when no more is to be sent for now
}

// An errand sends one difference. It is called with the lock held, and lets go of it to send.
type errand func(ctx context.Context) error

// pursue runs the errands that next returns, one at a time, until it returns
// nil. After a failure it tries again, ever less often.
func (c *Core) pursue(ch *chore, next func() errand) {
	if ch.done != nil || c.network == nil || c.closed {
		return
	}
	ch.retry.stop()
	run := next()
	if run == nil {
		return
	}
	ch.done = make(chan struct{})
	c.spawn(func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		defer func() {
			close(ch.done)
			ch.done = nil
		}()
		for ; run != nil && !c.closed; run = next() {
			if err := c.attempt(ch, run); err != nil && !ch.hurried {
				ch.backoff.Min, ch.backoff.Max = 500*time.Millisecond, 30*time.Second
				c.after(&ch.retry, ch.backoff.Next(), func() { c.pursue(ch, next) })
				return
			}
			ch.backoff.Reset()
		}
	})
}

func (c *Core) attempt(ch *chore, run errand) error {
	ctx, cancel := context.WithTimeout(c.ctx, c.PartnerTimeout)
	defer cancel()
	ch.abandon, ch.hurried = cancel, false
	return run(ctx)
}

// hurry gives up on the errand under way, because the peer has just shown that
// it can be reached, perhaps at another address.
func (ch *chore) hurry() {
	ch.backoff.Reset()
	if ch.done != nil && ch.abandon != nil {
		ch.hurried = true
		ch.abandon()
	}
}
