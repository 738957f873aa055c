package configs

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
)

const (
	// maxID is the longest identity that a floor control field can hold (TS 24.380 §8.2.3.6).
	maxID   = 255
	maxName = 255
	// everyone is the name in the member entry that stands for a whole system.
	everyone = "*"
)

var idPattern = regexp.MustCompile(`^(?i:sips?):([\w\-.!~*'()&=+$,%/]+)@([A-Za-z0-9][A-Za-z0-9.\-]*)$`)

// settleID spells an ID as the server compares it, and has its domain judged by home.
func settleID[ID ~string](r report, id *ID, home func(report, Domain) bool) bool {
	parts := idPattern.FindStringSubmatch(strings.TrimSpace(string(*id)))
	if !r.given(*id != "") || !r.require(parts != nil, "%.80q is not an ID of the form sip:name@domain", *id) {
		return false
	}
	if spelt := ID("sip:" + parts[1] + "@" + strings.ToLower(parts[2])); spelt != *id {
		*id = spelt // only then, so that a settled entry may be checked again while others read it
	}
	_, domain := splitID(*id)
	return r.require(len(*id) <= maxID, "it is longer than %d characters", maxID) && home(r, domain)
}

func settleIDs[ID ~string](r report, ids []ID, home func(report, Domain) bool) {
	for i := range ids {
		settleID(r.item(i), &ids[i], home)
	}
}

func splitID[ID ~string](id ID) (name string, domain Domain) {
	name, host, _ := strings.Cut(strings.TrimPrefix(string(id), "sip:"), "@")
	return name, Domain(host)
}

// A domain that is left out is reported once, and not again at every ID.
func (c *Config) ours(r report, domain Domain) bool {
	return r.require(domain == c.Domain || c.Domain == "", "%s is not our domain, %s", domain, c.Domain)
}

func (c *Config) ourOrPartners(r report, domain Domain) bool {
	known := domain == c.Domain || c.Domain == "" || slices.ContainsFunc(c.Partners, func(p Partner) bool { return p.Domain == domain })
	return r.require(known, "%s is neither our domain, %s, nor a partner's", domain, c.Domain)
}

var radioPattern = regexp.MustCompile(`^(.+)-(?:tg)?\d+$`)

// namesRadio reports whether an ID's name is that of a radio or a talkgroup.
func (c *Config) namesRadio(name string) bool {
	parts := radioPattern.FindStringSubmatch(name)
	return parts != nil && slices.ContainsFunc(c.Links, func(l Link) bool { return string(l.Name) == parts[1] })
}

// settleOwnID checks the ID of a user, or the one given to a radio.
func (c *Config) settleOwnID(r report, id *UserID) {
	if settleID(r, id, c.ours) {
		name, _ := splitID(*id)
		r.require(name != everyone, "%s stands for every user", *id)
		r.require(!c.namesRadio(name), "%s has the form of a radio's or talkgroup's ID, LINK-123 or LINK-tg123", *id)
	}
}

func displayName(r report, name string) {
	r.require(len(name) <= maxName, "it is longer than %d bytes", maxName)
	r.require(!strings.ContainsFunc(name, unicode.IsControl), "it holds a line break or another control character")
}
