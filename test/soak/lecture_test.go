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

// holdForth keeps one talker going in one call until stop. After 22 minutes
// of speech, the sequence numbers that the server itself gives must have wrapped.
func (s *site) holdForth(t *testing.T) (stop func()) {
	server := reach(t, s.server)
	group := server.ID("lecture")
	lecturer := server.Phone("lecturer", func(c *client.Config) { c.Backlog = 16 }).Join(group)
	student, path := relay.Phone(t, server, "student", func(c *client.Config) { c.Backlog = 64 })
	wraps := &relay.Wraps{From: relay.Far}
	path.SetFilter(wraps.Filter)
	talking, listening := lecturer.Call(group, client.CallOptions{Chat: true}), student.Join(group).Call(group, client.CallOptions{Chat: true})

	ctx, cancel := context.WithCancel(t.Context())
	var lecture sync.WaitGroup
	lecture.Go(func() {
		for ctx.Err() == nil {
			if err := recite(talking, listening); err != nil {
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

// recite checks that one burst arrives untouched.
func recite(talking, listening *client.Call) error {
	ctx, cancel := context.WithTimeout(context.Background(), rig.Patience)
	defer cancel()
	frames := slices.Repeat(phrases()[codec.AMRWB], 2)
	if err := talking.RequestFloor(ctx); err != nil {
		return err
	}
	if _, err := talking.Send(ctx, frames); err != nil {
		return err
	}
	if err := talking.ReleaseFloor(ctx); err != nil {
		return err
	}
	burst, err := listening.Listen(ctx)
	if err == nil && !slices.EqualFunc(burst.Frames, frames, func(a, b codec.Frame) bool { return bytes.Equal(a.Data, b.Data) }) {
		err = fmt.Errorf("heard %d frames, with %d packets lost, that are not the %d sent", len(burst.Frames), burst.Lost, len(frames))
	}
	return err
}

// logOff has a context of its own, since the test's has ended by the time that it cleans up.
func logOff(t *testing.T, p *rig.Phone) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), rig.Patience)
	defer cancel()
	if err := p.LogOff(ctx); err != nil {
		t.Errorf("%s logging off: %v", p.User(), err)
	}
}
