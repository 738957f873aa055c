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
	origin lmr.TalkgroupID
	// standIn is set on ours when a console has failed to repeat, so that no copy is expected.
	standIn    bool
	copies     []lmr.TalkgroupID // where a console has repeated it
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
	now, heard := time.Now(), &passage{Transmission: tx}
	for _, p := range slices.Backward(e.recent) {
		live, repeated := p.end.IsZero(), slices.Contains(p.copies, tx.Talkgroup)
		sameTalker := tx.Source != 0 && tx.Source == p.Source && (live || now.Sub(p.end) < echoTime)
		// A console may repeat under a number of its own, but it repeats once.
		expected := !p.standIn && (live || !repeated && now.Sub(p.start) < echoTime)
		if (sameTalker || expected) && e.repeats(p.Talkgroup, tx.Talkgroup) {
			if !repeated {
				p.copies = append(p.copies, tx.Talkgroup)
			}
			return nil, true
		}
		if live && sameTalker && e.repeats(tx.Talkgroup, p.Talkgroup) { // in a one-way patch, its copy has overtaken it
			heard.copies = append(heard.copies, p.Talkgroup)
		}
		copied = copied || p.sent && sameTalker && (tx.Talkgroup != p.origin || p.origin == 0)
	}
	if copied {
		return nil, true
	}
	return e.note(heard), false
}

func (e *echoes) repeats(from, to lmr.TalkgroupID) bool {
	return slices.ContainsFunc(e.patches, func(patch lmr.Patch) bool { return repeats(patch, from, to) })
}

// repeating reports whether a patch's console has lately been heard to repeat.
func (e *echoes) repeating(patch lmr.Patch) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.ContainsFunc(e.recent, func(p *passage) bool {
		return len(p.copies) > 0 && slices.Contains(patch.Talkgroups, p.Talkgroup) && !p.forgotten(time.Now())
	})
}

func (p *passage) forgotten(now time.Time) bool {
	return !p.end.IsZero() && now.Sub(p.end) > memoryTime
}

// send notes a transmission of ours. Call done when it ends.
func (e *echoes) send(p passage) (done func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	p.sent = true
	return e.note(&p)
}

func (e *echoes) note(p *passage) (done func()) {
	p.start = time.Now()
	e.recent = append(slices.DeleteFunc(e.recent, func(old *passage) bool { return old.forgotten(p.start) }), p)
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
