package catalog

import (
	"strconv"
	"strings"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/iwf"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// DisplayName returns the name of the user, group, radio or talkgroup that an
// MCPTT ID stands for, or "" if it has none. A talkgroup has its group's.
func (c *Catalog) DisplayName(id string) string {
	c.mu.RLock()
	defer c.mu.RUnlock()
	user := mcptt.UserID(id)
	if r := c.Users.live[id]; r != nil {
		return r.Value.Name
	}
	if r := c.Groups.live[id]; r != nil {
		return r.Value.Name
	}
	if radio, ok := c.aliases[user]; ok {
		return c.radioName(radio)
	}
	if user.Domain() != mcptt.Domain(c.settings.Domain) {
		return ""
	}
	name := user.Name()
	if r := c.Radios.live[name]; r != nil {
		return r.Value.Name
	}
	if at := strings.LastIndex(name, "-tg"); at > 0 {
		number, _ := strconv.ParseUint(name[at+len("-tg"):], 10, 32)
		route := c.plan.Routes[iwf.Talkgroup{Link: iwf.LinkName(name[:at]), ID: lmr.TalkgroupID(number)}]
		if r := c.Groups.live[string(route.Group)]; r != nil {
			return r.Value.Name
		}
	}
	return ""
}

func (c *Catalog) radioName(radio iwf.Radio) string {
	if r := c.Radios.live[configs.Radio{Link: configs.LinkName(radio.Link), ID: configs.UnitID(radio.ID)}.EntryKey()]; r != nil {
		return r.Value.Name
	}
	return ""
}

// GroupOf returns the group that a talkgroup belongs to.
func (c *Catalog) GroupOf(t iwf.Talkgroup) (mcptt.GroupID, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	route, ok := c.plan.Routes[t]
	return route.Group, ok
}
