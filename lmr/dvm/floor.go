package dvm

import (
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/crosspatch-iwf/crosspatch/lmr"
)

const (
	// collisionTime is how long the FNE keeps a talkgroup for a talker who
	// stopped without a TDU: its default of 5 s, which lasts about 6.
	collisionTime = 6500 * time.Millisecond
	// echoTime is how long after our transmission its talker's ID on the same
	// talkgroup counts as an echo.
	echoTime = time.Second
)

// destination is a talkgroup, or the called radio.
type destination struct {
	talkgroup lmr.TalkgroupID
	target    lmr.UnitID
}

func destinationOf(t lmr.Transmission) destination {
	if t.Talkgroup != 0 {
		return destination{talkgroup: t.Talkgroup}
	}
	return destination{target: t.Target}
}

// channel is who holds a destination, and what its last holders left behind.
type channel struct {
	theirs      *inbound
	theirSource lmr.UnitID
	staleUntil  time.Time // the FNE may still keep it for a talker who faded

	ours      *outbound
	ourSource lmr.UnitID
	echoUntil time.Time
}

// floor tracks who holds each destination. The FNE gives it to the first voice
// that it sees and tells nobody, so only what it relays shows who won.
type floor struct {
	mu       sync.Mutex
	channels map[destination]channel
	down     bool
}

func newFloor() *floor { return &floor{channels: map[destination]channel{}} }

// take gives a free destination to the gateway. Until staleUntil, its voice must ask for a switch-over.
func (f *floor) take(out *outbound) (staleUntil time.Time, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	c, reverse := f.channels[out.to], f.channels[destination{target: out.source}]
	switch {
	case f.down:
		return staleUntil, lmr.ErrDown
	case c.theirs != nil:
		return staleUntil, fmt.Errorf("%w: radio %d is talking", lmr.ErrBusy, c.theirSource)
	case reverse.theirs != nil && out.to == destination{target: reverse.theirSource}:
		return staleUntil, fmt.Errorf("%w: radio %d is talking", lmr.ErrBusy, reverse.theirSource)
	case c.ours != nil:
		return staleUntil, fmt.Errorf("%w: the gateway is already sending there", lmr.ErrBusy)
	}
	staleUntil = c.staleUntil
	c.ours, c.ourSource, c.staleUntil = out, out.source, time.Time{}
	f.channels[out.to] = c
	return staleUntil, nil
}

// release ends the gateway's hold, if it still has it.
func (f *floor) release(now time.Time, out *outbound) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if c := f.channels[out.to]; c.ours == out {
		c.ours, c.echoUntil = nil, now.Add(echoTime)
		f.channels[out.to] = c
	}
}

// echoes reports whether t is the gateway's own speech, come back.
func (f *floor) echoes(now time.Time, t lmr.Transmission) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	c := f.channels[destinationOf(t)]
	return c.ourSource == t.Source && (c.ours != nil || now.Before(c.echoUntil))
}

// heldByRadio reports whether a call from the network holds a destination.
func (f *floor) heldByRadio(to destination) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.channels[to].theirs != nil
}

// seize records that the FNE relays in, and returns whoever has thereby lost.
func (f *floor) seize(in *inbound) (theirs *inbound, ours *outbound) {
	f.mu.Lock()
	defer f.mu.Unlock()
	to := destinationOf(in.t)
	c := f.channels[to]
	theirs, ours = c.theirs, c.ours
	c.theirs, c.theirSource, c.staleUntil = in, in.t.Source, time.Time{}
	f.channels[to] = c
	return theirs, ours
}

// vacate ends a network call's hold, if it still has it.
func (f *floor) vacate(in *inbound, staleUntil time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	to := destinationOf(in.t)
	if c := f.channels[to]; c.theirs == in {
		c.theirs, c.staleUntil = nil, staleUntil
		f.channels[to] = c
	}
}

// transmitting returns the gateway's transmissions.
func (f *floor) transmitting() (ours []*outbound) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, c := range f.channels {
		if c.ours != nil {
			ours = append(ours, c.ours)
		}
	}
	return ours
}

// shut refuses new transmissions, and returns those under way.
func (f *floor) shut() []*outbound {
	f.mu.Lock()
	f.down = true
	f.mu.Unlock()
	return f.transmitting()
}

// prune forgets idle destinations.
func (f *floor) prune(now time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	maps.DeleteFunc(f.channels, func(_ destination, c channel) bool {
		return c.theirs == nil && c.ours == nil && now.After(c.staleUntil) && now.After(c.echoUntil)
	})
}
