package api_test

import (
	"strings"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/configs"
)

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
