package api

import (
	"context"
	"time"

	"github.com/crosspatch-iwf/crosspatch/api/internal/page"
	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/iwf"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

type link struct {
	Name     iwf.LinkName      `json:"name"`
	Type     string            `json:"type"`
	State    lmr.State         `json:"state" enum:"up,down"`
	Detail   string            `json:"detail,omitempty" doc:"Why it is down, or what is amiss while it is up."`
	Since    time.Time         `json:"since"`
	Received uint64            `json:"received" doc:"Transmissions."`
	Sent     uint64            `json:"sent" doc:"Transmissions."`
	Drops    map[string]uint64 `json:"drops,omitempty" doc:"Discarded packets and frames, by cause."`
}

func showLink(l iwf.LinkStatus) link {
	return link{l.Name, l.Type, l.State, l.Detail, l.Since, l.Received, l.Sent, l.Drops}
}

type partner struct {
	Domain         mcptt.Domain `json:"domain"`
	State          lmr.State    `json:"state" enum:"up,down"`
	Detail         string       `json:"detail,omitempty" doc:"Why it is down."`
	Trusted        bool         `json:"trusted"`
	Unacknowledged int          `json:"unacknowledged" doc:"Regroup notices that are still being repeated to it."`
}

func showPartner(p mcptt.PartnerStatus) partner {
	state := lmr.Down
	if p.Up {
		state = lmr.Up
	}
	return partner{p.Domain, state, p.Detail, p.Trusted, p.Unacknowledged}
}

func (a *API) peerRoutes(r router) {
	handle(r, route{pattern: "GET /v1/links", role: configs.Viewer, summary: "List the radio links"},
		func(_ context.Context, in *paged) (*reply[page.List[link]], error) {
			return replyWith(page.Cut(in.Query, a.gateway.Links(), func(l iwf.LinkStatus) string { return string(l.Name) }, showLink))
		})
	handle(r, route{pattern: "GET /v1/partners", role: configs.Viewer, summary: "List the partner systems"},
		func(_ context.Context, in *paged) (*reply[page.List[partner]], error) {
			return replyWith(page.Cut(in.Query, a.server.Partners(), func(p mcptt.PartnerStatus) string { return string(p.Domain) }, showPartner))
		})
}
