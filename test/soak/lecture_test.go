package soak

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"slices"
	"sync"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/relay"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// holdForth keeps one talker going until stop, in a call without floor control, where the SSRC
// never changes. After 22 minutes of speech, the server's own sequence numbers must have wrapped.
func (s *site) holdForth(t *testing.T) (stop func()) {
	server := reach(t, s.server)
	lecturer := server.Phone("lecturer", func(c *client.Config) { c.Backlog = 16 })
	student, path := relay.Phone(t, server, "student", func(c *client.Config) { c.Backlog = 64 })
	wraps := &relay.Wraps{From: relay.Far}
	path.SetFilter(wraps.Filter)
	talking, err := lecturer.CallUser(rig.Context(t), student.User(), client.CallOptions{NoFloorControl: true})
	rig.Must(t, err)
	listening, frames := student.Answered(""), phrases()[codec.AMRWB]
	if *length > 0 {
		frames = slices.Repeat(frames, 15) // so that the pauses count for little
	}

	ctx, cancel := context.WithCancel(t.Context())
	var lecture sync.WaitGroup
	lecture.Go(func() {
		for ctx.Err() == nil {
			if err := recite(talking, listening, frames); err != nil {
				t.Errorf("after %d packets of the lecture: %v", wraps.Packets.Load(), err)
				return
			}
		}
	})
	return func() {
		cancel()
		lecture.Wait()
		packets, wrapped := wraps.Packets.Load(), wraps.Sequence.Load()
		t.Logf("in %d packets to one listener, the server's sequence wrapped %d times", packets, wrapped)
		if packets > math.MaxUint16 && wrapped == 0 {
			t.Error("the sequence did not run on from burst to burst")
		}
		logOff(t, lecturer)
		logOff(t, student)
	}
}

// recite checks that frames arrive untouched.
func recite(talking, listening *client.Call, frames []codec.Frame) error {
	ctx, cancel := context.WithTimeout(context.Background(), rig.Patience)
	defer cancel()
	if _, err := talking.Send(ctx, frames); err != nil {
		return err
	}
	var heard []codec.Frame
	for len(heard) < len(frames) {
		burst, err := listening.Listen(ctx)
		if err != nil {
			return err
		}
		heard = append(heard, burst.Frames...)
	}
	if !slices.EqualFunc(heard, frames, func(a, b codec.Frame) bool { return bytes.Equal(a.Data, b.Data) }) {
		return fmt.Errorf("heard %d frames that are not the %d sent", len(heard), len(frames))
	}
	return nil
}

// logOff has a context of its own, since the test's has ended by the time that it cleans up.
func logOff(t *testing.T, p *rig.Phone) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), rig.Patience)
	defer cancel()
	if err := p.LogOff(ctx); err != nil {
		t.Errorf("%s logging off: %v", p.User(), err)
	}
}
