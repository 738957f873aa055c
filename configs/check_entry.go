package configs

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

const defaultPriority = 5

func (u *User) settle(r report, c *Config) {
	u.Priority = cmp.Or(u.Priority, new(uint8(defaultPriority)))
	if _, home := splitID(u.ID); slices.ContainsFunc(c.Partners, func(p Partner) bool { return strings.EqualFold(string(p.Domain), string(home)) }) {
		u.settleGuest(r, c)
	} else {
		c.settleOwnID(r.at("id"), &u.ID)
	}
	displayName(r.at("name"), u.Name)
	unit(r.at("radio_id"), u.RadioID)
	for i, p := range u.Allow {
		oneOf(r.at("allow").item(i), p, permissions...)
	}
	for i, p := range u.Deny {
		oneOf(r.at("deny").item(i), p, permissions...)
		r.at("deny").item(i).require(!slices.Contains(u.Allow, p), "%.40s is also in allow", p)
	}
	settleIDs(r.at("implicit_affiliations"), u.ImplicitAffiliations, c.ourOrPartners)
	settleIDs(r.at("aliases"), u.Aliases, c.ourOrPartners)
	count(r.at("max_clients"), u.MaxClients)
	count(r.at("max_affiliations"), u.MaxAffiliations)
	count(r.at("max_calls"), u.MaxCalls)
	count(r.at("max_private_calls"), u.MaxPrivateCalls)
}

// settleGuest checks the entry of a partner's user, which only says how radios see them.
func (u *User) settleGuest(r report, c *Config) {
	if settleID(r.at("id"), &u.ID, c.ourOrPartners) {
		name, _ := splitID(u.ID)
		r.at("id").require(name != everyone, "%s stands for every user", u.ID)
	}
	lists := len(u.Allow) + len(u.Deny) + len(u.ImplicitAffiliations) + len(u.Aliases)
	bare := u.Password == "" && !u.PlainFloor && *u.Priority == defaultPriority && cmp.Or(lists, u.MaxClients, u.MaxAffiliations, u.MaxCalls, u.MaxPrivateCalls) == 0
	r.at("id").require(bare, "%s is a partner's user, who takes only name and radio_id", u.ID)
}

func (u *User) claims(*Config) []claim {
	claims := []claim{{"id", idClaim(u.ID)}}
	if u.RadioID != 0 {
		claims = append(claims, claim{"radio_id", unitClaim(u.RadioID)})
	}
	return claims
}

func (u *User) references() []reference {
	return referencesIn("implicit_affiliations", u.ImplicitAffiliations, true)
}

func (g *Group) settle(r report, c *Config) {
	settleID(r.at("id"), &g.ID, c.ourOrPartners)
	displayName(r.at("name"), g.Name)
	g.Type = cmp.Or(g.Type, Prearranged)
	oneOf(r.at("type"), g.Type, Prearranged, Chat)
	settleIDs(r.at("members"), g.Members, c.ourOrPartners)
	settleIDs(r.at("receive_only"), g.ReceiveOnly, c.ourOrPartners)
	settleIDs(r.at("required"), g.Required, c.ourOrPartners)
	for i, id := range g.Required {
		name, _ := splitID(id)
		r.at("required").item(i).require(name != everyone, "required members must be named one by one")
	}
	r.at("talkgroups").require(!g.PreconfiguredOnly || len(g.Talkgroups) == 0, "a preconfigured_only group has no calls, so it takes no talkgroups")
	for i := range g.Talkgroups {
		t, at := &g.Talkgroups[i], r.at("talkgroups").item(i)
		if l := c.link(at.at("link"), t.Link); l != nil {
			if l.Type.analog() && t.ID == 0 {
				t.ID = 1
			}
			l.checkTalkgroup(at.at("id"), t.ID)
		}
	}
	count(r.at("queue_depth"), g.QueueDepth)
	count(r.at("max_participants"), g.MaxParticipants)
	count(r.at("release.min_affiliated"), g.Release.MinAffiliated)
}

// claims names a talkgroup by its peer, not its link, so that two links to one
// peer cannot both carry it: each would hear what the other sends.
func (g *Group) claims(c *Config) []claim {
	claims := []claim{{"id", idClaim(g.ID)}}
	for i, t := range g.Talkgroups {
		l := c.link(report{findings: &findings{}}, t.Link)
		claims = append(claims, claim{fmt.Sprintf("talkgroups[%d]", i), fmt.Sprintf("talkgroup %d of %s", t.ID, l.peer())})
	}
	return claims
}

func (g *Group) references() []reference {
	return slices.Concat(referencesIn("members", g.Members, false), referencesIn("receive_only", g.ReceiveOnly, false), referencesIn("required", g.Required, false))
}

func (d *Radio) settle(r report, c *Config) {
	c.link(r.at("link"), d.Link)
	r.at("id").given(d.ID != 0)
	unit(r.at("id"), d.ID)
	displayName(r.at("name"), d.Name)
	if d.MCPTTID == UserID("sip:"+d.EntryKey()+"@"+string(c.Domain)) {
		d.MCPTTID = ""
	}
	if d.MCPTTID != "" {
		c.settleOwnID(r.at("mcptt_id"), &d.MCPTTID)
	}
}

func (d *Radio) claims(*Config) []claim {
	if d.MCPTTID == "" {
		return nil
	}
	return []claim{{"mcptt_id", idClaim(d.MCPTTID)}}
}

func (*Radio) references() []reference { return nil }

func (m *RegroupMapping) settle(r report, c *Config) {
	if m.Name = m.EntryKey(); m.Supergroup == 0 {
		m.Patch = cmp.Or(m.Patch, m.Name)
	}
	r.at("name").require(m.Name != "", "a mapping needs a name, a patch or a supergroup")
	displayName(r.at("name"), m.Name)
	displayName(r.at("patch"), m.Patch)
	if m.Link != "" {
		c.link(r.at("link"), m.Link)
	}
	r.at("supergroup").require(m.Supergroup <= maxP25Talkgroup, "%d is above %d", m.Supergroup, maxP25Talkgroup)
	if m.Regroup != "" {
		settleID(r.at("regroup"), &m.Regroup, c.ourOrPartners)
	}
	if m.PreconfiguredGroup != "" {
		settleID(r.at("preconfigured_group"), &m.PreconfiguredGroup, c.ourOrPartners)
	}
	settleIDs(r.at("groups"), m.Groups, c.ourOrPartners)
}

func (m *RegroupMapping) claims(*Config) []claim {
	var claims []claim
	link := cmp.Or(m.Link, "any link")
	if m.Patch != "" {
		claims = append(claims, claim{"patch", fmt.Sprintf("patch %q of %s", strings.ToLower(m.Patch), link)})
	}
	if m.Supergroup != 0 {
		claims = append(claims, claim{"supergroup", fmt.Sprintf("supergroup %d of %s", m.Supergroup, link)})
	}
	if m.Regroup != "" {
		claims = append(claims, claim{"regroup", fmt.Sprintf("regroup %s on %s", m.Regroup, link)})
	}
	return claims
}

func (m *RegroupMapping) references() []reference {
	return append(referencesIn("groups", m.Groups, true), reference{"preconfigured_group", string(m.PreconfiguredGroup), true})
}

func referencesIn[ID ~string](key string, ids []ID, areGroups bool) []reference {
	references := make([]reference, len(ids))
	for i, id := range ids {
		references[i] = reference{fmt.Sprintf("%s[%d]", key, i), string(id), areGroups}
	}
	return references
}
