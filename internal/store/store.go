// Package store keeps what must outlive the process, in bbolt or in etcd.
//
// The server holds its whole state in memory. It reads the store once, at
// start-up, and from then on only writes to it.
package store

import (
	"context"
	"encoding/json"
	"fmt"
)

// Store is a set of tables of keyed values.
type Store interface {
	// Scan calls visit for each entry of a table, in key order.
	Scan(ctx context.Context, table string, visit func(key string, value []byte) error) error
	// Submit queues ops as one atomic change and returns at once, so it may be
	// called under a lock. Changes take effect in the order submitted.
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
