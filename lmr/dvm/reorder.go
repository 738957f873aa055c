package dvm

import (
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/p25"
)

const (
	// reorderWindow is how long an LDU that has been overtaken is waited for.
	reorderWindow = 150 * time.Millisecond
	// maxGap is the most LDUs that can go missing within a stream's timeout.
	// A larger jump is in the numbering, and not in the speech.
	maxGap     = int(streamTimeout / p25.LDUTime)
	maxWaiting = 32
)

// ldu is the speech of one LDU.
type ldu struct {
	seq     uint16
	first   bool // nothing of its call can precede it
	arrived time.Time
	frames  p25.Frames
}

// opensCall tells a call's first LDU, which is an LDU1 numbered 0 or 1.
func opensCall(seq uint16, duid p25.DUID) bool { return seq == 0 || seq == 1 && duid == p25.LDU1 }

// reorder puts a stream's LDUs in order, and holds none that is known to be next.
type reorder struct {
	waiting []ldu // ascending
	next    uint16
	begun   bool // next has a meaning
	flowing bool // a gap before the next LDU is lost speech, and not a fade or late entry
}

// ahead is how far a is past b, in numbers that wrap.
func ahead(a, b uint16) int { return int(int16(a - b)) }

// push reports why it did not take l.
func (r *reorder) push(l ldu) (cause drops.Cause, ok bool) {
	if r.begun && ahead(l.seq, r.next) < 0 {
		return drops.Late, false
	}
	i, found := slices.BinarySearchFunc(r.waiting, l.seq, func(w ldu, seq uint16) int { return ahead(w.seq, seq) })
	if found {
		return drops.Duplicate, false
	}
	r.waiting = slices.Insert(r.waiting, i, l)
	return "", true
}

// pop returns the next LDU if it is due, or in any case when draining, with
// the number lost just before it.
func (r *reorder) pop(now time.Time, drain bool) (l ldu, lost int, ok bool) {
	if len(r.waiting) == 0 {
		return l, 0, false
	}
	l = r.waiting[0]
	inOrder := r.begun && l.seq == r.next || !r.begun && l.first
	overdue := slices.ContainsFunc(r.waiting, func(w ldu) bool { return now.Sub(w.arrived) >= reorderWindow })
	if !inOrder && !overdue && !drain && len(r.waiting) < maxWaiting {
		return l, 0, false
	}
	if gap := ahead(l.seq, r.next); r.flowing && gap <= maxGap {
		lost = max(gap, 0)
	}
	r.waiting = slices.Delete(r.waiting, 0, 1)
	r.next, r.begun, r.flowing = l.seq+1, true, true
	return l, lost, true
}
