package catalog

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/iwf"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// Value is what a [Collection] holds.
type Value interface {
	configs.User | configs.Group | configs.Radio | configs.RegroupMapping
	EntryKey() string
}

// Entry is a value as callers see it: a user's has no password. Its lists are
// the catalog's own, as are those of a value once it has been passed in.
type Entry[T Value] struct {
	Value T
	// ETag changes with every change. It is quoted, as in the header.
	ETag string
	// ReadOnly is set when the configuration declares it.
	ReadOnly bool
}

// record is an entry in the store, and never changes. Its JSON is part of the store's format.
type record[T Value] struct {
	Value T `json:"value"`
	// Revision counts updates, so that an ETag need not depend on a password.
	Revision uint64 `json:"revision,omitempty"`
	// BarredByImport lets a later import lift the bar on a radio.
	BarredByImport bool `json:"barred_by_import,omitempty"`
	declared       bool
}

// Collection is the entries of one kind.
type Collection[T Value] struct {
	kind[T]
	catalog *Catalog
	live    map[string]*record[T]
	keys    []string // of live, in order
	// aside holds stored records that are not live as they are, because they do not fit the file.
	aside map[string]*record[T]
}

// kind is what differs between collections. The functions after replan may be nil.
type kind[T Value] struct {
	noun    string
	table   store.Table[record[T]]
	compare func(a, b string) int
	// spell returns the one spelling of a key.
	spell func(key string) string
	// inherit fills in what an update may leave out.
	inherit func(next *T, old T)
	replan  func(*iwf.Plan)

	redact func(*T)
	// direct adds a change to those for the server. Next is nil for a removal.
	direct func(changes *mcptt.Changes, key string, next *T)
	// vet refuses a new value for reasons that a file cannot know.
	vet func(next *T, isNew bool) error
	// held refuses a deletion.
	held func(T) error
	// salvage returns a value without the parts that problems name.
	salvage func(T, configs.Problems) T
}

func asEntry[T Value](value *T) configs.Entry { return any(value).(configs.Entry) }

func (c *Collection[T]) show(r *record[T]) Entry[T] {
	shown := *r
	if c.redact != nil {
		c.redact(&shown.Value)
	}
	data, _ := json.Marshal(shown) // no Value can fail to encode
	sum := sha256.Sum256(data)
	return Entry[T]{Value: shown.Value, ETag: fmt.Sprintf(`"%x"`, sum[:10]), ReadOnly: r.declared}
}

// List returns, in order, up to limit of the entries after the cursor that keep
// accepts. The cursor starts empty, and next is empty on the last page. A limit
// of 0 is none. Keep may be nil, and must not call the catalog.
func (c *Collection[T]) List(cursor string, limit int, keep func(T) bool) (page []Entry[T], next string) {
	c.catalog.mu.RLock()
	defer c.catalog.mu.RUnlock()
	start, found := slices.BinarySearchFunc(c.keys, cursor, c.compare)
	if found {
		start++
	}
	for _, key := range c.keys[start:] {
		if r := c.live[key]; keep == nil || keep(r.Value) {
			if limit > 0 && len(page) == limit {
				return page, page[limit-1].Value.EntryKey()
			}
			page = append(page, c.show(r))
		}
	}
	return page, ""
}

// Len returns the number of entries.
func (c *Collection[T]) Len() int {
	c.catalog.mu.RLock()
	defer c.catalog.mu.RUnlock()
	return len(c.keys)
}

// Get returns the entry whose EntryKey is key.
func (c *Collection[T]) Get(key string) (Entry[T], error) {
	c.catalog.mu.RLock()
	defer c.catalog.mu.RUnlock()
	r, err := c.find(key)
	if err != nil {
		return Entry[T]{}, err
	}
	return c.show(r), nil
}

func (c *Collection[T]) find(key string) (*record[T], error) {
	if r := c.live[c.spell(key)]; r != nil {
		return r, nil
	}
	return nil, refuse(NotFound, "there is no %s %.255s", c.noun, key)
}

// Create adds an entry. It replaces one of the same key that was set aside whole.
func (c *Collection[T]) Create(value T) (Entry[T], error) {
	c.catalog.writing.Lock()
	defer c.catalog.writing.Unlock()
	if problems := c.catalog.index.Settle(asEntry(&value)); problems != nil {
		return Entry[T]{}, invalid(problems)
	}
	if c.live[value.EntryKey()] != nil {
		return Entry[T]{}, refuse(AlreadyExists, "the %s %s already exists", c.noun, value.EntryKey())
	}
	return c.put(nil, &record[T]{Value: value})
}

// Update replaces an entry. The value may leave out its key and, for a user, the
// password. ifMatch is an If-Match header's value, or empty for no condition.
func (c *Collection[T]) Update(key string, value T, ifMatch string) (Entry[T], error) {
	c.catalog.writing.Lock()
	defer c.catalog.writing.Unlock()
	old, err := c.writable(key, ifMatch)
	if err != nil {
		return Entry[T]{}, err
	}
	c.inherit(&value, old.Value)
	if problems := c.catalog.index.Settle(asEntry(&value)); problems != nil {
		return Entry[T]{}, invalid(problems)
	}
	if value.EntryKey() != old.Value.EntryKey() {
		return Entry[T]{}, refuse(Invalid, "the %s %s cannot become %s; create the one and delete the other", c.noun, old.Value.EntryKey(), value.EntryKey())
	}
	return c.put(old, &record[T]{Value: value, Revision: old.Revision + 1})
}

func (c *Collection[T]) put(old, next *record[T]) (Entry[T], error) {
	if c.vet != nil {
		if err := c.vet(&next.Value, old == nil); err != nil {
			return Entry[T]{}, err
		}
	}
	b := c.begin()
	defer b.rollBack()
	if problems := b.stage(old, next); problems != nil {
		return Entry[T]{}, invalid(problems)
	}
	if err := b.commit(); err != nil {
		return Entry[T]{}, err
	}
	return c.show(next), nil
}

// Delete removes an entry, on the same condition as [Collection.Update].
func (c *Collection[T]) Delete(key, ifMatch string) error {
	c.catalog.writing.Lock()
	defer c.catalog.writing.Unlock()
	b := c.begin()
	defer b.rollBack()
	if key := c.spell(key); c.live[key] == nil && c.aside[key] != nil {
		b.edits = append(b.edits, edit[T]{key: key})
		return b.commit()
	}
	old, err := c.writable(key, ifMatch)
	if err == nil && c.held != nil {
		err = c.held(old.Value)
	}
	if err != nil {
		return err
	}
	_ = b.stage(old, nil) // a removal clashes with nothing
	return b.commit()
}

func (c *Collection[T]) writable(key, ifMatch string) (*record[T], error) {
	r, err := c.find(key)
	switch {
	case err != nil:
		return nil, err
	case r.declared:
		return nil, refuse(ReadOnly, "the configuration file declares the %s %s; change it there", c.noun, key)
	case !matches(ifMatch, c.show(r).ETag):
		return nil, refuse(PreconditionFailed, "the %s %s has changed since it was read", c.noun, key)
	}
	return r, nil
}

// matches is RFC 9110 §13.1.1, but lets the quotes be left out.
func matches(ifMatch, etag string) bool {
	return ifMatch == "" || slices.ContainsFunc(strings.Split(ifMatch, ","), func(tag string) bool {
		tag = strings.Trim(tag, `" `)
		return tag == "*" || tag == strings.Trim(etag, `"`)
	})
}
