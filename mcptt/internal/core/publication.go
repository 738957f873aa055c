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

// lingerTime is how long a withdrawn publication is remembered: longer than a
// SIP transaction, so that a regroup notice which crossed it is known for stale.
const lingerTime = time.Minute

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
	repeats int   // how many times more it was asked for than sent
	linger  timer // runs once the home knows that there are no clients
}

type publicationRecord struct {
	membership
	Accepted []mc.ClientID `json:"accepted,omitempty"`
}

func (c *Core) publish(m membership) {
	if !c.isHome(m.Group) {
		p := c.publication(m)
		c.pursue(&p.chore, func() errand { return c.nextPublication(p) })
	}
}

func (c *Core) publication(m membership) *publication {
	p := c.publications[m]
	if p == nil {
		p = &publication{publicationRecord: publicationRecord{membership: m}}
		c.publications[m] = p
		c.save(publicationTable.Put(m.storeKey(), p.publicationRecord))
	}
	return p
}

// riskAffiliation precedes a request on which a partner affiliates our user
// implicitly, and lets go of the lock. The partner may do so and its answer be
// lost, so unless we have done the same by then, it is later told what is true (§9.2.2.2.14).
func (c *Core) riskAffiliation(cl *client, g mc.GroupID) {
	if cl.has(g) || c.partners[g.Domain()] == nil || c.regroups[g] != nil {
		return
	}
	m := membership{cl.User, g}
	c.publication(m).linger.stop()
	c.after(new(timer), lingerTime, func() {
		if !cl.has(g) {
			c.publication(m)
			c.republish(m)
		}
	})
	c.flush()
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
	case p.repeats == 0 && slices.Equal(want, p.settled) && (len(want) > 0 || p.linger.current != nil):
		return nil
	}
	p.linger.stop()
	return func(context.Context) error {
		if len(p.Accepted) == 0 {
			c.flush() // so that after a crash it is withdrawn
		}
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
	if len(sent) == 0 {
		err = nil
		c.after(&p.linger, lingerTime, func() { c.forgetPublication(p) })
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
		case !cl.has(p.Group) || len(sent) == 0:
		case err != nil && cl.Kind == SIPMember: // a radio cannot be told, so its wish stands
			for _, leg := range cl.legs {
				if leg.via == p.Group { // it may be a temporary group, and its home decides who stays in its call
					leg.via = ""
				}
			}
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
