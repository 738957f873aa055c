package core

import "github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"

// Telling members of emergencies and alerts, outside any call.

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
