package throttle

import "sync"

// Quota counts what each key holds at once. The zero value is ready, and safe for concurrent use.
type Quota[K comparable] struct {
	mu   sync.Mutex
	held map[K]int
}

// Hold takes n for the key, unless it would then hold more than limit. Release may be called more than once.
func (q *Quota[K]) Hold(key K, n, limit int) (release func(), ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.held[key]+n > limit {
		return nil, false
	}
	if q.held == nil {
		q.held = map[K]int{}
	}
	q.held[key] += n
	return sync.OnceFunc(func() {
		q.mu.Lock()
		defer q.mu.Unlock()
		if q.held[key] -= n; q.held[key] == 0 {
			delete(q.held, key)
		}
	}), true
}
