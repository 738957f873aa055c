// Package storetest is the suite that every store.Store passes.
package storetest

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
)

// Opener opens the same store each time. The suite closes it.
type Opener func() store.Store

// Run tests a kind of store. fresh returns the Opener of a new, empty one.
func Run(t *testing.T, fresh func(*testing.T) Opener) {
	for name, test := range map[string]func(*testing.T, Opener){
		"entries": entries, "order": order, "reopen": reopen, "invalid": invalid,
		"large": large, "backup": backupWhileWriting, "restore": restore,
	} {
		t.Run(name, func(t *testing.T) { test(t, fresh(t)) })
	}
}

// Put returns the op that writes an entry.
func Put(table, key, value string) store.Op {
	return store.Op{Table: table, Key: key, Value: []byte(value)}
}

// Commit makes a change, or fails the test.
func Commit(t testing.TB, s store.Store, ops ...store.Op) {
	t.Helper()
	check(t, s.Submit(ops...).Wait())
}

// Expect fails the test unless s holds just these entries, in this order.
func Expect(t testing.TB, s store.Store, want ...store.Op) {
	t.Helper()
	got, err := s.Snapshot(t.Context())
	check(t, err)
	if len(got) != len(want) {
		t.Fatalf("the store has %d entries, want %d; first: %.80q", len(got), len(want), got[:min(len(got), 5)])
	}
	for i := range got {
		if got[i].Compare(want[i]) != 0 || got[i].Value == nil || !bytes.Equal(got[i].Value, want[i].Value) {
			t.Fatalf("entry %d is %.80q, want %.80q", i, got[i], want[i])
		}
	}
}

// Radios returns n entries of an import's size, in key order.
func Radios(n int) []store.Op {
	ops := make([]store.Op, n)
	for i := range ops {
		ops[i] = Put("radios", fmt.Sprintf("town/%08d", i), fmt.Sprintf(`{"link":"town","id":%d,"name":"Engine %[1]d","enabled":true}`, i))
	}
	return ops
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func use(t *testing.T, open Opener) store.Store {
	s := open()
	t.Cleanup(func() { check(t, s.Close()) })
	return s
}

func entries(t *testing.T, open Opener) {
	s := use(t, open)
	Expect(t, s)
	Commit(t, s, Put("a", "z", "1"), Put("a/b", "c", "2"), Put("a", "b/c", "3"), Put("a", "\x00\xff", ""), Put("ab", "gone", "4"))
	Commit(t, s, store.Op{Table: "ab", Key: "gone"}, store.Op{Table: "never", Key: "there"}, Put("a", "z", "5"))
	Expect(t, s, Put("a", "\x00\xff", ""), Put("a", "b/c", "3"), Put("a", "z", "5"), Put("a/b", "c", "2"))

	for table, want := range map[string][]string{"a": {"\x00\xff=", "b/c=3", "z=5"}, "absent": nil} {
		var got []string
		check(t, s.Scan(t.Context(), table, func(key string, value []byte) error {
			got = append(got, key+"="+string(value))
			return s.Submit(Put("during", "scan", "")).Wait()
		}))
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("table %s (-want +got):\n%s", table, diff)
		}
	}
	stop := errors.New("stop")
	if err := s.Scan(t.Context(), "a", func(string, []byte) error { return stop }); !errors.Is(err, stop) {
		t.Errorf("Scan returned %v, want the visitor's error", err)
	}
}

func order(t *testing.T, open Opener) {
	s := use(t, open)
	for i := range 500 {
		s.Submit(store.Op{Table: "t", Key: "count"}, Put("t", "count", fmt.Sprint(i)))
		s.Submit(Put("t", "gone", "x"), store.Op{Table: "t", Key: "gone"})
	}
	Commit(t, s)
	Expect(t, s, Put("t", "count", "499"))
}

func reopen(t *testing.T, open Opener) {
	s := open()
	pending := s.Submit(Put("t", "k", "v"), Put("t", "empty", ""))
	check(t, s.Close())
	check(t, pending.Wait())
	check(t, s.Close())
	Expect(t, use(t, open), Put("t", "empty", ""), Put("t", "k", "v"))
}

func invalid(t *testing.T, open Opener) {
	s := use(t, open)
	for _, op := range []store.Op{
		Put("", "k", "v"), Put("t\x00", "k", "v"), Put("t", "", "v"),
		Put("t", strings.Repeat("k", store.MaxKeySize+1), "v"), Put("t", "k", strings.Repeat("v", store.MaxValueSize+1)),
	} {
		if err := s.Submit(Put("t", "beside", "v"), op).Wait(); !errors.Is(err, store.ErrInvalid) || !errors.Is(err, store.ErrCommit) {
			t.Errorf("%.20q: got %v, want ErrInvalid", op, err)
		}
	}
	Expect(t, s)
}

// large passes etcd's limits on both operations and bytes.
func large(t *testing.T, open Opener) {
	s := open()
	Commit(t, s, Put("old", "k", "v"))
	want := Radios(5000)
	for _, letter := range []string{"a", "b"} {
		want = append(want, Put(strings.Repeat("t", store.MaxTableSize), strings.Repeat(letter, store.MaxKeySize), strings.Repeat("v", store.MaxValueSize)))
	}
	Commit(t, s, append([]store.Op{{Table: "old", Key: "k"}}, want...)...)
	check(t, s.Close())
	Expect(t, use(t, open), want...)
}

func backupWhileWriting(t *testing.T, open Opener) {
	s := use(t, open)
	Commit(t, s, Put("a", "k", "0"), Put("z", "k", "0"))
	done := make(chan struct{})
	var writer sync.WaitGroup
	defer writer.Wait()
	defer close(done)
	writer.Go(func() {
		for i := 1; ; i++ {
			select {
			case <-done:
				return
			default:
			}
			if err := s.Submit(Put("a", "k", fmt.Sprint(i)), Put("z", "k", fmt.Sprint(i))).Wait(); err != nil {
				t.Error(err)
				return
			}
		}
	})
	for range 30 {
		var backup bytes.Buffer
		check(t, store.Backup(t.Context(), &backup, s))
		copied := store.NewMemory()
		check(t, store.Restore(t.Context(), &backup, copied))
		got, err := copied.Snapshot(t.Context())
		check(t, err)
		if len(got) != 2 || !bytes.Equal(got[0].Value, got[1].Value) {
			t.Fatalf("the backup holds half a change: %q", got)
		}
	}
}

func restore(t *testing.T, open Opener) {
	source := store.NewMemory()
	want := []store.Op{Put("a", "empty", ""), Put("a", "k", "new")}
	Commit(t, source, want...)
	var backup bytes.Buffer
	check(t, store.Backup(t.Context(), &backup, source))

	s := use(t, open)
	old := []store.Op{Put("a", "k", "old"), Put("b", "k", "old")}
	Commit(t, s, old...)
	if err := store.Restore(t.Context(), bytes.NewReader(backup.Bytes()[:backup.Len()-1]), s); !errors.Is(err, store.ErrDamaged) {
		t.Fatalf("restoring a short backup: got %v, want ErrDamaged", err)
	}
	Expect(t, s, old...)
	check(t, store.Restore(t.Context(), &backup, s))
	Expect(t, s, want...)
}

// BenchmarkImport commits 250,000 entries as one change, then reads them back.
func BenchmarkImport(b *testing.B, s store.Store) {
	ops := Radios(250_000)
	b.Run("commit", func(b *testing.B) {
		for b.Loop() {
			Commit(b, s, ops...)
		}
	})
	b.Run("read", func(b *testing.B) {
		for b.Loop() {
			Expect(b, s, ops...)
		}
	})
}
