package analog

import (
	"fmt"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/lmr"
)

const (
	// patience is how late a frame may be before silence takes its place.
	// AllStarLink unkeys after four frame times with no packet.
	patience = 2 * codec.FrameTime
	// maxSilence is how long the transmitter stays keyed with nothing to send.
	maxSilence = time.Second
	// maxBacklog bounds the speech that waits, besides the lead-in.
	maxBacklog = 3 * time.Second
	// maxCatchUp bounds the burst after a stall. AllStarLink throws away its queue when that overflows.
	maxCatchUp = 5 * codec.FrameTime
)

// Wire is a link's way of sending. Its methods do not block, and are called one at a time.
type Wire interface {
	Key(t lmr.Transmission)
	Send(f *Frame)
	Unkey()
}

// transmitter paces one of our transmissions.
type transmitter struct {
	cfg   lmr.Analog
	wire  Wire
	talk  lmr.Transmission
	began time.Time

	queue   []Frame
	keyed   bool
	due     time.Time // of the next frame, while keyed
	padded  int       // frames of silence in a row
	closing bool
	err     error // why it has ended
}

// write queues a frame. It reports false if there is no room.
func (t *transmitter) write(f Frame) bool {
	if len(t.queue) >= frames(maxBacklog+t.cfg.LeadIn) {
		return false
	}
	t.queue = append(t.queue, f)
	return true
}

// tick sends what is due.
func (t *transmitter) tick(now time.Time) {
	if t.err == nil && now.Sub(t.began) >= t.cfg.MaxTalk {
		t.stop(fmt.Errorf("%w: it reached the limit of %v", lmr.ErrDenied, t.cfg.MaxTalk))
	}
	if !t.keyed && len(t.queue) > 0 {
		t.keyed, t.due, t.padded = true, now, 0
		t.queue = slices.Insert(t.queue, 0, make([]Frame, frames(t.cfg.LeadIn))...)
		t.wire.Key(t.talk)
	}
	if earliest := now.Add(-maxCatchUp); t.due.Before(earliest) {
		t.due = earliest
	}
	for t.keyed && !now.Before(t.next()) {
		t.due = t.due.Add(codec.FrameTime)
		switch {
		case len(t.queue) > 0:
			t.wire.Send(&t.queue[0])
			t.queue, t.padded = slices.Delete(t.queue, 0, 1), 0
		case t.closing || t.padded >= frames(maxSilence):
			t.unkey()
		default:
			t.wire.Send(&silence)
			t.padded++
		}
	}
	if t.closing && !t.keyed {
		t.stop(errClosed)
	}
}

var (
	silence   Frame
	errClosed = fmt.Errorf("%w: the stream is closed", lmr.ErrDenied)
)

func (t *transmitter) next() time.Time {
	if len(t.queue) == 0 && !t.closing {
		return t.due.Add(patience)
	}
	return t.due
}

// deadline returns when tick has work to do.
func (t *transmitter) deadline() time.Time {
	if t.keyed {
		return t.next()
	}
	return t.began.Add(t.cfg.MaxTalk)
}

// stop unkeys at once and for good.
func (t *transmitter) stop(cause error) {
	if t.err == nil {
		t.err, t.queue = cause, nil
		t.unkey()
	}
}

func (t *transmitter) unkey() {
	if t.keyed {
		t.keyed = false
		t.wire.Unkey()
	}
}
