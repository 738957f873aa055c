package api

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/api/internal/page"
	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/iwf"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// The two kinds of the gateway's members.
const (
	radioMember     mcptt.MemberKind = "radio"
	talkgroupMember mcptt.MemberKind = "talkgroup"
)

type registration struct {
	User     mcptt.UserID   `json:"user"`
	UserName string         `json:"user_name,omitempty"`
	Client   mcptt.ClientID `json:"client,omitempty"`
	Address  string         `json:"address"`
	Expires  time.Time      `json:"expires"`
}

type affiliation struct {
	Group     mcptt.GroupID    `json:"group"`
	GroupName string           `json:"group_name,omitempty"`
	User      mcptt.UserID     `json:"user"`
	UserName  string           `json:"user_name,omitempty"`
	Client    mcptt.ClientID   `json:"client,omitempty"`
	Kind      mcptt.MemberKind `json:"kind" enum:"client,partner,radio,talkgroup"`
	Link      iwf.LinkName     `json:"link,omitempty"`
	RadioID   lmr.UnitID       `json:"radio_id,omitempty"`
	Talkgroup lmr.TalkgroupID  `json:"talkgroup,omitempty"`
	State     string           `json:"state" enum:"affiliating,affiliated,refused"`
	Reason    mcptt.Reason     `json:"reason,omitempty" doc:"Why the group's home refused it."`
	Regroup   mcptt.GroupID    `json:"regroup,omitempty" doc:"The regroup in which it takes part through the group."`
}

type registrationQuery struct {
	page.Query
	User string `query:"user"`
}

type affiliationQuery struct {
	page.Query
	Group string `query:"group" doc:"A group, or a regroup for the affiliations to its groups."`
	User  string `query:"user"`
}

func (a *API) memberRoutes(r router) {
	handle(r, route{pattern: "GET /v1/registrations", role: configs.Viewer, summary: "List the registered clients"}, a.listRegistrations)
	handle(r, route{pattern: "GET /v1/affiliations", role: configs.Viewer, summary: "List the affiliations of clients, partners' users, radios and talkgroups"}, a.listAffiliations)
}

func (a *API) userName(id mcptt.UserID) string   { return a.catalog.DisplayName(string(id)) }
func (a *API) groupName(id mcptt.GroupID) string { return a.catalog.DisplayName(string(id)) }

func (a *API) listRegistrations(_ context.Context, in *registrationQuery) (*reply[page.List[registration]], error) {
	user := spelt[mcptt.UserID](in.User)
	all := slices.DeleteFunc(a.server.Registrations(), func(r mcptt.Registration) bool { return user != "" && r.User != user })
	slices.SortFunc(all, func(a, b mcptt.Registration) int {
		return cmp.Or(cmp.Compare(a.User, b.User), cmp.Compare(a.Client, b.Client), cmp.Compare(a.Address, b.Address))
	})
	key := func(r mcptt.Registration) string { return page.Key(string(r.User), string(r.Client), r.Address) }
	return replyWith(page.Cut(in.Query, all, key, func(r mcptt.Registration) registration {
		return registration{r.User, a.userName(r.User), r.Client, r.Address, r.Expires}
	}))
}

func (a *API) listAffiliations(_ context.Context, in *affiliationQuery) (*reply[page.List[affiliation]], error) {
	group, user := spelt[mcptt.GroupID](in.Group), spelt[mcptt.UserID](in.User)
	all := slices.DeleteFunc(a.server.Affiliations(), func(m mcptt.Affiliation) bool {
		return group != "" && m.Group != group && m.Regroup != group || user != "" && m.User != user
	})
	key := func(m mcptt.Affiliation) string { return page.Key(string(m.Group), string(m.User), string(m.Client)) }
	return replyWith(page.Cut(in.Query, all, key, a.showAffiliation))
}

func (a *API) showAffiliation(m mcptt.Affiliation) affiliation {
	shown := affiliation{
		Group: m.Group, GroupName: a.groupName(m.Group), User: m.User, UserName: a.userName(m.User),
		Kind: m.Kind, State: string(m.State), Reason: m.Reason, Regroup: m.Regroup,
	}
	if m.Kind != mcptt.GatewayMember {
		shown.Client = m.Client
		return shown
	}
	if radio, ok := a.gateway.RadioOf(m.User); ok {
		shown.Kind, shown.Link, shown.RadioID = radioMember, radio.Link, radio.ID
		return shown
	}
	shown.Kind = talkgroupMember
	for _, t := range a.talkgroupsOf(m.Group) {
		if t := radioSide(t); a.gateway.TalkgroupUser(t) == m.User {
			shown.Link, shown.Talkgroup = t.Link, t.ID
		}
	}
	return shown
}
