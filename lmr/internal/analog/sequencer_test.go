package analog

import (
	"fmt"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
)

func TestSequencerFollowsThePeersNumbers(t *testing.T) {
	var got []string
	s := Sequencer[uint16]{Drops: drops.New(zerolog.Nop()), Deliver: func(seq uint16, lost int) {
		got = append(got, fmt.Sprint(seq, "-", lost))
	}}
	now := time.Unix(1e9, 0)
	push := func(numbers ...uint16) {
		for _, seq := range numbers {
			s.Push(now, seq, seq)
		}
	}
	push(65534, 0, 65535, 0, 3)
	now = s.Deadline()
	s.Tick(now)
	push(2, 5000) // too late, and then a jump
	now = now.Add(time.Second)
	push(4990) // after a pause, any number will do

	if diff := cmp.Diff([]string{"65534-0", "65535-0", "0-0", "3-2", "5000-0", "4990-0"}, got); diff != "" {
		t.Errorf("delivered (-want +got):\n%s", diff)
	}
	if diff := cmp.Diff(map[string]uint64{"duplicate": 1, "late": 1, "lost": 2}, s.Drops.Totals()); diff != "" {
		t.Errorf("drops (-want +got):\n%s", diff)
	}
}
