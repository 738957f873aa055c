package dvm

import (
	"maps"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/fne"
)

// roster is the affiliations as the handler knows them. It reconciles REST
// reports, which are complete, with TSDUs, which are prompt.
type roster struct {
	radios   map[lmr.UnitID]rosterEntry
	reported bool
}

type rosterEntry struct {
	talkgroup lmr.TalkgroupID // zero when the radio has left
	heard     time.Time       // when a TSDU said so
}

// hear notes a TSDU. A link without REST has a nil roster, and notes nothing.
func (r *roster) hear(now time.Time, unit lmr.UnitID, tg lmr.TalkgroupID) {
	if r != nil && len(r.radios) < maxRadios {
		r.radios[unit] = rosterEntry{tg, now}
	}
}

// replace takes a report, and returns the table unless the handler knows it already.
func (r *roster) replace(rep report, self fne.PeerID) (event lmr.Affiliations, changed bool) {
	radios := map[lmr.UnitID]rosterEntry{}
	for _, peer := range rep.peers {
		for _, a := range peer.Affiliations {
			// A radio that has roamed may be listed at two sites: keep to what is known.
			_, listed := radios[a.Unit]
			if peer.Peer != self && a.Unit != 0 && a.Talkgroup != 0 && (!listed || a.Talkgroup == r.radios[a.Unit].talkgroup) {
				radios[a.Unit] = rosterEntry{talkgroup: a.Talkgroup}
			}
		}
	}
	for unit, e := range r.radios {
		if e.heard.After(rep.asked) {
			radios[unit] = e
		}
	}
	left := func(_ lmr.UnitID, e rosterEntry) bool { return e.talkgroup == 0 }
	maps.DeleteFunc(radios, left)
	maps.DeleteFunc(r.radios, left)
	same := r.reported && maps.EqualFunc(radios, r.radios, func(a, b rosterEntry) bool { return a.talkgroup == b.talkgroup })
	r.radios, r.reported = radios, true
	if same {
		return event, false
	}
	for _, unit := range slices.Sorted(maps.Keys(radios)) {
		event.Table = append(event.Table, lmr.Affiliated{Unit: unit, Talkgroup: radios[unit].talkgroup})
	}
	return event, true
}
