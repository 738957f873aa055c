package etcd

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
)

// Why a change was not made, beside the store's own reasons.
var (
	ErrLost     = errors.New("this node is no longer the active one")
	ErrNoQuorum = errors.New("no quorum of members can be reached")
)

// Term is one spell as the active node, and the store.Store to use during it.
type Term struct {
	reader
	log    zerolog.Logger
	self   holder
	record []byte
	queue  *store.Queue
	writer *writer
	tenure *tenure

	ctx    context.Context // ends with the term
	end    context.CancelCauseFunc
	wg     sync.WaitGroup
	closed sync.Once
}

func startTerm(c *candidate, elected time.Time) *Term {
	t := &Term{reader: reader{c.cluster}, log: c.log, self: c.self, record: c.record}
	t.ctx, t.end = context.WithCancelCause(context.Background())
	t.writer = &writer{term: t}
	t.queue = store.NewQueue(t.writer.commit)
	t.tenure = newTenure(elected, c.Takeover*9/10, func() { t.lose("etcd has not confirmed it in time") })
	for _, m := range c.members {
		t.wg.Go(func() { t.every(m, t.defend) })
		t.wg.Go(func() { t.every(m, t.witness) })
		t.wg.Go(func() { t.renewLease(m) })
	}
	t.wg.Go(func() {
		<-t.ctx.Done()
		if err := t.Err(); errors.Is(err, ErrLost) {
			t.log.Error().Err(err).Msg("the term has ended")
		}
	})
	t.log.Info().Msg("elected as the active node")
	return t
}

// Lost is closed when the term ends, which is before any other node can have
// been elected. The node must then stop serving at once, and call Close.
func (t *Term) Lost() <-chan struct{} { return t.ctx.Done() }

// Err returns why the term ended, or nil while it lasts.
func (t *Term) Err() error { return context.Cause(t.ctx) }

func (t *Term) lose(why string) { t.end(fmt.Errorf("%w: %s", ErrLost, why)) }

// Submit implements store.Store.
func (t *Term) Submit(ops ...store.Op) store.Pending { return t.queue.Submit(ops...) }

// Close commits what was submitted, ends the term and resigns, so that a
// standby need not wait out a challenge.
func (t *Term) Close() error {
	t.closed.Do(func() {
		t.queue.Close()
		t.end(store.ErrClosed)
		t.wg.Wait()
		t.tenure.stop()
		if err := t.resign(t.record); err != nil {
			t.log.Warn().Err(err).Msg("could not resign; a standby will take over by challenge")
		}
		t.close()
	})
	return nil
}
