package core

import (
	"cmp"
	"slices"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// AffiliationState is how far an affiliation has come.
type AffiliationState string

// The states of an affiliation.
const (
	Affiliating        AffiliationState = "affiliating" // the group's home has yet to answer
	Affiliated         AffiliationState = "affiliated"
	AffiliationRefused AffiliationState = "refused"
)

// Affiliation ties one client of a user to a group.
type Affiliation struct {
	User   mc.UserID
	Client mc.ClientID
	Kind   MemberKind
	Group  mc.GroupID
	State  AffiliationState
	Reason mc.Reason // of a refusal
	// Regroup is the active regroup in which it takes part through Group.
	Regroup mc.GroupID
}

// Affiliations lists the affiliations of one user or, for "", of all.
func (c *Core) Affiliations(user mc.UserID) []Affiliation {
	var all []Affiliation
	c.locked(func() {
		regroups := map[mc.GroupID]mc.GroupID{}
		for _, r := range c.regroups {
			for _, g := range r.Groups {
				if r.State == Active && (regroups[g] == "" || c.binds(r, g)) {
					regroups[g] = r.ID
				}
			}
		}
		users := c.clients
		if user != "" {
			users = map[mc.UserID][]*client{user: c.clients[user]}
		}
		for _, clients := range users {
			for _, cl := range clients {
				all = c.appendAffiliations(all, cl, regroups)
			}
		}
	})
	slices.SortFunc(all, func(a, b Affiliation) int {
		return cmp.Or(cmp.Compare(a.Group, b.Group), cmp.Compare(a.User, b.User), cmp.Compare(a.Client, b.Client))
	})
	return all
}

func (c *Core) appendAffiliations(all []Affiliation, cl *client, regroups map[mc.GroupID]mc.GroupID) []Affiliation {
	ids := cl.IDs
	if len(ids) == 0 {
		ids = []mc.ClientID{cl.id()}
	}
	for _, g := range cl.Groups {
		a := Affiliation{User: cl.User, Kind: cl.Kind, Group: g, State: Affiliating}
		if p := c.publications[membership{cl.User, g}]; c.affiliated(cl, g) {
			a.State, a.Regroup = Affiliated, regroups[g]
		} else if p != nil && p.refusal != nil {
			a.State, a.Reason = AffiliationRefused, p.refusal.Reason
		}
		for _, a.Client = range ids {
			all = append(all, a)
		}
	}
	return all
}

// Regroups lists the forming and active regroups, wherever they are homed.
func (c *Core) Regroups() []Regroup {
	c.mu.Lock()
	defer c.mu.Unlock()
	var all []Regroup
	for _, r := range c.regroups {
		all = append(all, r.Regroup)
	}
	slices.SortFunc(all, func(a, b Regroup) int { return cmp.Compare(a.ID, b.ID) })
	return all
}

// TemporaryGroup returns the active temporary group that has this ID or this constituent, and its configuration.
func (c *Core) TemporaryGroup(id mc.GroupID) (Regroup, mc.Group, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	r := cmp.Or(c.regroups[id], c.regroupOf(id))
	if r == nil || r.Kind != TemporaryGroup || r.State != Active {
		return Regroup{}, mc.Group{}, false
	}
	return r.Regroup, c.regroupPolicy(r), true
}

// Calls lists the running calls.
func (c *Core) Calls() []Call {
	c.mu.Lock()
	defer c.mu.Unlock()
	var all []Call
	for _, call := range c.calls {
		if call.established {
			all = append(all, call.record())
		}
	}
	slices.SortFunc(all, func(a, b Call) int { return cmp.Compare(a.ID, b.ID) })
	return all
}

// Emergencies lists our groups that are in an emergency or imminent peril, or have open alerts.
func (c *Core) Emergencies() []Emergency {
	c.mu.Lock()
	defer c.mu.Unlock()
	var all []Emergency
	for _, state := range c.emergencies {
		all = append(all, state.Emergency)
	}
	slices.SortFunc(all, func(a, b Emergency) int { return cmp.Compare(a.Group, b.Group) })
	return all
}

// PartnerStatus says whether a partner answers.
type PartnerStatus struct {
	Domain  mc.Domain
	Trusted bool
	Up      bool
	Detail  string // why it is down
	// Unacknowledged counts the regroup notices that are still being repeated to it.
	Unacknowledged int
}

// Partners lists the partners.
func (c *Core) Partners() []PartnerStatus {
	c.mu.Lock()
	defer c.mu.Unlock()
	var all []PartnerStatus
	for _, p := range c.partners {
		status := PartnerStatus{Domain: p.Domain, Trusted: p.Trusted, Up: p.up, Detail: p.detail}
		for key, n := range p.told {
			if r := c.regroups[key.id]; r == nil || r.Serial != n.Serial || !n.Acknowledged || len(c.untold(p, r)) > 0 {
				status.Unacknowledged++
			}
		}
		all = append(all, status)
	}
	slices.SortFunc(all, func(a, b PartnerStatus) int { return cmp.Compare(a.Domain, b.Domain) })
	return all
}

// Viewer is who asks for a call's participants: one of our users, or a partner.
type Viewer struct {
	User    mc.UserID
	Partner mc.Domain
}

// Roster returns a call's group and participants, for the conference event package (TS 24.379 §10.1.3.4).
func (c *Core) Roster(id CallID, viewer Viewer) (mc.GroupID, []mc.UserID, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	call := c.calls[id]
	if call == nil || call.kind == PrivateCall {
		return "", nil, mc.Refuse(mc.NoSuchCall, "the call has ended")
	}
	// A server is not told what it told us, or the two would keep each other's stale lists alive.
	itsOwn := func(leg *Leg) bool { return leg.client == nil && leg.partner == viewer.Partner }
	present := slices.ContainsFunc(call.allLegs(), func(leg *Leg) bool {
		return viewer.Partner != "" && leg.partner == viewer.Partner || viewer.Partner == "" && leg.user == viewer.User
	})
	switch user, g := c.users[viewer.User], c.groups[call.host]; {
	case viewer.Partner == "" && (user == nil || !user.May(mc.AllowConferenceState)):
		return "", nil, mc.Refuse(mc.MayNotSubscribe, "%s may not see who is in a call", viewer.User)
	case !present && (viewer.Partner != "" || g == nil || !g.has(viewer.User)):
		return "", nil, mc.Refuse(mc.MayNotSubscribe, "not a participant of the call")
	case call.broadcast && viewer.Partner == "" && viewer.User != call.initiator:
		return "", nil, mc.Refuse(mc.BroadcastSubscription, "the call is a broadcast")
	}
	if up := call.upstream; up != nil && up.dialog != nil && !up.followed && !itsOwn(up) {
		up.followed = true
		dialog := up.dialog
		c.spawn(func() { dialog.FollowRoster(up.ctx) })
	}
	return call.group, call.roster(itsOwn), nil
}
