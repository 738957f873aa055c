package body

import "github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"

// Regroup is the mcptt-regroup document (Annex F.7). No schema was at hand to
// confirm its layout.
type Regroup struct {
	Action        RegroupAction
	ID            mc.GroupID // the temporary group identity
	Preconfigured mc.GroupID // send it on removal too: receivers know the request by it (§6.3.1.3)
	Groups        []mc.GroupID
	Users         []mc.UserID
}

// RegroupAction is what a regroup request asks for.
type RegroupAction string

// The actions.
const (
	Create RegroupAction = "create"
	Remove RegroupAction = "remove"
)

// Part writes the document.
func (g Regroup) Part() Part {
	w := newDocument("mcpttregroup", "urn:3gpp:ns:preconfiguredRegroup:1.0")
	w.start("mcpttregroup-Params")
	w.wrapped("preconfig-group-id", "preconfigured-group", string(g.Preconfigured))
	w.wrapped("mcptt-regroup-uri", "mcptt-regroup-uri", string(g.ID))
	writeIDs(w, "groups-for-regroup", "group", g.Groups)
	writeIDs(w, "users-for-regroup", "user", g.Users)
	w.leaf("regroup-action", string(g.Action))
	return w.part(TypeRegroup)
}

// ParseRegroup reads an mcptt-regroup document, which must have an action and an ID.
func ParseRegroup(data []byte) (Regroup, error) {
	return parse(data, "mcpttregroup", func(r *reader, root *element) Regroup {
		return Regroup{
			Action:        readChoice(r, r.need(root.find("regroup-action"), "regroup-action"), Create, Remove),
			ID:            readID[mc.GroupID](r, r.need(root.find("mcptt-regroup-uri"), "mcptt-regroup-uri")),
			Preconfigured: readID[mc.GroupID](r, root.find("preconfigured-group")),
			Groups:        readIDs[mc.GroupID](r, root.find("groups-for-regroup").all("group")),
			Users:         readIDs[mc.UserID](r, root.find("users-for-regroup").all("user")),
		}
	})
}
