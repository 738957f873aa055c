package body

import (
	"bytes"
	"encoding/xml"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

const aliasNamespace = "urn:3gpp:ns:mcpttPresInfoFA:1.0"

// AliasPresence is the PIDF document that activates a user's functional
// aliases or reports on them (§9A.3.1). The place of take-over is unconfirmed;
// it is read anywhere.
type AliasPresence struct {
	User     mc.UserID
	Client   mc.ClientID
	Aliases  []Alias // a PUBLISH lists all that are wanted
	TakeOver bool
	PID      string // p-id-fa
}

// Alias is a user's hold on a functional alias. A PUBLISH has only the ID.
type Alias struct {
	ID      mc.AliasID
	Status  AliasState
	Expires time.Time
}

// AliasState is how far an activation has come.
type AliasState string

// The states of an alias.
const (
	Activating       AliasState = "activating"
	Activated        AliasState = "activated"
	Deactivating     AliasState = "deactivating"
	TakeOverPossible AliasState = "take-over-possible"
)

// Part writes the document.
func (p AliasPresence) Part() Part {
	w := newDocument("presence", pidfNamespace, "xmlns:mcpttPIFA10", aliasNamespace, "entity", string(p.User))
	id := string(p.Client)
	if id == "" {
		id = string(p.User)
	}
	w.tuple(id, func() {
		for _, a := range p.Aliases {
			w.empty("mcpttPIFA10:functionalAlias", "functionalAliasID", string(a.ID), "status", string(a.Status), "expires", formatTime(a.Expires))
		}
		if p.TakeOver {
			w.leaf("mcpttPIFA10:take-over", "true")
		}
	})
	w.leaf("mcpttPIFA10:p-id-fa", p.PID)
	return w.part(TypePIDF)
}

// IsAliasPresence tells a PIDF document about aliases from one about
// affiliations. Both come with the same event and media type.
func IsAliasPresence(data []byte) bool {
	if !bytes.Contains(data, []byte(aliasNamespace)) && !bytes.Contains(data, []byte("functionalAlias")) && !bytes.Contains(data, []byte("p-id-fa")) {
		return false // spares affiliations a second parse
	}
	root, err := parseTree(data)
	if err != nil || root.find("affiliation") != nil || root.find("p-id") != nil {
		return false
	}
	return root.find("functionalAlias") != nil || root.find("p-id-fa") != nil ||
		slices.ContainsFunc(root.attrs, func(a xml.Attr) bool { return a.Value == aliasNamespace })
}

// ParseAliasPresence reads a PIDF document about aliases. They belong to the
// user, so those of several tuples are put together.
func ParseAliasPresence(data []byte) (AliasPresence, error) {
	return parse(data, "presence", func(r *reader, root *element) AliasPresence {
		p := AliasPresence{
			User:     readID[mc.UserID](r, r.need(root.attr("entity"), "entity")),
			Client:   r.clientID(root.child("tuple").attr("id")),
			TakeOver: r.flag(root.find("take-over")) == True,
			PID:      root.find("p-id-fa").text(),
		}
		for _, a := range root.all("functionalAlias") {
			p.Aliases = append(p.Aliases, Alias{
				ID:      readID[mc.AliasID](r, r.need(a.attr("functionalAliasID"), "functionalAliasID")),
				Status:  readChoice(r, a.attr("status"), Activating, Activated, Deactivating, TakeOverPossible),
				Expires: readTime(a.attr("expires")),
			})
		}
		return p
	})
}
