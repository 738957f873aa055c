package issisim

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/lmr"
)

// maxUnread bounds what a talkgroup keeps for [RFSS.Hear]. The oldest goes first.
const maxUnread = 64

// channel is the air of one talkgroup. [RFSS.mu] guards it.
type channel struct {
	radio   *talker // the radio that holds the floor, where the simulator is home
	gateway *Heard  // what radios are hearing now
	unread  chan *Heard
	deny    bool
	delay   time.Duration
}

type talker struct {
	emergency bool
	cut       context.CancelCauseFunc
}

func (s *RFSS) with(id lmr.TalkgroupID, f func(*channel)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.channels[id] == nil {
		s.channels[id] = &channel{unread: make(chan *Heard, maxUnread)}
	}
	f(s.channels[id])
}

// Talk has the radio t.Source key up, say IMBE frames in real time and unkey.
// It returns nil if it held the floor throughout, and an error that wraps
// [lmr.ErrDenied] if it was refused or [lmr.ErrPreempted] if it was cut off.
//
// Where the simulator is home the first talker keeps the floor, except against an emergency.
func (s *RFSS) Talk(ctx context.Context, t lmr.Transmission, frames []codec.Frame) error {
	ctx, cut := context.WithCancelCause(ctx)
	defer cut(nil)
	if s.isHome(t.Talkgroup) {
		release, err := s.seize(t, cut)
		if err != nil {
			return err
		}
		defer release()
	}
	stream, err := s.rfss.Transmit(ctx, t)
	if err != nil {
		return err
	}
	defer stream.Close()
	start := time.Now()
	for i, f := range frames {
		if err := stream.Write(f); err != nil {
			return err
		}
		select {
		case <-time.After(time.Until(start.Add(time.Duration(i+1) * codec.FrameTime))):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}

func (s *RFSS) seize(t lmr.Transmission, cut context.CancelCauseFunc) (release func(), err error) {
	radio := &talker{t.Emergency, cut}
	s.with(t.Talkgroup, func(c *channel) {
		if c.radio != nil || c.gateway != nil && (!t.Emergency || c.gateway.Emergency) {
			err = fmt.Errorf("%w: %w", lmr.ErrDenied, lmr.ErrBusy)
			return
		}
		c.preempt()
		c.radio = radio
	})
	return func() {
		s.with(t.Talkgroup, func(c *channel) {
			if c.radio == radio {
				c.radio = nil
			}
		})
	}, err
}

// DenyNext denies the gateway's next request on a talkgroup of [Config.Home].
func (s *RFSS) DenyNext(id lmr.TalkgroupID) { s.with(id, func(c *channel) { c.deny = true }) }

// DelayNext answers the gateway's next request on a talkgroup of [Config.Home]
// with wait, and rules on it after d, as when no channel is free.
func (s *RFSS) DelayNext(id lmr.TalkgroupID, d time.Duration) {
	s.with(id, func(c *channel) { c.delay = d })
}

func (s *RFSS) takeDelay(id lmr.TalkgroupID) (d time.Duration) {
	s.with(id, func(c *channel) { d, c.delay = c.delay, 0 })
	return d
}

// Preempt takes the floor from whoever holds it on a talkgroup of
// [Config.Home], and reports whether anyone did. The gateway learns of it in
// answer to its next frame.
func (s *RFSS) Preempt(id lmr.TalkgroupID) (held bool) {
	s.with(id, func(c *channel) {
		held = c.radio != nil || c.gateway != nil
		c.preempt()
	})
	return held
}

func (c *channel) preempt() {
	if c.radio != nil {
		c.radio.cut(lmr.ErrPreempted)
	}
	if c.gateway != nil {
		c.gateway.end()
	}
	c.radio, c.gateway = nil, nil
}

// Hear waits for the start of the next transmission that the gateway sends on
// a talkgroup. Those that began before the call are returned first, in order.
func (s *RFSS) Hear(ctx context.Context, id lmr.TalkgroupID) (*Heard, error) {
	var unread chan *Heard
	s.with(id, func(c *channel) { unread = c.unread })
	select {
	case h := <-unread:
		return h, nil
	case <-ctx.Done():
		return nil, fmt.Errorf("radios heard nothing on talkgroup %d: %w", id, context.Cause(ctx))
	}
}

// Heard is one transmission as radios hear it.
type Heard struct {
	lmr.Transmission
	ended chan struct{}

	mu     sync.Mutex
	over   bool
	frames []codec.Frame
}

// Frames returns the speech so far. A lost frame has no Data.
func (h *Heard) Frames() []codec.Frame {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.frames)
}

// Wait returns all of the speech once the transmission has ended.
func (h *Heard) Wait(ctx context.Context) ([]codec.Frame, error) {
	select {
	case <-h.ended:
		return h.Frames(), nil
	case <-ctx.Done():
		return nil, fmt.Errorf("the transmission of unit %d has not ended: %w", h.Source, context.Cause(ctx))
	}
}

func (h *Heard) end() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.over {
		h.over = true
		close(h.ended)
	}
}

// radios is the simulator as an [lmr.Handler].
type radios struct{ *RFSS }

func (radios) Notify(lmr.Event) {}

func (r radios) Receive(t lmr.Transmission) (stream lmr.Stream, err error) {
	r.with(t.Talkgroup, func(c *channel) {
		if r.isHome(t.Talkgroup) {
			if c.deny || c.radio != nil && (!t.Emergency || c.radio.emergency) {
				c.deny, err = false, lmr.ErrDenied
				return
			}
			c.preempt()
		}
		h := &Heard{Transmission: t, ended: make(chan struct{})}
		c.gateway, stream = h, speaker{r.RFSS, h}
		if len(c.unread) == maxUnread {
			select {
			case <-c.unread:
			default: // Hear has just made room
			}
		}
		c.unread <- h
	})
	return stream, err
}

// speaker is the stream that fills a [Heard].
type speaker struct {
	sim *RFSS
	*Heard
}

func (s speaker) Write(f codec.Frame) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.over {
		return lmr.ErrPreempted
	}
	s.frames = append(s.frames, codec.Frame{Codec: f.Codec, Data: slices.Clone(f.Data)})
	return nil
}

func (s speaker) Close() error {
	s.sim.with(s.Talkgroup, func(c *channel) {
		if c.gateway == s.Heard {
			c.gateway = nil
		}
	})
	s.end()
	return nil
}
