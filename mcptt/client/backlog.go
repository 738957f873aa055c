package client

import (
	"context"
	"iter"
	"slices"
	"sync/atomic"
)

// backlog holds the events that nobody has taken. When it is full the oldest goes.
type backlog struct {
	mu      monitor
	events  []Event
	limit   int
	closed  bool
	dropped atomic.Int64
}

func (b *backlog) add(event Event) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.events) == b.limit {
		b.events = slices.Delete(b.events, 0, 1)
		b.dropped.Add(1)
	}
	b.events = append(b.events, event)
	b.mu.broadcast()
}

func (b *backlog) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.closed = true
	b.mu.broadcast()
}

// Next takes the client's oldest event of type E that meets all the conditions,
// waiting for one if need be. Other events stay, so a test can ask for them in
// any order. With a ctx that has ended it only looks. A condition must not call the client.
func Next[E Event](ctx context.Context, c *Client, conditions ...func(E) bool) (E, error) {
	b := &c.events
	var taken E
	found := false
	err := b.mu.await(ctx, func() bool {
		for i, event := range b.events {
			if e, ok := event.(E); ok && !slices.ContainsFunc(conditions, func(met func(E) bool) bool { return !met(e) }) {
				taken, found, b.events = e, true, slices.Delete(b.events, i, i+1)
				break
			}
		}
		return found || b.closed
	})
	if err == nil && !found {
		err = ErrClosed
	}
	return taken, err
}

// Events takes every event in turn, until ctx ends or the client is closed.
// Each event goes to one taker, be that this, [Next] or [Call.Listen].
func (c *Client) Events(ctx context.Context) iter.Seq[Event] {
	return func(yield func(Event) bool) {
		for {
			if event, err := Next[Event](ctx, c); err != nil || !yield(event) {
				return
			}
		}
	}
}
