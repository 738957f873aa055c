package core

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// maxClients bounds the clients of a user whose profile sets no limit.
const maxClients = 32

// Binding is an authorised client and the way to it (TS 24.379 §7.3.2).
type Binding struct {
	ClientKey
	ID      mc.ClientID
	Contact Contact
	Expires time.Time
}

func (cl *client) binding() Binding {
	return Binding{ClientKey: cl.ClientKey, ID: cl.id(), Contact: cl.Contact, Expires: cl.Expires}
}

// Register makes or refreshes a binding. A client that has moved or restarted
// is told of its regroups again, and invited to its running calls.
func (c *Core) Register(b Binding) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	user := c.users[b.User]
	if user == nil {
		return mc.Refuse(mc.AuthorisationFailed, "there is no user %s", b.User)
	}
	if cl := c.client(b.ClientKey); cl != nil {
		return c.refresh(cl, user, b, cl.restored || cl.Contact.Flow != b.Contact.Flow || cl.Contact.CallID != b.Contact.CallID)
	}
	if limit := cmp.Or(user.MaxClients, maxClients); len(c.clients[b.User]) >= limit {
		return mc.Refuse(mc.TooManyClients, "%s may have %d clients", b.User, limit)
	}
	cl := &client{clientRecord: clientRecord{ClientKey: b.ClientKey, Kind: SIPMember, Contact: b.Contact, Expires: b.Expires}}
	c.addClient(cl)
	groups := c.allowedGroups(cl, user.ImplicitAffiliations)
	if err := c.amend(cl, func(r *clientRecord) { r.Groups = groups }); err != nil {
		c.removeClient(cl)
		return err
	}
	c.emit(Event{Kind: Registered, User: cl.User})
	c.welcome(cl)
	return nil
}

func (c *Core) refresh(cl *client, user *mc.User, b Binding, moved bool) error {
	var implicit []mc.GroupID
	if moved {
		implicit = user.ImplicitAffiliations
		cl.notices.hurry()
		for _, leg := range slices.Clone(cl.legs) {
			if dialog := leg.dialog; dialog != nil {
				c.spawn(func() { dialog.Follow(leg.ctx, b.Contact) })
			} else if leg.invited && !leg.connected {
				c.dropForNow(leg)
			}
		}
	}
	// A refresh must work with a full disk, or voice would stop as bindings expire.
	c.apply(cl, func(r *clientRecord) {
		r.Contact, r.Expires = b.Contact, b.Expires
		r.Groups = c.allowedGroups(cl, slices.Concat(r.Groups, implicit))
		if moved {
			r.Told = maps.Clone(r.Told)
			for id, t := range r.Told {
				t.Acknowledged = false
				r.Told[id] = t
			}
		}
	})
	cl.missed, cl.restored = cl.missed || moved, false
	c.saveClient(cl)
	c.flush()
	if moved {
		c.emit(Event{Kind: Registered, User: cl.User})
	}
	c.welcome(cl)
	return nil
}

// welcome catches up a client that has just shown that it is in coverage.
func (c *Core) welcome(cl *client) {
	if cl.removed {
		return
	}
	cl.notices.backoff.Reset()
	c.tellClient(cl)
	c.offerCalls(cl)
	if cl.missed {
		cl.missed = false
		for _, g := range cl.Groups {
			c.republish(membership{cl.User, g}) // which makes the group's home invite it again
			c.tellOfAlerts(cl, g)
		}
	}
}

// Deregister removes a binding, with its affiliations and calls.
func (c *Core) Deregister(key ClientKey) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	cl := c.client(key)
	if cl == nil {
		return nil
	}
	c.removeClient(cl)
	return c.commit(clientTable.Delete(cl.storeKey()))
}

// Bindings returns the clients registered under a public identity.
func (c *Core) Bindings(publicID string) []Binding {
	c.mu.Lock()
	defer c.mu.Unlock()
	return bindings(c.byPublicID[publicID])
}

// BindingsOf returns the registered clients of one of our users.
func (c *Core) BindingsOf(user mc.UserID) []Binding {
	c.mu.Lock()
	defer c.mu.Unlock()
	return bindings(c.clients[user])
}

// AllBindings returns every registered client, in order.
func (c *Core) AllBindings() []Binding {
	var all []Binding
	c.locked(func() {
		for _, clients := range c.clients {
			all = append(all, bindings(clients)...)
		}
	})
	slices.SortFunc(all, func(a, b Binding) int { return cmp.Or(cmp.Compare(a.User, b.User), cmp.Compare(a.ID, b.ID)) })
	return all
}

func bindings(clients []*client) []Binding {
	var all []Binding
	for _, cl := range clients {
		if cl.Kind == SIPMember {
			all = append(all, cl.binding())
		}
	}
	return all
}

// SetAnswerMode records a client's service settings (TS 24.379 §7.3.4).
func (c *Core) SetAnswerMode(key ClientKey, mode AnswerMode) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	cl, err := c.registered(key)
	if err != nil {
		return err
	}
	return c.amend(cl, func(r *clientRecord) { r.AnswerMode = mode })
}

// ReportLocation notes where a user is (TS 24.379 §13).
func (c *Core) ReportLocation(key ClientKey, where mc.Location) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.client(key) != nil {
		c.locations[key.User] = where
	}
}
