package core

import (
	"maps"
	"slices"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

type group struct {
	mc.Group
	members map[mc.UserID]bool
}

func newGroup(config mc.Group) *group {
	g := &group{Group: mc.WithDefaults(config), members: map[mc.UserID]bool{}}
	for _, user := range slices.Concat(config.Members, config.ReceiveOnly, config.Required) {
		g.members[user] = true
	}
	return g
}

func (g *group) has(user mc.UserID) bool {
	return g.members[user] || g.members[mc.Everyone(user.Domain())]
}

// Changes are edits to the directory.
type Changes struct {
	Users         []mc.User // added or replaced
	Groups        []mc.Group
	RemovedUsers  []mc.UserID
	RemovedGroups []mc.GroupID
}

// Apply changes the directory in one step, and ends whatever it no longer allows.
func (c *Core) Apply(changes Changes) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, id := range changes.RemovedUsers {
		delete(c.users, id)
		c.logOff(id)
	}
	for _, user := range changes.Users {
		c.putUser(user)
	}
	touched := slices.Clone(changes.RemovedGroups)
	for _, id := range changes.RemovedGroups {
		delete(c.groups, id)
		c.forgetEmergency(id)
	}
	for _, config := range changes.Groups {
		c.groups[config.ID] = newGroup(config)
		touched = append(touched, config.ID)
	}
	c.dropBrokenRegroups()
	for _, id := range touched {
		c.reviewGroup(id)
	}
	c.emit(Event{Kind: DirectoryChanged, Changes: &changes})
}

func (c *Core) putUser(user mc.User) {
	if old := c.users[user.ID]; old != nil && old.Password != user.Password {
		c.logOff(user.ID)
	}
	c.users[user.ID] = &user
	for _, cl := range c.clients[user.ID] {
		c.dropForbiddenAliases(cl)
	}
}

func (c *Core) logOff(user mc.UserID) {
	for _, cl := range slices.Clone(c.clients[user]) {
		c.removeClient(cl)
	}
}

func (c *Core) reviewGroup(id mc.GroupID) {
	if call := c.hosted[id]; call != nil && call.role == Controlling {
		if g, err := c.usableGroup(id); err != nil {
			c.release(call, mc.RefusalOf(err).Reason)
		} else {
			call.policy = g.Group
		}
	}
	if call := c.callOf(id); call != nil {
		for _, leg := range call.legs {
			call.floor.Update(leg.participant())
		}
	}
	for _, cl := range slices.Collect(maps.Keys(c.affiliates[id])) {
		if c.mayAffiliate(cl, id) != nil {
			c.deaffiliate(cl, id)
		}
	}
}

// usableGroup returns a group of ours that can have members and calls.
func (c *Core) usableGroup(id mc.GroupID) (*group, error) {
	switch g := c.groups[id]; {
	case g == nil || !c.isHome(id):
		return nil, mc.Refuse(mc.UnknownGroup, "there is no group %s", id)
	case g.Disabled:
		return nil, mc.Refuse(mc.GroupDisabled, "%s is disabled", id)
	case g.PreconfiguredOnly:
		return nil, mc.Refuse(mc.PreconfiguredOnly, "%s only lends its configuration to regroups", id)
	default:
		return g, nil
	}
}

// policy returns a group's configuration, or the defaults for one that is not in the directory.
func (c *Core) policy(id mc.GroupID) mc.Group {
	if g := c.groups[id]; g != nil {
		return g.Group
	}
	return mc.WithDefaults(mc.Group{ID: id})
}

// may reports whether a member has a permission. A partner has checked its own users, and a gateway its radios.
func (c *Core) may(cl *client, p mc.Permission) bool {
	user := c.users[cl.User]
	return cl.Kind != SIPMember || user != nil && user.May(p)
}

// User returns a user's profile.
func (c *Core) User(id mc.UserID) (mc.User, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if user := c.users[id]; user != nil {
		return *user, true
	}
	return mc.User{}, false
}

// Group returns a group's configuration, with its defaults filled in.
func (c *Core) Group(id mc.GroupID) (mc.Group, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.policy(id), c.groups[id] != nil
}

// GroupsOf returns the groups that list a user as a member, in order.
func (c *Core) GroupsOf(user mc.UserID) []mc.GroupID {
	c.mu.Lock()
	defer c.mu.Unlock()
	var ids []mc.GroupID
	for id, g := range c.groups {
		if g.has(user) {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}
