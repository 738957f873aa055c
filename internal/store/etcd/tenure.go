package etcd

import (
	"slices"
	"sync"
	"time"
)

type memberID uint64

// testimony is one member's word that it knew of no challenge when asked.
type testimony struct {
	asked  time.Time
	voters []memberID // the cluster as that member knows it, sorted
}

// tenure counts, by our own clock, how long no other node can be elected.
type tenure struct {
	span  time.Duration
	timer *time.Timer

	mu          sync.Mutex
	confirmed   time.Time // by the quorum
	until       time.Time
	testimonies map[memberID]testimony
}

// newTenure calls expire once span has passed since the newest evidence.
func newTenure(confirmed time.Time, span time.Duration, expire func()) *tenure {
	until := confirmed.Add(span)
	return &tenure{
		span: span, timer: time.AfterFunc(time.Until(until), expire),
		confirmed: confirmed, until: until, testimonies: map[memberID]testimony{},
	}
}

// confirm records that the quorum knew of no challenge when asked.
func (t *tenure) confirm(asked time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if asked.After(t.confirmed) {
		t.confirmed = asked
	}
	t.extend(asked)
}

// testify records one member's word. A majority's counts from the oldest among them.
func (t *tenure) testify(id memberID, word testimony) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.testimonies[id] = word
	var times []time.Time
	for _, voter := range word.voters {
		if other := t.testimonies[voter]; slices.Equal(other.voters, word.voters) {
			times = append(times, other.asked)
		}
	}
	if majority := len(word.voters)/2 + 1; len(times) >= majority {
		slices.SortFunc(times, time.Time.Compare)
		t.extend(times[len(times)-majority])
	}
}

func (t *tenure) extend(from time.Time) {
	if until := from.Add(t.span); until.After(t.until) && time.Now().Before(t.until) {
		t.until = until
		t.timer.Reset(time.Until(until))
	}
}

// unconfirmed returns how long the quorum has been silent.
func (t *tenure) unconfirmed() time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	return time.Since(t.confirmed)
}

func (t *tenure) stop() { t.timer.Stop() }
