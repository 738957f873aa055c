package api

import (
	"context"
	"net/http"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/crosspatch-iwf/crosspatch/api/internal/listen"
	"github.com/crosspatch-iwf/crosspatch/api/internal/problem"
	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

type listenRequest struct {
	ID      string `path:"id" doc:"A group or a regroup, URL-escaped."`
	Upgrade string `header:"Upgrade" example:"websocket"`
	Version string `header:"Sec-WebSocket-Version" example:"13"`
}

func (a *API) listenRoutes(r router) {
	upgrade := func(op *huma.Operation) {
		op.Responses["101"] = &huma.Response{Description: "A WebSocket. A binary message is 20 ms of Opus, and a text message is a change of talker in JSON."}
	}
	handle(r, route{pattern: "GET /v1/groups/{id}/listen", role: configs.Viewer, summary: "Listen to a group", adjust: upgrade}, a.listen)
}

func (a *API) listen(ctx context.Context, in *listenRequest) (*huma.StreamResponse, error) {
	g := spelt[mcptt.GroupID](in.ID)
	if _, err := a.catalog.Groups.Get(in.ID); err != nil {
		if _, noRegroup := (regroupSet{API: a}).find(g); noRegroup != nil {
			return nil, err
		}
	}
	if !strings.EqualFold(in.Upgrade, "websocket") || in.Version != "13" {
		return nil, problem.New(http.StatusUpgradeRequired, problem.UpgradeRequired, "open this route as a WebSocket")
	}
	return a.stream(ctx, func(ctx context.Context, w http.ResponseWriter, r *http.Request) {
		a.log.Info().Str("token", askerOf(ctx).Name).Str("group", string(g)).Msg("listening")
		listen.Serve(ctx, w, r, listen.Source{Server: a.server, Group: g, Name: a.userName})
	})
}
