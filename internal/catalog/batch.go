package catalog

import (
	"slices"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// A batch is edits that are made wholly or not at all. Its maker holds the writing lock.
type batch[T Value] struct {
	*Collection[T]
	edits []edit[T]
}

// An edit has no old record when it creates, and no next one when it deletes.
type edit[T Value] struct {
	key       string
	old, next *record[T]
}

func (c *Collection[T]) begin() *batch[T] { return &batch[T]{Collection: c} }

// stage tries an edit on the index, so that later ones are checked against it.
func (b *batch[T]) stage(old, next *record[T]) configs.Problems {
	if problems := b.reindex(old, next); problems != nil {
		return problems
	}
	either := next
	if either == nil {
		either = old
	}
	b.edits = append(b.edits, edit[T]{either.Value.EntryKey(), old, next})
	return nil
}

func (b *batch[T]) reindex(old, next *record[T]) (problems configs.Problems) {
	index := b.catalog.index
	if old != nil {
		index.Remove(asEntry(&old.Value))
	}
	if next != nil {
		problems = index.Add(asEntry(&next.Value))
	}
	if problems != nil && old != nil {
		_ = index.Add(asEntry(&old.Value)) // it fitted a moment ago
	}
	return problems
}

// rollBack undoes what was staged and not committed.
func (b *batch[T]) rollBack() {
	for _, e := range slices.Backward(b.edits) {
		_ = b.reindex(e.next, e.old) // each step returns to a state that was sound
	}
}

func (b *batch[T]) commit() error {
	if len(b.edits) == 0 {
		return nil
	}
	ops := make([]store.Op, len(b.edits))
	for i, e := range b.edits {
		if e.next == nil {
			ops[i] = b.table.Delete(e.key)
		} else if ops[i] = b.table.Put(e.key, *e.next); len(ops[i].Value) > store.MaxValueSize {
			return refuse(Invalid, "the %s %s is larger than %d bytes", b.noun, e.key, store.MaxValueSize)
		}
	}
	if err := b.catalog.store.Submit(ops...).Wait(); err != nil {
		return refuse(StoreUnavailable, "%v", err)
	}
	keys := b.keysAfter()
	var changes mcptt.Changes
	b.catalog.mu.Lock()
	for _, e := range b.edits {
		delete(b.aside, e.key)
		if b.live[e.key] = e.next; e.next == nil {
			delete(b.live, e.key)
		}
		b.note(&changes, e.key, e.next)
	}
	b.keys, b.edits = keys, nil
	b.catalog.mu.Unlock()
	b.catalog.publish(changes, b.replan)
	return nil
}

// keysAfter merges the new keys into the old, since sorting them all again would make every edit slow.
func (b *batch[T]) keysAfter() []string {
	moves := slices.DeleteFunc(slices.Clone(b.edits), func(e edit[T]) bool { return (e.old == nil) == (e.next == nil) })
	slices.SortFunc(moves, func(x, y edit[T]) int { return b.compare(x.key, y.key) })
	keys, rest := make([]string, 0, len(b.keys)+len(moves)), b.keys
	for _, e := range moves {
		at, _ := slices.BinarySearchFunc(rest, e.key, b.compare)
		if keys, rest = append(keys, rest[:at]...), rest[at:]; e.next != nil {
			keys = append(keys, e.key)
		} else {
			rest = rest[1:]
		}
	}
	return append(keys, rest...)
}

func (c *Collection[T]) note(changes *mcptt.Changes, key string, next *record[T]) {
	switch {
	case c.direct == nil:
	case next == nil:
		c.direct(changes, key, nil)
	default:
		c.direct(changes, key, &next.Value)
	}
}
