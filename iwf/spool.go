package iwf

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/ring"
)

// maxSpool is the most speech that waits for the far side: well over the time
// to set up a call, or for a trunked system to grant a channel.
const maxSpool = int(10 * time.Second / codec.FrameTime)

// Why the gateway drops speech.
const (
	echo      drops.Cause = "echo"
	uncarried drops.Cause = "not-carried"
)

var errStarved = errors.New("the speech stopped coming")

// spool holds one transmission from its first frame until the far side is
// ready, and then plays it out at the frame rate. It implements [lmr.Stream].
type spool struct {
	coding  codec.Codec
	drops   *drops.Counter
	arrived signal
	closing func() // called once, by Close

	mu      sync.Mutex
	frames  ring.Ring[[]byte]
	waiting time.Time // since when it has had something to play
	closed  bool
	refusal error
}

func newSpool(l *link, closing func()) *spool {
	return &spool{coding: l.traits.Codec, drops: l.drops, arrived: newSignal(), closing: closing}
}

func (s *spool) Write(f codec.Frame) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.refusal != nil || s.closed {
		return s.refusal
	}
	s.trimLocked(maxSpool-1, drops.Overflow)
	if s.frames.Len() == 0 {
		s.waiting = time.Now()
	}
	slot := s.frames.Push()
	*slot = append((*slot)[:0], f.Data...)
	s.arrived.fire()
	return nil
}

func (s *spool) Close() error {
	s.mu.Lock()
	first := !s.closed
	s.closed = true
	s.mu.Unlock()
	if s.arrived.fire(); first && s.closing != nil {
		s.closing()
	}
	return nil
}

// refuse discards what is held, and makes Write fail from now on.
func (s *spool) refuse(why error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.trimLocked(0, uncarried)
	s.refusal = why
}

// trim keeps only the latest speech.
func (s *spool) trim(keep time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.trimLocked(int(keep/codec.FrameTime), uncarried)
}

func (s *spool) trimLocked(keep int, cause drops.Cause) {
	for s.frames.Len() > keep {
		s.frames.Discard(s.frames.Start() + 1)
		s.drops.Add(cause, nil)
	}
}

// discard closes and empties a spool that is not wanted, without counting it as a loss.
func (s *spool) discard() {
	_ = s.Close()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.frames.Discard(s.frames.End())
}

// state returns how many frames are held, since when, and whether more may come.
func (s *spool) state() (frames int, since time.Time, open bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.frames.Len(), s.waiting, !s.closed
}

// next moves the oldest frame into f, whose buffer it reuses.
func (s *spool) next(f *codec.Frame) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.frames.Len() == 0 {
		return false
	}
	f.Codec, f.Data = s.coding, append(f.Data[:0], *s.frames.At(s.frames.Start())...)
	s.frames.Discard(s.frames.Start() + 1)
	return true
}

// await waits until there is a frame or the spool is closed, but not past a time.
func (s *spool) await(ctx context.Context, timer *time.Timer, until time.Time) {
	for frames, _, open := s.state(); frames == 0 && open; frames, _, open = s.state() {
		timer.Reset(time.Until(until))
		select {
		case <-s.arrived:
		case <-timer.C:
			return
		case <-ctx.Done():
			return
		}
	}
}

// pacing says how a spool is played.
type pacing struct {
	// prime is how long the first frame, and the first after a gap, is held back to absorb jitter.
	prime time.Duration
	// patience is the longest gap.
	patience time.Duration
	// gap, if set, is called in place of each frame that has not come.
	gap func() error
}

// catchUp is how far behind its schedule playing may fall and still make it up.
const catchUp = 5 * codec.FrameTime

// play hands out one frame each frame time. It returns nil once the spool is closed and empty.
func (s *spool) play(ctx context.Context, p pacing, emit func(codec.Frame) error) error {
	timer := time.NewTimer(0)
	defer timer.Stop()
	due, lastHeard, flowing := time.Now(), time.Now(), false
	for f := (codec.Frame{}); ; {
		// A frame that is a little late is better than a filler in mid-word. The last
		// ones always are: they leave the vocoder only once the floor is released.
		if flowing && p.gap != nil {
			s.await(ctx, timer, due.Add(catchUp))
		}
		var err error
		frames, since, open := s.state()
		now := time.Now()
		flowing = frames > 0 && (flowing || !open || now.Sub(since) >= p.prime)
		switch {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case flowing:
			if s.next(&f) {
				err = emit(f)
			}
			lastHeard = now
		case frames == 0 && !open:
			return nil
		case frames == 0 && now.Sub(lastHeard) > p.patience:
			return errStarved
		case p.gap != nil:
			err = p.gap()
		}
		if err != nil {
			return err
		}
		if due = due.Add(codec.FrameTime); now.Sub(due) > catchUp {
			due = now
		}
		if start := since.Add(p.prime); !flowing && frames > 0 && start.Before(due) {
			due = start
		}
		timer.Reset(time.Until(due))
		select {
		case <-timer.C:
		case <-ctx.Done():
		}
	}
}
