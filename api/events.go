package api

import (
	"context"
	"encoding/json"
	"net/http"
	"reflect"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/iwf"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// eventKind is a kind of the server's or the gateway's events, or importProgress.
type eventKind string

const importProgress eventKind = "import-progress"

type event struct {
	Kind      eventKind       `json:"kind" doc:"The same as the event's name."`
	Time      time.Time       `json:"time"`
	Call      mcptt.CallID    `json:"call,omitempty"`
	Group     mcptt.GroupID   `json:"group,omitempty"`
	GroupName string          `json:"group_name,omitempty"`
	User      mcptt.UserID    `json:"user,omitempty"`
	UserName  string          `json:"user_name,omitempty"`
	Partner   mcptt.Domain    `json:"partner,omitempty"`
	Link      iwf.LinkName    `json:"link,omitempty"`
	Talkgroup lmr.TalkgroupID `json:"talkgroup,omitempty"`
	RadioID   lmr.UnitID      `json:"radio_id,omitempty"`
	Reason    mcptt.Reason    `json:"reason,omitempty"`
	Detail    string          `json:"detail,omitempty"`
	Done      int             `json:"done,omitempty" doc:"The rows of an import that have been checked."`
	Total     int             `json:"total,omitempty"`
}

func (a *API) eventRoutes(r router) {
	describeData := func(op *huma.Operation) {
		op.Responses["200"].Content["text/event-stream"].Schema = r.huma.OpenAPI().Components.Schemas.Schema(reflect.TypeFor[event](), true, "")
	}
	handle(r, route{pattern: "GET /v1/events", role: configs.Viewer, summary: "Follow what happens, as server-sent events", media: "text/event-stream", adjust: describeData},
		func(ctx context.Context, _ *nothing) (*huma.StreamResponse, error) {
			return a.stream(ctx, func(ctx context.Context, w http.ResponseWriter, _ *http.Request) { a.feed.Serve(ctx, w) })
		})
}

func (a *API) publish(e event) {
	a.feed.Publish(string(e.Kind), func() []byte {
		e.GroupName, e.UserName = a.groupName(e.Group), a.userName(e.User)
		data, _ := json.Marshal(e) // none of its fields can fail
		return data
	})
}

func (a *API) takeServerEvent(e mcptt.Event) {
	a.metrics.CountServer(e)
	switch e.Kind {
	case mcptt.CallEnded:
		a.history.Add(a.showCall(*e.Record, callEnded))
	case mcptt.CallRefused:
		a.history.Add(a.showCall(*e.Record, callRefused))
	case mcptt.RegroupFormed, mcptt.RegroupRemoved:
		a.noteRegroup(e)
	}
	a.publish(event{Kind: eventKind(e.Kind), Time: e.Time, Call: e.Call, Group: e.Group, User: e.User, Partner: e.Partner, Reason: e.Reason, Detail: e.Detail})
}

func (a *API) takeGatewayEvent(e iwf.Event) {
	a.metrics.CountGateway(e)
	if e.Kind == iwf.SpeechSkipped {
		a.history.Add(a.skipped(e))
	}
	a.publish(event{Kind: eventKind(e.Kind), Time: e.Time, Link: e.Link, Talkgroup: e.Talkgroup, RadioID: e.Unit, User: e.Talker, Group: e.Group, Reason: e.Reason, Detail: e.Detail})
}
