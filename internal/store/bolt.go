package store

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"strings"
	"syscall"

	"go.etcd.io/bbolt"
)

// The file has two top buckets. "tables" holds a bucket for each table.
// "crosspatch" holds the format version and the sum of all entries' checksums,
// since bbolt itself checks only its meta pages.
var (
	metaBucket   = []byte("crosspatch")
	tablesBucket = []byte("tables")
	versionKey   = []byte("version")
	checksumKey  = []byte("checksum")
)

// Bolt is a Store in one local file.
type Bolt struct {
	db    *bbolt.DB
	queue *Queue
}

// Submit implements Store.
func (b *Bolt) Submit(ops ...Op) Pending { return b.queue.Submit(ops...) }

func (b *Bolt) commit(ops []Op) error {
	err := guarded(func() error {
		return b.db.Update(func(tx *bbolt.Tx) error { return apply(tx, ops) })
	})
	// bbolt flattens the error from growing the file into text.
	if err != nil && strings.Contains(err.Error(), syscall.ENOSPC.Error()) {
		return fmt.Errorf("%s: %w", b.db.Path(), syscall.ENOSPC)
	}
	return err
}

func apply(tx *bbolt.Tx, ops []Op) error {
	meta := tx.Bucket(metaBucket)
	sum := number(meta, checksumKey)
	var table *bbolt.Bucket
	for i, op := range ops {
		var err error
		if i == 0 || op.Table != ops[i-1].Table {
			if table, err = tx.Bucket(tablesBucket).CreateBucketIfNotExists([]byte(op.Table)); err != nil {
				return err
			}
		}
		key := []byte(op.Key)
		sum += checksum(op) - checksum(Op{Table: op.Table, Key: op.Key, Value: table.Get(key)})
		if op.Value == nil {
			err = table.Delete(key)
		} else {
			err = table.Put(key, op.Value)
		}
		if err != nil {
			return err
		}
	}
	return setNumber(meta, checksumKey, sum)
}

// checksum is an entry's share of the file's sum; an absent entry has none.
func checksum(entry Op) uint64 {
	if entry.Value == nil {
		return 0
	}
	name := crc32.ChecksumIEEE([]byte(entry.Table + "\x00" + entry.Key))
	return uint64(name)<<32 | uint64(crc32.Update(name, crc32.IEEETable, entry.Value))
}

func number(meta *bbolt.Bucket, key []byte) uint64 {
	if value := meta.Get(key); len(value) == 8 {
		return binary.BigEndian.Uint64(value)
	}
	return 0
}

func setNumber(meta *bbolt.Bucket, key []byte, n uint64) error {
	return meta.Put(key, binary.BigEndian.AppendUint64(nil, n))
}

// Scan implements Store.
func (b *Bolt) Scan(ctx context.Context, table string, visit func(key string, value []byte) error) error {
	// Visiting a copy lets visit wait for a commit, which an open read
	// transaction would block when the file has to grow.
	var entries []Op
	err := b.db.View(func(tx *bbolt.Tx) error { return eachEntry(tx, []byte(table), collect(&entries)) })
	if err != nil {
		return err
	}
	return Visit(ctx, entries, table, visit)
}

// Snapshot implements Store.
func (b *Bolt) Snapshot(ctx context.Context) ([]Op, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	var entries []Op
	err := b.db.View(func(tx *bbolt.Tx) error {
		return tx.Bucket(tablesBucket).ForEachBucket(func(table []byte) error {
			return eachEntry(tx, table, collect(&entries))
		})
	})
	return entries, err
}

func collect(entries *[]Op) func(Op) error {
	return func(entry Op) error {
		entry.Value = bytes.Clone(entry.Value)
		*entries = append(*entries, entry)
		return nil
	}
}

// eachEntry visits a table. The values are valid only until the transaction ends.
func eachEntry(tx *bbolt.Tx, table []byte, visit func(Op) error) error {
	bucket := tx.Bucket(tablesBucket).Bucket(table)
	if bucket == nil {
		return nil
	}
	name := string(table)
	return bucket.ForEach(func(key, value []byte) error {
		return visit(Op{Table: name, Key: string(key), Value: value})
	})
}

// Close implements Store.
func (b *Bolt) Close() error {
	b.queue.Close()
	return b.db.Close()
}
