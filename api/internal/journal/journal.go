// Package journal keeps the latest entries of a log in memory, and copies them
// to the store in the background.
package journal

import (
	"context"
	"fmt"
	"iter"
	"strconv"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/ring"
	"github.com/crosspatch-iwf/crosspatch/internal/store"
)

// A journal has one commit under way at most, of bounded size, and rests after
// it, so that the changes for which somebody waits are not held up.
const (
	maxBatchEntries = 1000
	maxBatchBytes   = 512 << 10
	rest            = 200 * time.Millisecond
)

// sweepInterval is how often an idle journal deletes what has grown too old.
const sweepInterval = time.Hour

// Retention bounds a journal. The oldest entries go when any limit is passed.
type Retention struct {
	Entries, Bytes int
	Age            time.Duration
}

// Dated is an entry that knows its age.
type Dated interface{ When() time.Time }

// Journal is a log of values of T, numbered in order. It is safe for concurrent use.
type Journal[T Dated] struct {
	table     store.Table[T]
	store     store.Store
	retention Retention
	failures  *drops.Counter

	mu      sync.Mutex
	entries ring.Ring[entry[T]]
	bytes   int

	// The store holds no entry outside [storedFrom, storedTo). Only the writer uses them.
	storedFrom, storedTo int
	wake, closing        chan struct{}
	writer               sync.WaitGroup
}

type entry[T any] struct {
	value   T
	encoded []byte // until it is stored
	size    int
}

func key(n int) string { return fmt.Sprintf("%016x", n) }

// Open reads the entries of earlier runs and starts the writer.
func Open[T Dated](ctx context.Context, s store.Store, table store.Table[T], retention Retention, log zerolog.Logger) (*Journal[T], error) {
	j := &Journal[T]{
		table: table, store: s, retention: retention, failures: drops.New(log.With().Str("journal", string(table)).Logger()),
		wake: make(chan struct{}, 1), closing: make(chan struct{}),
	}
	err := table.Each(ctx, s, func(k string, value T) {
		n, err := strconv.ParseUint(k, 16, 62)
		if err != nil {
			return
		}
		if j.entries.End() == 0 {
			j.storedFrom = int(n)
		}
		if int(n) > j.entries.End() { // what lies before a gap had been given up already
			j.discard(int(n))
		}
		j.push(entry[T]{value: value, size: len(table.Put(k, value).Value)})
	})
	if err != nil {
		return nil, fmt.Errorf("reading the %s: %w", table, err)
	}
	j.storedTo = j.entries.End()
	j.writer.Go(j.write)
	return j, nil
}

// Add appends an entry, without waiting for the store.
func (j *Journal[T]) Add(value T) {
	encoded := j.table.Put("", value).Value
	if len(encoded) > store.MaxValueSize {
		j.failures.Add(drops.Overflow, fmt.Errorf("an entry of %d bytes is too large to keep", len(encoded)))
		return
	}
	j.mu.Lock()
	j.push(entry[T]{value, encoded, len(encoded)})
	j.mu.Unlock()
	select {
	case j.wake <- struct{}{}:
	default:
	}
}

func (j *Journal[T]) push(e entry[T]) {
	*j.entries.Push() = e
	j.bytes += e.size
	j.trim()
}

func (j *Journal[T]) trim() {
	for j.entries.Len() > 0 {
		oldest := j.entries.At(j.entries.Start()).value
		if j.entries.Len() <= j.retention.Entries && j.bytes <= j.retention.Bytes && time.Since(oldest.When()) <= j.retention.Age {
			return
		}
		j.discard(j.entries.Start() + 1)
	}
}

func (j *Journal[T]) discard(before int) {
	for n := j.entries.Start(); n < min(before, j.entries.End()); n++ {
		j.bytes -= j.entries.At(n).size
		*j.entries.At(n) = entry[T]{}
	}
	j.entries.Discard(before)
}

// Before yields the entries numbered below n, newest first, with their numbers.
func (j *Journal[T]) Before(n int) iter.Seq2[int, T] {
	return func(yield func(int, T) bool) {
		for at, value, ok := j.previous(n); ok && yield(at, value); {
			at, value, ok = j.previous(at)
		}
	}
}

func (j *Journal[T]) previous(n int) (at int, value T, ok bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.trim()
	if n = min(n, j.entries.End()); n <= j.entries.Start() {
		return 0, value, false
	}
	return n - 1, j.entries.At(n - 1).value, true
}

// Close writes what is left, unless the store refuses it.
func (j *Journal[T]) Close() {
	close(j.closing)
	j.writer.Wait()
}

func (j *Journal[T]) write() {
	for {
		wrote, err := j.flush()
		wake, pause := j.wake, sweepInterval
		if wrote || err != nil {
			wake, pause = nil, rest
		}
		select {
		case <-wake:
		case <-time.After(pause):
		case <-j.closing:
			for wrote = true; wrote; {
				wrote, _ = j.flush()
			}
			return
		}
	}
}

// flush commits one batch: the deletions that are due, and the oldest entries not yet stored.
func (j *Journal[T]) flush() (wrote bool, err error) {
	var ops []store.Op
	j.mu.Lock()
	j.trim()
	from := j.entries.Start()
	first := max(j.storedTo, from)
	to := first
	for bytes := 0; to < j.entries.End() && len(ops) < maxBatchEntries && bytes < maxBatchBytes; to++ {
		e := j.entries.At(to)
		ops, bytes = append(ops, store.Op{Table: string(j.table), Key: key(to), Value: e.encoded}), bytes+e.size
	}
	j.mu.Unlock()
	for n := j.storedFrom; n < min(from, j.storedTo); n++ {
		ops = append(ops, j.table.Delete(key(n)))
	}
	if len(ops) == 0 {
		return false, nil
	}
	if err := j.store.Submit(ops...).Wait(); err != nil {
		j.failures.Add("not-saved", err)
		return false, err
	}
	j.storedFrom, j.storedTo = from, to
	j.mu.Lock()
	defer j.mu.Unlock()
	for n := max(first, j.entries.Start()); n < to; n++ {
		j.entries.At(n).encoded = nil
	}
	return true, nil
}
