package api_test

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/dvmsim"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/node"
)

const (
	alice    = "sip:alice@county.test"
	bob      = "sip:bob@county.test"
	fire     = "sip:fire@county.test"
	ems      = "sip:ems@county.test"
	police   = "sip:police@county.test"
	roads    = "sip:roads@county.test"
	incident = "sip:incident@county.test"

	// patience bounds a whole test, and is reached only when it fails.
	patience = time.Minute
)

// Each token is its name followed by -secret-0123456789.
const settings = `
domain: county.test
data_dir: %q
log: {level: debug}
sip: {listen: ["udp://127.0.0.1:0"]}
api:
  listen: 127.0.0.1:0
  tokens:
    - {name: admin, role: admin, token: admin-secret-0123456789}
    - {name: console, role: console, token: console-secret-0123456789}
    - {name: limited, role: console, token: limited-secret-0123456789, links: [town]}
    - {name: viewer, role: viewer, token: viewer-secret-0123456789}
users:
  - {id: "sip:alice@county.test", name: Alice, password: alice-secret, allow: [regroup, emergency]}
  - {id: "sip:bob@county.test", name: "=SUM(A1);+2", password: bob-secret}
groups:
  - {id: "sip:fire@county.test", name: Fire, members: ["sip:*@county.test"], talkgroups: [{link: town, id: 101}]}
  - {id: "sip:ems@county.test", name: EMS, members: ["sip:*@county.test"], talkgroups: [{link: town, id: 102}]}
  - {id: "sip:police@county.test", name: Police, members: ["sip:*@county.test"]}
  - {id: "sip:roads@county.test", name: Roads, talkgroups: [{link: state, id: 7}]}
  - {id: "sip:incident@county.test", name: Incident, preconfigured_only: true}
radios:
  - {link: town, id: 1001, name: Engine 1}
links:
  - {name: town, type: dvm, address: %q, peer_id: 9000200, password: link-secret, radio_id: 7000, preconfigured_group: "sip:incident@county.test"}
  - {name: state, type: dvm, address: %q, peer_id: 9000200, password: link-secret, regroup: false}
`

// rig is a node with two simulated radio systems.
type rig struct {
	*testing.T
	ctx    context.Context
	config *configs.Config
	node   *node.Node
	town   *dvmsim.Network
	log    logFile
	http   *http.Client
}

type logFile struct {
	sync.Mutex
	text strings.Builder
}

func (l *logFile) Write(line []byte) (int, error) {
	l.Lock()
	defer l.Unlock()
	return l.text.Write(line)
}

func start(t *testing.T) *rig {
	t.Parallel()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	t.Cleanup(cancel)
	r := &rig{T: t, ctx: ctx, http: &http.Client{Transport: &http.Transport{}}}
	var networks [2]*dvmsim.Network
	var err error
	for i := range networks {
		networks[i], err = dvmsim.Start(dvmsim.Config{Password: "link-secret"})
		r.must(err)
		t.Cleanup(networks[i].Close)
	}
	r.town = networks[0]
	r.config, err = configs.Parse(fmt.Appendf(nil, settings, t.TempDir(), networks[0].Address(), networks[1].Address()))
	r.must(err)
	r.boot()
	t.Cleanup(func() {
		r.stop()
		r.log.Lock()
		defer r.log.Unlock()
		if strings.Contains(r.log.text.String(), "-secret") {
			t.Error("the log holds a password or a token")
		}
		if t.Failed() {
			t.Log(r.log.text.String())
		}
	})
	return r
}

func (r *rig) boot() {
	var err error
	r.node, err = node.Start(r.ctx, r.config, zerolog.New(&r.log))
	r.must(err)
}

func (r *rig) stop() {
	r.http.CloseIdleConnections()
	if r.node != nil {
		r.must(r.node.Close())
	}
}

func (r *rig) restart() {
	r.stop()
	r.boot()
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func secret(token string) string { return token + "-secret-0123456789" }

// request sends a line such as "GET /v1/links" as curl -d would. Headers come in pairs.
func (r *rig) request(token, line, body string, headers ...string) *http.Response {
	r.Helper()
	method, path, _ := strings.Cut(line, " ")
	request, err := http.NewRequestWithContext(r.ctx, method, r.node.APIURL()+path, strings.NewReader(body))
	r.must(err)
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+secret(token))
	}
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response, err := r.http.Do(request)
	r.must(err)
	return response
}

type answer struct {
	*testing.T
	line   string
	status int
	header http.Header
	body   string
}

// ask also holds every answer to the rules that they all share.
func (r *rig) ask(token, line, body string, headers ...string) answer {
	r.Helper()
	response := r.request(token, line, body, headers...)
	defer response.Body.Close()
	a := answer{T: r.T, line: line, status: response.StatusCode, header: response.Header}
	if a.header.Get("Content-Type") == "text/event-stream" {
		return a
	}
	data, err := io.ReadAll(response.Body)
	r.must(err)
	if a.body = string(data); strings.Contains(a.body, "-secret") && line != "GET /v1/backup" {
		r.Errorf("%s gave away a secret: %s", line, a.body)
	}
	if a.status >= 400 && (a.header.Get("Content-Type") != "application/problem+json" || a.text("reason") == "" || a.text("detail") == "") {
		r.Errorf("%s: not a problem with a reason: %s %s", line, a.header.Get("Content-Type"), a.body)
	}
	return a
}

func (r *rig) get(path string) answer {
	r.Helper()
	return r.ask("viewer", "GET "+path, "").is(http.StatusOK)
}

func (a answer) is(status int) answer {
	a.Helper()
	if a.status != status {
		a.Fatalf("%s: got %d %s, want %d", a.line, a.status, a.body, status)
	}
	return a
}

func (a answer) refused(status int, reason string) answer {
	a.Helper()
	return a.is(status).has(`{"reason": %q, "status": %d}`, reason, status)
}

func (a answer) decode(into any) {
	a.Helper()
	if err := json.Unmarshal([]byte(a.body), into); err != nil {
		a.Fatalf("%s: %v in %s", a.line, err, a.body)
	}
}

func (a answer) text(key string) string {
	var fields map[string]any
	a.Helper()
	a.decode(&fields)
	text, _ := fields[key].(string)
	return text
}

// has compares the body with a pattern in JSON, which may leave out keys but not a list's items.
func (a answer) has(pattern string, args ...any) answer {
	a.Helper()
	if diff := a.diff(fmt.Sprintf(pattern, args...)); diff != "" {
		a.Fatalf("%s (-want +got):\n%s\nin %s", a.line, diff, a.body)
	}
	return a
}

func (a answer) diff(pattern string) string {
	a.Helper()
	var got, want any
	a.decode(&got)
	answer{T: a.T, line: "the pattern", body: pattern}.decode(&want)
	return cmp.Diff(want, only(got, want))
}

func only(got, want any) any {
	switch want := want.(type) {
	case map[string]any:
		if all, ok := got.(map[string]any); ok {
			kept := map[string]any{}
			for key := range want {
				kept[key] = only(all[key], want[key])
			}
			return kept
		}
	case []any:
		all, _ := got.([]any)
		for i := range min(len(all), len(want)) {
			all[i] = only(all[i], want[i])
		}
	}
	return got
}

type eventStream struct {
	rig   *rig
	lines *bufio.Scanner
}

func (r *rig) events(token string) eventStream {
	r.Helper()
	response := r.request(token, "GET /v1/events", "")
	r.Cleanup(func() { response.Body.Close() })
	return eventStream{r, bufio.NewScanner(response.Body)}
}

// next returns the next event of a kind.
func (s eventStream) next(kind string) answer {
	s.rig.Helper()
	for s.lines.Scan() {
		if s.lines.Text() == "event: "+kind && s.lines.Scan() {
			return answer{T: s.rig.T, line: kind, body: strings.TrimPrefix(s.lines.Text(), "data: ")}
		}
	}
	s.rig.Fatalf("the stream ended before %s: %v", kind, s.lines.Err())
	return answer{}
}

// await reads a route again after each event, until it matches the pattern.
func (r *rig) await(path, pattern string, args ...any) {
	r.Helper()
	events := r.events("viewer")
	for {
		diff := r.get(path).diff(fmt.Sprintf(pattern, args...))
		if diff == "" {
			return
		}
		if !events.lines.Scan() {
			r.Fatalf("GET %s never matched (-want +got):\n%s", path, diff)
		}
	}
}

func (r *rig) awaitLinks() {
	r.Helper()
	r.await("/v1/links", `{"items": [{"name": "state", "type": "dvm", "state": "up"}, {"name": "town", "state": "up"}]}`)
}

func (r *rig) phone(user string, groups ...string) *client.Client {
	r.Helper()
	name, _, _ := strings.Cut(strings.TrimPrefix(user, "sip:"), "@")
	c, err := client.Dial(r.ctx, client.Config{Server: r.node.SIPAddresses()[0], User: user, Password: name + "-secret"})
	r.must(err)
	r.Cleanup(func() { c.Close() })
	_, err = c.Affiliate(r.ctx, groups...)
	r.must(err)
	return c
}
