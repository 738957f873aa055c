package audio

import (
	"math"
	"slices"
	"testing"
	"time"
)

func TestLevel(t *testing.T) {
	for _, c := range []struct {
		samples []int16
		want    float64
	}{
		{[]int16{math.MinInt16}, 0},
		{[]int16{16384, -16384}, -6.02},
		{[]int16{16384, 0}, -9.03},
		{[]int16{0, 0}, math.Inf(-1)},
		{nil, math.Inf(-1)},
	} {
		if got := math.Round(100*Level(c.samples)) / 100; got != c.want {
			t.Errorf("%v: %v dBFS, want %v", c.samples, got, c.want)
		}
	}
}

func TestTone(t *testing.T) {
	// A sine at -20 dBFS RMS peaks at 3276.8·√2.
	want := []int16{0, 3277, 4634, 3277, 0, -3277, -4634, -3277}
	if got := Tone(1000, -20, 8000, time.Millisecond); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	want = []int16{0, math.MaxInt16, 0, math.MinInt16}
	if got := Tone(2000, 0, 8000, time.Millisecond/2); !slices.Equal(got, want) {
		t.Errorf("too loud: got %v, want %v", got, want)
	}
}
