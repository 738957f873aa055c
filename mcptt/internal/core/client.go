package core

import (
	"slices"
	"strings"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// MemberKind says how a member is reached.
type MemberKind string

// The kinds of member.
const (
	SIPMember     MemberKind = "client"
	PartnerMember MemberKind = "partner"
	GatewayMember MemberKind = "gateway"
)

// ClientKey names one client of one of our users.
type ClientKey struct {
	User mc.UserID   `json:"user"`
	Key  mc.ClientID `json:"key,omitempty"`
}

// client is a member of any kind: a registered SIP client, a partner's user
// with all its clients, or a gateway's user.
type client struct {
	clientRecord
	arbitrates bool
	missed     bool // an invitation or an alert did not reach it
	restored   bool // it has not registered since we restarted
	removed    bool
	writes     uint64 // counts submissions to the store
	amending   int    // changes that wait for the store
	legs       []*Leg
	expiry     timer
	notices    chore
}

type clientRecord struct {
	ClientKey
	Kind MemberKind `json:"kind"`
	// IDs are the client IDs that it goes by: one, except for a partner's user.
	IDs        []mc.ClientID             `json:"ids,omitempty"`
	Contact    Contact                   `json:"contact,omitzero"`
	Expires    time.Time                 `json:"expires,omitzero"`
	AnswerMode AnswerMode                `json:"answer_mode,omitempty"`
	Groups     []mc.GroupID              `json:"groups,omitempty"`
	Aliases    []mc.AliasID              `json:"aliases,omitempty"`
	Bindings   map[mc.GroupID]mc.AliasID `json:"alias_bindings,omitempty"`
	Told       map[mc.GroupID]told       `json:"told,omitempty"`
}

// sharedPrefix marks the ID of a client that many users are behind, such as a
// talkgroup. It gets one leg of a call however many of them are affiliated.
const sharedPrefix = "urn:crosspatch:shared:"

// SharedClient returns the ID of the client that the user owner shares with others.
func SharedClient(owner mc.UserID) mc.ClientID { return mc.ClientID(sharedPrefix + owner) }

// owner returns the user whose client this is: its own, unless it shares another's.
func (cl *client) owner() mc.UserID {
	if len(cl.IDs) == 1 {
		owner, shared := strings.CutPrefix(string(cl.IDs[0]), sharedPrefix)
		if shared && cl.Kind != SIPMember && mc.UserID(owner).Domain() == cl.User.Domain() {
			return mc.UserID(owner)
		}
	}
	return cl.User
}

func (cl *client) id() mc.ClientID {
	if len(cl.IDs) == 0 {
		return cl.Key
	}
	return cl.IDs[0]
}

func (cl *client) has(g mc.GroupID) bool { return slices.Contains(cl.Groups, g) }

func (cl *client) storeKey() string { return string(cl.User) + " " + string(cl.Key) }

func (cl *client) address() Address {
	if cl.Kind == PartnerMember {
		return Address{User: cl.User, Partner: cl.User.Domain(), Role: Participating}
	}
	return Address{User: cl.User, Owner: cl.owner(), Contact: cl.Contact}
}

func (c *Core) reach(cl *client) Reach {
	if cl != nil && cl.Kind == GatewayMember {
		return c.gateway
	}
	return c.network
}

func (c *Core) client(key ClientKey) *client {
	for _, cl := range c.clients[key.User] {
		if cl.Key == key.Key {
			return cl
		}
	}
	return nil
}

// registered returns a client of ours that is making a request.
func (c *Core) registered(key ClientKey) (*client, error) {
	switch cl := c.client(key); {
	case c.closed:
		return nil, &mc.Refusal{Reason: mc.ShuttingDown}
	case cl != nil:
		return cl, nil
	case key.Key == "" && c.gateway.Serves(key.User):
		return passing(key.User, GatewayMember), nil
	default:
		return nil, mc.Refuse(mc.UnknownUser, "%s is not registered", key.User)
	}
}

// passing returns a member about whom nothing is kept.
func passing(user mc.UserID, kind MemberKind) *client {
	return &client{clientRecord: clientRecord{ClientKey: ClientKey{User: user}, Kind: kind}, removed: true}
}

// clientsOf returns the members by which a user is called by name, rather than through a group.
func (c *Core) clientsOf(user mc.UserID) []*client {
	switch {
	case c.partners[user.Domain()] != nil:
		return []*client{passing(user, PartnerMember)}
	case c.users[user] != nil:
		return c.clients[user]
	case c.gateway.Serves(user):
		return []*client{passing(user, GatewayMember)}
	default:
		return nil
	}
}

func (c *Core) addClient(cl *client) {
	cl.removed = false
	c.countUser(cl, 1)
	c.clients[cl.User] = append(c.clients[cl.User], cl)
	c.indexContact(cl)
}

func (c *Core) indexContact(cl *client) {
	if cl.Kind == SIPMember {
		c.byPublicID[cl.Contact.PublicID] = append(c.byPublicID[cl.Contact.PublicID], cl)
		c.after(&cl.expiry, time.Until(cl.Expires), func() { c.removeClient(cl) })
	}
}

func (c *Core) removeClient(cl *client) {
	if cl.removed {
		return
	}
	cl.removed = true
	c.countUser(cl, -1)
	cl.expiry.stop()
	cl.notices.retry.stop()
	unlist(c.clients, cl.User, cl)
	unlist(c.byPublicID, cl.Contact.PublicID, cl)
	c.setGroups(cl, nil)
	if cl.Kind != GatewayMember {
		c.save(clientTable.Delete(cl.storeKey()))
	}
	if cl.Kind != SIPMember {
		return
	}
	for _, leg := range slices.Clone(cl.legs) {
		c.drop(leg, mc.NotRegistered)
	}
	if len(c.clients[cl.User]) == 0 {
		delete(c.locations, cl.User)
	}
	c.emit(Event{Kind: Deregistered, User: cl.User})
}

// prune forgets a partner's user who has no affiliation, and none on its way.
func (c *Core) prune(cl *client) {
	if cl.Kind == PartnerMember && len(cl.Groups) == 0 && cl.amending == 0 {
		c.removeClient(cl)
	}
}

func unlist[K comparable](index map[K][]*client, key K, cl *client) {
	if rest := without(index[key], cl); len(rest) > 0 {
		index[key] = rest
	} else {
		delete(index, key)
	}
}

// saveClient records a change that has already been made. A gateway keeps its own users.
func (c *Core) saveClient(cl *client) {
	if cl.Kind != GatewayMember && !cl.removed {
		cl.writes++
		c.save(clientTable.Put(cl.storeKey(), cl.clientRecord))
	}
}

// amend makes a change durable and only then applies it, so that nobody acts
// on what a crash would undo. Change runs twice: on a copy, to be stored, and
// on the client as it is by then. It must not write into shared slices or maps.
func (c *Core) amend(cl *client, change func(*clientRecord)) error {
	next := cl.clientRecord
	change(&next)
	cl.writes++
	mine := cl.writes
	cl.amending++
	defer func() {
		cl.amending--
		c.prune(cl)
	}()
	if err := c.commit(clientTable.Put(cl.storeKey(), next)); err != nil {
		return err
	}
	if cl.removed {
		return mc.Refuse(mc.UnknownUser, "%s is no longer registered", cl.User)
	}
	c.apply(cl, change)
	if cl.writes != mine { // a later write lacks this change
		cl.writes++
		return c.commit(clientTable.Put(cl.storeKey(), cl.clientRecord))
	}
	return nil
}

// apply makes a change in memory, with all that follows from it.
func (c *Core) apply(cl *client, change func(*clientRecord)) {
	next := cl.clientRecord
	change(&next)
	// The directory may have changed while the store was busy.
	groups := slices.DeleteFunc(slices.Clone(next.Groups), func(g mc.GroupID) bool { return c.mayAffiliate(cl, g) != nil })
	next.Groups = cl.Groups
	unlist(c.byPublicID, cl.Contact.PublicID, cl)
	cl.clientRecord = next
	c.indexContact(cl)
	c.setGroups(cl, groups)
}
