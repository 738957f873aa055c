package core

import (
	"maps"
	"slices"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// ActivateAliases replaces a client's active functional aliases (TS 24.379 §9A.2.2.2.3).
func (c *Core) ActivateAliases(key ClientKey, aliases []mc.AliasID) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	cl, err := c.registered(key)
	if err != nil {
		return err
	}
	for _, alias := range aliases {
		if !slices.Contains(c.users[cl.User].Aliases, alias) {
			return mc.Refuse(mc.MayNotUseAlias, "%s may not act as %s", cl.User, alias)
		}
	}
	if err := c.amend(cl, func(r *clientRecord) { r.Aliases = aliases }); err != nil {
		return err
	}
	c.emit(Event{Kind: AliasChanged, User: cl.User})
	return nil
}

// BindAlias makes an alias the one that a client uses in some groups, or undoes that (§9A.4).
func (c *Core) BindAlias(key ClientKey, alias mc.AliasID, groups []mc.GroupID, bind bool) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	cl, err := c.registered(key)
	if err != nil {
		return err
	}
	if bind && !c.aliasActive(cl.User, alias) {
		return mc.Refuse(mc.MayNotUseAlias, "%s has not activated %s", cl.User, alias)
	}
	for _, g := range groups {
		if err := c.mayAffiliate(cl, g); bind && err != nil {
			return err
		}
	}
	return c.amend(cl, func(r *clientRecord) {
		bindings := map[mc.GroupID]mc.AliasID{}
		maps.Copy(bindings, r.Bindings)
		for _, g := range groups {
			if bind && len(bindings) < maxAffiliations {
				bindings[g] = alias
			} else if bindings[g] == alias {
				delete(bindings, g)
			}
		}
		r.Bindings = bindings
	})
}

// Aliases returns the aliases that any of a user's clients has activated.
func (c *Core) Aliases(user mc.UserID) []mc.AliasID {
	c.mu.Lock()
	defer c.mu.Unlock()
	var all []mc.AliasID
	for _, cl := range c.clients[user] {
		for _, alias := range cl.Aliases {
			all = with(all, alias)
		}
	}
	return all
}

func (c *Core) aliasActive(user mc.UserID, alias mc.AliasID) bool {
	return slices.ContainsFunc(c.clients[user], func(cl *client) bool { return slices.Contains(cl.Aliases, alias) })
}

// aliasFor returns the alias under which a member talks in a group: the one
// that it names, or else the one it has bound, if active (TS 23.379 §10.6.2.4.3.3).
func (c *Core) aliasFor(cl *client, group mc.GroupID, named mc.AliasID) mc.AliasID {
	if cl.Kind == PartnerMember {
		if mc.UserID(named).Domain() == cl.User.Domain() {
			return named
		}
		return ""
	}
	for _, alias := range []mc.AliasID{named, cl.Bindings[group]} {
		if c.aliasActive(cl.User, alias) {
			return alias
		}
	}
	return ""
}

func (c *Core) dropForbiddenAliases(cl *client) {
	allowed := slices.DeleteFunc(slices.Clone(cl.Aliases), func(alias mc.AliasID) bool {
		return !slices.Contains(c.users[cl.User].Aliases, alias)
	})
	if len(allowed) < len(cl.Aliases) {
		cl.Aliases = allowed
		c.saveClient(cl)
		c.emit(Event{Kind: AliasChanged, User: cl.User})
	}
}
