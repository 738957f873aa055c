package iwf

import (
	"slices"
	"sync"
	"time"

	"github.com/crosspatch-iwf/crosspatch/lmr"
)

const (
	// echoTime is how long after a transmission a copy of it may still begin.
	echoTime = time.Second
	// memoryTime is how long a transmission is remembered, for speech that is still spooled.
	memoryTime = 15 * time.Second
)

// echoes tells a link's new talkers from copies: of our own transmissions, and
// of each other where a console repeats between talkgroups. All that it knows expires.
type echoes struct {
	mu      sync.Mutex
	patches []lmr.Patch
	recent  []*passage
}

// passage is a transmission that is on the link, or lately was.
type passage struct {
	lmr.Transmission
	sent bool
	// origin is the talkgroup of this link on which a talker whom we relay was heard.
	origin     lmr.TalkgroupID
	start, end time.Time
}

func (e *echoes) setPatches(patches []lmr.Patch) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.patches = slices.Clone(patches)
}

func (e *echoes) current() []lmr.Patch {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.patches
}

// repeats reports whether a console copies speech from one talkgroup to another.
func repeats(p lmr.Patch, from, to lmr.TalkgroupID) bool {
	return p.Repeated && from != to && slices.Contains(p.Talkgroups, to) &&
		(p.Talkgroups[0] == from || !p.OneWay && slices.Contains(p.Talkgroups, from))
}

func (e *echoes) repeaterOf(id lmr.TalkgroupID) (lmr.Patch, bool) {
	patches := e.current()
	for _, p := range patches {
		if p.Repeated && slices.Contains(p.Talkgroups, id) {
			return p, true
		}
	}
	return lmr.Patch{}, false
}

// hear notes a received transmission, unless it is a copy. Call done when it ends.
func (e *echoes) hear(tx lmr.Transmission) (done func(), copied bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	now := time.Now()
	for _, p := range e.recent {
		live := p.end.IsZero()
		sameTalker := tx.Source != 0 && tx.Source == p.Source && (live || now.Sub(p.end) < echoTime)
		if p.sent && sameTalker && (tx.Talkgroup != p.origin || p.origin == 0) {
			return nil, true
		}
		// A console may repeat under a number of its own.
		if (live || sameTalker || now.Sub(p.start) < echoTime) &&
			slices.ContainsFunc(e.patches, func(patch lmr.Patch) bool { return repeats(patch, p.Talkgroup, tx.Talkgroup) }) {
			return nil, true
		}
	}
	return e.note(&passage{Transmission: tx}), false
}

// send notes a transmission of ours. Call done when it ends.
func (e *echoes) send(tx lmr.Transmission, origin lmr.TalkgroupID) (done func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.note(&passage{Transmission: tx, sent: true, origin: origin})
}

func (e *echoes) note(p *passage) (done func()) {
	p.start = time.Now()
	e.recent = append(slices.DeleteFunc(e.recent, func(old *passage) bool {
		return !old.end.IsZero() && p.start.Sub(old.end) > memoryTime
	}), p)
	return func() {
		e.mu.Lock()
		defer e.mu.Unlock()
		p.end = time.Now()
	}
}

// origin returns the talkgroup on which one of the link's own radios was last heard.
func (e *echoes) origin(unit lmr.UnitID, ours bool) (lmr.TalkgroupID, bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, p := range slices.Backward(e.recent) {
		if ours && !p.sent && p.Source == unit {
			return p.Talkgroup, true
		}
	}
	return 0, false
}
