package ptt

import (
	"errors"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/jitter"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/internal/p25rtp"
)

// maxMisorder is how far back a sequence number may be before the peer is
// taken to have renumbered (RFC 3550 A.1).
const maxMisorder = 100

// order puts control and voice packets in one sequence, so that a straggler
// cannot open a spurt that has ended.
type order struct {
	held    jitter.Buffer[*p25rtp.Packet]
	lastSeq uint16
	spare   []*p25rtp.Packet
}

// Receive takes a copy of the peer's packet, which has the RTP sequence number
// seq. [Session.Advance] acts on it when its turn comes.
func (s *Session) Receive(now time.Time, seq uint16, p *p25rtp.Packet) {
	o := &s.order
	if jitter.Distance(seq, o.lastSeq) > maxMisorder {
		s.deliver(now, o.held.Drain)
		o.held = jitter.Buffer[*p25rtp.Packet]{}
	}
	if len(o.spare) == 0 {
		o.spare = append(o.spare, new(p25rtp.Packet))
	}
	kept := o.spare[len(o.spare)-1]
	*kept, kept.Voice = *p, append(kept.Voice[:0], p.Voice...)
	switch err := o.held.Push(seq, kept, now); {
	case err == nil:
		o.lastSeq, o.spare = seq, o.spare[:len(o.spare)-1]
	case errors.Is(err, jitter.ErrDuplicate):
		s.cfg.Drops.Add(drops.Duplicate, nil)
	default:
		s.cfg.Drops.Add(drops.Late, nil)
	}
}

func (s *Session) deliver(now time.Time, next func() (*p25rtp.Packet, int, bool)) {
	for p, missing, ok := next(); ok; p, missing, ok = next() {
		s.handle(now, p, missing)
		s.order.spare = append(s.order.spare, p)
	}
}
