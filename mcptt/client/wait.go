package client

import (
	"context"
	"sync"
)

// monitor is a mutex on whose state a goroutine can wait, with a context.
type monitor struct {
	sync.Mutex
	changed chan struct{} // nil while nobody waits
}

// broadcast wakes the waiters. The caller holds the lock.
func (m *monitor) broadcast() {
	if m.changed != nil {
		close(m.changed)
		m.changed = nil
	}
}

// await returns once ready, which runs under the lock, reports true.
func (m *monitor) await(ctx context.Context, ready func() bool) error {
	for {
		m.Lock()
		if ready() {
			m.Unlock()
			return nil
		}
		if m.changed == nil {
			m.changed = make(chan struct{})
		}
		changed := m.changed
		m.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// turn lets one procedure run at a time. Unlike a mutex, the wait can be given up.
type turn chan struct{}

func newTurn() turn { return make(turn, 1) }

func (t turn) take(ctx context.Context) error {
	select {
	case t <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (t turn) done() { <-t }

// within returns a context that ends with ctx, or with life and for its cause.
func within(ctx, life context.Context) (context.Context, func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	stop := context.AfterFunc(life, func() { cancel(context.Cause(life)) })
	return ctx, func() {
		stop()
		cancel(nil)
	}
}
