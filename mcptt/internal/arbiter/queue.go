package arbiter

import (
	"slices"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// rank is the local policy of §4.1.1.4: a request pre-empts a talker of lower
// rank, and never one of equal rank.
type rank uint8

const (
	ordinary   rank = iota
	arbitrated      // already granted by a system that has the last word
	preemptive
	imminentPeril
	emergency
)

func (p Participant) rank(r Request) rank {
	switch {
	case r.Urgency == mc.Emergency:
		return emergency
	case r.Urgency == mc.ImminentPeril:
		return imminentPeril
	case r.Priority >= mc.PreemptivePriority:
		return preemptive
	case p.Arbitrates:
		return arbitrated
	default:
		return ordinary
	}
}

type entry struct {
	Request
	rank rank
}

// queue is ordered by rank, then priority, then arrival.
type queue []entry

func (q *queue) insert(e entry) {
	q.remove(e.Request)
	at := slices.IndexFunc(*q, func(other entry) bool {
		return other.rank < e.rank || other.rank == e.rank && other.Priority < e.Priority
	})
	if at < 0 {
		at = len(*q)
	}
	*q = slices.Insert(*q, at, e)
}

func (q *queue) remove(r Request) {
	*q = slices.DeleteFunc(*q, func(e entry) bool { return e.sameSender(r) })
}

func (q *queue) index(r Request) int {
	return slices.IndexFunc(*q, func(e entry) bool { return e.sameSender(r) })
}
