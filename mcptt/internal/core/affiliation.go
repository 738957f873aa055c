package core

import (
	"cmp"
	"slices"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// maxAffiliations is N2 for a user whose profile sets none.
const maxAffiliations = 1000

// Affiliate replaces the groups of one of our clients (TS 24.379 §9.2.2.2.3).
// Groups that it may not have are left out. ID is the client ID that it now gives, if any.
func (c *Core) Affiliate(key ClientKey, id mc.ClientID, groups []mc.GroupID) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	cl, err := c.registered(key)
	if err != nil {
		return err
	}
	id = cmp.Or(id, cl.id())
	for _, other := range c.clients[cl.User] {
		if other != cl && slices.Contains(other.IDs, id) {
			c.removeClient(other) // the same device, registered anew from another address
		}
	}
	groups = c.allowedGroups(cl, groups)
	return c.amend(cl, func(r *clientRecord) { r.IDs, r.Groups = []mc.ClientID{id}, groups })
}

// AffiliateRemote records which clients of a partner's user are affiliated to
// one of our groups; none de-affiliates (§9.2.2.3.3).
func (c *Core) AffiliateRemote(from mc.Domain, user mc.UserID, group mc.GroupID, ids []mc.ClientID) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	cl, err := c.partnerUser(from, user, "")
	if err != nil {
		return err
	}
	if len(ids) == 0 {
		return c.deaffiliateRemote(cl, group)
	}
	if err := c.mayAffiliate(cl, group); err != nil {
		refusal := mc.RefusalOf(err)
		refusal.Status = 403
		return refusal
	}
	if c.crowdedOut(cl) {
		return mc.Refuse(mc.TooManyAffiliations, "%s has %d affiliated users", from, maxPartnerUsers)
	}
	if cl.removed {
		c.addClient(cl)
	}
	if err := c.amend(cl, func(r *clientRecord) { r.IDs, r.Groups = ids, with(r.Groups, group) }); err != nil {
		return err
	}
	c.offerCalls(cl) // a repeat means that it is back in coverage
	return nil
}

func (c *Core) deaffiliateRemote(cl *client, group mc.GroupID) error {
	if !cl.has(group) && cl.amending == 0 {
		return c.confirm(clientTable.Delete(cl.storeKey()))
	}
	return c.amend(cl, func(r *clientRecord) { r.Groups = without(r.Groups, group) })
}

func (c *Core) mayAffiliate(cl *client, id mc.GroupID) error {
	if !c.isHome(id) && cl.Kind != PartnerMember {
		return c.checkHome(id) // its home decides the rest
	}
	g, err := c.usableGroup(id)
	if err == nil && cl.Kind != GatewayMember && !g.has(cl.User) {
		return mc.Refuse(mc.NotMember, "%s is not a member of %s", cl.User, id)
	}
	return err
}

// checkHome refuses an ID whose home is neither us nor a partner.
func (c *Core) checkHome(id mc.GroupID) error {
	if !c.isHome(id) && c.partners[id.Domain()] == nil {
		return mc.Refuse(mc.UnknownSystem, "%s is neither this system nor a partner", id.Domain())
	}
	return nil
}

// allowedGroups keeps the wanted groups that a client may have, up to its
// user's limit N2, which counts the groups of all the user's clients.
func (c *Core) allowedGroups(cl *client, wanted []mc.GroupID) []mc.GroupID {
	limit := maxAffiliations
	if user := c.users[cl.User]; user != nil {
		limit = cmp.Or(user.MaxAffiliations, limit)
	}
	held := map[mc.GroupID]bool{}
	for _, other := range c.clients[cl.User] {
		if other != cl {
			for _, g := range other.Groups {
				held[g] = true
			}
		}
	}
	var allowed []mc.GroupID
	for _, g := range wanted {
		if (held[g] || len(held) < limit) && c.mayAffiliate(cl, g) == nil {
			allowed, held[g] = with(allowed, g), true
		}
	}
	return allowed
}

func (c *Core) deaffiliate(cl *client, g mc.GroupID) {
	c.setGroups(cl, without(cl.Groups, g))
	c.saveClient(cl)
	c.prune(cl)
}

// affiliateImplicitly follows a call or an alert that was accepted (§9.2.2.2.12). It does not fail with the store.
func (c *Core) affiliateImplicitly(cl *client, g mc.GroupID) {
	if cl.has(g) || cl.Kind == GatewayMember || c.mayAffiliate(cl, g) != nil {
		return
	}
	if cl.removed {
		if cl.Kind != PartnerMember || c.client(cl.ClientKey) != nil || c.crowdedOut(cl) {
			return
		}
		c.addClient(cl)
	}
	c.setGroups(cl, with(cl.Groups, g))
	c.saveClient(cl)
	c.flush()
}

// setGroups is the one place where affiliations change.
func (c *Core) setGroups(cl *client, groups []mc.GroupID) {
	old := cl.Groups
	if slices.Equal(old, groups) {
		return
	}
	cl.Groups = groups
	var joined, left []mc.GroupID
	for _, g := range old {
		if !cl.has(g) {
			left = append(left, g)
			if delete(c.affiliates[g], cl); len(c.affiliates[g]) == 0 {
				delete(c.affiliates, g)
			}
		}
	}
	for _, g := range groups {
		if !slices.Contains(old, g) {
			joined = append(joined, g)
			if c.affiliates[g] == nil {
				c.affiliates[g] = map[*client]struct{}{}
			}
			c.affiliates[g][cl] = struct{}{}
		}
	}
	for _, g := range slices.Concat(left, joined) {
		c.publish(membership{cl.User, g})
	}
	for _, g := range left {
		c.afterLeaving(cl, g)
	}
	c.afterAffiliating(cl, joined...)
}

// afterAffiliating tells a client of the regroups, alerts and calls of its new
// groups (TS 23.283 §10.3.7.7; TS 24.379 §12.1.3.4, §10.1.1.4.6).
func (c *Core) afterAffiliating(cl *client, joined ...mc.GroupID) {
	c.emit(Event{Kind: AffiliationChanged, User: cl.User})
	c.tellClient(cl)
	for _, g := range joined {
		c.tellOfAlerts(cl, g)
		if call := c.callOf(g); call != nil && cl.User == cl.owner() {
			delete(call.excused, cl.seat(call.group))
		}
		if r := c.regroupOf(g); r != nil && cl.User == cl.owner() {
			delete(r.excused, cl.seat(r.ID))
		}
	}
	if len(joined) > 0 {
		c.offerCalls(cl)
	}
}

// afterLeaving ends the legs that rested on an affiliation (TS 24.379 §10.1.1.4.4.3).
func (c *Core) afterLeaving(cl *client, g mc.GroupID) {
	for _, leg := range slices.Clone(cl.legs) {
		if leg.via == g {
			c.reseat(leg)
		}
	}
	if call := c.callOf(g); call != nil && call.role == Controlling && c.tooFewAffiliated(call) {
		c.release(call, mc.TooFewAffiliated)
	}
}

// affiliated reports whether the group's home has accepted the client.
func (c *Core) affiliated(cl *client, g mc.GroupID) bool {
	if !cl.has(g) || c.isHome(g) {
		return cl.has(g)
	}
	p := c.publications[membership{cl.User, g}]
	return p != nil && len(p.Accepted) > 0
}
