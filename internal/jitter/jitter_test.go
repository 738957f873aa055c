package jitter

import (
	"errors"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestGapWaitsAndThenIsLost(t *testing.T) {
	var b Buffer[string]
	now := time.Unix(0, 0)
	push := func(seq uint16, value string, want error) {
		t.Helper()
		if err := b.Push(seq, value, now); !errors.Is(err, want) {
			t.Fatalf("push %d: got %v, want %v", seq, err, want)
		}
	}
	pop := func(want string, wantLost int) {
		t.Helper()
		if got, lost, _ := b.Pop(now); got != want || lost != wantLost {
			t.Fatalf("got %q after %d lost, want %q after %d", got, lost, want, wantLost)
		}
	}
	push(65534, "a", nil)
	pop("a", 0)
	push(2, "e", nil)
	push(2, "e", ErrDuplicate)
	now = now.Add(79 * time.Millisecond)
	push(1, "d", nil)
	pop("", 0)
	if deadline, _ := b.Deadline(); deadline.Sub(now) != time.Millisecond {
		t.Fatalf("the deadline is in %v", deadline.Sub(now))
	}
	now = now.Add(time.Millisecond)
	pop("d", 2)
	pop("e", 0)
	push(0, "c", ErrLate)
	push(65534, "a", ErrDuplicate)
	push(4, "g", nil)
	if got, lost, _ := b.Drain(); got != "g" || lost != 1 {
		t.Fatalf("drained %q after %d lost", got, lost)
	}
}

func TestAnyOrderComesOutSorted(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var (
			b         Buffer[int]
			want, got []int
		)
		for i := range capacity {
			want = append(want, i)
		}
		first := rapid.Uint16().Draw(t, "first")
		for _, i := range append([]int{0}, rapid.Permutation(want[1:]).Draw(t, "order")...) {
			if err := b.Push(first+uint16(i), i, time.Time{}); err != nil {
				t.Fatal(err)
			}
			for v, _, ok := b.Pop(time.Time{}); ok; v, _, ok = b.Pop(time.Time{}) {
				got = append(got, v)
			}
		}
		if !slices.Equal(got, want) {
			t.Fatalf("got %v", got)
		}
	})
}

func TestFloodDoesNotWait(t *testing.T) {
	b := Buffer[int]{Wait: time.Hour}
	for i := range 1000 {
		_ = b.Push(uint16(2*i), i, time.Time{})
		b.Pop(time.Time{})
	}
	if len(b.held) > capacity {
		t.Errorf("%d packets are held", len(b.held))
	}
}
