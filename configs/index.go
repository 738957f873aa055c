package configs

import (
	"fmt"
	"slices"
)

// Entry is a *[User], *[Group], *[Radio] or *[RegroupMapping].
type Entry interface {
	// EntryKey tells it from the others of its kind.
	EntryKey() string
	// settle fills in its defaults and checks what needs no other entry.
	settle(report, *Config)
	claims(*Config) []claim
	references() []reference
}

// A claim is something that only one entry may have, in words.
type claim struct{ key, what string }

// A reference is the ID of a group or user that an entry names.
type reference struct {
	key     string
	id      string
	isGroup bool
}

// Index holds entries to the rules of a configuration, wherever they come from.
// Its caller keeps their keys unique. It is not safe for concurrent use.
type Index struct {
	config *Config
	owners map[string]string // from a claim to who has it
}

// NewIndex returns an index without entries for a checked configuration.
func NewIndex(c *Config) *Index {
	x := &Index{config: c, owners: map[string]string{}}
	for _, l := range c.Links {
		x.owners[unitClaim(l.RadioID)] = "link " + string(l.Name)
	}
	for _, psi := range []string{c.SIP.PSI.Participating, c.SIP.PSI.Controlling, c.SIP.PSI.NonControlling} {
		x.owners[idClaim(psi)] = "the server itself, as a PSI"
	}
	return x
}

// Settle fills in an entry's defaults and returns what is wrong with it alone.
func (x *Index) Settle(e Entry) Problems {
	r := report{findings: &findings{}}
	e.settle(r, x.config)
	return r.errors
}

// Add takes in a settled entry, unless it returns how that clashes with others.
func (x *Index) Add(e Entry) Problems {
	r := report{findings: &findings{}}
	x.add(r, e)
	return r.errors
}

// Remove undoes [Index.Add].
func (x *Index) Remove(e Entry) {
	for _, c := range e.claims(x.config) {
		delete(x.owners, c.what)
	}
}

// Unknown lists the groups and users of our domain that an entry names and the index lacks.
func (x *Index) Unknown(e Entry) Problems {
	r := report{findings: &findings{}}
	x.warnOfUnknown(r, e.references())
	return r.warnings
}

func (x *Index) add(r report, e Entry) {
	claims, free := e.claims(x.config), true
	for i, c := range claims {
		owner, taken := x.owners[c.what]
		repeated := slices.ContainsFunc(claims[:i], func(earlier claim) bool { return earlier.what == c.what })
		free = r.at(c.key).require(!taken, "%s already belongs to %s", c.what, owner) &&
			r.at(c.key).require(!repeated, "%s is listed twice, so speech would loop", c.what) && free
	}
	if m, ok := e.(*RegroupMapping); ok { // mappings of several links may share a regroup, so its ID is no claim
		owner, taken := x.owners[idClaim(m.Regroup)]
		free = r.at("regroup").require(!taken, "%s already belongs to %s; a regroup needs an ID of its own", idClaim(m.Regroup), owner) && free
	}
	for _, c := range claims {
		if free {
			x.owners[c.what] = describe(e)
		}
	}
}

func describe(e Entry) string {
	kind := "regroup mapping"
	switch e.(type) {
	case *User:
		kind = "user"
	case *Group:
		kind = "group"
	case *Radio:
		kind = "radio"
	}
	return kind + " " + e.EntryKey()
}

func (x *Index) warnOfUnknown(r report, references []reference) {
	for _, ref := range references {
		name, domain := splitID(ref.id)
		switch owner := x.owners[idClaim(ref.id)]; {
		case domain != x.config.Domain:
		case ref.isGroup && owner != "group "+ref.id:
			r.at(ref.key).warn("there is no group %s", ref.id)
		case !ref.isGroup && owner == "" && name != everyone && !x.config.namesRadio(name):
			r.at(ref.key).warn("there is no user %s", ref.id)
		}
	}
}

func (c *Config) settleEntries(r report) {
	x := NewIndex(c)
	var later []func()
	declare := func(at report, e Entry, seen firsts[string], key string) {
		before := len(at.errors)
		if e.settle(at, c); len(at.errors) == before && seen.note(at.at(key), e.EntryKey()) {
			x.add(at, e)
		}
		later = append(later, func() { x.warnOfUnknown(at, e.references()) })
	}
	users, groups, radios, mappings := firsts[string]{}, firsts[string]{}, firsts[string]{}, firsts[string]{}
	for i := range c.Users {
		declare(r.at("users").item(i), &c.Users[i], users, "id")
	}
	for i := range c.Groups {
		declare(r.at("groups").item(i), &c.Groups[i], groups, "id")
	}
	for i := range c.Radios {
		declare(r.at("radios").item(i), &c.Radios[i], radios, "id")
	}
	for i := range c.RegroupMappings {
		declare(r.at("regroup_mappings").item(i), &c.RegroupMappings[i], mappings, "name")
	}
	// These only warn, since the API may make what they name.
	for _, check := range later {
		check()
	}
	for i := range c.Links {
		l, at := &c.Links[i], r.at("links").item(i)
		if l.PreconfiguredGroup != "" && settleID(at.at("preconfigured_group"), &l.PreconfiguredGroup, c.ourOrPartners) {
			x.warnOfUnknown(at, []reference{{"preconfigured_group", string(l.PreconfiguredGroup), true}})
		}
	}
}

func idClaim[ID ~string](id ID) string { return "the ID " + string(id) }

func unitClaim(id UnitID) string { return fmt.Sprintf("radio ID %d", id) }
