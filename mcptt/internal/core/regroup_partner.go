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
	switch {
	case ctx.Err() != nil || c.closed:
		return &mc.Refusal{Reason: mc.ShuttingDown}
	case n.Remove && to == Participating:
		return c.untoldOf(n.ID, from)
	case n.Remove && r != nil && r.Held:
		return c.remove(r, origin)
	case n.Remove: // what we have only been told may be a later regroup with the same ID
		return c.confirm(regroupTable.Delete(string(n.ID)))
	}
	want := n.Regroup(origin)
	want.Groups, want.State, want.Since = unique(want.Groups), Forming, time.Now()
	err := c.checkSize(want)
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
		return c.RemoveRegroup(ctx, n.ID, n.Preconfigured, origin, false)
	}
	_, err := c.CreateRegroup(ctx, n.Regroup(origin), false)
	return err
}

// checkTeller lets a partner speak for its own regroups and, to our users, for its own constituents.
func (c *Core) checkTeller(from mc.Domain, to Role, n Notice) error {
	hasPart := hasGroupIn(n.Groups, from)
	if known := c.regroups[n.ID]; n.Remove { // a removal need not list the groups
		hasPart = known == nil || hasGroupIn(known.Groups, from) || c.tellingBy(from, n.ID) != nil
	}
	if c.partners[from] == nil || n.ID.Domain() != from && (to != Participating || !hasPart) {
		return mc.Refuse(mc.ForeignDomain, "%s cannot speak for %s", from, n.ID)
	}
	for _, user := range n.Users {
		if to == Participating && user.Domain() != c.Domain {
			return mc.Refuse(mc.ForeignDomain, "%s is not served here", user)
		}
	}
	return nil
}

// sameAs is the nearest that the wire comes to telling apart the regroups that have had one ID.
func (r *Regroup) sameAs(other Regroup) bool {
	return r.Preconfigured == other.Preconfigured && slices.Equal(r.Groups, other.Groups)
}

// hold is the non-controlling function's part: it gives our groups to a partner's regroup (§16.2.4.1).
func (c *Core) hold(old *regroup, want Regroup) error {
	if old != nil && old.Held && old.sameAs(want) {
		return nil
	}
	defer c.reconcile(want.ID)
	if old != nil && !old.sameAs(want) {
		c.end(old, mc.Replaced) // its removal never reached us
	}
	want.Users = nil
	if err := c.checkHold(want); err != nil {
		return err
	}
	r := c.reserve(want)
	r.Held = true
	if old != nil && old.State == Active {
		r.Serial, r.Users, old.State = old.Serial, old.Users, Removed // our users know of it already
	}
	if err := c.activate(r); err != nil {
		c.end(r, mc.RefusalOf(err).Reason)
		c.flush()
		return err
	}
	c.mergeElsewhere(r)
	return nil
}

func (c *Core) checkHold(want Regroup) error {
	if !hasGroupIn(want.Groups, c.Domain) {
		return mc.Refuse(mc.UnknownGroup, "no group of %s is homed here", want.ID)
	}
	for _, g := range want.Groups {
		if !c.isHome(g) {
			continue
		}
		if err := c.checkConstituent(g); err != nil {
			return err
		}
	}
	return c.gateway.Admit(want)
}
