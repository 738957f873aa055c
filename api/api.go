// Package api is Crosspatch's HTTP side: the REST API, its events and live
// audio, and the metrics. docs/api.md describes the routes.
//
// Package node makes and serves an [API] from a configuration file.
package api

import (
	"context"
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/api/internal/access"
	"github.com/crosspatch-iwf/crosspatch/api/internal/feed"
	"github.com/crosspatch-iwf/crosspatch/api/internal/journal"
	"github.com/crosspatch-iwf/crosspatch/api/internal/metrics"
	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/internal/catalog"
	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/iwf"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// Config is what an [API] is made from.
type Config struct {
	Server  *mcptt.Server
	Gateway *iwf.Gateway
	Catalog *catalog.Catalog
	Store   store.Store
	// Settings gives the first tokens, and the bounds of the history and the audit trail.
	Settings *configs.Config
	Version  string
	Log      zerolog.Logger
}

// API is an [http.Handler]. Serve it only once the server has started, since it then says that it is ready.
type API struct {
	server  *mcptt.Server
	gateway *iwf.Gateway
	catalog *catalog.Catalog
	store   store.Store
	version string
	log     zerolog.Logger

	handler http.Handler
	gate    *access.Gate
	metrics *metrics.Metrics
	feed    feed.Feed
	history *journal.Journal[call]
	audit   *journal.Journal[auditEntry]
	inbox   *inbox

	streams atomic.Int64
	closed  atomic.Bool
	unwatch []func()
}

// New reads the history and the audit trail, and starts to add to them.
func New(config Config) (*API, error) {
	if config.Server == nil || config.Gateway == nil || config.Catalog == nil || config.Store == nil || config.Settings == nil {
		return nil, errors.New("the API needs a server, a gateway, a catalog, a store and settings")
	}
	a := &API{
		server: config.Server, gateway: config.Gateway, catalog: config.Catalog, store: config.Store, version: config.Version, log: config.Log,
		gate: access.NewGate(config.Settings.API.Tokens), metrics: metrics.New(config.Server, config.Gateway, config.Version),
	}
	ctx, bounds := context.Background(), config.Settings.History
	var err error
	if a.history, err = journal.Open(ctx, a.store, historyTable, retention(bounds.Calls, bounds.MaxAge), a.log); err != nil {
		return nil, err
	}
	if a.audit, err = journal.Open(ctx, a.store, auditTable, retention(bounds.Audit, bounds.MaxAge), a.log); err != nil {
		a.history.Close()
		return nil, err
	}
	a.handler = a.routes()
	a.inbox = newInbox(a.metrics.EventsLost.Inc)
	a.unwatch = []func(){
		a.server.Watch(func(e mcptt.Event) { a.inbox.post(func() { a.takeServerEvent(e) }) }),
		a.gateway.Watch(func(e iwf.Event) { a.inbox.post(func() { a.takeGatewayEvent(e) }) }),
	}
	return a, nil
}

// retention also bounds the bytes, since one call's record may be a hundred times another's.
func retention(entries int, age configs.Duration) journal.Retention {
	const meanSize = 4 << 10
	return journal.Retention{Entries: entries, Bytes: max(entries*meanSize, store.MaxValueSize), Age: time.Duration(age)}
}

func (a *API) ServeHTTP(w http.ResponseWriter, r *http.Request) { a.handler.ServeHTTP(w, r) }

// SetTokens takes the tokens of a reloaded configuration, and notes the reload
// in the audit trail. The streams of a token that has gone or changed end.
func (a *API) SetTokens(tokens []configs.Token) {
	a.gate.SetTokens(tokens)
	a.audit.Add(auditEntry{Time: time.Now(), Action: "configuration-reloaded"})
}

// Close ends the streams, refuses further requests, and saves the history and
// the audit trail. Close the server before it, so that the calls which that
// ends are recorded, and the store after it.
func (a *API) Close() {
	if a.closed.Swap(true) {
		return
	}
	for _, stop := range a.unwatch {
		stop()
	}
	a.inbox.close()
	a.gate.SetTokens(nil)
	a.history.Close()
	a.audit.Close()
}
