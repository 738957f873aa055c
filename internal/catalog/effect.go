package catalog

import (
	"time"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/iwf"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

func (c *Catalog) directUser(changes *mcptt.Changes, key string, u *configs.User) {
	if mcptt.UserID(key).Domain() != mcptt.Domain(c.settings.Domain) {
		return // a partner's user is listed only for the radios' sake
	}
	if u == nil {
		changes.RemovedUsers = append(changes.RemovedUsers, mcptt.UserID(key))
		return
	}
	changes.Users = append(changes.Users, mcptt.User{
		ID: mcptt.UserID(u.ID), Name: u.Name, Password: string(u.Password),
		Allow: convert[mcptt.Permission](u.Permissions()), Priority: *u.Priority, PlainFloor: u.PlainFloor,
		ImplicitAffiliations: convert[mcptt.GroupID](u.ImplicitAffiliations), Aliases: convert[mcptt.AliasID](u.Aliases),
		MaxClients: u.MaxClients, MaxAffiliations: u.MaxAffiliations, MaxCalls: u.MaxCalls, MaxPrivateCalls: u.MaxPrivateCalls,
	})
}

func directGroup(changes *mcptt.Changes, key string, g *configs.Group) {
	if g == nil {
		changes.RemovedGroups = append(changes.RemovedGroups, mcptt.GroupID(key))
		return
	}
	changes.Groups = append(changes.Groups, mcptt.Group{
		ID: mcptt.GroupID(g.ID), Name: g.Name, Type: mcptt.GroupType(g.Type),
		PreconfiguredOnly: g.PreconfiguredOnly, Broadcast: g.Broadcast, Disabled: g.Disabled,
		Members: convert[mcptt.UserID](g.Members), ReceiveOnly: convert[mcptt.UserID](g.ReceiveOnly), Required: convert[mcptt.UserID](g.Required),
		AckTimeout: time.Duration(g.AckTimeout), AbandonWithoutRequired: g.AbandonWithoutRequired,
		TalkTime: time.Duration(g.TalkTime), EmergencyTimeout: time.Duration(g.EmergencyTimeout),
		NoQueueing: g.Queueing != nil && !*g.Queueing, QueueDepth: g.QueueDepth, MaxParticipants: g.MaxParticipants,
		HangTime: time.Duration(g.Release.HangTime), MaxDuration: time.Duration(g.Release.MaxDuration),
		KeepLastParticipant: g.Release.KeepLastParticipant, EndWithInitiator: g.Release.EndWithInitiator, MinAffiliated: g.Release.MinAffiliated,
	})
}

func convert[To, From ~string](from []From) []To {
	var to []To
	for _, item := range from {
		to = append(to, To(item))
	}
	return to
}

// Each part of the plan is made afresh, since the gateway keeps the last.

func (c *Catalog) planUsers(plan *iwf.Plan) {
	plan.Users = make(map[mcptt.UserID]iwf.User, len(c.Users.live))
	for id, r := range c.Users.live {
		if u := &r.Value; u.RadioID != 0 || u.Name != "" {
			plan.Users[mcptt.UserID(id)] = iwf.User{RadioID: lmr.UnitID(u.RadioID), Name: u.Name}
		}
	}
}

func (c *Catalog) planRoutes(plan *iwf.Plan) {
	plan.Routes = make(map[iwf.Talkgroup]iwf.Route, len(plan.Routes))
	for id, r := range c.Groups.live {
		for _, t := range r.Value.Talkgroups {
			plan.Routes[planned(t)] = iwf.Route{Group: mcptt.GroupID(id), Type: mcptt.GroupType(r.Value.Type)}
		}
	}
}

func planned(t configs.Talkgroup) iwf.Talkgroup {
	return iwf.Talkgroup{Link: iwf.LinkName(t.Link), ID: lmr.TalkgroupID(t.ID)}
}

func (c *Catalog) planRadios(plan *iwf.Plan) {
	plan.Identities, plan.Barred = map[iwf.Radio]mcptt.UserID{}, map[iwf.Radio]bool{}
	for _, r := range c.Radios.live {
		radio := iwf.Radio{Link: iwf.LinkName(r.Value.Link), ID: lmr.UnitID(r.Value.ID)}
		if r.Value.MCPTTID != "" {
			plan.Identities[radio] = mcptt.UserID(r.Value.MCPTTID)
		}
		if r.Value.Disabled {
			plan.Barred[radio] = true
		}
	}
}

func (c *Catalog) planMappings(plan *iwf.Plan) {
	plan.Mappings = nil
	for _, name := range c.Mappings.keys {
		plan.Mappings = append(plan.Mappings, plannedMapping(c.Mappings.live[name].Value))
	}
	// DTMF names a mapping, and the gateway looks for a patch of that name.
	for _, l := range c.settings.Links {
		for _, command := range l.DTMF {
			if r := c.Mappings.live[command.Name]; r != nil && r.Value.Patch != command.Name && (r.Value.Link == "" || r.Value.Link == l.Name) {
				dialled := r.Value
				dialled.Link, dialled.Patch, dialled.Supergroup = l.Name, command.Name, 0
				plan.Mappings = append(plan.Mappings, plannedMapping(dialled))
			}
		}
	}
}

func plannedMapping(m configs.RegroupMapping) iwf.Mapping {
	return iwf.Mapping{
		Link: iwf.LinkName(m.Link), Patch: m.Patch, Supergroup: lmr.TalkgroupID(m.Supergroup),
		Regroup: mcptt.GroupID(m.Regroup), PreconfiguredGroup: mcptt.GroupID(m.PreconfiguredGroup), Groups: convert[mcptt.GroupID](m.Groups),
	}
}
