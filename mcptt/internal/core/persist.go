package core

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// The tables. Their names and their records' JSON keys are part of the store's format.
const (
	clientTable      = store.Table[clientRecord]("clients")
	publicationTable = store.Table[publicationRecord]("publications")
	regroupTable     = store.Table[regroupRecord]("regroups")
	tellingTable     = store.Table[Regroup]("tellings")
	noticeTable      = store.Table[partnerNotice]("notices")
	emergencyTable   = store.Table[Emergency]("emergencies")
)

// Load reads the state of an earlier run, and drops what the directory no longer allows.
func (c *Core) Load(ctx context.Context) error {
	var (
		clients      []clientRecord
		publications []publicationRecord
		regroups     []regroupRecord
		tellings     []Regroup
		notices      []partnerNotice
		emergencies  []Emergency
	)
	if err := errors.Join(
		readAll(ctx, c.Store, clientTable, &clients), readAll(ctx, c.Store, publicationTable, &publications),
		readAll(ctx, c.Store, regroupTable, &regroups), readAll(ctx, c.Store, noticeTable, &notices),
		readAll(ctx, c.Store, tellingTable, &tellings), readAll(ctx, c.Store, emergencyTable, &emergencies),
	); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, record := range publications {
		c.publications[record.membership] = &publication{publicationRecord: record}
	}
	for _, record := range clients {
		c.restoreClient(record)
	}
	for _, record := range regroups {
		c.restoreRegroup(record)
	}
	for _, t := range tellings {
		c.tellings[t.ID] = append(c.tellings[t.ID], &t)
	}
	for _, n := range notices {
		if p := c.partners[n.Partner]; p != nil {
			n.sent = true
			p.told[noticeKey{n.Role, n.ID}] = &n
		}
	}
	for _, state := range emergencies {
		c.restoreEmergency(state)
	}
	c.dropBrokenRegroups()
	return nil
}

func readAll[T any](ctx context.Context, s store.Store, table store.Table[T], into *[]T) error {
	return table.Each(ctx, s, func(_ string, record T) { *into = append(*into, record) })
}

func (c *Core) restoreClient(record clientRecord) {
	cl := &client{clientRecord: record, restored: true}
	known := c.partners[cl.User.Domain()] != nil
	if cl.Kind == SIPMember {
		known = c.users[cl.User] != nil && time.Now().Before(cl.Expires)
	}
	if !known {
		c.save(clientTable.Delete(cl.storeKey()))
		return
	}
	groups := slices.DeleteFunc(cl.Groups, func(g mc.GroupID) bool { return c.mayAffiliate(cl, g) != nil })
	cl.Groups = nil
	c.addClient(cl)
	c.setGroups(cl, groups)
	c.prune(cl)
}

func (c *Core) restoreRegroup(record regroupRecord) {
	r := &regroup{regroupRecord: record}
	switch r.State {
	case Removed:
		c.entomb(r)
	case Active:
		c.regroups[r.ID] = r
	default:
		// Nobody was told that it had formed, so it is rolled back.
		c.regroups[r.ID] = r
		c.end(r, mc.ShuttingDown)
	}
}
