package store_test

import (
	"errors"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
)

// steppedQueue shows each commit, and holds it until it is given an outcome.
func steppedQueue() (*store.Queue, <-chan []store.Op, chan<- error) {
	commits, outcomes := make(chan []store.Op), make(chan error)
	return store.NewQueue(func(ops []store.Op) error {
		commits <- ops
		return <-outcomes
	}), commits, outcomes
}

func TestQueueBatchesWhatWaitedAndSharesItsFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		q, commits, outcomes := steppedQueue()
		first := q.Submit(put("t", "a", "1"))
		<-commits
		second, third := q.Submit(put("t", "c", "2"), put("t", "b", "2")), q.Submit(put("t", "c", "3"))
		outcomes <- nil
		if diff := cmp.Diff([]store.Op{put("t", "b", "2"), put("t", "c", "3")}, <-commits); diff != "" {
			t.Errorf("second commit (-want +got):\n%s", diff)
		}
		fourth := q.Submit(put("t", "d", "4"))
		outcomes <- syscall.ENOSPC
		<-commits
		outcomes <- nil

		if err := errors.Join(first.Wait(), fourth.Wait()); err != nil {
			t.Errorf("changes outside the failed commit: %v", err)
		}
		for _, pending := range []store.Pending{second, third} {
			if err := pending.Wait(); !errors.Is(err, store.ErrCommit) || !errors.Is(err, store.ErrDiskFull) {
				t.Errorf("got %v, want ErrCommit and ErrDiskFull", err)
			}
		}
		if waited := time.Since(start); waited != 0 {
			t.Errorf("the queue added %v", waited)
		}
		q.Close()
		if err := q.Submit(put("t", "e", "5")).Wait(); !errors.Is(err, store.ErrClosed) {
			t.Errorf("after Close: got %v, want ErrClosed", err)
		}
	})
}

func TestQueueIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, commits, outcomes := steppedQueue()
		q.Submit(put("t", "a", "1"))
		<-commits
		huge := q.Submit(slices.Repeat([]store.Op{{Table: "t", Key: "k", Value: make([]byte, store.MaxValueSize)}}, 300)...)
		if err := q.Submit(put("t", "b", "2")).Wait(); !errors.Is(err, store.ErrBusy) {
			t.Errorf("got %v, want ErrBusy", err)
		}
		outcomes <- nil
		<-commits
		outcomes <- nil
		if err := huge.Wait(); err != nil {
			t.Errorf("a change that waited alone was refused: %v", err)
		}
	})
}
