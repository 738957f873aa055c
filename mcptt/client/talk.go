package client

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/pion/rtp"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/payload"
)

// sender is the state of the RTP stream that a call sends. The call's lock guards it.
type sender struct {
	ssrc        uint32 // the server may choose another
	controlSSRC uint32 // in RTCP headers; it never changes
	sequence    uint16
	timestamp   uint32 // at epoch; it runs on through silence
	epoch       time.Time
}

// Talk takes the floor, speaks in real time and releases the floor. The PCM is
// mono, at a rate of 8000 or 16000.
func (c *Call) Talk(ctx context.Context, pcm []int16, rate int) error {
	frames, err := c.Encode(pcm, rate)
	if err != nil {
		return err
	}
	if err := c.RequestFloor(ctx); err != nil {
		return err
	}
	_, err = c.Send(ctx, frames)
	return cmp.Or(err, c.ReleaseFloor(ctx))
}

func (c *Call) format() payload.Format {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.session.format
}

// Codec returns the codec that the call has agreed on.
func (c *Call) Codec() codec.Codec { return c.format().Codec }

// Encode codes speech for [Call.Send]. The frames suit any call with the same codec.
func (c *Call) Encode(pcm []int16, rate int) ([]codec.Frame, error) {
	format := c.format()
	options := []codec.Option{codec.WithMode(format.Modes.Nearest(codec.DefaultMode))}
	if c.media.DTX {
		options = append(options, codec.WithDTX())
	}
	return codec.Encode(format.Codec, pcm, rate, options...)
}

// Send sends frames in real time while the client holds the floor, and returns
// when each one went. It stops with [FloorRevoked] or [ErrNoFloor] if the floor is lost.
func (c *Call) Send(ctx context.Context, frames []codec.Frame) (sent []time.Time, err error) {
	ctx, cancel := within(ctx, c.ctx)
	defer cancel()
	if err := c.talking.take(ctx); err != nil {
		return nil, err
	}
	defer c.talking.done()

	perPacket := max(c.media.FramesPerPacket, 1)
	if c.Codec() == codec.Opus {
		perPacket = 1
	}
	start, pace := time.Now(), time.NewTimer(0)
	sleepUntilFrame := func(n int) error {
		pace.Reset(time.Until(start.Add(time.Duration(n) * codec.FrameTime)))
		select {
		case <-pace.C:
			return nil
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	first, paused := start.Sub(c.sender.epoch).Truncate(codec.FrameTime), false
	for chunk := range slices.Chunk(frames, perPacket) {
		// A packet cannot leave before its last frame has been spoken.
		if err := sleepUntilFrame(len(sent) + len(chunk) - 1); err != nil {
			return sent, err
		}
		if !paused || slices.ContainsFunc(chunk, carriesSound) {
			marker := len(sent) == 0 || paused && !payload.Pauses(chunk[0])
			if err := c.sendPacket(chunk, first+time.Duration(len(sent))*codec.FrameTime, marker); err != nil {
				return sent, err
			}
		}
		paused = payload.Pauses(chunk[len(chunk)-1])
		sent = append(sent, slices.Repeat([]time.Time{time.Now()}, len(chunk))...)
	}
	// Waiting out the last frame keeps a release from overtaking it.
	return sent, sleepUntilFrame(len(sent))
}

// carriesSound is false for the frames that DTX does not send. Comfort noise is longer.
func carriesSound(frame codec.Frame) bool { return !payload.Pauses(frame) || len(frame.Data) > 2 }

// sendPacket sends frames that begin at some time after the sender's epoch.
func (c *Call) sendPacket(frames []codec.Frame, at time.Duration, marker bool) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := &c.session
	if s.hasFloorControl() && c.floor.state != hasPermission && !c.media.IgnoreFloor {
		if revoked, ok := errors.AsType[FloorRevoked](c.floor.lost); ok {
			return revoked
		}
		return ErrNoFloor
	}
	header := rtp.Header{
		Version: 2, Marker: marker, PayloadType: s.format.PayloadType, SSRC: c.sender.ssrc,
		SequenceNumber: c.sender.sequence, Timestamp: c.sender.timestamp + s.format.Ticks(at),
	}
	datagram, err := header.Marshal()
	if err == nil {
		datagram, err = s.format.Append(datagram, frames...)
	}
	if err == nil && s.peer.Direction.Receives() {
		c.sender.sequence++
		send(c.ports.audio, datagram, s.peer.Audio)
	}
	return err
}
