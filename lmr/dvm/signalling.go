package dvm

import (
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/fne"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/p25"
)

// handleBlock reports what a trunking block says. Any other is ignored.
func (s *session) handleBlock(now time.Time, stream fne.StreamID, block p25.TSBK) {
	if s.blocks.repeats(now, stream, block) {
		s.link.drops.Add(drops.Duplicate, nil)
		return
	}
	if a, ok := block.Affiliation(); ok {
		s.roster.hear(now, a.Unit, a.Talkgroup)
		s.handler.Notify(a)
	} else if unit, ok := block.Deregistration(); ok {
		s.roster.hear(now, unit, 0)
		s.handler.Notify(lmr.Deaffiliated{Unit: unit})
	} else if alarm, ok := block.Alarm(); ok {
		s.handler.Notify(alarm)
	} else if regroup, ok := block.Regroup(); ok {
		if err := s.link.patches.regroup(regroup); err != nil {
			s.link.drops.Add(drops.Overflow, err)
		}
	}
}

func (s *session) handleReport(r report) {
	if r.err != nil {
		s.link.setTrouble(restTrouble, "no affiliation report: "+r.err.Error())
		return
	}
	s.link.setTrouble(restTrouble, "")
	if event, changed := s.roster.replace(r, s.sock.peer); changed {
		s.handler.Notify(event)
	}
}

// recentBlocks finds duplicates among TSDUs, which have no sequence numbers.
type recentBlocks struct {
	ring [32]recentBlock
	next int
}

type recentBlock struct {
	at     time.Time
	stream fne.StreamID
	block  p25.TSBK
}

func (r *recentBlocks) repeats(now time.Time, stream fne.StreamID, block p25.TSBK) bool {
	for _, b := range r.ring {
		if b.stream == stream && b.block == block && now.Sub(b.at) < reorderWindow {
			return true
		}
	}
	r.ring[r.next] = recentBlock{now, stream, block}
	r.next = (r.next + 1) % len(r.ring)
	return false
}
