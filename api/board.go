package api

import (
	"cmp"
	"context"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/iwf"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// board is all that a dispatcher's patch board shows.
type board struct {
	Groups        []boardGroup         `json:"groups" nullable:"false"`
	Regroups      []boardRegroup       `json:"regroups" nullable:"false"`
	Preconfigured []preconfiguredGroup `json:"preconfigured_groups" nullable:"false" doc:"The preconfigured_only groups, and those that links name."`
}

type boardGroup struct {
	ID         mcptt.GroupID     `json:"id"`
	Name       string            `json:"name,omitempty"`
	Type       configs.GroupType `json:"type" enum:"prearranged,chat"`
	Disabled   bool              `json:"disabled,omitempty"`
	Talkgroups []boardTalkgroup  `json:"talkgroups" nullable:"false"`
	Phones     int               `json:"phones" doc:"Affiliated clients, ours and partners'."`
	Radios     int               `json:"radios" doc:"Affiliated radios, as far as the links report them."`
	Regroup    mcptt.GroupID     `json:"regroup,omitempty"`
	Call       *boardCall        `json:"call,omitempty" doc:"Its own, or else its regroup's."`
	Emergency  *emergency        `json:"emergency,omitempty"`
}

type boardTalkgroup struct {
	iwf.Talkgroup
	State lmr.State `json:"state" enum:"up,down" doc:"Of its link."`
}

type boardCall struct {
	ID         mcptt.CallID `json:"id"`
	Urgency    string       `json:"urgency" enum:"routine,imminent-peril,emergency"`
	Talker     mcptt.UserID `json:"talker,omitempty"`
	TalkerName string       `json:"talker_name,omitempty"`
}

type boardRegroup struct {
	Regroup   regroup    `json:"regroup"`
	Call      *boardCall `json:"call,omitempty"`
	Emergency *emergency `json:"emergency,omitempty"`
}

type preconfiguredGroup struct {
	ID   mcptt.GroupID `json:"id"`
	Name string        `json:"name,omitempty"`
}

func (a *API) boardRoutes(r router) {
	handle(r, route{pattern: "GET /v1/board", role: configs.Viewer, summary: "Give one snapshot for a patch board"},
		func(context.Context, *nothing) (*reply[board], error) { return replyWith(a.board(), nil) })
}

func (a *API) board() board {
	b := board{Groups: []boardGroup{}, Regroups: []boardRegroup{}, Preconfigured: []preconfiguredGroup{}}
	calls, emergencies, links := a.callsByGroup(), a.emergenciesByGroup(), map[iwf.LinkName]lmr.State{}
	phones, radios := a.countMembers()
	for _, l := range a.gateway.Links() {
		links[l.Name] = l.State
	}
	regroupOf := map[mcptt.GroupID]mcptt.GroupID{}
	for _, r := range a.regroups() {
		if r.State == refusedState {
			b.Regroups = append(b.Regroups, boardRegroup{Regroup: r})
			continue
		}
		b.Regroups = append(b.Regroups, boardRegroup{r, calls[r.ID], emergencies[r.ID]})
		for _, g := range r.Groups {
			regroupOf[g] = r.ID
		}
	}
	lent := map[configs.GroupID]bool{}
	for _, l := range a.catalog.Settings().Links {
		lent[l.PreconfiguredGroup] = true
	}
	groups, _ := a.catalog.Groups.List("", 0, nil)
	for _, entry := range groups {
		g, id := entry.Value, mcptt.GroupID(entry.Value.ID)
		if g.PreconfiguredOnly || lent[g.ID] {
			b.Preconfigured = append(b.Preconfigured, preconfiguredGroup{id, g.Name})
		}
		if g.PreconfiguredOnly {
			continue
		}
		tile := boardGroup{
			ID: id, Name: g.Name, Type: g.Type, Disabled: g.Disabled, Talkgroups: []boardTalkgroup{},
			Phones: phones[id], Radios: radios[id], Regroup: regroupOf[id], Call: cmp.Or(calls[id], calls[regroupOf[id]]), Emergency: emergencies[id],
		}
		for _, t := range g.Talkgroups {
			tile.Talkgroups = append(tile.Talkgroups, boardTalkgroup{radioSide(t), cmp.Or(links[iwf.LinkName(t.Link)], lmr.Down)})
		}
		b.Groups = append(b.Groups, tile)
	}
	return b
}

// callsByGroup prefers a call with a talker, where a partner's group has one for each of our users.
func (a *API) callsByGroup() map[mcptt.GroupID]*boardCall {
	calls := map[mcptt.GroupID]*boardCall{}
	for _, c := range a.server.Calls() {
		if c.Group != "" && (calls[c.Group] == nil || c.Talker != "") {
			calls[c.Group] = &boardCall{c.ID, c.Urgency.String(), c.Talker, a.userName(c.Talker)}
		}
	}
	return calls
}

func (a *API) countMembers() (phones, radios map[mcptt.GroupID]int) {
	phones, radios = map[mcptt.GroupID]int{}, map[mcptt.GroupID]int{}
	for _, m := range a.server.Affiliations() {
		if m.State != "affiliated" {
			continue
		}
		if m.Kind != mcptt.GatewayMember {
			phones[m.Group]++
		} else if _, ok := a.gateway.RadioOf(m.User); ok {
			radios[m.Group]++
		}
	}
	return phones, radios
}
