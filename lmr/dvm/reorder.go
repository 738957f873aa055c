package dvm

import (
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/jitter"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/p25"
)

const (
	// reorderWindow is how long an LDU that has been overtaken is waited for.
	reorderWindow = 150 * time.Millisecond
	// maxGap is the most LDUs that can go missing within a stream's timeout.
	// A larger jump is in the numbering, and not in the speech.
	maxGap = uint16(streamTimeout / p25.LDUTime)
)

// reorder puts a stream's LDUs in order. Unlike a bare [jitter.Buffer], it
// allows for the first to arrive having overtaken others.
type reorder struct {
	buffer  jitter.Buffer[p25.Frames]
	primed  bool
	opened  bool // the call's first LDU is waiting, so nothing can precede it
	begun   bool // an LDU has been popped
	flowing bool // a gap is lost speech, and not a fade or a late entry
}

func (r *reorder) push(now time.Time, seq uint16, m *p25.Message) error {
	if !r.primed {
		// A placeholder starts the buffer early enough for what may have been overtaken.
		r.primed, r.buffer.Wait = true, reorderWindow
		if err := r.buffer.Push(seq-min(seq, maxGap)-1, p25.Frames{}, now); err != nil {
			return err
		}
		r.buffer.Drain()
	}
	if err := r.buffer.Push(seq, m.Frames, now); err != nil {
		return err
	}
	// A call opens with an LDU1, numbered 0 or 1.
	r.opened = !r.begun && seq <= 1 && m.DUID == p25.LDU1
	return nil
}

// pop returns the next LDU if it is due, or in any case when draining, with
// the number lost just before it.
func (r *reorder) pop(now time.Time, drain bool) (frames p25.Frames, lost int, ok bool) {
	if drain || r.opened {
		frames, lost, ok = r.buffer.Drain()
	} else {
		frames, lost, ok = r.buffer.Pop(now)
	}
	if !ok {
		return frames, 0, false
	}
	if !r.flowing || lost > int(maxGap) {
		lost = 0
	}
	r.opened, r.begun, r.flowing = false, true, true
	return frames, lost, true
}
