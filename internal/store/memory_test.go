package store_test

import (
	"errors"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/internal/store/storetest"
)

var put = storetest.Put

func TestMemory(t *testing.T) {
	storetest.Run(t, func(*testing.T) storetest.Opener {
		m := store.NewMemory()
		return func() store.Store { return m }
	})
}

func TestMemoryFailsCommitsOnRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := store.NewMemory()
		m.FailCommits(syscall.ENOSPC)
		if err := m.Submit(put("t", "lost", "v")).Wait(); !errors.Is(err, store.ErrDiskFull) {
			t.Fatalf("got %v, want ErrDiskFull", err)
		}
		m.FailCommits(nil)
		storetest.Commit(t, m, put("t", "kept", "v"))
		storetest.Expect(t, m, put("t", "kept", "v"))
	})
}
