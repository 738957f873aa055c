package core

import (
	"slices"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Terminal is the affiliation of a gateway's user. The gateway vouches for its
// membership of our groups; a partner decides for its own.
type Terminal struct {
	User mc.UserID
	// Via is the user whose leg of a call it shares, as a radio shares its
	// talkgroup's. It is User for the talkgroup itself.
	Via   mc.UserID
	Group mc.GroupID
	// Arbitrates is set when the far system has the last word on the floor.
	Arbitrates bool
}

// TerminalKey names the client of a gateway's user that has been enrolled.
func TerminalKey(user mc.UserID) ClientKey { return ClientKey{User: user, Key: "terminal"} }

// Enrol affiliates a gateway's user to one group, in place of any other.
func (c *Core) Enrol(t Terminal) {
	c.mu.Lock()
	defer c.mu.Unlock()
	ids := []mc.ClientID{SharedClient(t.Via)}
	cl := c.client(TerminalKey(t.User))
	if cl != nil && !slices.Equal(cl.IDs, ids) {
		c.removeClient(cl)
	}
	if cl == nil || cl.removed {
		cl = &client{clientRecord: clientRecord{ClientKey: TerminalKey(t.User), Kind: GatewayMember, IDs: ids}}
		c.addClient(cl)
	}
	cl.arbitrates = t.Arbitrates
	for _, leg := range cl.legs { // it may begin or cease to in mid-call
		leg.call.floor.Update(leg.participant())
	}
	c.setGroups(cl, c.allowedGroups(cl, []mc.GroupID{t.Group}))
}

// Withdraw ends the affiliation of a gateway's user.
func (c *Core) Withdraw(user mc.UserID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if cl := c.client(TerminalKey(user)); cl != nil {
		c.removeClient(cl)
	}
}

// Reachable says that a gateway's user is back in coverage, so that it is invited to running calls.
func (c *Core) Reachable(user mc.UserID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if cl := c.client(TerminalKey(user)); cl != nil {
		cl.missed = true
		c.welcome(cl)
	}
}
