// Package ring is a queue whose entries keep their numbers, so that several
// readers can each be at their own place in it.
package ring

// Ring holds the entries numbered from Start up to End. The zero Ring is empty.
type Ring[T any] struct {
	slots      []T // a power of two long
	start, end int
}

// Start returns the number of the oldest entry.
func (r *Ring[T]) Start() int { return r.start }

// End returns the number that the next entry will get.
func (r *Ring[T]) End() int { return r.end }

// Len returns how many entries are held.
func (r *Ring[T]) Len() int { return r.end - r.start }

// At returns entry n, which must be held. The pointer is good until the next Push.
func (r *Ring[T]) At(n int) *T { return &r.slots[n&(len(r.slots)-1)] }

// Push adds an entry and returns it. It may hold a discarded value, whose
// buffers are the caller's to reuse.
func (r *Ring[T]) Push() *T {
	if r.Len() == len(r.slots) {
		old := *r
		r.slots = make([]T, max(4, 2*len(old.slots)))
		for n := r.start; n < r.end; n++ {
			*r.At(n) = *old.At(n)
		}
	}
	r.end++
	return r.At(r.end - 1)
}

// Discard forgets the entries before n. Numbering skips to n if that is past the end.
func (r *Ring[T]) Discard(n int) {
	r.start, r.end = max(r.start, n), max(r.end, n)
}
