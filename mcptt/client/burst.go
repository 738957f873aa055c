package client

import (
	"context"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/jitter"
	"github.com/crosspatch-iwf/crosspatch/internal/payload"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

// Talker is what Floor Taken says of whoever has the floor.
type Talker struct {
	User      string // empty if withheld, or without floor control
	Alias     string
	Location  *Location
	Indicator Indicator
}

// Indicator is the server's description of the call in a floor message (TS 24.380 §8.2.3.15).
type Indicator struct {
	Urgency   Urgency
	Broadcast bool
	Queueing  bool
	Dual      bool // the talker overrides another, who goes on
	Temporary bool // the call is a temporary group's
}

func talkerOf(m floor.Message) Talker {
	has := func(bit floor.Indicator) bool { return m.Indicator.Value&bit != 0 }
	t := Talker{User: m.GrantedParty, Alias: m.Alias, Indicator: Indicator{
		Broadcast: has(floor.Broadcast), Queueing: has(floor.Queueing), Dual: has(floor.DualFloor), Temporary: has(floor.Temporary),
	}}
	if has(floor.Emergency) {
		t.Indicator.Urgency = Emergency
	} else if has(floor.ImminentPeril) {
		t.Indicator.Urgency = ImminentPeril
	}
	if point, ok := m.Location.Coordinates(); ok {
		t.Location = new(Location(point))
	}
	return t
}

// Burst is what was heard of one talker's turn. It is an event shortly after the turn ends.
type Burst struct {
	Call  *Call
	Group string // the call's, when the burst ended
	Talker
	Frames   []codec.Frame // in order; a lost frame has no data, and pauses are filled with silence
	Arrivals []time.Time   // of each frame; zero for one that was lost or filled in
	Lost     int           // packets
}

// PCM decodes the burst, at a rate of 8000 or 16000.
func (b Burst) PCM(rate int) ([]int16, error) { return codec.Decode(b.Frames, rate) }

// Duration returns how long the burst lasts.
func (b Burst) Duration() time.Duration { return payload.Duration(b.Frames...) }

// Listen takes the call's next burst. It fails once the call has ended and none is left.
func (c *Call) Listen(ctx context.Context) (Burst, error) {
	ctx, cancel := within(ctx, c.ctx)
	defer cancel()
	ours := func(b Burst) bool { return b.Call == c }
	if burst, err := Next(ctx, c.client, ours); err == nil {
		return burst, nil
	}
	return Next(ctx, c.client, ours) // the end of the call may have brought one
}

// packet is a received RTP packet.
type packet struct {
	ssrc      uint32
	sequence  uint16
	timestamp uint32
	marker    bool
	format    payload.Format
	frames    []codec.Frame
	arrived   time.Time
}

// gapTo returns the time between the end of p's speech and the start of next's.
func (p packet) gapTo(next packet) time.Duration {
	return p.format.Elapsed(p.timestamp, next.timestamp) - payload.Duration(p.frames...)
}

// assemble puts packets in order and fills the gaps between them.
func assemble(talker Talker, packets []packet) Burst {
	first := packets[0].sequence
	slices.SortStableFunc(packets, func(a, b packet) int {
		return jitter.Distance(first, a.sequence) - jitter.Distance(first, b.sequence)
	})
	packets = slices.CompactFunc(packets, func(a, b packet) bool { return a.sequence == b.sequence })

	burst, spare := Burst{Talker: talker}, maxBurstPackets // bounds what wild timestamps can cost
	add := func(arrived time.Time, frames ...codec.Frame) {
		for _, frame := range frames {
			burst.Frames, burst.Arrivals = append(burst.Frames, frame), append(burst.Arrivals, arrived)
		}
	}
	for i, p := range packets {
		if i > 0 {
			previous, filler := packets[i-1], codec.Silence(p.format.Codec)
			if lost := jitter.Distance(previous.sequence, p.sequence) - 1; lost > 0 {
				burst.Lost += lost
				filler.Data = nil
			}
			for range min(int(min(previous.gapTo(p), endOfMedia)/codec.FrameTime), spare) {
				add(time.Time{}, filler)
				spare--
			}
		}
		add(p.arrived, p.frames...)
	}
	return burst
}
