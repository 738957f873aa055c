package core

import (
	"cmp"
	"context"
	"slices"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Alerts and cancellations on their way to the home of their group.

func (inv Invitation) declaration(g mc.GroupID) Declaration {
	d := Declaration{Group: g, By: inv.Caller, Urgency: inv.Urgency, Location: inv.Location}
	if inv.Alert {
		d.Alert = RaiseAlert
	}
	return d
}

func (d Declaration) empty() bool { return d.Urgency == mc.Routine && d.Alert == NoAlert }

func (d Declaration) String() string {
	switch {
	case d.Cancel:
		return d.Urgency.String() + " cancelled"
	case d.Urgency != mc.Routine:
		return d.Urgency.String()
	default:
		return [...]string{string(d.Group), "alert", "alert cancelled"}[d.Alert]
	}
}

// applyTo returns the urgency that follows from the declaration. Imminent peril does not lower an emergency.
func (d Declaration) applyTo(was mc.Urgency) mc.Urgency {
	switch {
	case !d.Cancel:
		return max(was, d.Urgency)
	case was == d.Urgency:
		return mc.Routine
	default:
		return was
	}
}

// checkDeclarer applies the profile of whoever raises or cancels. cl is nil behind a non-controlling function.
func (c *Core) checkDeclarer(cl *client, d Declaration) error {
	state := c.emergencies[d.Group]
	others := d.Alert == CancelAlert && d.OriginatedBy != "" && d.OriginatedBy != d.By ||
		d.Cancel && state != nil && state.Urgency == d.Urgency && state.By != d.By
	raises := d.Alert == RaiseAlert || d.Urgency != mc.Routine && !d.Cancel
	switch {
	case others && (d.OriginatedBy == d.By || !c.mayCancelOthers(cl)):
		return mc.Refuse(mc.MayNotDeclare, "%s may not cancel another's emergency", d.By)
	case cl != nil && !c.may(cl, mc.AllowEmergency) && (raises || !c.may(cl, mc.AllowCancelEmergency)):
		return mc.Refuse(mc.MayNotDeclare, "%s may not declare an emergency", d.By)
	default:
		return nil
	}
}

// mayCancelOthers leaves a partner's user to that partner.
func (c *Core) mayCancelOthers(cl *client) bool {
	return cl == nil || cl.Kind != GatewayMember && c.may(cl, mc.AllowCancelEmergency)
}

// confine prepares a cancellation for a partner. We know what the user may do, but only the home
// knows whose the emergency is; so one who may end only their own is named as its originator.
func (c *Core) confine(cl *client, d Declaration) Declaration {
	if d.Cancel && !c.mayCancelOthers(cl) {
		d.OriginatedBy = d.By
	}
	return d
}

// Declare takes an alert or a cancellation from one of our clients, outside any call (§12.1.2.1).
func (c *Core) Declare(ctx context.Context, from ClientKey, d Declaration) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	cl, err := c.registered(from)
	if err != nil {
		return err
	}
	if cl.Kind == SIPMember || d.By == "" {
		d.By = cl.User
	}
	d.Client, d.Receipt = cl.id(), false
	if where, known := c.locations[d.By]; known && d.Location == nil && d.Alert == RaiseAlert {
		d.Location = &where
	}
	if d.Alert == RaiseAlert {
		c.riskAffiliation(cl, d.Group)
	}
	return c.takeFrom(ctx, cl, d)
}

// takeFrom takes a member's declaration. An alert that is accepted affiliates its sender, in its own system and at the home (§9.1).
func (c *Core) takeFrom(ctx context.Context, cl *client, d Declaration) error {
	err := c.takeHome(ctx, cl, d)
	if err == nil && d.Alert == RaiseAlert && c.regroups[d.Group] == nil {
		c.affiliateImplicitly(cl, d.Group)
	}
	return err
}

// takeHome admits a member's declaration, and applies it or passes it to the home of its group or that group's regroup.
func (c *Core) takeHome(ctx context.Context, cl *client, d Declaration) (err error) {
	if d.empty() || d.Urgency != mc.Routine && !d.Cancel {
		return mc.Refuse(mc.InvalidCombination, "outside a call, only an alert can be raised")
	}
	if d, err = c.admitDeclaration(cl, d); err != nil {
		return err
	}
	if err := c.checkDeclarer(cl, d); err != nil {
		return err
	}
	if c.isHome(d.Group) {
		c.declare(cl, d)
		c.acknowledgeAlert(cl, d)
		c.flush()
		return nil
	}
	if c.partners[d.Group.Domain()] == nil {
		d.Group, d.Constituent = d.Constituent, "" // its home is a partner only of the constituent's
	}
	if cl.Kind == GatewayMember {
		d.By = c.presentable(cl, d.By, cmp.Or(d.Constituent, d.Group), true)
	}
	d = c.confine(cl, d)
	ctx, cancel := context.WithTimeout(ctx, c.PartnerTimeout)
	defer cancel()
	c.unlocked(func() { err = c.network.Declare(ctx, Address{Partner: d.Group.Domain(), Role: Controlling}, d) })
	return blame(d.Group.Domain(), err)
}

func (c *Core) admitDeclaration(cl *client, d Declaration) (Declaration, error) {
	if r := c.regroups[d.Group]; r != nil && r.State == Active {
		via, ok := c.takesPart(cl, r)
		if d.Constituent = via; !ok {
			return d, mc.Refuse(mc.NotAffiliated, "%s takes no part in %s", cl.User, r.ID)
		}
		return d, nil
	}
	if err := c.mayAffiliate(cl, d.Group); mc.PreconfiguredOnly.Is(err) {
		return d, mc.Refuse(mc.AlertOnPreconfigured, "%s only lends its configuration to regroups", d.Group)
	} else if err != nil {
		return d, err
	}
	d.Constituent = ""
	// What was raised on a group before it was regrouped is cancelled there too.
	if r := c.activeRegroupOf(d.Group); r != nil && c.binds(r, d.Group) && !c.emergencies[d.Group].endedBy(d) {
		d.Group, d.Constituent = r.ID, d.Group
	}
	return d, nil
}

// Declared takes a partner's declaration: for a group of ours, for our members of its regroup, or for one of our users.
func (c *Core) Declared(ctx context.Context, from mc.Domain, to Address, d Declaration) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	r := c.regroups[d.Group]
	switch {
	case to.Role == Participating && d.Receipt && to.User.Domain() != c.Domain:
		return mc.Refuse(mc.UnknownUser, "%s is not served here", to.User)
	case to.Role == Participating:
		clients, _, err := c.listeners(from, to.User, d.Group, d.Constituent)
		// A receipt need name no group, and may overtake the implicit affiliation.
		if d.Receipt && (d.Group == "" || mc.NotAffiliated.Is(err)) {
			clients, err = c.clients[to.User], nil
		}
		for _, cl := range clients {
			c.warn(cl, d)
		}
		return err
	case to.Role == NonControlling:
		if r == nil || !r.Held || r.ID.Domain() != from || !c.isHome(d.Constituent) || !slices.Contains(r.Groups, d.Constituent) {
			return mc.Refuse(mc.ForeignDomain, "%s cannot speak to %q", from, d.Constituent)
		}
		c.spread(d.Constituent, nil, d)
		return nil
	case r != nil && c.isHome(r.ID) && r.State == Active && d.Constituent.Domain() == from && slices.Contains(r.Groups, d.Constituent) && c.behind(d.Constituent, d.By):
		if err := c.checkDeclarer(nil, d); err != nil {
			return err
		}
		c.declare(nil, d) // the constituent's home has admitted its member
		c.flush()
		return nil
	case !c.isHome(d.Group):
		return mc.Refuse(mc.UnknownGroup, "there is no group %s", d.Group)
	}
	cl, err := c.partnerUser(from, d.By, d.Client)
	if err != nil {
		return err
	}
	d.Receipt = false
	return c.takeFrom(ctx, cl, d)
}
