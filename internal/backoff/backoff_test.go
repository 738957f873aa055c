package backoff

import (
	"testing"
	"time"
)

func TestDelaysDoubleUpToMax(t *testing.T) {
	b := Backoff{Min: time.Second, Max: 5 * time.Second}
	for range 2 {
		for _, seconds := range []time.Duration{1, 2, 4, 5, 5} {
			want := seconds * time.Second
			if got := b.Next(); got > want || got < want*4/5 {
				t.Fatalf("delay = %v, want at most a fifth under %v", got, want)
			}
		}
		b.Reset()
	}
}
