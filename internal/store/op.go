package store

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
)

// Limits on one entry. They are the same for every store, so that a backup of
// one fits any other; the value limit keeps an entry inside one etcd request.
const (
	MaxTableSize = 255
	MaxKeySize   = 16 << 10
	MaxValueSize = 1 << 20
)

// Size returns the bytes of data that the op holds.
func (op Op) Size() int { return len(op.Table) + len(op.Key) + len(op.Value) }

// Compare orders ops by table, then key.
func (op Op) Compare(other Op) int {
	if op.Table != other.Table {
		return cmp.Compare(op.Table, other.Table)
	}
	return cmp.Compare(op.Key, other.Key)
}

func (op Op) validate() error {
	switch {
	case op.Table == "" || len(op.Table) > MaxTableSize || strings.Contains(op.Table, "\x00"):
		return fmt.Errorf("%w: %.40q cannot name a table", ErrInvalid, op.Table)
	case op.Key == "" || len(op.Key) > MaxKeySize:
		return fmt.Errorf("%w: a key in %s has %d bytes; 1 to %d fit", ErrInvalid, op.Table, len(op.Key), MaxKeySize)
	case len(op.Value) > MaxValueSize:
		return fmt.Errorf("%w: %s/%.80s has %d bytes; %d fit", ErrInvalid, op.Table, op.Key, len(op.Value), MaxValueSize)
	}
	return nil
}

// Coalesce returns the last op for each entry, in table and key order. etcd
// refuses a transaction that names a key twice, and bbolt takes quadratic time
// over a large one whose keys are out of order.
func Coalesce(ops []Op) []Op {
	order := make([]int, len(ops))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Or(ops[a].Compare(ops[b]), b-a) })
	last := make([]Op, 0, len(ops))
	for _, i := range order {
		if len(last) == 0 || last[len(last)-1].Compare(ops[i]) != 0 {
			last = append(last, ops[i])
		}
	}
	return last
}

// Visit is Store.Scan over entries that have been read already.
func Visit(ctx context.Context, entries []Op, table string, visit func(key string, value []byte) error) error {
	for _, entry := range entries {
		if err := ctx.Err(); err != nil {
			return err
		}
		if entry.Table != table {
			continue
		}
		if err := visit(entry.Key, entry.Value); err != nil {
			return err
		}
	}
	return ctx.Err()
}
