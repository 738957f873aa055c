package iwf

import (
	"context"
	"fmt"
	"sync"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// The affiliation mapper (TS 23.283 §10.1.2). A talkgroup is a member of its
// group whether or not any radio is known to be on it, since few radio systems
// give the whole picture. Each radio that is known is a member too, behind it.

// maxRadios bounds the affiliations of one link.
const maxRadios = 100_000

const affiliationTable = store.Table[affiliationRecord]("radio-affiliations")

type affiliationRecord struct {
	Link      LinkName        `json:"link"`
	Radio     lmr.UnitID      `json:"radio"`
	Talkgroup lmr.TalkgroupID `json:"talkgroup"`
}

func (r affiliationRecord) key() string { return fmt.Sprintf("%s %d", r.Link, r.Radio) }

type roster struct {
	sync.Mutex
	radios map[lmr.UnitID]*affiliation
	// present are the talkgroups to which the radio system as a whole has affiliated.
	present map[lmr.TalkgroupID]bool
}

type affiliation struct {
	talkgroup lmr.TalkgroupID
	enrolled  mcptt.Terminal // what the server was last told; zero for nothing
}

func (g *Gateway) loadAffiliations(ctx context.Context) error {
	d := g.directory()
	err := affiliationTable.Each(ctx, g.store, func(key string, r affiliationRecord) {
		if l := d.links[r.Link]; l != nil {
			l.roster.Lock()
			defer l.roster.Unlock()
			l.roster.radios[r.Radio] = &affiliation{talkgroup: r.Talkgroup}
		} else {
			g.store.Submit(affiliationTable.Delete(key))
		}
	})
	for _, l := range d.links {
		l.align()
	}
	return err
}

// enrol tells the server whether a talkgroup is a member. The roster is locked.
func (l *link) enrol(t *terminal) {
	id := t.address.Talkgroup
	if l.traits.Affiliates != nil && l.traits.Affiliates(id) && !l.roster.present[id] {
		l.gateway.server.Withdraw(t.user)
	} else if t.ctx.Err() == nil {
		l.gateway.server.Enrol(t.member())
	}
}

// contest notes that a talkgroup carries speech that we cannot, or no longer
// does. Meanwhile the link is asked before anybody is given the floor.
func (l *link) contest(t *terminal, contested bool) {
	if t.contested.Swap(contested) != contested {
		l.roster.Lock()
		defer l.roster.Unlock()
		l.enrol(t)
	}
}

// enrolRadio tells the server of a radio's affiliation, if that has changed. The roster is locked.
func (l *link) enrolRadio(d *directory, unit lmr.UnitID) {
	a, radio := l.roster.radios[unit], Radio{l.name, unit}
	var want mcptt.Terminal
	if t := l.terminal(a.talkgroup); t != nil && !d.Barred[radio] {
		want = mcptt.Terminal{User: d.radioUser(radio), Via: t.user, Group: t.route.Group}
	}
	if want == a.enrolled {
		return
	}
	if a.enrolled.User != "" && a.enrolled.User != want.User {
		l.gateway.server.Withdraw(a.enrolled.User)
	}
	if a.enrolled = want; want.User != "" {
		l.gateway.server.Enrol(want)
	}
}

// affiliate records that a radio, or with unit zero the whole system, has come to a talkgroup or gone.
func (l *link) affiliate(unit lmr.UnitID, talkgroup lmr.TalkgroupID, present bool) {
	l.roster.Lock()
	defer l.roster.Unlock()
	switch t := l.terminal(talkgroup); {
	case l.tasks.ctx.Err() != nil:
	case unit != 0 && present:
		l.setTalkgroup(unit, talkgroup)
	case unit != 0:
		l.setTalkgroup(unit, 0)
	case t != nil && l.roster.present[talkgroup] != present:
		l.roster.present[talkgroup] = present
		l.enrol(t)
		if !present {
			l.clearTalkgroup(talkgroup)
		}
	}
}

func (l *link) clearTalkgroup(talkgroup lmr.TalkgroupID) {
	for unit, a := range l.roster.radios {
		if a.talkgroup == talkgroup {
			l.setTalkgroup(unit, 0)
		}
	}
}

// setTalkgroup moves a radio, or with zero forgets it.
func (l *link) setTalkgroup(unit lmr.UnitID, talkgroup lmr.TalkgroupID) {
	d, a := l.gateway.directory(), l.roster.radios[unit]
	switch {
	case a != nil && a.talkgroup == talkgroup, a == nil && talkgroup == 0:
		return
	case a == nil && (unit == l.settings().RadioID || d.users[unit] != ""):
		return // it stands for one of our own users
	case a == nil && len(l.roster.radios) >= maxRadios:
		l.drops.Add(drops.Overflow, nil)
		return
	case a == nil:
		a = &affiliation{}
		l.roster.radios[unit] = a
	}
	a.talkgroup = talkgroup
	l.enrolRadio(d, unit)
	record := affiliationRecord{l.name, unit, talkgroup}
	if talkgroup == 0 {
		delete(l.roster.radios, unit)
		l.gateway.store.Submit(affiliationTable.Delete(record.key()))
	} else {
		l.gateway.store.Submit(affiliationTable.Put(record.key(), record))
	}
}

func (l *link) replaceAffiliations(table []lmr.Affiliated) {
	listed := map[lmr.UnitID]bool{}
	for _, a := range table {
		listed[a.Unit] = true
		l.affiliate(a.Unit, a.Talkgroup, true)
	}
	l.roster.Lock()
	defer l.roster.Unlock()
	for unit := range l.roster.radios {
		if !listed[unit] {
			l.setTalkgroup(unit, 0)
		}
	}
}

func (l *link) talkgroupOf(unit lmr.UnitID) lmr.TalkgroupID {
	l.roster.Lock()
	defer l.roster.Unlock()
	if a := l.roster.radios[unit]; a != nil {
		return a.talkgroup
	}
	return 0
}

func (l *link) withdrawAll() {
	l.roster.Lock()
	defer l.roster.Unlock()
	for _, a := range l.roster.radios {
		l.gateway.server.Withdraw(a.enrolled.User)
	}
	for _, t := range l.allTerminals() {
		l.gateway.server.Withdraw(t.user)
	}
}
