package api

import (
	"context"
	"fmt"
	"time"

	"github.com/crosspatch-iwf/crosspatch/api/internal/page"
	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

const auditTable = store.Table[auditEntry]("audit")

// action is what was done, such as user-created.
type action string

const (
	regroupFormed  = action(mcptt.RegroupFormed)
	regroupRemoved = action(mcptt.RegroupRemoved)
)

// auditEntry is also the record in the store.
type auditEntry struct {
	Time    time.Time        `json:"time"`
	Origin  mcptt.OriginKind `json:"origin,omitempty" enum:"client,partner,console,api" doc:"Left out when the server does not know who asked."`
	Actor   string           `json:"actor,omitempty" doc:"The user's ID, the partner's domain, the link's name or the token's name."`
	Address string           `json:"address,omitempty" doc:"Where the API request came from."`
	Action  action           `json:"action" example:"user-created"`
	Target  string           `json:"target,omitempty"`
	Detail  string           `json:"detail,omitempty" doc:"For an update, the keys that changed."`
}

// When implements journal.Dated.
func (e auditEntry) When() time.Time { return e.Time }

func (a *API) auditRoutes(r router) {
	handle(r, route{pattern: "GET /v1/audit", role: configs.Viewer, summary: "List who changed what, newest first"},
		func(_ context.Context, in *paged) (*reply[page.List[auditEntry]], error) {
			a.inbox.settle()
			return replyWith(page.Newest(in.Query, a.audit.Before, func(auditEntry) bool { return true }, func(e auditEntry) auditEntry { return e }))
		})
}

// note records what a request has done, after the events that came before it.
func (a *API) note(ctx context.Context, done action, target, detail string) {
	who := askerOf(ctx)
	a.inbox.settle()
	a.audit.Add(auditEntry{time.Now(), mcptt.FromAPI, who.Name, who.from.String(), done, target, fmt.Sprintf("%.2000s", detail)})
	a.log.Info().Str("token", who.Name).Str("target", target).Msg(string(done))
}

// noteRegroup records a regroup that was formed or removed other than through the API.
func (a *API) noteRegroup(e mcptt.Event) {
	if e.By.Kind != mcptt.FromAPI {
		a.audit.Add(auditEntry{Time: e.Time, Origin: e.By.Kind, Actor: e.By.Name, Action: action(e.Kind), Target: string(e.Group), Detail: string(e.Reason)})
	}
}
