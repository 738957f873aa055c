package core

import (
	"cmp"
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
		state.Alerts = slices.Concat(others, []Alert{{User: d.By, Location: d.Location, Since: time.Now()}})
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
	if since, end := state.oldest(); policy.EmergencyTimeout > 0 {
		c.after(&state.timeout, time.Until(since.Add(policy.EmergencyTimeout)), func() { c.declare(nil, end) })
	}
}

// oldest returns when the oldest part of the state began, and what ends that part.
// Alerts time out too, since a radio system never cancels an alarm.
func (e *emergency) oldest() (time.Time, Declaration) {
	if len(e.Alerts) > 0 && (e.Urgency == mc.Routine || e.Alerts[0].Since.Before(e.Since)) {
		return e.Alerts[0].Since, Declaration{Group: e.Group, By: e.Alerts[0].User, Alert: CancelAlert}
	}
	return e.Since, Declaration{Group: e.Group, By: e.By, Urgency: e.Urgency, Cancel: true}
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
