package core

import (
	"context"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Regroup returns the regroup that a notice describes.
func (n Notice) Regroup(origin Origin) Regroup {
	r := Regroup{ID: n.ID, Kind: GroupRegroup, Preconfigured: n.Preconfigured, Groups: n.Groups, Users: n.Users, Origin: origin, Owner: n.By}
	switch {
	case len(n.Groups) == 0:
		r.Kind = UserRegroup
	case n.Preconfigured == "" && origin.Kind == FromPartner:
		// Temporary groups are made between group management servers, which
		// we do not have. Our reading: the same message, naming no preconfigured group.
		r.Kind = TemporaryGroup
	}
	return r
}

// Notified takes a partner's regroup message, addressed to one of our roles.
func (c *Core) Notified(ctx context.Context, from mc.Domain, to Role, n Notice) error {
	origin := Origin{Kind: FromPartner, Name: string(from)}
	if to != Participating && c.isHome(n.ID) {
		return c.requestedByPartner(ctx, origin, n)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.isHome(n.ID) {
		return nil // we tell our own users of our own regroups
	}
	if err := c.checkTeller(from, to, n); err != nil {
		return err
	}
	r := c.settledRegroup(ctx, n.ID)
	if n.Remove {
		return c.removedByPartner(r, from, to)
	}
	want := n.Regroup(origin)
	want.Groups, want.State, want.Since = unique(want.Groups), Forming, time.Now()
	err := c.checkSize(Regroup{Groups: want.Groups, Users: want.Users})
	switch {
	case err != nil:
	case to == Participating:
		err = c.toldOf(r, want)
	default:
		err = c.hold(r, want)
	}
	if err != nil {
		c.reportRefusal(want, err)
	}
	return err
}

// requestedByPartner is the controlling function's part (TS 24.379 §16.2.3).
func (c *Core) requestedByPartner(ctx context.Context, origin Origin, n Notice) error {
	if n.By != "" && n.By.Domain() != origin.domain() {
		return mc.Refuse(mc.ForeignDomain, "%s cannot speak for %s", origin.Name, n.By)
	}
	if n.Remove {
		return c.RemoveRegroup(ctx, n.ID, origin, false)
	}
	_, err := c.CreateRegroup(ctx, n.Regroup(origin), false)
	return err
}

// checkTeller lets a partner speak for its own regroups and, to our users, for its own constituents.
func (c *Core) checkTeller(from mc.Domain, to Role, n Notice) error {
	r := &regroup{regroupRecord: regroupRecord{Regroup: Regroup{Groups: n.Groups}}}
	if known := c.regroups[n.ID]; n.Remove && known != nil {
		r = known
	}
	if n.ID.Domain() != from && (to != Participating || !r.hasGroupIn(from) && (!n.Remove || c.regroups[n.ID] != nil)) {
		return mc.Refuse(mc.ForeignDomain, "%s cannot speak for %s", from, n.ID)
	}
	for _, user := range n.Users {
		if to == Participating && user.Domain() != c.Domain {
			return mc.Refuse(mc.ForeignDomain, "%s is not served here", user)
		}
	}
	return nil
}

func (c *Core) removedByPartner(r *regroup, from mc.Domain, to Role) error {
	switch {
	case r == nil:
		return nil
	case to != Participating, !r.Held && (from == r.ID.Domain() || len(without(r.Tellers, from)) == 0):
		return c.remove(r)
	default:
		r.Tellers = without(r.Tellers, from)
		return c.commit(regroupTable.Put(string(r.ID), r.regroupRecord))
	}
}

func (r *regroup) sameAs(other Regroup) bool {
	return r.Preconfigured == other.Preconfigured && slices.Equal(r.Groups, other.Groups)
}

// hold is the non-controlling function's part: it gives our groups to a partner's regroup (§16.2.4.1).
func (c *Core) hold(old *regroup, want Regroup) error {
	if old != nil && old.Held && old.sameAs(want) {
		return nil
	}
	want.Users = nil
	var tellers []mc.Domain
	if old != nil && old.sameAs(want) {
		tellers = old.Tellers
	} else if old != nil {
		c.end(old, mc.Replaced) // its removal never reached us
	}
	own := slices.DeleteFunc(slices.Clone(want.Groups), func(g mc.GroupID) bool { return !c.isHome(g) })
	if len(own) == 0 {
		return mc.Refuse(mc.UnknownGroup, "no group of %s is homed here", want.ID)
	}
	for _, g := range own {
		if err := c.checkConstituent(g); err != nil {
			return err
		}
	}
	if err := c.gateway.Admit(want); err != nil {
		return err
	}
	r, err := c.adopt(want, func(r *regroup) {
		r.Held, r.Tellers = true, tellers
		if old != nil && old.State == Active {
			r.Serial = old.Serial // our users know of it already
		}
	})
	if err == nil {
		c.mergeElsewhere(r)
	}
	return err
}

// toldOf is the terminating participating function's part (§16.2.2.4, §16.3.2.4).
func (c *Core) toldOf(r *regroup, want Regroup) error {
	teller := want.Origin.domain()
	if r != nil && !r.Held && len(want.Groups) > 0 && !r.sameAs(want) {
		c.end(r, mc.Replaced)
		r = nil
	}
	named, err := c.namedUsers(r, want)
	if err != nil {
		return err
	}
	if r == nil {
		want.Users = named
		if err := c.gateway.Admit(want); err != nil {
			return err
		}
		_, err := c.adopt(want, func(r *regroup) { r.Tellers = []mc.Domain{teller} })
		return err
	}
	r.Tellers, r.Users = with(r.Tellers, teller), unique(slices.Concat(r.Users, named))
	c.tellMembers(r)
	return c.commit(regroupTable.Put(string(r.ID), r.regroupRecord))
}

// namedUsers returns the users who take part only because a notice names them.
// The rest do so by affiliation, and stop when that ends.
func (c *Core) namedUsers(known *regroup, want Regroup) ([]mc.UserID, error) {
	groups := want.Groups
	if known != nil {
		groups = known.Groups
	}
	var named []mc.UserID
	for _, user := range want.Users {
		switch {
		case slices.ContainsFunc(groups, func(g mc.GroupID) bool { return c.publications[membership{user, g}] != nil }):
		case c.users[user] != nil || len(groups) == 0 && c.gateway.Serves(user):
			named = append(named, user)
		case len(groups) == 0:
			return nil, mc.Refuse(mc.UnknownUser, "there is no user %s", user)
		}
	}
	return named, nil
}

// adopt records a regroup that is homed elsewhere.
func (c *Core) adopt(want Regroup, prepare func(*regroup)) (*regroup, error) {
	r := c.reserve(want)
	prepare(r)
	err := c.activate(r)
	if err != nil {
		c.end(r, mc.RefusalOf(err).Reason)
	}
	return r, err
}
