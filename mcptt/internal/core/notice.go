package core

import (
	"context"
	"maps"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// told is a regroup of which a peer has been, or may have been, told. It is
// recorded before the notice leaves, so that the removal follows even if the
// acknowledgement is lost.
type told struct {
	Serial        string     `json:"serial"`
	Preconfigured mc.GroupID `json:"preconfigured,omitempty"`
	Acknowledged  bool       `json:"acknowledged,omitempty"`
}

// afterRefusal lets a refusal reach the caller ahead of the notice that explains it.
const afterRefusal = 50 * time.Millisecond

func (r *regroup) told() told { return told{Serial: r.Serial, Preconfigured: r.Preconfigured} }

func (r *regroup) notice() Notice {
	return Notice{ID: r.ID, Preconfigured: r.Preconfigured, Groups: r.Groups, By: r.Owner}
}

// tellMembers has everybody told who should, or no longer should, know of a regroup.
func (c *Core) tellMembers(r *regroup) {
	for _, g := range r.Groups {
		for cl := range c.affiliates[g] {
			if cl.Kind == SIPMember {
				c.tellClient(cl)
			}
		}
	}
	c.tellUsers(r.Users)
	c.tellPartners()
}

func (c *Core) tellUsers(users []mc.UserID) {
	for _, user := range users {
		for _, cl := range c.clients[user] {
			if cl.Kind == SIPMember {
				c.tellClient(cl)
			}
		}
	}
}

// tellClient brings a member's knowledge of regroups up to date. A gateway watches events instead.
func (c *Core) tellClient(cl *client) {
	switch cl.Kind {
	case SIPMember:
		c.pursue(&cl.notices, func() errand { return c.nextClientNotice(cl) })
	case PartnerMember:
		if p := c.partners[cl.User.Domain()]; p != nil {
			c.tellPartner(p)
		}
	}
}

// shouldKnow reports whether a client is told of a regroup. It learns of a
// temporary group from its group documents and from the call itself.
func (c *Core) shouldKnow(cl *client, r *regroup) bool {
	if r == nil || r.State != Active || r.Kind == TemporaryGroup {
		return false
	}
	_, ok := c.takesPart(cl, r)
	return ok
}

func (c *Core) nextClientNotice(cl *client) errand {
	if cl.removed {
		return nil
	}
	for id, t := range cl.Told {
		if r := c.regroups[id]; !c.shouldKnow(cl, r) || r.Serial != t.Serial {
			return c.sendToClient(cl, Notice{Remove: true, ID: id, Preconfigured: t.Preconfigured}, t)
		}
	}
	for id, r := range c.regroups {
		if t, known := cl.Told[id]; !t.Acknowledged && c.shouldKnow(cl, r) {
			if !known {
				c.setTold(cl, id, r.told())
			}
			return c.sendToClient(cl, r.notice(), r.told())
		}
	}
	return nil
}

func (c *Core) sendToClient(cl *client, n Notice, t told) errand {
	n.From = Participating
	return func(ctx context.Context) (err error) {
		if t.Acknowledged { // it may act on the removal and fail to say so
			t.Acknowledged = false
			c.setTold(cl, n.ID, t)
		}
		c.flush()
		to := cl.address()
		c.unlocked(func() { err = c.network.Notify(ctx, to, n) })
		if err != nil && n.Remove && !mc.Passing(err) {
			err = nil // it knows of no such regroup, and would never answer otherwise
		}
		switch {
		case err != nil:
			c.Log.Debug().Str("user", string(cl.User)).Str("group", string(n.ID)).Err(err).Msg("regroup notice not acknowledged")
		case cl.notices.hurried:
		case n.Remove:
			c.setTold(cl, n.ID, told{})
		default:
			t.Acknowledged = true
			c.setTold(cl, n.ID, t)
		}
		return err
	}
}

func (c *Core) setTold(cl *client, id mc.GroupID, t told) {
	all := map[mc.GroupID]told{}
	maps.Copy(all, cl.Told)
	if all[id] = t; t == (told{}) {
		delete(all, id)
	}
	cl.Told = all
	c.saveClient(cl)
}

// remind sends again the notice that a refused caller has evidently missed
// (TS 23.283 §10.3.7.5.1, §10.3.7.6.1).
func (c *Core) remind(cl *client, r *regroup) {
	c.after(new(timer), afterRefusal, func() {
		current := c.regroups[r.ID]
		if r.Kind == TemporaryGroup || current != nil && current != r {
			return
		}
		switch p := c.partners[cl.User.Domain()]; {
		case cl.Kind == PartnerMember && p != nil:
			c.remindPartner(p, cl.User, r)
		case cl.Kind == SIPMember && (r.State == Removed || c.shouldKnow(cl, r)):
			if t, known := cl.Told[r.ID]; !known || t.Serial == r.Serial {
				c.setTold(cl, r.ID, r.told())
			}
			cl.notices.hurry()
			c.tellClient(cl)
		}
	})
}
