package dvm

import (
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/fne"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/p25"
)

// maxRadios bounds each table of radios that the network can fill.
const maxRadios = 1 << 18

// lists is what the FNE has pushed of its rules. It drops the traffic that
// they forbid in silence, so the link refuses that itself.
type lists struct {
	mu       sync.Mutex
	active   map[lmr.TalkgroupID]fne.Talkgroup // nil until pushed
	inactive map[lmr.TalkgroupID]fne.Talkgroup
	barred   map[lmr.UnitID]bool
}

func newLists() *lists { return &lists{barred: map[lmr.UnitID]bool{}} }

// setRadios adds to what is known, as a list comes in parts with no end marker.
func (l *lists) setRadios(d fne.Datagram) error {
	radios, err := fne.ParseRadios(d.Payload)
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, radio := range radios {
		if d.Kind == fne.AllowedRadios {
			delete(l.barred, radio)
		} else if len(l.barred) < maxRadios {
			l.barred[radio] = true
		}
	}
	return err
}

func (l *lists) setTalkgroups(d fne.Datagram) error {
	talkgroups, err := fne.ParseTalkgroups(d.Payload)
	if err != nil {
		return err
	}
	list := make(map[lmr.TalkgroupID]fne.Talkgroup, len(talkgroups))
	for _, tg := range talkgroups {
		tg.Gated = tg.Gated || list[tg.ID].Gated
		list[tg.ID] = tg
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if d.Kind == fne.ActiveTalkgroups {
		l.active = list
		return nil
	}
	l.inactive = list
	// An ID that is inactive only on the other DMR slot stays active.
	maps.DeleteFunc(l.active, func(id lmr.TalkgroupID, tg fne.Talkgroup) bool {
		off, ok := list[id]
		return ok && off.Slot == tg.Slot
	})
	return nil
}

// permit passes a talkgroup that is in neither list: the FNE routes a new one before it pushes it.
func (l *lists) permit(t lmr.Transmission) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	_, active := l.active[t.Talkgroup]
	_, inactive := l.inactive[t.Talkgroup]
	switch {
	case l.barred[t.Source]:
		return fmt.Errorf("%w: the FNE bars radio %d", lmr.ErrDenied, t.Source)
	case t.Talkgroup != 0 && inactive && !active:
		return fmt.Errorf("%w: the FNE lists talkgroup %d as inactive", lmr.ErrDenied, t.Talkgroup)
	}
	return nil
}

// mayHave reports whether a talkgroup is active, or no list has come to say.
func (l *lists) mayHave(tg lmr.TalkgroupID) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	_, active := l.active[tg]
	return active || l.active == nil
}

// gated returns those of the talkgroups that are not known to pass voice without an affiliation.
func (l *lists) gated(talkgroups []lmr.TalkgroupID) []lmr.TalkgroupID {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(talkgroups), func(id lmr.TalkgroupID) bool {
		return id == 0 || id > p25.MaxTalkgroup || l.active != nil && !l.active[id].Gated
	})
}

// firstStandIn lies above the IDs that P25 systems give to radios.
const firstStandIn = 10_000_000

// standIns gives each talkgroup a radio of its own, as a radio has one affiliation.
func standIns(radio lmr.UnitID, talkgroups []lmr.TalkgroupID) (table []lmr.Affiliated) {
	for i, tg := range talkgroups[:min(len(talkgroups), fne.MaxAffiliations)] {
		if i > 0 {
			radio = firstStandIn + lmr.UnitID(tg)
		}
		table = append(table, lmr.Affiliated{Unit: radio, Talkgroup: tg})
	}
	return table
}
