package body

import (
	"cmp"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Conference is the RFC 4575 document that lists who is in a call (§6.3.3.4).
type Conference struct {
	Group        mc.GroupID
	Version      uint32
	Partial      bool // only the participants that changed are listed
	Participants []Participant
}

// Participant is a user in a call.
type Participant struct {
	User   mc.UserID
	Status EndpointStatus // written as Connected when empty
	Alias  mc.AliasID     // its place, under endpoint, is unconfirmed; it is read anywhere under user
}

// EndpointStatus is a participant's state. Others of RFC 4575 §5.7.3 are read as they come.
type EndpointStatus string

// The states that MCPTT uses.
const (
	Connected    EndpointStatus = "connected"
	Disconnected EndpointStatus = "disconnected"
)

// Part writes the document.
func (c Conference) Part() Part {
	state := "full"
	if c.Partial {
		state = "partial"
	}
	w := newDocument("conference-info", "urn:ietf:params:xml:ns:conference-info", "xmlns:mcpttConf", "urn:3gpp:ns:mcpttConfInfo:1.0",
		"entity", string(c.Group), "state", state, "version", decimal(c.Version))
	w.start("users", "state", state)
	for _, p := range c.Participants {
		w.start("user", "entity", string(p.User))
		w.start("endpoint", "entity", string(p.User))
		w.leaf("status", string(cmp.Or(p.Status, Connected)))
		w.leaf("mcpttConf:functional-alias", string(p.Alias))
		w.end()
		w.end()
	}
	return w.part(TypeConference)
}

// ParseConference reads a conference-info document. A deleted user is Disconnected.
func ParseConference(data []byte) (Conference, error) {
	return parse(data, "conference-info", func(r *reader, root *element) Conference {
		c := Conference{
			Group:   readID[mc.GroupID](r, r.need(root.attr("entity"), "entity")),
			Version: uint32(r.number(root.attr("version"), 32)),
			Partial: root.attr("state").text() == "partial",
		}
		for _, user := range root.child("users").all("user") {
			p := Participant{
				User:   readID[mc.UserID](r, r.need(user.attr("entity"), "user/@entity")),
				Status: cmp.Or(EndpointStatus(user.child("endpoint", "status").text()), Connected),
				Alias:  readID[mc.AliasID](r, user.find("functional-alias")),
			}
			if user.attr("state").text() == "deleted" {
				p.Status = Disconnected
			}
			c.Participants = append(c.Participants, p)
		}
		return c
	})
}
