package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// lockWait gives a process that is exiting time to release the file.
const lockWait = time.Second

// OpenBolt opens the store at path, creating it and its folder if need be. It
// checks the whole file first, and never writes to one that it refuses.
func OpenBolt(path string) (*Bolt, error) {
	db, err := openBolt(path)
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, fmt.Errorf("the store %s is %w; is Crosspatch already running?", path, ErrLocked)
	case errors.Is(err, ErrDamaged):
		return nil, fmt.Errorf("the store %s is %w; move it aside and restore a backup", path, err)
	case errors.Is(err, ErrNewer), errors.Is(err, ErrForeign):
		return nil, fmt.Errorf("the store %s was %w", path, err)
	case err != nil:
		return nil, fmt.Errorf("opening the store %s: %w", path, err)
	}
	b := &Bolt{db: db}
	b.queue = NewQueue(b.commit)
	return b, nil
}

func openBolt(path string) (*bbolt.DB, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = create(path)
	case err != nil:
	case info.IsDir():
		err = syscall.EISDIR
	case info.Size() == 0:
		err = fmt.Errorf("%w: the file is empty", ErrDamaged)
	default:
		err = verifyFile(path)
	}
	if err != nil {
		return nil, err
	}
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{Timeout: lockWait, FreelistType: bbolt.FreelistMapType})
	if err != nil {
		return nil, err
	}
	// The store holds credentials, and a copy may have come with a looser mode.
	// Only the owner may tighten it, and others need not be turned away for that.
	if err := os.Chmod(path, 0o600); err != nil && !errors.Is(err, fs.ErrPermission) {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

// create builds an empty store under another name and then links it into
// place, so that a crash cannot leave a file that looks damaged.
func create(path string) error {
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	draft, err := os.CreateTemp(dir, filepath.Base(path)+".new-*")
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	if err := draft.Close(); err != nil {
		return err
	}
	db, err := bbolt.Open(draft.Name(), 0o600, nil)
	if err != nil {
		return err
	}
	if err := errors.Join(db.Update(format), db.Close()); err != nil {
		return err
	}
	// A link, unlike a rename, spares a store that another process has just made.
	if err := os.Link(draft.Name(), path); err != nil && !errors.Is(err, fs.ErrExist) {
		if err := os.Rename(draft.Name(), path); err != nil { // the file system has no links
			return err
		}
	}
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer folder.Close()
	return folder.Sync()
}

func format(tx *bbolt.Tx) error {
	if _, err := tx.CreateBucket(tablesBucket); err != nil {
		return err
	}
	meta, err := tx.CreateBucket(metaBucket)
	if err != nil {
		return err
	}
	return setNumber(meta, versionKey, FormatVersion)
}

func verifyFile(path string) error {
	db, err := bbolt.Open(path, 0, &bbolt.Options{ReadOnly: true, Timeout: lockWait})
	var errno syscall.Errno
	switch {
	case errors.Is(err, bolterrors.ErrTimeout), errors.As(err, &errno):
		return err
	case errors.Is(err, bolterrors.ErrInvalid):
		return fmt.Errorf("%w, or its start is lost", ErrForeign)
	case err != nil:
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	defer db.Close()
	file, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	return guarded(func() error {
		return db.View(func(tx *bbolt.Tx) error {
			if int64(len(file)) < tx.Size() {
				return fmt.Errorf("%w: it is cut short at %d of %d bytes", ErrDamaged, len(file), tx.Size())
			}
			if err := checkPages(file[:tx.Size()], db.Info().PageSize, uint64(tx.ID())); err != nil {
				return err
			}
			return verify(tx)
		})
	})
}

func verify(tx *bbolt.Tx) error {
	meta := tx.Bucket(metaBucket)
	if meta == nil {
		return ErrForeign
	}
	if err := CheckVersion(number(meta, versionKey)); err != nil {
		return err
	}
	var sum uint64
	err := tx.Bucket(tablesBucket).ForEachBucket(func(table []byte) error {
		return eachEntry(tx, table, func(entry Op) error {
			sum += checksum(entry)
			return nil
		})
	})
	if err != nil {
		return err
	}
	if sum != number(meta, checksumKey) {
		return fmt.Errorf("%w: its entries do not match their checksum", ErrDamaged)
	}
	for problem := range tx.Check() {
		if err == nil {
			err = fmt.Errorf("%w: %w", ErrDamaged, problem)
		}
	}
	return err
}

// guarded turns the panics and memory faults with which bbolt meets a damaged
// page into an error.
func guarded(use func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: a page is unreadable (%v)", ErrDamaged, cause)
		}
	}()
	return use()
}
