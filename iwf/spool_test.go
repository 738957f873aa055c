package iwf

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/lmr"
)

const ms = time.Millisecond

func testSpool() *spool {
	return newSpool(&link{traits: lmr.Traits{Codec: codec.IMBE}, drops: drops.New(zerolog.Nop())}, nil)
}

// numbered writes frames that each hold their number.
func numbered(s *spool, from, to int) {
	for n := from; n <= to; n++ {
		_ = s.Write(codec.Frame{Data: []byte{byte(n >> 8), byte(n)}})
	}
}

func TestSpoolPacing(t *testing.T) {
	for name, c := range map[string]struct {
		fill bool
		feed func(s *spool)
		want string // frame@milliseconds, with - for a filler
		err  error
	}{
		"a burst is paced, after the priming": {
			feed: func(s *spool) { numbered(s, 1, 3); time.Sleep(70 * ms); _ = s.Close() },
			want: "[1@60 2@80 3@100]",
		},
		"what is complete does not wait": {
			feed: func(s *spool) { numbered(s, 1, 2); time.Sleep(10 * ms); _ = s.Close() },
			want: "[1@20 2@40]",
		},
		"a gap primes it again": {
			feed: func(s *spool) {
				numbered(s, 1, 1)
				time.Sleep(205 * ms)
				numbered(s, 2, 3)
				time.Sleep(90 * ms)
				_ = s.Close()
			},
			want: "[1@60 2@265 3@285]",
		},
		"a late tail is not parted from its word": {
			fill: true,
			feed: func(s *spool) { numbered(s, 1, 2); time.Sleep(150 * ms); numbered(s, 3, 6); _ = s.Close() },
			want: "[1@60 2@80 3@150 4@150 5@150 6@160]",
		},
		"a longer gap is filled, with none left out, until patience ends": {
			fill: true,
			feed: func(s *spool) { numbered(s, 1, 1) },
			want: "[1@60 -@180 -@180 -@180 -@180 -@180 -@180 -@200 -@220 -@240 -@260]",
			err:  errStarved,
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s, start := testSpool(), time.Now()
				go c.feed(s)
				synctest.Wait()
				var played []string
				p := pacing{prime: 60 * ms, patience: 210 * ms}
				if c.fill {
					p.gap = func() error {
						if len(played) > 0 {
							played = append(played, fmt.Sprint("-@", time.Since(start).Milliseconds()))
						}
						return nil
					}
				}
				err := s.play(t.Context(), p, func(f codec.Frame) error {
					played = append(played, fmt.Sprintf("%d@%d", f.Data[1], time.Since(start).Milliseconds()))
					return nil
				})
				if fmt.Sprint(played) != c.want || !errors.Is(err, c.err) {
					t.Errorf("played %v (%v), want %s (%v)", played, err, c.want, c.err)
				}
			})
		})
	}
}

func TestSpoolStopsWithItsCause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := testSpool()
		numbered(s, 1, 100)
		ctx, cancel := context.WithTimeoutCause(t.Context(), 110*ms, errTooLong)
		defer cancel()
		err := s.play(ctx, pacing{patience: time.Second}, func(codec.Frame) error { return nil })
		if left, _, _ := s.state(); !errors.Is(err, errTooLong) || left != 94 {
			t.Errorf("play = %v with %d frames left, want %v with 94", err, left, errTooLong)
		}
	})
}

func TestSpoolKeepsTheLatestAndCountsTheRest(t *testing.T) {
	s := testSpool()
	numbered(s, 1, maxSpool+5)
	var f codec.Frame
	if !s.next(&f) || !slices.Equal(f.Data, []byte{0, 6}) {
		t.Errorf("the oldest frame is %v, want the sixth", f.Data)
	}
	s.refuse(lmr.ErrPreempted)
	if err := s.Write(f); !errors.Is(err, lmr.ErrPreempted) {
		t.Errorf("Write after a refusal = %v", err)
	}
	if totals := s.drops.Totals(); totals["overflow"] != 5 || totals["not-carried"] != uint64(maxSpool-1) {
		t.Errorf("drops = %v", totals)
	}
}

func TestSpoolAllocatesNothingPerFrame(t *testing.T) {
	s, f := testSpool(), codec.Silence(codec.IMBE)
	pass := func() {
		for range 100 {
			_ = s.Write(f)
			s.next(&f)
		}
	}
	if allocations := testing.AllocsPerRun(10, pass); allocations > 0 {
		t.Errorf("100 frames take %v allocations", allocations)
	}
}
