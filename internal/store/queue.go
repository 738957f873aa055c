package store

import (
	"errors"
	"fmt"
	"sync"
	"syscall"
)

// What may wait behind the commit under way. A change that finds nothing
// waiting is admitted whatever its size.
const (
	maxWaitingOps   = 1_000_000
	maxWaitingBytes = 256 << 20
)

// Queue is the group commit that every Store shares. One commit runs at a time;
// whatever is submitted meanwhile forms the next, which starts without delay.
// An idle Queue has no goroutine.
type Queue struct {
	commit func([]Op) error

	mu      sync.Mutex
	waiting *batch
	running bool
	closed  bool
}

// batch is the changes that share a commit, and their Pending.
type batch struct {
	ops   []Op
	bytes int
	done  chan struct{}
	err   error
}

func (b *batch) Wait() error {
	<-b.done
	return b.err
}

type refusal struct{ cause error }

func (r refusal) Wait() error { return commitError(r.cause) }

// NewQueue returns a queue that hands each batch, coalesced and never empty,
// to commit, which makes all of it durable or none.
func NewQueue(commit func([]Op) error) *Queue { return &Queue{commit: commit} }

// Submit implements Store.Submit.
func (q *Queue) Submit(ops ...Op) Pending {
	bytes := 0
	for _, op := range ops {
		if err := op.validate(); err != nil {
			return refusal{err}
		}
		bytes += op.Size()
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed {
		return refusal{ErrClosed}
	}
	b := q.next()
	if len(b.ops) > 0 && len(ops) > 0 && (len(b.ops)+len(ops) > maxWaitingOps || b.bytes+bytes > maxWaitingBytes) {
		return refusal{ErrBusy}
	}
	b.ops = append(b.ops, ops...)
	b.bytes += bytes
	return b
}

// Close refuses further changes and waits for the submitted ones, each of
// which learns its outcome from its own Pending.
func (q *Queue) Close() {
	q.mu.Lock()
	q.closed = true
	last := q.next()
	q.mu.Unlock()
	<-last.done
}

// next returns the batch that will be committed next. The caller holds q.mu.
func (q *Queue) next() *batch {
	if q.waiting == nil {
		q.waiting = &batch{done: make(chan struct{})}
	}
	if !q.running {
		q.running = true
		go q.run()
	}
	return q.waiting
}

func (q *Queue) run() {
	for b := q.take(); b != nil; b = q.take() {
		if len(b.ops) > 0 {
			if err := q.commit(Coalesce(b.ops)); err != nil {
				b.err = commitError(err)
			}
		}
		b.ops = nil // a Pending may be kept for long
		close(b.done)
	}
}

func (q *Queue) take() *batch {
	q.mu.Lock()
	defer q.mu.Unlock()
	b := q.waiting
	q.waiting, q.running = nil, b != nil
	return b
}

func commitError(cause error) error {
	if errors.Is(cause, syscall.ENOSPC) || errors.Is(cause, syscall.EDQUOT) {
		return fmt.Errorf("%w: %w: %w", ErrCommit, ErrDiskFull, cause)
	}
	return fmt.Errorf("%w: %w", ErrCommit, cause)
}
