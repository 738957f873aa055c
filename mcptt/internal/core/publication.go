package core

import (
	"context"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// refreshInterval is how often affiliations are published again, in case their
// home has lost them or has since made a refused radio a member.
const refreshInterval = 10 * time.Minute

type membership struct {
	User  mc.UserID  `json:"user"`
	Group mc.GroupID `json:"group"`
}

func (m membership) storeKey() string { return string(m.User) + " " + string(m.Group) }

// publication keeps a partner's group informed of one of our users (TS 24.379 §9.2.2.2.6).
type publication struct {
	publicationRecord
	chore
	settled []mc.ClientID // what the home last ruled on
	refusal *mc.Refusal
	repeats int // how many times more it was asked for than sent
}

type publicationRecord struct {
	membership
	Accepted []mc.ClientID `json:"accepted,omitempty"`
}

func (c *Core) publish(m membership) {
	if c.isHome(m.Group) {
		return
	}
	p := c.publications[m]
	if p == nil {
		p = &publication{publicationRecord: publicationRecord{membership: m}}
		c.publications[m] = p
		c.save(publicationTable.Put(m.storeKey(), p.publicationRecord))
	}
	c.pursue(&p.chore, func() errand { return c.nextPublication(p) })
}

// republish sends a publication again although nothing has changed here.
func (c *Core) republish(m membership) {
	if p := c.publications[m]; p != nil {
		p.repeats++
		p.backoff.Reset()
		c.publish(m)
	}
}

func (c *Core) refreshLater() {
	c.after(new(timer), refreshInterval, func() {
		for m := range c.publications {
			c.republish(m)
		}
		c.refreshLater()
	})
}

func (c *Core) wanted(m membership) []mc.ClientID {
	var ids []mc.ClientID
	for _, cl := range c.clients[m.User] {
		if cl.has(m.Group) {
			ids = append(ids, cl.id())
		}
	}
	return ids
}

func (c *Core) nextPublication(p *publication) errand {
	home := c.partners[p.Group.Domain()]
	switch want := c.wanted(p.membership); {
	case c.publications[p.membership] != p:
		return nil
	case home == nil:
		c.forgetPublication(p)
		return nil
	case len(want) > 0 && p.repeats == 0 && slices.Equal(want, p.settled):
		return nil
	}
	return func(context.Context) error {
		// Waiting for a turn does not count against the partner.
		if !c.wait(c.ctx, home.turns) {
			return c.ctx.Err()
		}
		defer func() { home.turns <- struct{}{} }()
		ctx, cancel := context.WithTimeout(c.ctx, c.PartnerTimeout)
		defer cancel()
		want, repeats := c.wanted(p.membership), p.repeats
		var err error
		c.unlocked(func() { err = c.network.Publish(ctx, p.Group, p.User, want) })
		if err != nil && mc.Passing(err) {
			p.settled = nil // it may have arrived all the same
			return err
		}
		p.repeats -= repeats
		c.settlePublication(p, want, err)
		return nil
	}
}

func (c *Core) settlePublication(p *publication, sent []mc.ClientID, err error) {
	if len(sent) == 0 && len(c.wanted(p.membership)) == 0 {
		c.forgetPublication(p)
		return
	}
	before, refusedBefore := p.Accepted, p.refusal != nil
	p.settled, p.Accepted, p.refusal = sent, sent, nil
	if err != nil {
		p.Accepted, p.refusal = nil, mc.RefusalOf(err)
		if !refusedBefore {
			c.Log.Warn().Str("user", string(p.User)).Str("group", string(p.Group)).Err(err).Msg("the group's home refused an affiliation")
		}
	}
	changed := !slices.Equal(before, p.Accepted)
	if changed {
		c.save(publicationTable.Put(p.storeKey(), p.publicationRecord))
	}
	for _, cl := range c.clients[p.User] {
		switch {
		case !cl.has(p.Group):
		case err != nil && cl.Kind == SIPMember: // a radio cannot be told, so its wish stands
			c.deaffiliate(cl, p.Group)
		case changed:
			c.afterAffiliating(cl, p.Group)
		}
	}
}

func (c *Core) forgetPublication(p *publication) {
	delete(c.publications, p.membership)
	c.save(publicationTable.Delete(p.storeKey()))
}
