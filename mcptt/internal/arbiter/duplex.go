package arbiter

import (
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

// Duplex is a call without floor control, in which everybody may talk at once.
type Duplex struct{ timeless }

// Join implements [Machine].
func (Duplex) Join(_ time.Time, p Participant) []Action { return []Action{Permit{ID: p.ID}} }

// Update implements [Machine].
func (Duplex) Update(Participant) {}

// Leave implements [Machine].
func (Duplex) Leave(time.Time, ID) []Action { return nil }

// Start implements [Machine].
func (Duplex) Start(time.Time, Standing) []Action { return nil }

// Receive implements [Machine].
func (Duplex) Receive(time.Time, ID, floor.Message) []Action { return nil }

// Free implements [Machine].
func (Duplex) Free(time.Time) []Action { return nil }

// Describe implements [Machine].
func (Duplex) Describe(floor.Indicator) {}

// Standing implements [Machine].
func (Duplex) Standing() Standing { return Standing{} }

// timeless is the part of a [Machine] that has no timers.
type timeless struct{}

func (timeless) Speech(time.Time, ID) []Action { return nil }
func (timeless) Tick(time.Time) []Action       { return nil }
func (timeless) Deadline() time.Time           { return time.Time{} }
