package rfss

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/internal/p25rtp"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/internal/p25sip"
)

// Transmit implements [lmr.Link].
func (r *RFSS) Transmit(ctx context.Context, t lmr.Transmission) (lmr.Stream, error) {
	switch {
	case t.Talkgroup == 0:
		return nil, fmt.Errorf("%w: a unit-to-unit call", lmr.ErrUnsupported)
	case t.Source > p25sip.MaxUnit:
		return nil, fmt.Errorf("%w: radio ID %d is longer than 24 bits", lmr.ErrUnsupported, t.Source)
	}
	priority := p25sip.Priority{Level: r.cfg.Priority, Emergency: t.Emergency}
	// The call that is found may be ending, or be one that the peer has forgotten.
	for retried := false; ; retried = true {
		c, err := r.join(ctx, t.Talkgroup, priority)
		if err != nil {
			return nil, err
		}
		c.prioritise(ctx, priority)
		stream, err := c.key(ctx, t)
		if retried || !errors.Is(err, lmr.ErrDown) {
			return stream, err
		}
	}
}

// key returns our spurt once it has the floor.
func (c *call) key(ctx context.Context, t lmr.Transmission) (lmr.Stream, error) {
	if err := c.ready(ctx); err != nil {
		return nil, err
	}
	s := &spurt{Transmission: t, drops: c.rfss.drops, frames: make(chan frame, queued), verdict: make(chan error, 1)}
	select {
	case c.spurts <- s:
	case <-c.ctx.Done():
		return nil, down(context.Cause(c.ctx))
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	select {
	case err := <-s.verdict:
		if err != nil {
			return nil, err
		}
		return s, nil
	case <-ctx.Done():
		s.Close()
		return nil, context.Cause(ctx)
	}
}

type frame struct {
	imbe [p25rtp.IMBESize]byte
	lost bool
}

// spurt is the stream of our own talk spurt. It only queues, so that a caller
// may hold locks that the handler needs.
type spurt struct {
	lmr.Transmission
	drops   *drops.Counter
	frames  chan frame // closed to unkey
	verdict chan error // the first report

	mu     sync.Mutex
	err    error
	closed bool
}

func (s *spurt) report(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.err = err
	select {
	case s.verdict <- err:
	default:
	}
}

func (s *spurt) Write(f codec.Frame) error {
	next := frame{lost: len(f.Data) == 0}
	if !next.lost && (f.Codec != codec.IMBE || len(f.Data) != len(next.imbe)) {
		return fmt.Errorf("%w: %d octets of %v are not an IMBE frame", lmr.ErrUnsupported, len(f.Data), f.Codec)
	}
	copy(next.imbe[:], f.Data)
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.err != nil:
		return s.err
	case s.closed:
		return fs.ErrClosed
	}
	select {
	case s.frames <- next:
	default:
		s.drops.Add(drops.Overflow, nil)
	}
	return nil
}

func (s *spurt) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.closed {
		s.closed = true
		close(s.frames)
	}
	return nil
}
