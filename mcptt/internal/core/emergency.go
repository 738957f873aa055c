package core

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Emergency is a group's in-progress emergency or imminent peril, and its open alerts. The group's home keeps it.
type Emergency struct {
	Group   mc.GroupID `json:"group"`
	Urgency mc.Urgency `json:"urgency,omitempty"`
	By      mc.UserID  `json:"by,omitempty"`
	Since   time.Time  `json:"since,omitzero"`
	Alerts  []Alert    `json:"alerts,omitempty"`
}

// Alert is a user's call for help (TS 24.379 §12.1).
type Alert struct {
	User     mc.UserID    `json:"user"`
	Location *mc.Location `json:"location,omitempty"`
	Since    time.Time    `json:"since"`
}

type emergency struct {
	Emergency
	timeout timer // TNG2
}

const maxAlerts = 1000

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

// inEmergency counts an open alert too, since a radio's alarm is all that a radio system says of an emergency.
func (c *Core) inEmergency(g mc.GroupID) bool {
	state := c.emergencies[g]
	return state != nil && (state.Urgency == mc.Emergency || len(state.Alerts) > 0)
}

// endedBy reports whether d cancels something in this state, which may be nil.
func (e *emergency) endedBy(d Declaration) bool {
	whose := cmp.Or(d.OriginatedBy, d.By)
	return e != nil && (d.Cancel && d.Urgency == e.Urgency ||
		d.Alert == CancelAlert && slices.ContainsFunc(e.Alerts, func(a Alert) bool { return a.User == whose }))
}

func (c *Core) regroupInEmergency(r *regroup) bool {
	return c.inEmergency(r.ID) || slices.ContainsFunc(r.Groups, c.inEmergency)
}

// checkDeclarer applies the profile of whoever raises or cancels. Only a group's home knows whose the emergency is.
func (c *Core) checkDeclarer(cl *client, d Declaration) error {
	if cl == nil {
		return nil
	}
	state := c.emergencies[d.Group]
	others := d.Alert == CancelAlert && d.OriginatedBy != "" && d.OriginatedBy != d.By ||
		d.Cancel && state != nil && state.Urgency == d.Urgency && state.By != d.By
	raises := d.Alert == RaiseAlert || d.Urgency != mc.Routine && !d.Cancel
	switch {
	case others && (cl.Kind == GatewayMember || !c.may(cl, mc.AllowCancelEmergency)):
		return mc.Refuse(mc.MayNotDeclare, "%s may not cancel another's emergency", d.By)
	case !c.may(cl, mc.AllowEmergency) && (raises || !c.may(cl, mc.AllowCancelEmergency)):
		return mc.Refuse(mc.MayNotDeclare, "%s may not declare an emergency", d.By)
	default:
		return nil
	}
}

// Update takes a change that the leg's far side asks for or, from upstream, announces.
func (l *Leg) Update(ctx context.Context, d Declaration) error {
	c := l.core
	c.mu.Lock()
	defer c.mu.Unlock()
	call := l.call
	switch {
	case l.ended:
		return mc.Refuse(mc.NoSuchCall, "the call has ended")
	case l == call.upstream:
		c.traceFrom(l, SIP, "re-INVITE "+d.String())
		c.setUrgency(call, d.applyTo(call.urgency), d.By)
		if call.role == Participating && d.Group != "" && c.mayRename(l, d.Group) {
			c.follow(call, d.Group)
		}
		return nil
	case d.empty(), d.Cancel && d.Urgency != call.urgency && d.OriginatedBy == "":
		return nil // a session refresh may repeat that there is no emergency
	}
	d.By = c.speaker(l, d.By)
	c.traceFrom(l, l.protocol(), "re-INVITE "+d.String())
	err := c.declareInCall(ctx, l, d)
	c.flush()
	return err
}

// mayRename reports whether a partner may say that its call is now that of another group.
func (c *Core) mayRename(upstream *Leg, g mc.GroupID) bool {
	r := c.regroups[g]
	return !c.isHome(g) || r != nil && slices.Contains(r.Groups, upstream.via)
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

// declareInCall is an upgrade or a cancellation by a participant (§10.1.1.4.7, §10.1.1.4.8).
func (c *Core) declareInCall(ctx context.Context, leg *Leg, d Declaration) error {
	d.Group = leg.call.group
	if err := c.checkDeclarer(leg.client, d); err != nil {
		return err
	}
	if leg.call.role != Controlling {
		if err := c.declareUpstream(ctx, leg, d); err != nil || leg.ended {
			return err
		}
	}
	d.Group = leg.call.group // it may have merged or split meanwhile
	c.raiseInCall(leg, d)
	return nil
}

func (c *Core) declareUpstream(ctx context.Context, leg *Leg, d Declaration) error {
	up := leg.call.upstream
	ctx, cancel := context.WithTimeout(ctx, c.PartnerTimeout)
	defer cancel()
	err := c.await(ctx, up, func() bool { return up.dialog != nil })
	if dialog := up.dialog; err == nil {
		c.traceTo(up, SIP, "re-INVITE "+d.String())
		c.unlocked(func() { err = dialog.Update(ctx, d) })
	}
	return blame(up.partner, err)
}

// raiseInCall applies a participant's declaration, which has been allowed.
func (c *Core) raiseInCall(leg *Leg, d Declaration) {
	if d.empty() {
		return
	}
	call := leg.call
	leg.urgency = d.applyTo(leg.urgency)
	leg.told.urgency = d.applyTo(leg.told.urgency)
	call.floor.Update(leg.participant())
	if call.role == Controlling && call.kind != PrivateCall {
		c.declare(leg.client, d)
	} else {
		c.setUrgency(call, d.applyTo(call.urgency), d.By)
	}
}

func (c *Core) setUrgency(call *call, urgency mc.Urgency, by mc.UserID) {
	changed := call.urgency != urgency
	call.urgency = urgency
	c.describe(call)
	if !changed {
		return
	}
	call.urgentBy, call.peak = by, max(call.peak, urgency)
	for _, leg := range call.legs {
		leg.urgency = min(leg.urgency, urgency)
		call.floor.Update(leg.participant())
		c.update(leg)
	}
	if urgency != mc.Routine && call.established && call.host != "" {
		clear(call.excused) // declining a routine call says nothing of this one
		c.gather(call)
	}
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
	named := d.Group
	if err = c.takeHome(ctx, cl, d); err == nil && d.Alert == RaiseAlert && c.regroups[named] == nil {
		c.affiliateImplicitly(cl, named)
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
		d.By = c.presentable(cl, d.By, cmp.Or(d.Constituent, d.Group))
	}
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
	case to.Role == Participating:
		clients, _, err := c.listeners(from, to.User, d.Group, d.Constituent)
		if d.Receipt && mc.NotAffiliated.Is(err) { // the receipt overtook the implicit affiliation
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
	return c.takeHome(ctx, cl, d)
}

// ClearEmergency ends a group's emergency and all its alerts, for an administrator.
func (c *Core) ClearEmergency(g mc.GroupID) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	state := c.emergencies[g]
	if state == nil {
		return nil
	}
	if err := c.commit(emergencyTable.Delete(string(g))); err != nil {
		return err
	}
	for _, alert := range state.Alerts {
		c.declare(nil, Declaration{Group: g, By: alert.User, Alert: CancelAlert})
	}
	c.declare(nil, Declaration{Group: g, By: state.By, Urgency: state.Urgency, Cancel: true})
	c.flush()
	return nil
}

// declare changes the state of a group of ours, and has its members told. It never fails, not even with the store.
func (c *Core) declare(sender *client, d Declaration) {
	state := cmp.Or(c.emergencies[d.Group], &emergency{Emergency: Emergency{Group: d.Group}})
	if urgency := d.applyTo(state.Urgency); urgency != state.Urgency {
		state.Urgency, state.By, state.Since = urgency, d.By, time.Now()
	} else {
		d.Urgency, d.Cancel = mc.Routine, false
	}
	whose := cmp.Or(d.OriginatedBy, d.By)
	others := slices.DeleteFunc(slices.Clone(state.Alerts), func(a Alert) bool { return a.User == whose })
	switch {
	case d.Alert == RaiseAlert && len(others) < maxAlerts:
		state.Alerts = append(others[:len(others):len(others)], Alert{User: d.By, Location: d.Location, Since: time.Now()})
	case d.Alert == CancelAlert && len(others) < len(state.Alerts):
		state.Alerts = others
	default:
		d.Alert = NoAlert
	}
	if d.empty() {
		return
	}
	c.keepEmergency(state)
	c.emit(Event{Kind: EmergencyChanged, Group: d.Group, User: d.By, Detail: d.String()})
	if call := c.hosted[d.Group]; call != nil && call.role == Controlling {
		c.setUrgency(call, state.Urgency, d.By)
	}
	if d.Alert == NoAlert && !d.Cancel {
		return // everybody is being invited
	}
	c.spread(d.Group, sender, d)
	if r := c.regroups[d.Group]; r != nil {
		for _, g := range r.Groups {
			if d.Constituent = g; !c.isHome(g) {
				c.send(c.network, Address{Partner: g.Domain(), Role: NonControlling}, d, nil)
			}
		}
	}
}

func (c *Core) keepEmergency(state *emergency) {
	if state.Urgency == mc.Routine && len(state.Alerts) == 0 {
		c.forgetEmergency(state.Group)
		return
	}
	c.emergencies[state.Group] = state
	c.save(emergencyTable.Put(string(state.Group), state.Emergency))
	state.timeout.stop()
	policy := c.policy(state.Group)
	if r := c.regroups[state.Group]; r != nil {
		policy = c.regroupPolicy(r)
	}
	if state.Urgency != mc.Routine && policy.EmergencyTimeout > 0 {
		c.after(&state.timeout, time.Until(state.Since.Add(policy.EmergencyTimeout)), func() {
			c.declare(nil, Declaration{Group: state.Group, By: state.By, Urgency: state.Urgency, Cancel: true})
		})
	}
}

func (c *Core) restoreEmergency(state Emergency) {
	if c.groups[state.Group] == nil && c.regroups[state.Group] == nil {
		state = Emergency{Group: state.Group}
		c.save(emergencyTable.Delete(string(state.Group)))
	}
	c.keepEmergency(&emergency{Emergency: state})
}

func (c *Core) forgetEmergency(g mc.GroupID) {
	if state := c.emergencies[g]; state != nil {
		state.timeout.stop()
		delete(c.emergencies, g)
		c.save(emergencyTable.Delete(string(g)))
	}
}

// spread tells a group's members by MESSAGE. Those in its call hear of the urgency there (§6.3.3.1.11).
func (c *Core) spread(g mc.GroupID, sender *client, d Declaration) {
	told := map[seat]bool{}
	if sender != nil {
		told[sender.seat(d.Group)] = true
	}
	for _, cl := range c.clients[d.By] {
		if sender == nil && d.Alert == RaiseAlert {
			told[cl.seat(d.Group)] = true
		}
	}
	r := c.regroups[g]
	for cl := range c.audience(g) {
		s, via := cl.seat(d.Group), g
		if r != nil {
			via, _ = c.takesPart(cl, r)
		}
		if told[s] || d.Alert == NoAlert && c.seats[s] != nil || via != "" && !c.isHome(via) {
			continue
		}
		told[s] = true
		if d.Constituent = via; via == d.Group {
			d.Constituent = ""
		}
		c.warn(cl, d)
	}
}

// tellOfAlerts tells a new affiliate of the open alerts (§12.1.3.4).
func (c *Core) tellOfAlerts(cl *client, g mc.GroupID) {
	if len(c.emergencies) == 0 || cl.owner() != cl.User || cl.Kind == GatewayMember {
		return
	}
	d := Declaration{Group: g, Alert: RaiseAlert}
	if r := c.activeRegroupOf(g); r != nil {
		d.Group, d.Constituent = r.ID, g
	}
	if state := c.emergencies[d.Group]; state != nil {
		for _, alert := range state.Alerts {
			if d.By, d.Location = alert.User, alert.Location; alert.User != cl.User {
				c.warn(cl, d)
			}
		}
	}
}

func (c *Core) acknowledgeAlert(cl *client, d Declaration) {
	if d.Alert != NoAlert && cl.Kind != GatewayMember && cl.owner() == cl.User {
		d.Receipt, d.Location = true, nil
		c.warn(cl, d)
	}
}

func (c *Core) warn(cl *client, d Declaration) {
	c.send(c.reach(cl), cl.address(), d, func() { cl.missed = true })
}

func (c *Core) send(reach Reach, to Address, d Declaration, failed func()) {
	if c.network == nil {
		return
	}
	c.spawn(func() {
		if err := reach.Declare(c.ctx, to, d); err != nil {
			c.Log.Warn().Str("group", string(d.Group)).Str("user", string(to.User)).Str("partner", string(to.Partner)).Err(err).Msg("emergency notice not delivered")
			if failed != nil {
				c.locked(failed)
			}
		}
	})
}
