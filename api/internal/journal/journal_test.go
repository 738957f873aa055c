package journal

import (
	"math"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
)

type line struct {
	Time time.Time
	Text string
}

func (l line) When() time.Time { return l.Time }

const table = store.Table[line]("lines")

func open(t *testing.T, s store.Store, retention Retention) *Journal[line] {
	j, err := Open(t.Context(), s, table, retention, zerolog.Nop())
	if err != nil {
		t.Fatal(err)
	}
	return j
}

func add(j *Journal[line], texts ...string) {
	for _, text := range texts {
		j.Add(line{time.Now(), text})
	}
}

// expect lets the writer catch up, and then compares both the journal and the store.
func expect(t *testing.T, j *Journal[line], want ...string) {
	t.Helper()
	time.Sleep(time.Second)
	var held, stored []string
	for _, l := range j.Before(math.MaxInt) {
		held = append([]string{l.Text}, held...)
	}
	if err := table.Each(t.Context(), j.store, func(_ string, l line) { stored = append(stored, l.Text) }); err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff([2][]string{want, want}, [2][]string{held, stored}); diff != "" {
		t.Errorf("in memory and in the store (-want +got):\n%s", diff)
	}
}

func TestEachBoundHoldsInTheStoreToo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, retention := store.NewMemory(), Retention{Entries: 3, Bytes: 1000, Age: 24 * time.Hour}
		j := open(t, s, retention)
		add(j, "a", "b", "c", "d")
		expect(t, j, "b", "c", "d")
		add(j, "e")
		j.Close()

		retention.Entries = 2
		j = open(t, s, retention)
		defer j.Close()
		expect(t, j, "d", "e")
		long := strings.Repeat("x", 940)
		add(j, long)
		expect(t, j, long)
		time.Sleep(retention.Age + sweepInterval)
		expect(t, j)
		add(j, "f")
		expect(t, j, "f")
	})
}

func TestEntriesOutlastAFullDisk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := store.NewMemory()
		j := open(t, s, Retention{Entries: 2, Bytes: 1000, Age: time.Hour})
		defer j.Close()
		add(j, "a")
		expect(t, j, "a")
		s.FailCommits(syscall.ENOSPC)
		add(j, "b", "c", "d")
		time.Sleep(time.Minute)
		s.FailCommits(nil)
		expect(t, j, "c", "d")
	})
}

type countingStore struct {
	store.Store
	sizes []int
}

func (c *countingStore) Submit(ops ...store.Op) store.Pending {
	c.sizes = append(c.sizes, len(ops))
	return c.Store.Submit(ops...)
}

func TestABurstIsWrittenInFewBoundedCommits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &countingStore{Store: store.NewMemory()}
		j := open(t, s, Retention{Entries: 5000, Bytes: 1 << 20, Age: time.Hour})
		for range 1 + maxBatchEntries + 7 {
			add(j, "a")
			synctest.Wait()
		}
		j.Close()
		if diff := cmp.Diff([]int{1, maxBatchEntries, 7}, s.sizes); diff != "" {
			t.Error(diff)
		}
	})
}
