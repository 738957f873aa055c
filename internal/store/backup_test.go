package store_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"slices"
	"syscall"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/internal/store/storetest"
)

// backupOf spells out a backup of the one entry t/key=hello.
func backupOf(version string) []byte {
	body := []byte("crosspatch backup\n\x00\x00\x00" + version + "\x00\x00\x00\x01" + "\x00\x00\x00\x01t\x00\x00\x00\x03key\x00\x00\x00\x05hello")
	sum := sha256.Sum256(body)
	return append(body, sum[:]...)
}

func TestBackupFormat(t *testing.T) {
	s := store.NewMemory()
	if err := store.Restore(t.Context(), bytes.NewReader(backupOf("\x01")), s); err != nil {
		t.Fatal(err)
	}
	storetest.Expect(t, s, put("t", "key", "hello"))
	var got bytes.Buffer
	if err := store.Backup(t.Context(), &got, s); err != nil || !bytes.Equal(got.Bytes(), backupOf("\x01")) {
		t.Errorf("Backup wrote %q, %v", got.Bytes(), err)
	}
	if err := store.Backup(t.Context(), fullDisk{}, s); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("to a full disk: got %v", err)
	}
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, syscall.ENOSPC }

func TestRestoreRefusesAndChangesNothing(t *testing.T) {
	s := store.NewMemory()
	storetest.Commit(t, s, put("old", "k", "v"))
	refuse := func(backup []byte, causes ...error) {
		t.Helper()
		err := store.Restore(t.Context(), bytes.NewReader(backup), s)
		if !slices.ContainsFunc(causes, func(cause error) bool { return errors.Is(err, cause) }) {
			t.Errorf("%q: got %v, want one of %v", backup, err, causes)
		}
		storetest.Expect(t, s, put("old", "k", "v"))
	}
	good := backupOf("\x01")
	refuse(backupOf("\x02"), store.ErrNewer)
	refuse([]byte("Decimal,Hex,Alpha Tag,Mode\n"), store.ErrForeign)
	refuse(slices.Concat(good, good), store.ErrDamaged)
	for i := range good {
		refuse(good[:i], store.ErrDamaged)
		flipped := bytes.Clone(good)
		flipped[i] ^= 0x10
		refuse(flipped, store.ErrDamaged, store.ErrForeign, store.ErrNewer)
	}
}

func FuzzRestore(f *testing.F) {
	f.Add(backupOf("\x01"))
	f.Fuzz(func(t *testing.T, backup []byte) {
		s := store.NewMemory()
		if err := store.Restore(t.Context(), bytes.NewReader(backup), s); err != nil {
			storetest.Expect(t, s)
		}
	})
}
