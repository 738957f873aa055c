package api

import (
	"context"
	"time"

	"github.com/crosspatch-iwf/crosspatch/api/internal/page"
	"github.com/crosspatch-iwf/crosspatch/api/internal/problem"
	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

type emergency struct {
	Group     mcptt.GroupID `json:"group"`
	GroupName string        `json:"group_name,omitempty"`
	Urgency   string        `json:"urgency" enum:"routine,imminent-peril,emergency" doc:"Of the group's calls: routine if it has only alerts."`
	By        mcptt.UserID  `json:"by,omitempty"`
	ByName    string        `json:"by_name,omitempty"`
	Since     time.Time     `json:"since,omitzero" required:"false"`
	Alerts    []alert       `json:"alerts,omitempty"`
}

type alert struct {
	User     mcptt.UserID    `json:"user"`
	UserName string          `json:"user_name,omitempty"`
	Location *mcptt.Location `json:"location,omitempty"`
	Since    time.Time       `json:"since"`
}

func (a *API) showEmergency(e mcptt.Emergency) emergency {
	shown := emergency{Group: e.Group, GroupName: a.groupName(e.Group), Urgency: e.Urgency.String(), By: e.By, ByName: a.userName(e.By), Since: e.Since}
	for _, open := range e.Alerts {
		shown.Alerts = append(shown.Alerts, alert{open.User, a.userName(open.User), open.Location, open.Since})
	}
	return shown
}

func (a *API) emergenciesByGroup() map[mcptt.GroupID]*emergency {
	all := map[mcptt.GroupID]*emergency{}
	for _, e := range a.server.Emergencies() {
		all[e.Group] = new(a.showEmergency(e))
	}
	return all
}

func (a *API) emergencyRoutes(r router) {
	handle(r, route{pattern: "GET /v1/emergencies", role: configs.Viewer, summary: "List our groups that are in an emergency or imminent peril, or have open alerts"},
		func(_ context.Context, in *paged) (*reply[page.List[emergency]], error) {
			return replyWith(page.Cut(in.Query, a.server.Emergencies(), func(e mcptt.Emergency) string { return string(e.Group) }, a.showEmergency))
		})
	handle(r, route{pattern: "DELETE /v1/emergencies/{group}", role: configs.Console, summary: "End a group's emergency and its alerts"}, a.clearEmergency)
}

type emergencyRemoval struct {
	Group string `path:"group" doc:"URL-escaped."`
}

func (a *API) clearEmergency(ctx context.Context, in *emergencyRemoval) (*nothing, error) {
	g := spelt[mcptt.GroupID](in.Group)
	if err := a.checkReach(askerOf(ctx), g); err != nil {
		return nil, err
	}
	if a.emergenciesByGroup()[g] == nil {
		return nil, refuse(problem.NotFound, "this system holds no emergency or alert of %.255s", g)
	}
	if err := a.server.ClearEmergency(g); err != nil {
		return nil, err
	}
	a.note(ctx, "emergency-cleared", string(g), "")
	return nil, nil
}
