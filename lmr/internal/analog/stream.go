package analog

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/lmr"
)

// stream is one of our transmissions. The channel's lock guards it.
type stream struct {
	transmitter
	c    *Channel
	done chan struct{} // closed once it has ended and unkeyed
}

// Transmit implements [lmr.Link]. It waits only for a transmission that is sending its last frames.
func (c *Channel) Transmit(ctx context.Context, t lmr.Transmission) (lmr.Stream, error) {
	if t.Talkgroup != lmr.Channel || t.Target != 0 {
		return nil, fmt.Errorf("%w: an analog channel has only talkgroup %d", lmr.ErrUnsupported, lmr.Channel)
	}
	for {
		var granted, draining *stream
		err := lmr.ErrDown
		c.step(func(now time.Time) {
			switch {
			case c.state == lmr.Down:
				err = fmt.Errorf("%w: %s", lmr.ErrDown, c.detail)
			case c.tx != nil && c.tx.closing:
				draining = c.tx
			case c.tx != nil || c.rx.state == passing:
				err = lmr.ErrBusy
			default:
				granted = &stream{transmitter{cfg: c.cfg, wire: c.wire, talk: t, began: now}, c, make(chan struct{})}
				c.tx = granted
			}
		})
		if granted != nil {
			return granted, nil
		}
		if draining == nil {
			return nil, err
		}
		select {
		case <-draining.done:
		case <-ctx.Done():
			return nil, fmt.Errorf("%w: %w", lmr.ErrBusy, ctx.Err())
		}
	}
}

// Write sends silence for a lost frame.
func (s *stream) Write(f codec.Frame) error {
	var frame Frame
	if len(f.Data) > 0 {
		if f.Codec != codec.Linear || len(f.Data) != FrameBytes {
			return fmt.Errorf("%w: a frame of %d octets of %s", lmr.ErrUnsupported, len(f.Data), f.Codec)
		}
		frame = ParseFrame(f.Data)
	}
	err := lmr.ErrDown
	s.c.step(func(time.Time) {
		if err = s.err; err == nil && s.closing {
			err = errClosed
		}
		if err == nil && !s.write(frame) {
			s.c.drops.Add(drops.Overflow, errors.New("frames are written faster than they can be sent"))
		}
	})
	return err
}

func (s *stream) Close() error {
	s.c.step(func(time.Time) { s.closing = true })
	<-s.done
	return nil
}
