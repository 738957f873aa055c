package core

import (
	"context"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// RemoveRegroup cancels a regroup (§16.2.3.2). Force overrides an emergency
// and, for a regroup whose home refuses or is silent, forgets it here.
// Preconfigured is as the asker gave it, if at all: another home needs it, and we may never have been told.
func (c *Core) RemoveRegroup(ctx context.Context, id, preconfigured mc.GroupID, by Origin, force bool) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	n := Notice{Remove: true, ID: id, Preconfigured: preconfigured}
	if by.Kind == FromClient {
		n.By = mc.UserID(by.Name)
		if user := c.users[n.By]; user == nil || !user.May(mc.AllowRegroup) {
			return mc.Refuse(mc.MayNotRemoveRegroup, "%s may not remove a regroup", n.By)
		}
	}
	r := c.settledRegroup(ctx, id)
	if !c.isHome(id) && (r != nil || c.partners[id.Domain()] != nil) {
		return c.removeElsewhere(ctx, r, n, by, force)
	}
	switch {
	case r == nil:
		return mc.Refuse(mc.UnknownRegroup, "there is no regroup %s", id)
	case by.Kind == FromPartner && !r.involves(mc.Domain(by.Name)):
		return mc.Refuse(mc.MayNotRemoveRegroup, "%s has no part in %s", by.Name, id)
	case !force && c.regroupInEmergency(r):
		return mc.Refuse(mc.RegroupInEmergency, "%s is in an emergency", id)
	}
	return c.remove(r, by)
}

func (c *Core) removeElsewhere(ctx context.Context, r *regroup, n Notice, by Origin, force bool) error {
	if r != nil {
		n.Preconfigured = r.Preconfigured
	}
	err := c.checkHome(n.ID)
	if err == nil {
		err = c.askHome(ctx, n)
	}
	if r != nil && (err == nil || force || mc.UnknownRegroup.Is(err)) {
		return c.remove(r, by)
	}
	return err
}

// remove makes a regroup's end durable, and then ends it.
func (c *Core) remove(r *regroup, by Origin) error {
	if r.State == Removed {
		return nil
	}
	record := r.regroupRecord
	record.State, record.Since = Removed, time.Now()
	stale := c.tellingsOf(r)
	if err := c.commit(append(deletions(stale), regroupTable.Put(string(r.ID), record))...); err != nil {
		return err
	}
	r.remover = by
	c.end(r, mc.Cancelled)
	c.forgetTellings(r.ID, stale)
	return nil
}

// end takes a regroup out of force and has everybody told who may know of it.
func (c *Core) end(r *regroup, reason mc.Reason) {
	if r.State == Removed {
		return
	}
	wasActive := r.State == Active
	if !wasActive && r.settled != nil {
		close(r.settled)
		r.wake()
	}
	r.State, r.Since = Removed, time.Now()
	delete(c.regroups, r.ID)
	c.entomb(r)
	c.save(regroupTable.Put(string(r.ID), r.regroupRecord))
	c.forgetEmergency(r.ID)
	if wasActive {
		c.emit(Event{Kind: RegroupRemoved, Group: r.ID, Reason: reason, By: r.remover})
	}
	c.tellMembers(r)
	c.split(r)
}

func (c *Core) dropTombstone(id mc.GroupID) {
	if gone := c.tombstones[id]; gone != nil {
		gone.expiry.stop()
		delete(c.tombstones, id)
	}
}

func (c *Core) entomb(r *regroup) {
	c.dropTombstone(r.ID)
	c.tombstones[r.ID] = r
	c.after(&r.expiry, time.Until(r.Since.Add(tombstoneTime)), func() { c.expireTombstone(r) })
	if len(c.tombstones) > maxTombstones {
		oldest := r
		for _, gone := range c.tombstones {
			if gone.Since.Before(oldest.Since) {
				oldest = gone
			}
		}
		c.expireTombstone(oldest)
	}
}

func (c *Core) expireTombstone(r *regroup) {
	c.dropTombstone(r.ID)
	if c.regroups[r.ID] == nil {
		c.save(regroupTable.Delete(string(r.ID)))
	}
}
