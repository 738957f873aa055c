package core

import (
	"context"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// RegroupKind says what a regroup joins, and by which procedure.
type RegroupKind string

// The kinds of regroup.
const (
	GroupRegroup   RegroupKind = "groups"    // with a preconfigured group, TS 23.283 §10.3.7
	UserRegroup    RegroupKind = "users"     // with a preconfigured group, TS 23.283 §10.3.8
	TemporaryGroup RegroupKind = "temporary" // TS 23.379 §10.6.2.4.1
)

// RegroupState is where a regroup is in its life.
type RegroupState string

// The states of a regroup.
const (
	Forming RegroupState = "forming"
	Active  RegroupState = "active"
	Removed RegroupState = "removed"
)

// OriginKind is the kind of party that asked for a regroup.
type OriginKind string

// The kinds of origin.
const (
	FromClient  OriginKind = "client"
	FromPartner OriginKind = "partner"
	FromConsole OriginKind = "console"
	FromAPI     OriginKind = "api"
)

// Origin is who asked for a regroup.
type Origin struct {
	Kind OriginKind `json:"kind"`
	// Name is the user's ID, the partner's domain, the link's name or the token's name.
	Name string `json:"name"`
	// Reference is the asker's own name for it, such as a console's patch.
	Reference string `json:"reference,omitempty"`
}

// Regroup joins groups, or users, into one new group.
type Regroup struct {
	ID   mc.GroupID  `json:"id"`
	Kind RegroupKind `json:"kind"`
	// Preconfigured lends its configuration. A temporary group has that of its first constituent.
	Preconfigured mc.GroupID   `json:"preconfigured,omitempty"`
	Groups        []mc.GroupID `json:"groups,omitempty"`
	Users         []mc.UserID  `json:"users,omitempty"`
	Origin        Origin       `json:"origin"`
	// Broadcast lets only Owner talk or, with no owner, the users who may regroup.
	Broadcast bool      `json:"broadcast,omitempty"`
	Owner     mc.UserID `json:"owner,omitempty"`

	State RegroupState `json:"state"`
	Since time.Time    `json:"since"`
	// Merged are the constituents whose running calls became the regroup's.
	Merged []mc.GroupID `json:"-"`
}

type regroupRecord struct {
	Regroup
	// Serial tells apart the regroups that have had one ID.
	Serial string `json:"serial"`
	// Held is set when its home is a partner to which we have given groups of ours.
	Held bool `json:"held,omitempty"`
}

type regroup struct {
	regroupRecord
	// While forming:
	awaited map[noticeTo]bool
	refusal error
	ruled   chan struct{} // has a signal once every home has accepted, or one has refused
	settled chan struct{} // closed when it is active or removed
	remover Origin
	expiry  timer // of its tombstone
	// session is the identity of its home's call that we were last in, and excused those who declined or left it.
	session      string
	sessionSince time.Time
	excused      map[seat]bool
}

// Limits on one regroup.
const (
	maxConstituents = 256
	maxRegroupUsers = 2000
	maxRegroups     = 2000
	// tombstoneTime is how long a removed regroup is remembered, to answer late callers.
	tombstoneTime = 24 * time.Hour
	maxTombstones = 2 * maxRegroups
)

// settledRegroup returns the active regroup with this ID, waiting out its formation.
func (c *Core) settledRegroup(ctx context.Context, id mc.GroupID) *regroup {
	for {
		r := c.regroups[id]
		if r == nil || r.State == Active {
			return r
		}
		if !c.wait(ctx, r.settled) {
			return nil
		}
	}
}

// regroupOf returns the regroup, forming or active, that has a group as a
// constituent. What we have only been told may be stale, so it comes last.
func (c *Core) regroupOf(g mc.GroupID) (found *regroup) {
	for _, r := range c.regroups {
		switch {
		case !slices.Contains(r.Groups, g):
		case c.binds(r, g):
			return r
		case !c.isHome(g) && (found == nil || r.Since.After(found.Since)):
			found = r
		}
	}
	return found
}

// binds reports whether this system itself has committed a constituent to the regroup.
func (c *Core) binds(r *regroup, g mc.GroupID) bool { return c.isHome(r.ID) || r.Held && c.isHome(g) }

func (c *Core) activeRegroupOf(g mc.GroupID) *regroup {
	if r := c.regroupOf(g); r != nil && r.State == Active {
		return r
	}
	return nil
}

func (r *regroup) involves(d mc.Domain) bool {
	return r.Origin.Kind == FromPartner && r.Origin.Name == string(d) || hasGroupIn(r.Groups, d) ||
		slices.ContainsFunc(r.Users, func(u mc.UserID) bool { return u.Domain() == d })
}

func hasGroupIn(groups []mc.GroupID, d mc.Domain) bool {
	return slices.ContainsFunc(groups, func(g mc.GroupID) bool { return g.Domain() == d })
}

// takesPart reports whether a member belongs to a regroup, and through which
// constituent, if any. It does so until its last affiliation to one ends (TS 23.283 §10.3.7.2.2).
func (c *Core) takesPart(cl *client, r *regroup) (via mc.GroupID, ok bool) {
	for _, g := range r.Groups {
		if c.affiliated(cl, g) && (!c.isHome(g) || c.binds(r, g)) && (via == "" || c.isHome(g) && !c.isHome(via)) {
			via = g
		}
	}
	// A radio is named for itself, not for the talkgroup whose client it shares.
	return via, via != "" || cl.owner() == cl.User && slices.Contains(r.Users, cl.User)
}

// regroupPolicy is the configuration of a regroup's calls (TS 24.379 §16.1).
func (c *Core) regroupPolicy(r *regroup) mc.Group {
	from := r.Preconfigured
	if i := slices.IndexFunc(r.Groups, func(g mc.GroupID) bool { return c.groups[g] != nil }); from == "" && i >= 0 {
		from = r.Groups[i]
	}
	policy := c.policy(from)
	if policy.Type == mc.Chat { // a regroup's members are always invited
		policy.Type, policy.KeepLastParticipant = mc.Prearranged, false
	}
	if r.Kind == TemporaryGroup {
		policy.Required = nil
	}
	policy.ID, policy.Broadcast = r.ID, r.Broadcast
	return mc.WithDefaults(policy)
}
