package body

import (
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

const (
	pidfNamespace        = "urn:ietf:params:xml:ns:pidf"
	affiliationNamespace = "urn:3gpp:ns:mcpttPresInfo:1.0"
)

// UserPresence is the PIDF document between a client and its participating
// function: the groups of each of one user's clients (§9.3.1).
type UserPresence struct {
	User    mc.UserID
	Clients []ClientGroups
	PID     string // chosen by a publisher, and repeated in the NOTIFY that results
}

// ClientGroups is all the affiliations of one client.
type ClientGroups struct {
	Client mc.ClientID
	Groups []Affiliation
}

// Affiliation is a client's tie to a group. A PUBLISH has only the group.
type Affiliation struct {
	Group   mc.GroupID
	Status  AffiliationStatus
	Expires time.Time
}

// AffiliationStatus is how far an affiliation has come.
type AffiliationStatus string

// The states of an affiliation.
const (
	Affiliating   AffiliationStatus = "affiliating"
	Affiliated    AffiliationStatus = "affiliated"
	Deaffiliating AffiliationStatus = "deaffiliating"
)

// GroupPresence is the PIDF document between a server and a group's owner: the
// clients of each user who is affiliated to one group (§9.3.1).
type GroupPresence struct {
	Group mc.GroupID
	Users []UserClients
	PID   string
}

// UserClients is the clients through which one user is affiliated.
type UserClients struct {
	User    mc.UserID
	Clients []AffiliatedClient
}

// AffiliatedClient is one such client. A PUBLISH has no expiry.
type AffiliatedClient struct {
	Client  mc.ClientID
	Expires time.Time
}

func newAffiliationDocument(entity string) *writer {
	return newDocument("presence", pidfNamespace, "xmlns:mcpttPI10", affiliationNamespace, "entity", entity)
}

func (w *writer) tuple(id string, writeStatus func()) {
	w.start("tuple", "id", id)
	w.start("status")
	writeStatus()
	w.end()
	w.end()
}

// Part writes the document.
func (p UserPresence) Part() Part {
	w := newAffiliationDocument(string(p.User))
	for _, client := range p.Clients {
		w.tuple(string(client.Client), func() {
			for _, a := range client.Groups {
				w.empty("mcpttPI10:affiliation", "group", string(a.Group), "status", string(a.Status), "expires", formatTime(a.Expires))
			}
		})
	}
	w.leaf("mcpttPI10:p-id", p.PID)
	return w.part(TypePIDF)
}

// Part writes the document.
func (p GroupPresence) Part() Part {
	w := newAffiliationDocument(string(p.Group))
	for _, user := range p.Users {
		w.tuple(string(user.User), func() {
			for _, c := range user.Clients {
				w.empty("mcpttPI10:affiliation", "client", string(c.Client), "expires", formatTime(c.Expires))
			}
		})
	}
	w.leaf("mcpttPI10:p-id", p.PID)
	return w.part(TypePIDF)
}

// ParseUserPresence reads a PIDF document in the client's form.
func ParseUserPresence(data []byte) (UserPresence, error) {
	return parse(data, "presence", func(r *reader, root *element) UserPresence {
		p := UserPresence{User: readID[mc.UserID](r, r.need(root.attr("entity"), "entity")), PID: root.find("p-id").text()}
		for _, tuple := range root.all("tuple") {
			client := ClientGroups{Client: r.clientID(tuple.attr("id"))}
			for _, a := range tuple.all("affiliation") {
				client.Groups = append(client.Groups, Affiliation{
					Group:   readID[mc.GroupID](r, r.need(a.attr("group"), "affiliation/@group")),
					Status:  readChoice(r, a.attr("status"), Affiliating, Affiliated, Deaffiliating),
					Expires: readTime(a.attr("expires")),
				})
			}
			p.Clients = append(p.Clients, client)
		}
		return p
	})
}

// ParseGroupPresence reads a PIDF document in the group owner's form.
func ParseGroupPresence(data []byte) (GroupPresence, error) {
	return parse(data, "presence", func(r *reader, root *element) GroupPresence {
		p := GroupPresence{Group: readID[mc.GroupID](r, r.need(root.attr("entity"), "entity")), PID: root.find("p-id").text()}
		for _, tuple := range root.all("tuple") {
			user := UserClients{User: readID[mc.UserID](r, r.need(tuple.attr("id"), "tuple/@id"))}
			for _, a := range tuple.all("affiliation") {
				user.Clients = append(user.Clients, AffiliatedClient{
					Client:  r.clientID(r.need(a.attr("client"), "affiliation/@client")),
					Expires: readTime(a.attr("expires")),
				})
			}
			p.Users = append(p.Users, user)
		}
		return p
	})
}
