// Package store keeps what must outlive the process, in bbolt or in etcd.
//
// The server holds its whole state in memory. It reads the store once, at
// start-up, and from then on only writes to it.
package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
)

// FormatVersion is the layout of stores and backups that this build reads and writes.
const FormatVersion = 1

// Why a change was not made. Every error from Pending.Wait is an ErrCommit,
// and may be one of the others too.
var (
	ErrCommit   = errors.New("the change was not saved")
	ErrDiskFull = errors.New("the disk is full")
	ErrBusy     = errors.New("too many changes are waiting to be saved")
	ErrClosed   = errors.New("the store is closed")
	ErrInvalid  = errors.New("invalid entry")
)

// Why a store or a backup is refused.
var (
	ErrNewer   = errors.New("written by a newer version of Crosspatch")
	ErrForeign = errors.New("not written by Crosspatch")
	ErrDamaged = errors.New("damaged")
	ErrLocked  = errors.New("in use by another process")
)

// CheckVersion refuses a format version that this build cannot read.
func CheckVersion(version uint64) error {
	switch {
	case version > FormatVersion:
		return fmt.Errorf("%w (format %d; this version reads format %d)", ErrNewer, version, FormatVersion)
	case version == 0:
		return fmt.Errorf("%w: its format version is unreadable", ErrDamaged)
	}
	return nil
}

// Store is a set of tables of keyed values.
type Store interface {
	// Scan calls visit for each entry of a table, in key order. The value
	// is valid only during the call.
	Scan(ctx context.Context, table string, visit func(key string, value []byte) error) error
	// Snapshot returns every entry as of one moment, in table and key order.
	Snapshot(ctx context.Context) ([]Op, error)
	// Submit queues ops as one atomic change and returns at once, so it may be
	// called under a lock. Changes take effect in the order submitted.
	// The caller must leave ops and their values alone afterwards. With no ops,
	// the result tells when all earlier changes are settled.
	Submit(ops ...Op) Pending
	// Close commits what was submitted and releases the store.
	Close() error
}

// Pending is a change on its way to disk.
type Pending interface {
	// Wait returns nil once the change is durable, or why it was not made.
	Wait() error
}

// Op writes one entry, or deletes it when Value is nil.
type Op struct {
	Table, Key string
	Value      []byte
}

// Table is the name of a table whose values are the JSON form of T.
type Table[T any] string

// Put returns the op that stores value. T is one of our own record types, so
// failing to encode it is a bug.
func (t Table[T]) Put(key string, value T) Op {
	data, err := json.Marshal(value)
	if err != nil {
		panic(fmt.Sprintf("store: encoding %s/%s: %v", string(t), key, err))
	}
	return Op{Table: string(t), Key: key, Value: data}
}

// Delete returns the op that removes an entry.
func (t Table[T]) Delete(key string) Op { return Op{Table: string(t), Key: key} }

// Each calls visit for every entry.
func (t Table[T]) Each(ctx context.Context, s Store, visit func(key string, value T)) error {
	return s.Scan(ctx, string(t), func(key string, data []byte) error {
		var value T
		if err := json.Unmarshal(data, &value); err != nil {
			return fmt.Errorf("the store is damaged at %s/%s: %w", string(t), key, err)
		}
		visit(key, value)
		return nil
	})
}
