//go:build linux

package main

import (
	"context"
	"fmt"
	"math"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// trial is one run of one row. Like a test, it is abandoned at its first failure.
type trial struct {
	options
	ctx    context.Context
	cancel context.CancelCauseFunc
	row    string
	report *report

	tasks    sync.WaitGroup
	mu       sync.Mutex
	cleanups []func()
}

func measure(ctx context.Context, r row, o options, report *report) error {
	ctx, cancel := context.WithTimeout(ctx, time.Duration(max(o.scale, 1)*float64(rowLimit)))
	defer cancel()
	t := &trial{options: o, row: r.name, report: report}
	t.ctx, t.cancel = context.WithCancelCause(ctx)
	<-t.spawn(func() { r.run(t) })
	err := context.Cause(t.ctx)
	t.cancel(nil)
	t.tasks.Wait()
	t.cleanUp()
	return err
}

// spawn runs work on a goroutine, and closes the channel when that has ended or failed.
func (t *trial) spawn(work func()) <-chan struct{} {
	done := make(chan struct{})
	t.tasks.Go(func() {
		defer close(done)
		work()
	})
	return done
}

// check fails the trial on an error. It must be called on one of the trial's goroutines.
func (t *trial) check(err error, doing string) {
	if err != nil {
		t.cancel(fmt.Errorf("%s: %w", doing, err))
	}
	t.proceed()
}

// proceed ends the goroutine if the trial has failed or run out of time.
func (t *trial) proceed() {
	if t.ctx.Err() != nil {
		runtime.Goexit()
	}
}

func receive[T any](t *trial, from <-chan T) (value T) {
	select {
	case value = <-from:
	case <-t.ctx.Done():
	}
	t.proceed()
	return value
}

func (t *trial) sleep(d time.Duration) { receive(t, time.After(d)) }

// until polls for state that sends no signal.
func (t *trial) until(holds func() bool) {
	for !holds() {
		t.sleep(10 * time.Millisecond)
	}
}

// each does n pieces of work, width of them at a time.
func (t *trial) each(n, width int, work func(i int)) {
	var (
		next    atomic.Int64
		workers []<-chan struct{}
	)
	for range min(n, width) {
		workers = append(workers, t.spawn(func() {
			for i := int(next.Add(1)); i <= n; i = int(next.Add(1)) {
				work(i - 1)
			}
		}))
	}
	for _, done := range workers {
		receive(t, done)
	}
}

// meanwhile repeats step until stop is called, which waits for the last one.
func (t *trial) meanwhile(step func()) (stop func()) {
	var stopped atomic.Bool
	done := t.spawn(func() {
		for step(); !stopped.Load(); step() {
			t.proceed()
		}
	})
	return func() {
		stopped.Store(true)
		receive(t, done)
	}
}

func (t *trial) atEnd(cleanup func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.cleanups = append(t.cleanups, cleanup)
}

// cleanUp ends all that the trial has started so far.
func (t *trial) cleanUp() {
	for _, cleanup := range slices.Backward(t.cleanups) {
		cleanup()
	}
	t.cleanups = nil
	runtime.GC() // so that the next measurement does not pay for this one
}

// size scales a full-size count.
func (t *trial) size(full, least int) int { return max(least, int(math.Round(float64(full)*t.scale))) }
