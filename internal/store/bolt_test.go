package store_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/internal/store/storetest"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openBolt(t testing.TB, path string) *store.Bolt {
	t.Helper()
	s, err := store.OpenBolt(path)
	check(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

func read(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	check(t, err)
	return data
}

// filled returns the path of a closed store that holds entries.
func filled(t testing.TB, entries []store.Op) string {
	path := filepath.Join(t.TempDir(), "store.db")
	s := openBolt(t, path)
	storetest.Commit(t, s, entries...)
	check(t, s.Close())
	return path
}

func TestBolt(t *testing.T) {
	storetest.Run(t, func(t *testing.T) storetest.Opener {
		path := filepath.Join(t.TempDir(), "new", "store.db")
		return func() store.Store { return openBolt(t, path) }
	})
}

func TestBoltIsPrivateAndExclusive(t *testing.T) {
	path := filled(t, nil)
	for range 2 {
		check(t, openBolt(t, path).Close())
		if info, err := os.Stat(path); err != nil || info.Mode() != 0o600 {
			t.Fatalf("mode: %v, %v", info.Mode(), err)
		}
		check(t, os.Chmod(path, 0o644))
	}
	openBolt(t, path)
	if _, err := store.OpenBolt(path); !errors.Is(err, store.ErrLocked) {
		t.Errorf("got %v, want ErrLocked", err)
	}
}

// The fixture is a store as format 1 was first written. It must always open.
func TestBoltReadsFormat1(t *testing.T) {
	packed, err := gzip.NewReader(bytes.NewReader(read(t, "testdata/format1.db.gz")))
	check(t, err)
	data, err := io.ReadAll(packed)
	check(t, err)
	path := filepath.Join(t.TempDir(), "store.db")
	check(t, os.WriteFile(path, data, 0o600))
	storetest.Expect(t, openBolt(t, path), put("groups", "sip:fire@county.example.org", `{"name":"Fire"}`), put("radios", "town/1001", `{"name":"Engine 1"}`))
}

func TestBoltRefusesAndLeavesUntouched(t *testing.T) {
	edited := func(edit func(*bbolt.Tx) error) []byte {
		path := filled(t, storetest.Radios(3))
		db, err := bbolt.Open(path, 0o600, nil)
		check(t, err)
		check(t, errors.Join(db.Update(edit), db.Close()))
		return read(t, path)
	}
	good := read(t, filled(t, storetest.Radios(1000)))
	for name, test := range map[string]struct {
		file []byte
		want error
	}{
		"newer": {edited(func(tx *bbolt.Tx) error {
			return tx.Bucket([]byte("crosspatch")).Put([]byte("version"), []byte{7: 2})
		}), store.ErrNewer},
		"another program's": {edited(func(tx *bbolt.Tx) error { return tx.DeleteBucket([]byte("crosspatch")) }), store.ErrForeign},
		"entry missing": {edited(func(tx *bbolt.Tx) error {
			return tx.Bucket([]byte("tables")).Bucket([]byte("radios")).Delete([]byte("town/00000001"))
		}), store.ErrDamaged},
		"text":          {bytes.Repeat([]byte("domain: county.example.org\n"), 1000), store.ErrForeign},
		"short text":    {[]byte("hello"), store.ErrForeign},
		"empty":         {nil, store.ErrDamaged},
		"one page":      {good[:os.Getpagesize()], store.ErrDamaged},
		"cut short":     {good[:5*os.Getpagesize()], store.ErrDamaged},
		"value changed": {bytes.ReplaceAll(good, []byte("Engine 500"), []byte("Engine 501")), store.ErrDamaged},
	} {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "store.db")
			check(t, os.WriteFile(path, test.file, 0o600))
			if _, err := store.OpenBolt(path); !errors.Is(err, test.want) || !strings.Contains(err.Error(), path) {
				t.Errorf("got %v, want %v", err, test.want)
			}
			if !bytes.Equal(read(t, path), test.file) {
				t.Error("the file was changed")
			}
		})
	}
}

// Damage is either refused, or lies where it does no harm. The first two pages
// are spared: bbolt takes a bad one for a torn commit, and uses the other.
func TestBoltSurvivesRandomDamage(t *testing.T) {
	entries := storetest.Radios(300)
	path := filled(t, entries)
	good, page := read(t, path), os.Getpagesize()
	pages := len(bytes.TrimRight(good, "\x00"))/page + 1
	random := rand.New(rand.NewPCG(1, 2))
	refused := 0
	for range 150 {
		file := bytes.Clone(good)
		at := (2+random.IntN(pages-2))*page + random.IntN([]int{16, 100, page - 8}[random.IntN(3)])
		for i := range 1 + random.IntN(8) {
			file[at+i] ^= 1 << random.IntN(8)
		}
		check(t, os.WriteFile(path, file, 0o600))
		s, err := store.OpenBolt(path)
		if err == nil {
			storetest.Expect(t, s, entries...)
			check(t, s.Close())
			continue
		}
		refused++
		if !errors.Is(err, store.ErrDamaged) && !errors.Is(err, store.ErrForeign) || !bytes.Equal(read(t, path), file) {
			t.Fatalf("damage at %d: wrong error, or the file was changed: %v", at, err)
		}
	}
	if refused < 50 {
		t.Errorf("only %d of 150 damaged files were refused", refused)
	}
}

func BenchmarkBoltImport(b *testing.B) {
	storetest.BenchmarkImport(b, openBolt(b, filled(b, nil)))
}

func BenchmarkBoltOpen(b *testing.B) {
	path := filled(b, storetest.Radios(250_000))
	for b.Loop() {
		check(b, openBolt(b, path).Close())
	}
}
