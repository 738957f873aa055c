// Package jitter puts packets back in the order of their sequence numbers.
// It reads no clock, and adds no delay while nothing is missing.
package jitter

import (
	"errors"
	"slices"
	"time"
)

// DefaultWait is how long a gap is waited for before it counts as lost.
const DefaultWait = 80 * time.Millisecond

// capacity is how many packets may wait behind a gap before it is given up early.
const capacity = 64

// Why a packet is refused.
var (
	ErrDuplicate = errors.New("duplicate packet")
	ErrLate      = errors.New("packet came after its turn")
)

// Distance returns how far sequence number b is after a, across wrap-around.
func Distance(a, b uint16) int { return int(int16(b - a)) }

// Buffer reorders one stream, which starts at the first packet pushed. After
// each Push, and at each Deadline, call Pop until it has nothing. The zero Buffer is ready.
type Buffer[T any] struct {
	// Wait is how long a gap is waited for. Zero means [DefaultWait].
	Wait time.Duration

	started bool
	next    uint16
	passed  uint64     // bit n: packet next-1-n was popped
	held    []entry[T] // in order
}

type entry[T any] struct {
	seq     uint16
	arrived time.Time
	value   T
}

// Push adds a packet, or refuses it with [ErrDuplicate] or [ErrLate].
func (b *Buffer[T]) Push(seq uint16, value T, now time.Time) error {
	if !b.started {
		b.started, b.next = true, seq
	}
	ahead := Distance(b.next, seq)
	if ahead < 0 {
		if b.passed>>(-ahead-1)&1 != 0 {
			return ErrDuplicate
		}
		return ErrLate
	}
	i, found := slices.BinarySearchFunc(b.held, ahead, func(e entry[T], ahead int) int {
		return Distance(b.next, e.seq) - ahead
	})
	if found {
		return ErrDuplicate
	}
	b.held = slices.Insert(b.held, i, entry[T]{seq, now, value})
	return nil
}

// Pop returns the next packet if its turn has come, and how many were lost just before it.
func (b *Buffer[T]) Pop(now time.Time) (value T, lost int, ok bool) {
	deadline, ok := b.Deadline()
	if !ok || b.held[0].seq != b.next && len(b.held) <= capacity && now.Before(deadline) {
		return value, 0, false
	}
	return b.Drain()
}

// Drain is Pop for a stream that has ended: it waits for no gap.
func (b *Buffer[T]) Drain() (value T, lost int, ok bool) {
	if len(b.held) == 0 {
		return value, 0, false
	}
	first := b.held[0]
	b.held = slices.Delete(b.held, 0, 1)
	lost = Distance(b.next, first.seq)
	b.next, b.passed = first.seq+1, b.passed<<(lost+1)|1
	return first.value, lost, true
}

// Deadline returns when the present gap will be given up, if packets are waiting.
func (b *Buffer[T]) Deadline() (time.Time, bool) {
	if len(b.held) == 0 {
		return time.Time{}, false
	}
	oldest := slices.MinFunc(b.held, func(x, y entry[T]) int { return x.arrived.Compare(y.arrived) })
	if b.Wait == 0 {
		return oldest.arrived.Add(DefaultWait), true
	}
	return oldest.arrived.Add(b.Wait), true
}
