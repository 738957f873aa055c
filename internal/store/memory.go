package store

import (
	"bytes"
	"context"
	"slices"
	"sync"
)

// Memory is a Store for tests. It works inside testing/synctest and stays
// usable after Close, so that a test can restart a server on it.
type Memory struct {
	queue *Queue

	mu      sync.Mutex
	entries map[[2]string][]byte
	failure error
}

// NewMemory returns an empty store.
func NewMemory() *Memory {
	m := &Memory{entries: map[[2]string][]byte{}}
	m.queue = NewQueue(m.commit)
	return m
}

// FailCommits makes every commit fail with cause, until it is called with nil.
func (m *Memory) FailCommits(cause error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.failure = cause
}

// Submit implements Store.
func (m *Memory) Submit(ops ...Op) Pending { return m.queue.Submit(ops...) }

func (m *Memory) commit(ops []Op) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.failure != nil {
		return m.failure
	}
	for _, op := range ops {
		if op.Value == nil {
			delete(m.entries, [2]string{op.Table, op.Key})
		} else {
			m.entries[[2]string{op.Table, op.Key}] = bytes.Clone(op.Value)
		}
	}
	return nil
}

// Scan implements Store.
func (m *Memory) Scan(ctx context.Context, table string, visit func(key string, value []byte) error) error {
	entries, err := m.Snapshot(ctx)
	if err != nil {
		return err
	}
	return Visit(ctx, entries, table, visit)
}

// Snapshot implements Store.
func (m *Memory) Snapshot(ctx context.Context) ([]Op, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	var entries []Op
	for name, value := range m.entries {
		entries = append(entries, Op{Table: name[0], Key: name[1], Value: bytes.Clone(value)})
	}
	slices.SortFunc(entries, Op.Compare)
	return entries, nil
}

// Close waits for what was submitted.
func (m *Memory) Close() error {
	_ = m.queue.Submit().Wait() // a failure belongs to the changes that met it
	return nil
}
