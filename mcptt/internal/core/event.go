package core

import (
	"time"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// EventKind says what happened.
type EventKind string

// The kinds of event.
const (
	Registered         EventKind = "registered"
	Deregistered       EventKind = "deregistered"
	AffiliationChanged EventKind = "affiliation-changed"
	AliasChanged       EventKind = "alias-changed"
	DirectoryChanged   EventKind = "directory-changed"
	RegroupFormed      EventKind = "regroup-formed"
	RegroupRefused     EventKind = "regroup-refused"
	RegroupRemoved     EventKind = "regroup-removed"
	CallStarted        EventKind = "call-started"
	CallRefused        EventKind = "call-refused"
	CallEnded          EventKind = "call-ended"
	CallsMerged        EventKind = "calls-merged"
	RosterChanged      EventKind = "participants-changed"
	FloorTaken         EventKind = "floor-taken"
	FloorIdle          EventKind = "floor-idle"
	EmergencyChanged   EventKind = "emergency-changed"
	PartnerUp          EventKind = "partner-up"
	PartnerDown        EventKind = "partner-down"
)

// Event is something that has happened. Fields that do not apply are zero.
type Event struct {
	Kind    EventKind
	Time    time.Time
	Call    CallID
	Group   mc.GroupID
	User    mc.UserID
	Partner mc.Domain
	Reason  mc.Reason
	Detail  string
	// By is who asked for a regroup to be formed or removed.
	By Origin
	// Took is the time to set up the call, or to grant the floor.
	Took time.Duration
	// Record is the whole call, with CallEnded and CallRefused.
	Record *Call
	// Changes are the edits, with DirectoryChanged.
	Changes *Changes
}

type watcher struct{ see func(Event) }

// Watch calls see for each event, in order, until stop is called. It is called
// with the lock held, so it must not block or call the core.
func (c *Core) Watch(see func(Event)) (stop func()) {
	w := &watcher{see}
	c.locked(func() { c.watchers[w] = struct{}{} })
	return func() { c.locked(func() { delete(c.watchers, w) }) }
}

func (c *Core) emit(e Event) {
	e.Time = time.Now()
	for w := range c.watchers {
		w.see(e)
	}
	line := c.Log.WithLevel(e.Kind.level())
	for _, field := range [...][2]string{
		{"call", string(e.Call)}, {"group", string(e.Group)}, {"user", string(e.User)},
		{"by", e.By.Name}, {"partner", string(e.Partner)}, {"reason", string(e.Reason)}, {"detail", e.Detail},
	} {
		if field[1] != "" {
			line.Str(field[0], field[1])
		}
	}
	line.Msg(string(e.Kind))
}

func (k EventKind) level() zerolog.Level {
	switch k {
	case RegroupRefused, CallRefused, EmergencyChanged, PartnerDown:
		return zerolog.WarnLevel
	case RegroupFormed, RegroupRemoved, CallStarted, CallEnded, CallsMerged, PartnerUp:
		return zerolog.InfoLevel
	default:
		return zerolog.DebugLevel
	}
}
