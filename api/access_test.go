package api_test

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/crosspatch-iwf/crosspatch/configs"
)

// statuses are those for a stranger, a viewer, a console, a limited console and an admin.
type statuses [5]int

var tokens = [5]string{"", "viewer", "console", "limited", "admin"}

func everybody(status int) statuses { return statuses{status, status, status, status, status} }
func viewers(status int) statuses   { return statuses{401, status, status, status, status} }
func consoles(status int) statuses  { return statuses{401, 403, status, status, status} }
func admins(status int) statuses    { return statuses{401, 403, 403, 403, status} }

// Each request names nothing that exists and has an empty object for a body, so none changes anything.
var accessTable = map[string]statuses{
	"GET /healthz": everybody(200), "GET /readyz": everybody(200), "GET /openapi.json": everybody(200),

	"GET /metrics": viewers(200), "GET /v1/whoami": viewers(200), "GET /v1/board": viewers(200), "GET /v1/events": viewers(200),
	"GET /v1/links": viewers(200), "GET /v1/partners": viewers(200), "GET /v1/registrations": viewers(200), "GET /v1/affiliations": viewers(200),
	"GET /v1/history": viewers(200), "GET /v1/history.csv": viewers(200), "GET /v1/history/{id}": viewers(404), "GET /v1/audit": viewers(200),
	"GET /v1/groups/{id}/listen": viewers(404),

	"GET /v1/calls": viewers(200), "GET /v1/calls/{id}": viewers(404), "DELETE /v1/calls/{id}": consoles(404), "DELETE /v1/calls/{id}/floor": consoles(404),
	"GET /v1/emergencies": viewers(200), "DELETE /v1/emergencies/{group}": {401, 403, 404, 403, 404},

	"GET /v1/regroups": viewers(200), "POST /v1/regroups": {401, 403, 422, 403, 422},
	"GET /v1/regroups/{id}": viewers(404), "DELETE /v1/regroups/{id}": consoles(404),
	"GET /v1/temporary-groups": viewers(200), "POST /v1/temporary-groups": consoles(422),
	"GET /v1/temporary-groups/{id}": viewers(404), "DELETE /v1/temporary-groups/{id}": consoles(404),

	"GET /v1/users": viewers(200), "POST /v1/users": admins(422),
	"GET /v1/users/{id}": viewers(404), "PUT /v1/users/{id}": admins(404), "DELETE /v1/users/{id}": admins(404),
	"GET /v1/groups": viewers(200), "POST /v1/groups": admins(422),
	"GET /v1/groups/{id}": viewers(404), "PUT /v1/groups/{id}": admins(404), "DELETE /v1/groups/{id}": admins(404),
	"GET /v1/radios": viewers(200), "POST /v1/radios": admins(422),
	"GET /v1/radios/{id}": viewers(404), "PUT /v1/radios/{id}": admins(404), "DELETE /v1/radios/{id}": admins(404),
	"GET /v1/regroup-mappings": viewers(200), "POST /v1/regroup-mappings": admins(422),
	"GET /v1/regroup-mappings/{id}": viewers(404), "PUT /v1/regroup-mappings/{id}": admins(404), "DELETE /v1/regroup-mappings/{id}": admins(404),

	"POST /v1/imports/talkgroups": admins(422), "POST /v1/imports/radios": admins(422), "GET /v1/backup": admins(200),
}

func TestEveryRouteByRole(t *testing.T) {
	r := start(t)
	var document struct {
		Paths map[string]map[string]struct{}
	}
	r.ask("", "GET /openapi.json", "").is(200).decode(&document)
	var routes []string
	for path, methods := range document.Paths {
		for method := range methods {
			routes = append(routes, strings.ToUpper(method)+" "+path)
		}
	}
	slices.Sort(routes)
	if diff := cmp.Diff(routes, slices.Sorted(maps.Keys(accessTable))); diff != "" {
		t.Fatalf("the table and the OpenAPI document differ (-document +table):\n%s", diff)
	}
	missing := strings.NewReplacer("{id}", "sip%3Anone%40county.test", "{group}", "sip%3Anone%40county.test")
	for route, want := range accessTable {
		var got statuses
		for i, token := range tokens {
			got[i] = r.ask(token, missing.Replace(route), "{}").status
		}
		if got != want {
			t.Errorf("%s: got %v, want %v for %q", route, got, want, tokens)
		}
	}
}

func TestEveryErrorIsAProblemWithAReason(t *testing.T) {
	r := start(t)
	if a := r.ask("wrong", "GET /v1/links", "").refused(401, "unauthenticated"); a.header.Get("WWW-Authenticate") != "Bearer" {
		t.Errorf("a 401 has the headers %v", a.header)
	}
	r.ask("", "GET /v1/links?token="+secret("admin"), "").refused(401, "unauthenticated")
	r.ask("viewer", "POST /v1/users", "{}").refused(403, "forbidden")
	r.ask("admin", "GET /v1/nothing", "").refused(404, "not-found")
	if a := r.ask("admin", "PATCH /v1/users/x", "").refused(405, "method-not-allowed"); a.header.Get("Allow") != "GET, PUT, DELETE" {
		t.Errorf("a 405 allows %q", a.header.Get("Allow"))
	}
	r.ask("admin", "POST /v1/users", "").refused(400, "malformed-request")
	r.ask("admin", "POST /v1/users", `{"password": "new-secret",`).refused(400, "malformed-request")
	r.ask("admin", "POST /v1/users", `{"name": "`+strings.Repeat("x", 4<<20)+`"}`).refused(413, "body-too-large")
	r.ask("admin", "GET /v1/users?limit=1001", "").refused(422, "invalid-request")
	r.ask("admin", "GET /v1/audit?cursor=abcd", "").refused(422, "invalid-request")
	r.ask("admin", "POST /v1/regroups?dryrun=true", `{"talkgroups": [101, 102], "link": "town"}`).refused(422, "invalid-request")
	r.ask("admin", "GET /v1/groups/"+fire+"/listen", "").refused(426, "websocket-required")
	for body, key := range map[string]string{
		`{"id": "sip:eve@county.test", "password": "new-secret", "radioid": 5}`:   "radioid",
		`{"id": "sip:eve@county.test", "password": ["new-secret"]}`:               "password",
		`{"id": "sip:eve@county.test", "password": "new-secret", "allow": ["x"]}`: "allow[0]",
	} {
		if detail := r.ask("admin", "POST /v1/users", body).refused(422, "invalid-request").text("detail"); !strings.Contains(detail, key) {
			t.Errorf("%q does not name %s", detail, key)
		}
	}
}

func TestAReloadReplacesTheTokensAndEndsTheirStreams(t *testing.T) {
	r := start(t)
	withdrawn, kept := r.events("console"), r.events("viewer")
	r.config.API.Tokens[1] = configs.Token{Name: "new", Role: configs.Console, Token: configs.Secret(secret("new")), Links: []configs.LinkName{"state"}}
	r.must(r.node.Reload(r.config))

	for withdrawn.lines.Scan() {
	}
	r.must(withdrawn.lines.Err())
	r.ask("console", "GET /v1/whoami", "").is(401)
	r.ask("new", "GET /v1/whoami", "").has(`{"name": "new", "role": "console", "links": ["state"], "domain": "county.test"}`)
	r.get("/v1/audit").has(`{"items": [{"action": "configuration-reloaded"}]}`)
	r.ask("admin", "POST /v1/regroups", `{"talkgroups": [101, 102], "link": "town"}`).is(201)
	kept.next("regroup-formed")
}
