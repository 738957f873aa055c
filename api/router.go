package api

import (
	"cmp"
	"context"
	"net/http"
	"net/netip"
	"reflect"
	"runtime/debug"
	"strings"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humachi"
	"github.com/go-chi/chi/v5"

	"github.com/crosspatch-iwf/crosspatch/api/internal/access"
	"github.com/crosspatch-iwf/crosspatch/api/internal/console"
	"github.com/crosspatch-iwf/crosspatch/api/internal/page"
	"github.com/crosspatch-iwf/crosspatch/api/internal/problem"
	"github.com/crosspatch-iwf/crosspatch/configs"
)

const (
	// anybody is the role of a route that needs no token.
	anybody configs.Role = ""

	maxBodySize = 4 << 20
	// maxStreams bounds the event streams and listeners together.
	maxStreams = 1000
)

// router adds operations to the API and to its OpenAPI document.
type router struct {
	huma huma.API
	api  *API
}

func (a *API) routes() http.Handler {
	mux := chi.NewRouter()
	mux.NotFound(func(w http.ResponseWriter, r *http.Request) {
		problem.New(http.StatusNotFound, problem.NotFound, "there is no route %.200s; /openapi.json lists them", r.URL.Path).Write(w)
	})
	mux.MethodNotAllowed(func(w http.ResponseWriter, r *http.Request) { refuseMethod(mux, w, r) })

	config := huma.DefaultConfig("Crosspatch", cmp.Or(a.version, "unknown"))
	// Huma's own pages load scripts from elsewhere, and its links to schemas add a field to every body.
	config.OpenAPIPath, config.DocsPath, config.SchemasPath, config.CreateHooks = "", "", "", nil
	config.Transformers = []huma.Transformer{problem.FromHuma}
	config.Components.SecuritySchemes = map[string]*huma.SecurityScheme{"token": {Type: "http", Scheme: "bearer"}}
	config.Components.Schemas.RegisterTypeAlias(reflect.TypeFor[huma.ErrorModel](), reflect.TypeFor[problem.Problem]())
	r := router{humachi.New(mux, config), a}
	for _, add := range []func(router){
		a.systemRoutes, a.entryRoutes, a.importRoutes, a.regroupRoutes, a.peerRoutes, a.memberRoutes, a.callRoutes,
		a.emergencyRoutes, a.boardRoutes, a.historyRoutes, a.auditRoutes, a.eventRoutes, a.listenRoutes,
	} {
		add(r)
	}

	// The API's paths are kept apart from the rest, so that their errors are problems whatever is served at /.
	top := http.NewServeMux()
	for _, pattern := range []string{"/v1/", "/healthz", "/readyz", "/metrics", "/openapi.json"} {
		top.Handle(pattern, a.guard(mux))
	}
	top.Handle("GET /{$}", console.Handler())
	top.Handle("GET /assets/", console.Handler())
	top.Handle("/", mux.NotFoundHandler())
	return top
}

func refuseMethod(mux *chi.Mux, w http.ResponseWriter, r *http.Request) {
	var allowed []string
	for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodDelete} {
		if mux.Match(chi.NewRouteContext(), method, r.URL.EscapedPath()) {
			allowed = append(allowed, method)
		}
	}
	w.Header().Set("Allow", strings.Join(allowed, ", "))
	problem.New(http.StatusMethodNotAllowed, problem.MethodNotAllowed, "%.200s does not take %.20s", r.URL.Path, r.Method).Write(w)
}

// guard does what every request needs, whatever its route.
func (a *API) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		defer func() {
			switch fault := recover(); fault {
			case nil:
			case http.ErrAbortHandler:
				panic(fault)
			default:
				a.log.Error().Interface("panic", fault).Str("path", r.URL.Path).Bytes("stack", debug.Stack()).Msg("a request failed")
				problem.New(http.StatusInternalServerError, problem.Internal, "the request failed; the log says more").Write(w)
			}
		}()
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		if a.closed.Load() {
			problem.New(http.StatusServiceUnavailable, problem.ShuttingDown, "the server is stopping").Write(w)
			return
		}
		// Each route takes one kind of body, and curl -d calls whatever it sends a form.
		r = r.Clone(r.Context())
		r.Header.Set("Content-Type", "application/json")
		next.ServeHTTP(w, r)
	})
}

// route describes an operation.
type route struct {
	// pattern is the method and the path, such as "GET /v1/links".
	pattern string
	role    configs.Role
	summary string
	// media is the type of a response that is not JSON.
	media string
	// adjust, if set, has the last word.
	adjust func(*huma.Operation)
}

func created(op *huma.Operation) { op.DefaultStatus = http.StatusCreated }

func handle[In, Out any](r router, rt route, handler func(context.Context, *In) (*Out, error)) {
	method, path, _ := strings.Cut(rt.pattern, " ")
	op := huma.Operation{
		Method: method, Path: path, Summary: rt.summary, MaxBodyBytes: maxBodySize,
		OperationID: strings.ToLower(method) + strings.NewReplacer("/v1", "", "/", "-", ".", "-", "{", "by-", "}", "").Replace(path),
		// A misspelt dry_run must not act.
		RejectUnknownQueryParameters: method != http.MethodGet,
		Responses: map[string]*huma.Response{"default": {Description: "A problem", Content: map[string]*huma.MediaType{
			"application/problem+json": {Schema: r.huma.OpenAPI().Components.Schemas.Schema(reflect.TypeFor[problem.Problem](), true, "")},
		}}},
	}
	if rt.role != anybody {
		op.Description = "Needs at least the role " + string(rt.role) + "."
		op.Security = []map[string][]string{{"token": {}}}
		op.Middlewares = huma.Middlewares{r.api.admit(rt.role)}
	}
	if rt.media != "" {
		op.Responses["200"] = &huma.Response{Description: "OK", Content: map[string]*huma.MediaType{rt.media: {}}}
	}
	if rt.adjust != nil {
		rt.adjust(&op)
	}
	huma.Register(r.huma, op, func(ctx context.Context, in *In) (*Out, error) {
		out, err := handler(ctx, in)
		if err != nil {
			return nil, r.api.problemOf(err)
		}
		return out, nil
	})
}

// asker is who sent a request.
type asker struct {
	*access.Caller
	from netip.Addr
}

type askerKey struct{}

func askerOf(ctx context.Context) asker { return ctx.Value(askerKey{}).(asker) }

func (a *API) admit(role configs.Role) func(huma.Context, func(huma.Context)) {
	return func(ctx huma.Context, next func(huma.Context)) {
		r, w := humachi.Unwrap(ctx)
		caller, refusal := a.gate.Admit(r, role)
		if refusal == nil {
			next(huma.WithValue(ctx, askerKey{}, asker{caller, access.Address(r)}))
			return
		}
		switch refusal.Status {
		case http.StatusUnauthorized:
			w.Header().Set("WWW-Authenticate", "Bearer")
		case http.StatusTooManyRequests:
			w.Header().Set("Retry-After", "1")
		}
		refusal.Write(w)
	}
}

// The inputs and outputs that many routes share.
type (
	nothing      struct{}
	reply[T any] struct{ Body T }
	byID         struct {
		ID string `path:"id" doc:"URL-escaped."`
	}
	paged struct{ page.Query }
)

func replyWith[T any](body T, err error) (*reply[T], error) { return &reply[T]{body}, err }

// raw is a response that serve writes itself.
func raw(serve http.HandlerFunc) (*huma.StreamResponse, error) {
	return &huma.StreamResponse{Body: func(ctx huma.Context) {
		r, w := humachi.Unwrap(ctx)
		serve(w, r)
	}}, nil
}

// stream is a response that goes on until the asker leaves or its token is withdrawn.
func (a *API) stream(ctx context.Context, serve func(context.Context, http.ResponseWriter, *http.Request)) (*huma.StreamResponse, error) {
	return raw(func(w http.ResponseWriter, r *http.Request) {
		defer a.streams.Add(-1)
		if a.streams.Add(1) > maxStreams {
			problem.New(http.StatusTooManyRequests, problem.TooManyRequests, "%d streams are open already", maxStreams).Write(w)
			return
		}
		ctx, cancel := askerOf(ctx).WhileValid(ctx)
		defer cancel()
		serve(ctx, w, r)
	})
}
