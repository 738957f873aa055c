package analog

import (
	"errors"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/jitter"
)

const (
	// MaxGap is the most lost frames that are concealed. A longer gap is skipped.
	MaxGap = 10
	// After this long with no packet taken, or a jump this far, numbering starts afresh.
	resyncAfter = 500 * time.Millisecond
	resyncJump  = 100
)

// Sequencer puts a peer's packets in order, and follows the peer when it numbers them anew.
type Sequencer[T any] struct {
	Drops *drops.Counter
	// Deliver gets each packet, and how many were lost just before it.
	Deliver func(packet T, lost int)

	buffer jitter.Buffer[T]
	last   uint16
	lastAt time.Time // zero before the first packet
}

// Near reports whether seq is within reach of the numbers now in use.
func (s *Sequencer[T]) Near(now time.Time, seq uint16, reach int) bool {
	distance := jitter.Distance(s.last, seq)
	return now.Sub(s.lastAt) < resyncAfter && -reach <= distance && distance <= reach
}

// Push takes a packet and delivers those whose turn has come.
func (s *Sequencer[T]) Push(now time.Time, seq uint16, packet T) {
	if !s.Near(now, seq, resyncJump) {
		s.Restart()
	}
	switch err := s.buffer.Push(seq, packet, now); {
	case errors.Is(err, jitter.ErrDuplicate):
		s.Drops.Add(drops.Duplicate, nil)
	case err != nil:
		s.Drops.Add(drops.Late, nil)
	default:
		s.last, s.lastAt = seq, now
	}
	s.Tick(now)
}

// Deadline returns when Tick has work to do, or zero.
func (s *Sequencer[T]) Deadline() time.Time {
	deadline, _ := s.buffer.Deadline()
	return deadline
}

// Tick gives up on a gap that has been waited for.
func (s *Sequencer[T]) Tick(now time.Time) {
	for s.deliver(s.buffer.Pop(now)) {
		continue
	}
}

// Restart delivers all that is held, and lets the next packet have any number.
func (s *Sequencer[T]) Restart() {
	for s.deliver(s.buffer.Drain()) {
		continue
	}
	s.buffer, s.lastAt = jitter.Buffer[T]{}, time.Time{}
}

func (s *Sequencer[T]) deliver(packet T, lost int, ok bool) bool {
	if ok {
		for range lost {
			s.Drops.Add(drops.Lost, nil)
		}
		s.Deliver(packet, lost)
	}
	return ok
}
