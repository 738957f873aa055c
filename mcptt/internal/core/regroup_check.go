package core

import (
	"slices"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// checkRegroup says why this system would refuse to form a regroup.
func (c *Core) checkRegroup(want Regroup) error {
	if want.Origin.Kind == FromClient {
		if user := c.users[want.Owner]; user == nil || !user.May(mc.AllowRegroup) {
			return mc.Refuse(mc.MayNotRegroup, "%s may not create a regroup", want.Owner)
		}
	}
	if err := c.checkShape(want); err != nil {
		return err
	}
	if err := c.checkHome(want.ID); err != nil {
		return err
	}
	if c.regroups[want.ID] != nil || c.groups[want.ID] != nil || c.users[mc.UserID(want.ID)] != nil {
		return mc.Refuse(mc.RegroupIDInUse, "%s is in use", want.ID)
	}
	if id := want.Preconfigured; id != "" && c.groups[id] == nil && c.partners[id.Domain()] == nil {
		return mc.Refuse(mc.UnknownGroup, "there is no preconfigured group %s", id)
	}
	for _, g := range want.Groups {
		if err := c.checkConstituent(g); err != nil {
			return err
		}
	}
	if err := c.gateway.Admit(want); err != nil {
		return err
	}
	for _, user := range want.Users {
		if c.users[user] == nil && len(c.clientsOf(user)) == 0 {
			return mc.Refuse(mc.UnknownUser, "there is no user %s", user)
		}
	}
	return nil
}

func (c *Core) checkShape(want Regroup) error {
	byUsers := want.Kind == UserRegroup
	switch {
	case c.closed:
		return &mc.Refusal{Reason: mc.ShuttingDown}
	case byUsers && (len(want.Users) == 0 || len(want.Groups) > 0), !byUsers && (len(want.Groups) == 0 || len(want.Users) > 0):
		return mc.Refuse(mc.InvalidRequest, "a regroup joins either groups or users")
	case (want.Kind == TemporaryGroup) != (want.Preconfigured == ""):
		return mc.Refuse(mc.InvalidRequest, "a regroup needs a preconfigured group, and a temporary group takes none")
	default:
		return c.checkSize(want)
	}
}

func (c *Core) checkSize(want Regroup) error {
	switch {
	case len(want.Groups) > maxConstituents || len(want.Users) > maxRegroupUsers:
		return mc.Refuse(mc.InvalidRequest, "a regroup joins at most %d groups or %d users", maxConstituents, maxRegroupUsers)
	case len(c.regroups) >= maxRegroups:
		return mc.Refuse(mc.NoResources, "there are %d regroups already", maxRegroups)
	case want.Origin.Kind == FromPartner && c.regroups[want.ID] == nil && c.countFrom(want.Origin) >= maxPartnerRegroups:
		return mc.Refuse(mc.NoResources, "%s has %d regroups here already", want.Origin.Name, maxPartnerRegroups)
	default:
		return nil
	}
}

// maxPartnerRegroups keeps one partner from taking every place.
const maxPartnerRegroups = maxRegroups / 4

func (c *Core) countFrom(origin Origin) (n int) {
	for _, r := range c.regroups {
		if r.Origin == origin {
			n++
		}
	}
	return n
}

// checkConstituent holds the rule that no group is in two regroups, of either kind (TS 23.283 §10.3.7.1).
func (c *Core) checkConstituent(g mc.GroupID) error {
	if c.regroups[g] != nil {
		return mc.Refuse(mc.AlreadyRegrouped, "%s is itself a regroup", g)
	}
	if r := c.regroupOf(g); r != nil && c.binds(r, g) {
		return mc.Refuse(mc.AlreadyRegrouped, "%s is already in %s", g, r.ID)
	}
	if c.partners[g.Domain()] != nil {
		return nil // its home decides the rest
	}
	if _, err := c.usableGroup(g); err != nil {
		return err
	}
	if call := c.hosted[g]; call != nil && call.role == NonControlling {
		return mc.Refuse(mc.AlreadyRegrouped, "%s is in a call of %s", g, call.group)
	}
	if c.inEmergency(g) {
		return mc.Refuse(mc.GroupInEmergency, "%s is in an emergency", g)
	}
	return nil
}

// dropBrokenRegroups ends the regroups that rest on a group or partner that is gone.
func (c *Core) dropBrokenRegroups() {
	gone := func(g mc.GroupID) bool { return c.partners[g.Domain()] == nil && c.groups[g] == nil }
	for id, r := range c.regroups {
		switch {
		case c.isHome(id) && slices.ContainsFunc(r.Groups, gone), r.Held && c.partners[id.Domain()] == nil:
			c.end(r, mc.UnknownGroup)
		case !c.isHome(id):
			c.reconcile(id)
		}
	}
	for id, all := range c.tellings {
		orphans := slices.DeleteFunc(slices.Clone(all), func(t *Regroup) bool { return c.partners[t.Origin.domain()] != nil })
		if len(orphans) > 0 {
			c.save(deletions(orphans)...)
		}
		c.forgetTellings(id, orphans)
	}
}

func (o Origin) domain() mc.Domain { return mc.Domain(o.Name) }
