package api

import (
	"bytes"
	"context"
	"encoding/json"
	"net/http"
	"sync"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

type health struct {
	Status string `json:"status" enum:"ok"`
}

type whoami struct {
	Name    string             `json:"name"`
	Role    configs.Role       `json:"role" enum:"admin,console,viewer"`
	Links   []configs.LinkName `json:"links,omitempty" doc:"The links that the token is limited to."`
	Domain  mcptt.Domain       `json:"domain"`
	Version string             `json:"version"`
}

func (a *API) systemRoutes(r router) {
	// The API is served only between the server's start and Close, so answering is all that either says.
	answer := func(context.Context, *nothing) (*reply[health], error) { return replyWith(health{"ok"}, nil) }
	handle(r, route{pattern: "GET /healthz", summary: "Say that the process is alive"}, answer)
	handle(r, route{pattern: "GET /readyz", summary: "Say that SIP is being served, whether or not the links are up"}, answer)

	document := sync.OnceValues(func() ([]byte, error) { return json.Marshal(r.huma.OpenAPI()) })
	handle(r, route{pattern: "GET /openapi.json", summary: "Describe the API", media: "application/json"},
		func(context.Context, *nothing) (*huma.StreamResponse, error) {
			data, err := document()
			if err != nil {
				return nil, err
			}
			return download(data, "application/json", "")
		})
	handle(r, route{pattern: "GET /metrics", role: configs.Viewer, summary: "Give the Prometheus metrics", media: "text/plain"},
		func(context.Context, *nothing) (*huma.StreamResponse, error) {
			a.inbox.settle()
			return raw(a.metrics.ServeHTTP)
		})
	handle(r, route{pattern: "GET /v1/whoami", role: configs.Viewer, summary: "Describe the token and the server"},
		func(ctx context.Context, _ *nothing) (*reply[whoami], error) {
			who := askerOf(ctx)
			return replyWith(whoami{who.Name, who.Role, who.Links, a.server.Domain(), a.version}, nil)
		})
	handle(r, route{pattern: "GET /v1/backup", role: configs.Admin, summary: "Download the store, which holds the passwords of API-made users", media: "application/octet-stream"}, a.backup)
}

// backup is made whole before any of it is sent, so that a failure cannot pass for a short file.
func (a *API) backup(ctx context.Context, _ *nothing) (*huma.StreamResponse, error) {
	var file bytes.Buffer
	if err := store.Backup(ctx, &file, a.store); err != nil {
		return nil, refuse(mcptt.StoreUnavailable, "%v", err)
	}
	a.note(ctx, "backup-downloaded", "", "")
	return download(file.Bytes(), "application/octet-stream", time.Now().UTC().Format("crosspatch-20060102-150405.backup"))
}

func download(data []byte, media, fileName string) (*huma.StreamResponse, error) {
	return raw(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", media)
		if fileName != "" {
			w.Header().Set("Content-Disposition", `attachment; filename="`+fileName+`"`)
		}
		_, _ = w.Write(data) // it fails only when the client has gone
	})
}
