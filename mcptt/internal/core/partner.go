package core

import (
	"slices"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Partner is another MCPTT system.
type Partner struct {
	Domain mc.Domain
	// Trusted shares the members of constituent groups with it (TS 23.379 §10.6.2.4.2).
	Trusted bool
	// MaxPriority is the highest floor priority of its users in our groups.
	MaxPriority floor.Priority
	// PlainFloor leaves alias and location out of the Floor Taken that it is sent.
	PlainFloor bool
}

// publishTurns bounds the affiliations in flight to one partner.
const publishTurns = 32

// maxPartnerUsers bounds one partner's affiliated users, since a group may admit its whole domain.
const maxPartnerUsers = 250_000

type partner struct {
	Partner
	users     int
	known, up bool
	detail    string
	turns     chan struct{}
	told      map[noticeKey]*partnerNotice
	notices   chore
}

// SetPartners replaces the set of partners.
func (c *Core) SetPartners(partners []Partner) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for domain, p := range c.partners {
		if !slices.ContainsFunc(partners, func(kept Partner) bool { return kept.Domain == domain }) {
			c.removePartner(p)
		}
	}
	for _, config := range partners {
		p := c.partners[config.Domain]
		if p == nil {
			p = &partner{told: map[noticeKey]*partnerNotice{}, turns: make(chan struct{}, publishTurns)}
			for range publishTurns {
				p.turns <- struct{}{}
			}
			c.partners[config.Domain] = p
		}
		p.Partner = config
	}
}

func (c *Core) removePartner(p *partner) {
	delete(c.partners, p.Domain)
	c.dropLegsTo(p.Domain)
	for _, n := range p.told {
		c.forgetNotice(p, n)
	}
	for user := range c.clients {
		if user.Domain() == p.Domain {
			c.logOff(user)
		}
	}
	for g := range c.affiliates {
		if g.Domain() == p.Domain {
			c.reviewGroup(g)
		}
	}
	c.dropBrokenRegroups()
}

// SetPartnerState records whether a partner answers. Detail says why not.
func (c *Core) SetPartnerState(domain mc.Domain, up bool, detail string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	p := c.partners[domain]
	if p == nil || p.known && p.up == up {
		return
	}
	wasDown := p.known
	p.known, p.up, p.detail = true, up, detail
	if !up {
		c.emit(Event{Kind: PartnerDown, Partner: domain, Detail: detail})
		c.dropLegsTo(domain)
		return
	}
	c.emit(Event{Kind: PartnerUp, Partner: domain})
	if wasDown {
		c.resync(p)
	}
}

// resync says everything again, since the partner may have restarted without its state.
func (c *Core) resync(p *partner) {
	for _, n := range p.told {
		n.Acknowledged = false
	}
	p.notices.backoff.Reset()
	c.tellPartner(p)
	for m := range c.publications {
		if m.Group.Domain() == p.Domain {
			c.republish(m)
		}
	}
	for _, call := range c.hosted {
		c.gather(call)
	}
}

func (c *Core) dropLegsTo(domain mc.Domain) {
	for _, call := range c.calls {
		for _, leg := range call.allLegs() {
			if leg.partner == domain {
				c.drop(leg, mc.PartnerSilent)
			}
		}
	}
}

// partnerUser returns the member for whom a partner speaks, which it may do only for its own domain.
func (c *Core) partnerUser(from mc.Domain, user mc.UserID, id mc.ClientID) (*client, error) {
	if c.partners[from] == nil || user.Domain() != from {
		return nil, mc.Refuse(mc.ForeignDomain, "%s cannot speak for %q", from, user)
	}
	if cl := c.client(ClientKey{User: user}); cl != nil {
		return cl, nil
	}
	cl := passing(user, PartnerMember)
	if id != "" {
		cl.IDs = []mc.ClientID{id}
	}
	return cl, nil
}

// countUser notes that a member has come or gone, if it is a partner's.
func (c *Core) countUser(cl *client, change int) {
	if p := c.partners[cl.User.Domain()]; p != nil {
		p.users += change
	}
}

// crowdedOut reports whether a member is new, and its partner has no room for another.
func (c *Core) crowdedOut(cl *client) bool {
	p := c.partners[cl.User.Domain()]
	return cl.removed && p != nil && p.users >= maxPartnerUsers
}

func (c *Core) trusts(domain mc.Domain) bool {
	p := c.partners[domain]
	return p != nil && p.Trusted
}

// blame turns a failure to reach a partner into a refusal that names it.
func blame(domain mc.Domain, err error) error {
	if unanswered(err) {
		return mc.Refuse(mc.PartnerSilent, "%s does not answer", domain)
	}
	return err
}

func unanswered(err error) bool { return mc.Unreachable.Is(err) && mc.RefusalOf(err).Status == 0 }
