// Package drops counts faults that can repeat with every packet, and logs them
// as totals so that a bad peer cannot flood the log.
package drops

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
)

// Cause is why something was dropped. Causes become metric labels, so each is a constant.
type Cause string

// Causes that most readers of a socket share.
const (
	Malformed   Cause = "malformed"
	WrongSource Cause = "wrong-source"
	Duplicate   Cause = "duplicate"
	Late        Cause = "late"
	Lost        Cause = "lost"
	Overflow    Cause = "overflow"
)

const logInterval = 10 * time.Second

// Counter counts by cause. It is safe for concurrent use, and takes no lock
// once a cause has been seen.
type Counter struct {
	log     zerolog.Logger
	tallies sync.Map // Cause → *tally
}

type tally struct {
	total  atomic.Uint64
	logged atomic.Int64 // Unix nanoseconds
}

// New returns a counter that reports to log.
func New(log zerolog.Logger) *Counter { return &Counter{log: log} }

// Add counts one drop. The first of each cause is logged, then one in every
// ten seconds, with err, which may be nil.
func (c *Counter) Add(cause Cause, err error) {
	entry, ok := c.tallies.Load(cause)
	if !ok {
		entry, _ = c.tallies.LoadOrStore(cause, new(tally))
	}
	t := entry.(*tally)
	total := t.total.Add(1)
	now, last := time.Now().UnixNano(), t.logged.Load()
	if now-last >= int64(logInterval) && t.logged.CompareAndSwap(last, now) {
		c.log.Warn().Str("cause", string(cause)).Uint64("total", total).Err(err).Msg("dropped")
	}
}

// Totals returns the count of every cause seen so far.
func (c *Counter) Totals() map[string]uint64 {
	totals := map[string]uint64{}
	for cause, entry := range c.tallies.Range {
		totals[string(cause.(Cause))] = entry.(*tally).total.Load()
	}
	return totals
}
