package client

import (
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/jitter"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

// Speech and floor messages travel by different ports, so either may overtake the other.
const (
	lead       = 100 * time.Millisecond // how far speech may be ahead of its Floor Taken
	trail      = 250 * time.Millisecond // how long to wait for speech after its turn has ended
	pause      = 600 * time.Millisecond // the silence that ends a burst with no Floor Taken; DTX sends more often
	endOfMedia = 6 * time.Second        // T103: the silence that ends a turn whose Floor Idle was lost

	maxBurstPackets = 15_000 // five minutes; longer speech comes as several bursts
	maxSpurts       = 8
)

// listener sorts a call's speech into bursts. It reads no clock.
type listener struct {
	emit   func(Burst)
	spurts []*spurt // oldest first
}

// spurt is a burst that is still being heard.
type spurt struct {
	talker    Talker
	ssrc      floor.Optional[uint32]
	announced bool // by Floor Taken
	ended     bool
	active    time.Time // when it last began, had speech or ended
	packets   []packet
}

func (s *spurt) deadline() time.Time {
	switch {
	case s.ended:
		return s.active.Add(trail)
	case s.announced:
		return s.active.Add(endOfMedia)
	}
	return s.active.Add(pause)
}

func (s *spurt) mayBe(ssrc floor.Optional[uint32]) bool {
	return !s.ssrc.Set || !ssrc.Set || s.ssrc == ssrc
}

// continuedBy reports whether p carries straight on from the spurt's speech, or fills a gap in it.
func (s *spurt) continuedBy(p packet) bool {
	return len(s.packets) > 0 && !p.marker && s.packets[len(s.packets)-1].gapTo(p) < lead
}

// follow takes a floor message.
func (l *listener) follow(now time.Time, m floor.Message) {
	dual := m.Indicator.Value&floor.DualFloor != 0
	var begun *spurt
	switch {
	case m.Type == floor.Taken:
		begun = l.begin(now, talkerOf(m), m.AudioSSRC)
	case m.Type != floor.Idle && m.Type != floor.Granted:
		return
	}
	for _, s := range l.spurts {
		// An overriding talker comes and goes without ending the other's turn.
		if s != begun && s.announced && !s.ended && (!dual || s.talker.Indicator.Dual) {
			s.ended, s.active = true, now
		}
	}
}

// begin returns the spurt that a Floor Taken speaks of, with any speech that came ahead of it.
func (l *listener) begin(now time.Time, talker Talker, ssrc floor.Optional[uint32]) *spurt {
	begun := &spurt{talker: talker, ssrc: ssrc, announced: true, active: now}
	for _, s := range slices.Backward(l.spurts) {
		if !s.mayBe(ssrc) {
			continue
		}
		if !s.announced || !s.ended && s.talker.User == talker.User {
			s.talker, s.announced, s.active = talker, true, now
			return s
		}
		// Under one SSRC, only the marker bit shows where the new talker began.
		for i := len(s.packets) - 1; i > 0 && now.Sub(s.packets[i].arrived) < lead; i-- {
			if s.packets[i].marker {
				s.packets, begun.packets, begun.ssrc = s.packets[:i], slices.Clone(s.packets[i:]), s.ssrc
				break
			}
		}
		break
	}
	l.add(begun)
	return begun
}

func (l *listener) add(s *spurt) {
	if len(l.spurts) == maxSpurts {
		l.deliver(l.spurts[0])
		l.spurts = slices.Delete(l.spurts, 0, 1)
	}
	l.spurts = append(l.spurts, s)
}

func (l *listener) hear(p packet) {
	s := l.owner(p)
	if s == nil {
		s = new(spurt)
		for _, other := range l.spurts {
			if other.announced && !other.ended { // some servers name one SSRC and forward another
				s.talker = other.talker
			}
		}
		l.add(s)
	}
	s.ssrc, s.active, s.packets = floor.Some(p.ssrc), p.arrived, append(s.packets, p)
	if len(s.packets) == maxBurstPackets {
		l.deliver(s)
	}
}

// owner returns the latest spurt that p can belong to, unless p is the tail of an earlier one.
func (l *listener) owner(p packet) (owner *spurt) {
	for _, s := range slices.Backward(l.spurts) {
		switch {
		case !s.mayBe(floor.Some(p.ssrc)) || len(s.packets) > 0 && s.packets[0].format.Codec != p.format.Codec:
		case owner == nil:
			owner = s
		case s.continuedBy(p) && (len(owner.packets) == 0 || jitter.Distance(owner.packets[0].sequence, p.sequence) < 0):
			return s
		}
	}
	return owner
}

func (l *listener) deliver(s *spurt) {
	if len(s.packets) > 0 {
		l.emit(assemble(s.talker, s.packets))
		s.packets = nil
	}
}

func (l *listener) deadline() (next time.Time) {
	for _, s := range l.spurts {
		next = earlier(next, s.deadline())
	}
	return next
}

func (l *listener) tick(now time.Time) {
	l.spurts = slices.DeleteFunc(l.spurts, func(s *spurt) bool {
		over := !now.Before(s.deadline())
		if over {
			l.deliver(s)
		}
		return over
	})
}

func (l *listener) flush() {
	for _, s := range l.spurts {
		l.deliver(s)
	}
	l.spurts = nil
}
