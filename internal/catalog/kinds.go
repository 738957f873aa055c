package catalog

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// The names of the tables are part of the store's format.

func newUsers(c *Catalog) *Collection[configs.User] {
	return &Collection[configs.User]{catalog: c, kind: kind[configs.User]{
		noun: "user", table: "users", compare: strings.Compare, spell: spellID, replan: c.planUsers, direct: c.directUser,
		inherit: func(next *configs.User, old configs.User) {
			next.ID, next.Password = cmp.Or(next.ID, old.ID), cmp.Or(next.Password, old.Password)
		},
		vet:    func(u *configs.User, isNew bool) error { return c.vetID(configs.GroupID(u.ID), isNew) },
		redact: func(u *configs.User) { u.Password = "" },
		salvage: func(u configs.User, problems configs.Problems) configs.User {
			if blames(problems, "radio_id") {
				u.RadioID = 0
			}
			u.ImplicitAffiliations = without(u.ImplicitAffiliations, "implicit_affiliations", problems)
			u.Aliases = without(u.Aliases, "aliases", problems)
			return u
		},
	}}
}

func newGroups(c *Catalog) *Collection[configs.Group] {
	return &Collection[configs.Group]{catalog: c, kind: kind[configs.Group]{
		noun: "group", table: "groups", compare: strings.Compare, spell: spellID, replan: c.planRoutes, direct: directGroup,
		inherit: func(next *configs.Group, old configs.Group) { next.ID = cmp.Or(next.ID, old.ID) },
		vet:     func(g *configs.Group, isNew bool) error { return c.vetID(g.ID, isNew) },
		held:    c.groupHeld,
		salvage: func(g configs.Group, problems configs.Problems) configs.Group {
			g.Talkgroups = without(g.Talkgroups, "talkgroups", problems)
			g.Members = without(g.Members, "members", problems)
			g.ReceiveOnly = without(g.ReceiveOnly, "receive_only", problems)
			g.Required = without(g.Required, "required", problems)
			return g
		},
	}}
}

func newRadios(c *Catalog) *Collection[configs.Radio] {
	return &Collection[configs.Radio]{catalog: c, kind: kind[configs.Radio]{
		noun: "radio", table: "radios", compare: compareRadios, replan: c.planRadios,
		// A radio may also be asked for by its default MCPTT ID.
		spell: func(key string) string {
			return strings.TrimSuffix(strings.TrimPrefix(spellID(key), "sip:"), "@"+string(c.settings.Domain))
		},
		inherit: func(next *configs.Radio, old configs.Radio) {
			next.Link, next.ID = cmp.Or(next.Link, old.Link), cmp.Or(next.ID, old.ID)
		},
		// A barred radio stays barred when the file takes its ID.
		salvage: func(r configs.Radio, _ configs.Problems) configs.Radio {
			r.MCPTTID = ""
			return r
		},
	}}
}

func newMappings(c *Catalog) *Collection[configs.RegroupMapping] {
	return &Collection[configs.RegroupMapping]{catalog: c, kind: kind[configs.RegroupMapping]{
		noun: "regroup mapping", table: "regroup-mappings", compare: strings.Compare, replan: c.planMappings,
		spell: func(name string) string { return name },
		inherit: func(next *configs.RegroupMapping, old configs.RegroupMapping) {
			next.Name = cmp.Or(next.Name, old.Name)
		},
		vet: func(m *configs.RegroupMapping, _ bool) error {
			if unknown := c.index.Unknown(m); unknown != nil {
				return invalid(unknown)
			}
			return nil
		},
	}}
}

func spellID(key string) string {
	id, _ := mcptt.ParseID[mcptt.UserID](key)
	return cmp.Or(string(id), key)
}

// compareRadios orders keys by link, then by number.
func compareRadios(a, b string) int {
	linkA, linkB := a[:max(0, strings.LastIndexByte(a, '-'))], b[:max(0, strings.LastIndexByte(b, '-'))]
	return cmp.Or(strings.Compare(linkA, linkB), len(a)-len(b), strings.Compare(a, b))
}

// vetID keeps a new user or group off the ID of a regroup, standing or mapped.
func (c *Catalog) vetID(id configs.GroupID, isNew bool) error {
	if !isNew {
		return nil
	}
	if slices.ContainsFunc(c.server.Regroups(), func(r mcptt.Regroup) bool { return r.ID == mcptt.GroupID(id) }) {
		return refuse(AlreadyExists, "%s is the ID of a regroup", id)
	}
	for _, name := range c.Mappings.keys {
		if c.Mappings.live[name].Value.Regroup == id {
			return refuse(AlreadyExists, "%s is the regroup of the mapping %s", id, name)
		}
	}
	return nil
}

func (c *Catalog) groupHeld(g configs.Group) error {
	for _, r := range c.server.Regroups() {
		if id := mcptt.GroupID(g.ID); r.Preconfigured == id || slices.Contains(r.Groups, id) {
			return refuse(InUse, "%s is part of the regroup %s", g.ID, r.ID)
		}
	}
	for _, l := range c.settings.Links {
		if l.PreconfiguredGroup == g.ID {
			return refuse(InUse, "%s is the preconfigured group of the link %s", g.ID, l.Name)
		}
	}
	for _, name := range c.Mappings.keys {
		if m := c.Mappings.live[name].Value; m.PreconfiguredGroup == g.ID || slices.Contains(m.Groups, g.ID) {
			return refuse(InUse, "the regroup mapping %s names %s", name, g.ID)
		}
	}
	return nil
}

func blames(problems configs.Problems, key string) bool {
	return slices.ContainsFunc(problems, func(p configs.Problem) bool { return strings.HasPrefix(p.Key, key) })
}

// without returns a copy of the list under key, less the items that problems name.
func without[T any](items []T, key string, problems configs.Problems) []T {
	var kept []T
	for i, item := range items {
		if !blames(problems, fmt.Sprintf("%s[%d]", key, i)) {
			kept = append(kept, item)
		}
	}
	return kept
}
