package catalog

import (
	"context"
	"maps"
	"reflect"
	"slices"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// maxWarnings keeps the log readable when a link with all its radios is taken out of the file.
const maxWarnings = 20

// load sets everything aside, for the first declaration to take up.
func (c *Collection[T]) load(ctx context.Context) error {
	c.aside = map[string]*record[T]{}
	return c.table.Each(ctx, c.catalog.store, func(key string, r record[T]) { c.aside[key] = &r })
}

// A draft is a collection's next content, made while readers still see the last.
type draft[T Value] struct {
	of          *Collection[T]
	live, aside map[string]*record[T]
	keys        []string
}

func (c *Collection[T]) draft(declared []T) *draft[T] {
	d := &draft[T]{of: c, live: map[string]*record[T]{}, aside: map[string]*record[T]{}}
	for _, value := range declared {
		_ = c.catalog.index.Add(asEntry(&value)) // the configuration has checked it
		d.live[value.EntryKey()] = &record[T]{Value: value, declared: true}
	}
	return d
}

func (d *draft[T]) addStored() {
	c := d.of
	// What is in force keeps its claims ahead of what returns.
	for _, key := range c.keys {
		if r := c.live[key]; !r.declared && c.aside[key] == nil {
			d.add(key, r)
		}
	}
	for _, key := range slices.SortedFunc(maps.Keys(c.aside), c.compare) {
		d.add(key, c.aside[key])
	}
	if more := len(d.aside) - maxWarnings; more > 0 {
		c.catalog.log.Warn().Str("kind", c.noun).Int("count", more).Msg("more stored entries do not fit the configuration")
	}
	d.keys = slices.SortedFunc(maps.Keys(d.live), c.compare)
}

func (d *draft[T]) add(key string, stored *record[T]) {
	problems := configs.Problems{{Message: "the file declares it too"}}
	if d.live[key] == nil {
		problems = d.admit(key, stored)
	}
	if problems == nil {
		return
	}
	if d.aside[key] = stored; len(d.aside) <= maxWarnings {
		d.of.catalog.log.Warn().Str("kind", d.of.noun).Str("key", key).Err(invalid(problems)).
			Msg("the configuration overrides a stored entry, which is kept until it fits again")
	}
	// A group outlives the loss of a link. The second round is for clashes, which are found only after faults.
	reduced := *stored
	for round := 0; round < 2 && d.live[key] == nil && d.of.salvage != nil; round++ {
		reduced.Value = d.of.salvage(reduced.Value, problems)
		problems = d.admit(key, &reduced)
	}
}

func (d *draft[T]) admit(key string, r *record[T]) configs.Problems {
	index, settled := d.of.catalog.index, *r
	problems := index.Settle(asEntry(&settled.Value))
	if problems == nil {
		problems = index.Add(asEntry(&settled.Value))
	}
	if problems == nil {
		d.live[key] = &settled
	}
	return problems
}

// install makes the draft the collection, and notes what differs for the server.
func (d *draft[T]) install(changes *mcptt.Changes) {
	c := d.of
	if c.direct != nil {
		for _, key := range c.keys {
			if d.live[key] == nil {
				c.note(changes, key, nil)
			}
		}
		for _, key := range d.keys {
			if old, next := c.live[key], d.live[key]; old == nil || !reflect.DeepEqual(old.Value, next.Value) {
				c.note(changes, key, next)
			}
		}
	}
	c.live, c.aside, c.keys = d.live, d.aside, d.keys
}
