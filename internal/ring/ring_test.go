package ring

import (
	"testing"

	"pgregory.net/rapid"
)

func TestEntriesKeepTheirNumbers(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var (
			r          Ring[int]
			start, end int
		)
		t.Repeat(map[string]func(*rapid.T){
			"push": func(t *rapid.T) {
				for range rapid.IntRange(1, 9).Draw(t, "count") {
					*r.Push() = end
					end++
				}
			},
			"discard": func(t *rapid.T) {
				n := rapid.IntRange(start-2, end+2).Draw(t, "n")
				r.Discard(n)
				start, end = max(start, n), max(end, n)
			},
			"": func(t *rapid.T) {
				if r.Start() != start || r.End() != end {
					t.Fatalf("holds %d to %d, want %d to %d", r.Start(), r.End(), start, end)
				}
				for n := start; n < end; n++ {
					if *r.At(n) != n {
						t.Fatalf("entry %d holds %d", n, *r.At(n))
					}
				}
			},
		})
	})
}
