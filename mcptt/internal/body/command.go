package body

import "github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"

// AffiliationCommand asks another user's client to change its affiliations (Annex F.4).
type AffiliationCommand struct {
	Affiliate   []mc.GroupID
	Deaffiliate []mc.GroupID
}

// Part writes the document.
func (c AffiliationCommand) Part() Part {
	w := newDocument("command-list", "urn:3gpp:ns:affiliationCommand:1.0")
	writeIDs(w, "affiliate", "group", c.Affiliate)
	writeIDs(w, "de-affiliate", "group", c.Deaffiliate)
	return w.part(TypeAffiliationCommand)
}

// ParseAffiliationCommand reads a command-list document, which must name a group.
func ParseAffiliationCommand(data []byte) (AffiliationCommand, error) {
	return parse(data, "command-list", func(r *reader, root *element) AffiliationCommand {
		groups := func(command string) (ids []mc.GroupID) {
			for _, list := range root.all(command) {
				ids = append(ids, readIDs[mc.GroupID](r, list.all("group"))...)
			}
			return ids
		}
		c := AffiliationCommand{Affiliate: groups("affiliate"), Deaffiliate: groups("de-affiliate")}
		if len(c.Affiliate)+len(c.Deaffiliate) == 0 {
			r.fail("it names no group")
		}
		return c
	})
}
