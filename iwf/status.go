package iwf

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// LinkStatus is a link's health.
type LinkStatus struct {
	Name LinkName
	Type string
	lmr.Status
	Since time.Time // of its state
	// Received and Sent count transmissions.
	Received, Sent uint64
}

// RefusedPatch is a console's patch that stands in the radio system, but is no regroup.
type RefusedPatch struct {
	// Regroup is what it would be. Its origin names the link and the patch.
	Regroup mcptt.Regroup
	Refusal mcptt.Refusal
}

// EventKind says what happened on the radio side.
type EventKind string

// The kinds of event.
const (
	LinkUp       EventKind = "link-up"
	LinkDown     EventKind = "link-down"
	PatchRefused EventKind = "patch-refused"
	// SpeechSkipped is a transmission that was not carried, and Detail says why.
	SpeechSkipped EventKind = "transmission-skipped"
)

// Event is something that has happened on the radio side. Fields that do not apply are zero.
type Event struct {
	Kind      EventKind
	Time      time.Time
	Link      LinkName
	Talkgroup lmr.TalkgroupID
	Unit      lmr.UnitID
	Group     mcptt.GroupID
	Reason    mcptt.Reason
	Detail    string
	// Talker is set where the skipped speech was for the radios, and not from them. Unit stood for it.
	Talker mcptt.UserID
}

// Links lists the links.
func (g *Gateway) Links() []LinkStatus {
	var all []LinkStatus
	for _, l := range g.directory().links {
		status := LinkStatus{
			Name: l.name, Type: l.settings().Type, Status: l.radio.Status(),
			Since: *l.since.Load(), Received: l.received.Load(), Sent: l.sent.Load(),
		}
		if failure := l.failure.Load(); failure != nil {
			status.State, status.Detail = lmr.Down, (*failure).Error()
		}
		drops := l.drops.Totals()
		for cause, n := range status.Drops {
			drops[cause] += n
		}
		status.Drops = drops
		all = append(all, status)
	}
	slices.SortFunc(all, func(a, b LinkStatus) int { return cmp.Compare(a.Name, b.Name) })
	return all
}

// RefusedPatches lists the patches that could not become regroups. Each is formed when its obstacle clears.
func (g *Gateway) RefusedPatches() []RefusedPatch {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.SortedFunc(maps.Values(g.refused), func(a, b RefusedPatch) int { return cmp.Compare(a.Regroup.ID, b.Regroup.ID) })
}

// TalkgroupUser returns the MCPTT ID under which a talkgroup is a member of its group.
func (g *Gateway) TalkgroupUser(t Talkgroup) mcptt.UserID { return g.directory().talkgroupUser(t) }

// RadioUser returns a radio's MCPTT ID.
func (g *Gateway) RadioUser(r Radio) mcptt.UserID { return g.directory().radioUser(r) }

// RadioOf returns the radio that an MCPTT ID stands for.
func (g *Gateway) RadioOf(user mcptt.UserID) (Radio, bool) { return g.directory().radioOf(user) }

// Watch calls see for each event until stop is called. See must not block, and may be called from several goroutines.
func (g *Gateway) Watch(see func(Event)) (stop func()) {
	g.watchers.Store(&see, see)
	return func() { g.watchers.Delete(&see) }
}

func (g *Gateway) emit(e Event) {
	e.Time = time.Now()
	line := g.log.Warn()
	if e.Kind == LinkUp {
		line = g.log.Info()
	}
	line.Str("link", string(e.Link))
	for key, id := range map[string]uint32{"talkgroup": uint32(e.Talkgroup), "radio": uint32(e.Unit)} {
		if id != 0 {
			line.Uint32(key, id)
		}
	}
	for key, text := range map[string]string{"group": string(e.Group), "reason": string(e.Reason), "detail": e.Detail} {
		if text != "" {
			line.Str(key, text)
		}
	}
	line.Msg(string(e.Kind))
	for _, see := range g.watchers.Range {
		see.(func(Event))(e)
	}
}
