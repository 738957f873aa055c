package core

import (
	"errors"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// A change is committed before it is made, if somebody asked for it and can be
// refused, or else saved after. A save that the store refuses travels again
// ahead of the next write, so that the store catches up once it is well.

// resaveTime is how soon refused saves are tried again when nothing else is written.
const resaveTime = time.Second

type journal struct {
	writes  uint64 // numbers the submissions
	unsaved map[entry]*unsaved
	refused bool // something unsaved has no carrier
	retry   timer
}

type entry struct{ table, key string }

// unsaved is true in memory, and not known to be durable.
type unsaved struct {
	op store.Op
	// made is the write that first had it. Carrier is the one under way that has or supersedes it, or zero.
	made, carrier uint64
}

// commit lets go of the lock until ops are durable.
func (c *Core) commit(ops ...store.Op) error {
	if err := c.submit(ops)(); err != nil {
		c.Log.Error().Err(err).Msg("the store refused a change")
		return &mc.Refusal{Reason: mc.StoreUnavailable, Detail: err.Error()}
	}
	return nil
}

// save writes what has already happened.
func (c *Core) save(ops ...store.Op) {
	for _, op := range ops {
		c.journal.unsaved[entry{op.Table, op.Key}] = &unsaved{op: op, made: c.journal.writes + 1, carrier: c.journal.writes + 1}
	}
	wait := c.submit(ops)
	c.spawn(func() { c.locked(func() { _ = wait() }) })
}

// flush waits for what has been saved, for a request that must go through even if the store fails.
func (c *Core) flush() { _ = c.submit(nil)() }

// confirm is for acknowledging a change that needed nothing done: if that is so
// only in memory, it commits what has been saved under the same keys as ops.
func (c *Core) confirm(ops ...store.Op) error {
	var pending []store.Op
	for _, op := range ops {
		if u := c.journal.unsaved[entry{op.Table, op.Key}]; u != nil {
			pending = append(pending, u.op)
		}
	}
	if len(pending) == 0 {
		return nil
	}
	return c.commit(pending...)
}

// submit starts a write, and returns the function that lets go of the lock until it is over.
func (c *Core) submit(ops []store.Op) (wait func() error) {
	j := &c.journal
	j.writes++
	write := j.writes
	ops = append(j.takeRefused(), ops...)
	for _, op := range ops {
		if u := j.unsaved[entry{op.Table, op.Key}]; u != nil {
			u.carrier = write
		}
	}
	pending := c.Store.Submit(ops...)
	return func() (err error) {
		c.unlocked(func() { err = pending.Wait() })
		if j.settle(write, ops, err); j.refused && j.retry.current == nil {
			c.after(&j.retry, resaveTime, func() { c.save() })
		}
		return err
	}
}

func (j *journal) takeRefused() (ops []store.Op) {
	if !j.refused {
		return nil
	}
	j.refused = false
	for _, u := range j.unsaved {
		if u.carrier == 0 {
			ops = append(ops, u.op)
		}
	}
	return ops
}

func (j *journal) settle(write uint64, ops []store.Op, err error) {
	for _, op := range ops {
		key := entry{op.Table, op.Key}
		switch u := j.unsaved[key]; {
		case u == nil || u.made > write:
		case err == nil, u.made == write && errors.Is(err, store.ErrInvalid): // that would fail every write that it went with
			delete(j.unsaved, key)
		case u.carrier == write:
			u.carrier, j.refused = 0, true
		}
	}
}
