package dvmsim

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/p25"
)

const (
	// hangTime is how long the site waits for more of a call that has no TDU.
	hangTime = 2 * time.Second
	// maxLDUs bounds a recording.
	maxLDUs = int(10 * time.Minute / p25.LDUTime)
)

// Heard is a transmission that the radios have begun to hear from the gateway.
type Heard struct {
	lmr.Transmission
	// Repeated is set when the console copied it here from another talkgroup.
	Repeated bool

	network    *Network
	ldus       []heardLDU // ascending
	endsAt     time.Time
	terminated bool
	ended      bool
}

type heardLDU struct {
	seq     uint16
	arrived time.Time
	frames  p25.Frames
}

// Recording is all that was heard of a transmission.
type Recording struct {
	// Frames are in order, padding included. Those of a lost LDU have no Data.
	Frames []codec.Frame
	// Arrivals says when each frame's LDU reached the FNE, or is zero.
	Arrivals []time.Time
	// Terminated is set when it ended with a TDU, and not by going quiet.
	Terminated bool
}

// Next waits for the first voice of a transmission on a talkgroup. It returns
// each once, oldest first, also if it has ended.
func (n *Network) Next(ctx context.Context, tg lmr.TalkgroupID) (*Heard, error) {
	return n.next(ctx, fmt.Sprintf("a call on talkgroup %d", tg), destination{talkgroup: tg})
}

// NextPrivate is [Network.Next] for unit-to-unit calls to a radio.
func (n *Network) NextPrivate(ctx context.Context, unit lmr.UnitID) (*Heard, error) {
	return n.next(ctx, fmt.Sprintf("a call to radio %d", unit), destination{target: unit})
}

func (n *Network) next(ctx context.Context, what string, to destination) (h *Heard, err error) {
	err = n.await(ctx, what, func() bool {
		if unread := n.unread[to]; len(unread) > 0 {
			h, n.unread[to] = unread[0], unread[1:]
		}
		return h != nil
	})
	return h, err
}

// Unread returns how many transmissions [Network.Next] has yet to return for a talkgroup.
func (n *Network) Unread(tg lmr.TalkgroupID) int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return len(n.unread[destination{talkgroup: tg}])
}

// NextAlarm waits for an alarm from the gateway. It returns each once, oldest first.
func (n *Network) NextAlarm(ctx context.Context) (a lmr.Alarm, err error) {
	err = n.await(ctx, "an alarm", func() bool {
		if len(n.alarms) == 0 {
			return false
		}
		a, n.alarms = n.alarms[0], n.alarms[1:]
		return true
	})
	return a, err
}

// Wait waits for the transmission to end. With an error, it returns what was heard so far.
func (h *Heard) Wait(ctx context.Context) (Recording, error) {
	err := h.network.await(ctx, "the call to end", func() bool { return h.ended })
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	r := Recording{Terminated: h.terminated}
	for i, l := range h.ldus {
		if i > 0 {
			for range int(l.seq-h.ldus[i-1].seq-1) * p25.FramesPerLDU {
				r.add(nil, time.Time{})
			}
		}
		for _, frame := range l.frames {
			r.add(frame[:], l.arrived)
		}
	}
	return r, err
}

func (r *Recording) add(data []byte, arrived time.Time) {
	r.Frames = append(r.Frames, codec.Frame{Codec: codec.IMBE, Data: data})
	r.Arrivals = append(r.Arrivals, arrived)
}

func appendUnread[T any](unread []T, v T) []T {
	return append(unread[max(0, len(unread)-maxUnread+1):], v)
}

func (n *Network) hear(t traffic) {
	if t.DUID == p25.TSDU {
		if alarm, ok := t.Block.Alarm(); ok {
			n.alarms = appendUnread(n.alarms, alarm)
		}
		return
	}
	if !t.Voice() && !t.Terminates() {
		return
	}
	now, h := time.Now(), n.hearing[t.stream]
	if h == nil || h.ended && !h.terminated {
		h = &Heard{Repeated: t.origin == consoleID, network: n}
		n.hearing[t.stream] = h
	}
	switch {
	case h.ended:
	case t.Terminates():
		h.terminated, h.endsAt, h.ended = true, now.Add(n.path.Jitter), n.path.Jitter == 0
	default:
		h.record(now, t)
	}
}

func (h *Heard) record(now time.Time, t traffic) {
	if len(h.ldus) == 0 {
		h.Transmission = t.Transmission()
		h.network.unread[t.destination()] = appendUnread(h.network.unread[t.destination()], h)
	}
	if !h.terminated {
		h.endsAt = now.Add(hangTime)
	}
	i, found := slices.BinarySearchFunc(h.ldus, t.seq, func(l heardLDU, seq uint16) int { return cmp.Compare(l.seq, seq) })
	if !found && len(h.ldus) < maxLDUs {
		h.ldus = slices.Insert(h.ldus, i, heardLDU{t.seq, now, t.Frames})
	}
}

// expireHearing keeps an ended stream for a while, so that a straggler starts no new call.
func (n *Network) expireHearing(now time.Time) {
	for stream, h := range n.hearing {
		h.ended = h.ended || now.After(h.endsAt)
		if now.Sub(h.endsAt) > hangTime {
			delete(n.hearing, stream)
		}
	}
}
