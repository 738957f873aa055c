package throttle

import (
	"sync"
	"time"
)

const maxEntries = 1 << 16

// debts holds when each key will have earned back all that it has spent.
type debts[K comparable] map[K]time.Time

func (d debts[K]) owed(key K, now time.Time) time.Duration { return max(0, d[key].Sub(now)) }

func (d *debts[K]) spend(key K, cost time.Duration, now time.Time) {
	if *d == nil {
		*d = debts[K]{}
	}
	if len(*d) >= maxEntries {
		for k, at := range *d {
			if at.Before(now) || len(*d) > maxEntries*3/4 {
				delete(*d, k)
			}
		}
	}
	(*d)[key] = now.Add(d.owed(key, now) + cost)
}

// Rate lets each key take Burst at once, and then PerSecond. It is safe for concurrent use.
type Rate[K comparable] struct {
	PerSecond, Burst int

	mu    sync.Mutex
	debts debts[K]
}

// Take reports whether the key may have n more now, and counts them if so.
func (r *Rate[K]) Take(key K, n int) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	now, each := time.Now(), time.Second/time.Duration(r.PerSecond)
	if r.debts.owed(key, now) > time.Duration(r.Burst-n)*each {
		return false
	}
	r.debts.spend(key, time.Duration(n)*each, now)
	return true
}
