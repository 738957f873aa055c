package bsisim

import (
	"context"
	"strings"
	"sync"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/lmr/bsi/internal/media"
	"github.com/crosspatch-iwf/crosspatch/lmr/internal/analog"
	"github.com/crosspatch-iwf/crosspatch/lmr/internal/analog/radio"
)

// hangTime is how long the box stays keyed after the gateway's last packet.
const hangTime = time.Second

// Speech is one transmission by a radio.
type Speech struct {
	// PCM, at 8 kHz, is played first, and then Frames, which are of any one codec.
	PCM    []int16
	Frames []codec.Frame
	// Burst makes frames arrive that many at a time.
	Burst int
}

// Heard is one transmission by the gateway.
type Heard struct {
	PCM []int16 // at 8 kHz
}

// Talk plays s in real time, once there is a call. The box sends no RTP otherwise.
func (b *Box) Talk(ctx context.Context, s Speech) error {
	c, err := b.await(ctx)
	if err != nil {
		return err
	}
	c.media.StartSpurt()
	return radio.Play(ctx, s.PCM, s.Frames, s.Burst, func(f *analog.Frame) error {
		c.media.Send(f)
		return c.dialog.Err()
	})
}

// Dial sends digits as RFC 4733 events.
func (b *Box) Dial(ctx context.Context, digits string) error {
	if err := radio.CheckDigits(digits); err != nil {
		return err
	}
	c, err := b.await(ctx)
	for i := 0; i < len(digits) && err == nil; i++ {
		err = c.media.SendEvent(uint8(strings.IndexByte(analog.Digits, digits[i])))
	}
	return err
}

// DialTones plays digits as tones, in a transmission of their own.
func (b *Box) DialTones(ctx context.Context, digits string) error {
	pcm, err := radio.Tones(digits)
	if err != nil {
		return err
	}
	return b.Talk(ctx, Speech{PCM: pcm})
}

// Hear returns the oldest of the gateway's transmissions not yet returned. One
// ends when its packets have stopped for a second.
func (b *Box) Hear(ctx context.Context) (Heard, error) { return b.ear.Next(ctx) }

// call is the box's side of a call, and the [media.Sink] of what the gateway sends.
type call struct {
	box    *Box
	dialog *sipx.Dialog
	media  *media.Session

	mu    sync.Mutex
	heard []int16
	hang  *time.Timer
}

func (c *call) Frame(f *analog.Frame) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.box.echo {
		c.media.Send(f)
	}
	c.heard = append(c.heard, f.PCM[:]...)
	if c.hang == nil {
		c.hang = time.AfterFunc(hangTime, c.finish)
	}
	c.hang.Reset(hangTime)
}

func (c *call) Digit(byte) {}

func (c *call) finish() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.heard) > 0 {
		c.box.ear.Add(Heard{PCM: c.heard})
		c.heard = nil
	}
}
