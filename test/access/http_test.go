package access

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// browser makes HTTP requests from one address.
type browser struct {
	*site
	client *http.Client
}

func (s *site) browser(host netip.Addr) browser {
	dialer := &net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(host, 0))}
	return browser{s, &http.Client{
		Transport:     &http.Transport{DialContext: dialer.DialContext, DisableKeepAlives: true, ResponseHeaderTimeout: rig.Patience},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

func (b browser) send(token, method, path, body string) *http.Response {
	b.t.Helper()
	req, err := http.NewRequestWithContext(b.t.Context(), method, "http://"+b.web().String()+path, strings.NewReader(body))
	rig.Must(b.t, err)
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded") // the API takes any
	if token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	if strings.HasSuffix(path, "/listen") {
		for name, value := range map[string]string{"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13", "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA=="} {
			req.Header.Set(name, value)
		}
	}
	res, err := b.client.Do(req)
	rig.Must(b.t, err)
	return res
}

func (b browser) status(token, method, path, body string) int {
	b.t.Helper()
	res := b.send(token, method, path, body)
	res.Body.Close()
	return res.StatusCode
}

// logIn returns a user's access token.
func (s *site) logIn(name string) string {
	web := s.browser(rig.Host()).client
	provider, err := client.Documents{Root: s.Node.LoginURL() + "/xcap", HTTP: web}.Provider(rig.Context(s.t))
	rig.Must(s.t, err)
	login, err := client.LogIn(rig.Context(s.t), client.LoginConfig{Provider: provider, Username: name, Password: rig.Password, HTTP: web})
	rig.Must(s.t, err)
	token, err := login.Token(rig.Context(s.t))
	rig.Must(s.t, err)
	return token
}

// A holder has a token, and may do all that those before it may.
type holder int

const (
	stranger holder = iota
	viewer
	limitedConsole // of a link that has no part in anything here
	console
	admin
)

var tokens = []string{"", "the-token-of-a-viewer", "the-token-of-a-limited-console", "the-token-of-a-console", rig.Token}

// route is a request that needs at least a holder. With no id, {id} is that of the first item of its list.
type route struct {
	pattern  string
	needs    holder
	id, body string
}

// routes run in order.
func routes() []route {
	all := []route{{pattern: "GET /healthz"}, {pattern: "GET /readyz"}, {pattern: "GET /openapi.json"}, {pattern: "GET /v1/backup", needs: admin}}
	for _, r := range []route{
		{"/v1/users", admin, "sip:eve@" + county, `{"id": "sip:eve@` + county + `"}`},
		{"/v1/groups", admin, "sip:new@" + county, `{"id": "sip:new@` + county + `"}`},
		{"/v1/radios", admin, "hill-5", `{"link": "hill", "id": 5}`},
		{"/v1/regroup-mappings", admin, "wildfire", `{"name": "wildfire"}`},
		{"/v1/regroups", console, "sip:storm@" + county, fmt.Sprintf(`{"id": "sip:storm@%s", "preconfigured_group": %q, "groups": [%q, %q]}`, county, incident, ems, roads)},
		{"/v1/temporary-groups", console, "sip:gale@" + county, fmt.Sprintf(`{"id": "sip:gale@%s", "groups": [%q, %q]}`, county, ems, roads)},
	} {
		one := r.pattern + "/{id}"
		all = append(all, route{"POST " + r.pattern, r.needs, "", r.body}, route{"GET " + r.pattern, viewer, "", ""}, route{"GET " + one, viewer, r.id, ""})
		if r.needs == admin {
			all = append(all, route{"PUT " + one, admin, r.id, r.body})
		}
		all = append(all, route{"DELETE " + one, r.needs, r.id, ""})
	}
	for _, path := range strings.Fields(`/metrics /v1/whoami /v1/board /v1/events /v1/links /v1/partners /v1/registrations
		/v1/affiliations /v1/calls /v1/calls/{id} /v1/emergencies /v1/audit /v1/history /v1/history.csv`) {
		all = append(all, route{pattern: "GET " + path, needs: viewer})
	}
	return append(all,
		route{pattern: "GET /v1/groups/{id}/listen", needs: viewer, id: ems},
		route{pattern: "DELETE /v1/calls/{id}/floor", needs: console}, route{pattern: "DELETE /v1/calls/{id}", needs: console},
		route{pattern: "GET /v1/history/{id}", needs: viewer},
		route{pattern: "DELETE /v1/emergencies/{group}", needs: console, id: fire},
		route{pattern: "POST /v1/imports/talkgroups?link=hill", needs: admin, body: "id,name\n1,Hill\n"},
		route{pattern: "POST /v1/imports/radios?link=hill", needs: admin, body: "id,name\n7,Engine 7\n"})
}

func TestEveryAPIRouteRefusesAllButItsRole(t *testing.T) {
	t.Parallel()
	s, yaml := plan(t)
	s.Tokens = []string{"{role: viewer, token: " + tokens[viewer] + "}", "{role: console, token: " + tokens[console] + "}",
		"{name: limited, role: console, links: [hill], token: " + tokens[limitedConsole] + "}"}
	bridge := listen(t, rig.Host(), 0)
	s.Start(yaml + fmt.Sprintf("login: {built_in: true}\nlinks: [{name: hill, type: usrp, address: %q, listen: %q}]", bridge.LocalAddr(), netip.AddrPortFrom(s.Host, 34001)))
	s.gather().alice.ask(compose("INVITE", participating, s.alice.offer(), info(kind, "chat", target, fire))).is(200)
	s.alice.ask(compose("MESSAGE", participating, info(target, fire, "alert-ind", "true"))).is(200)
	users := s.logIn("alice")

	var tried []string
	for _, r := range routes() {
		pattern, _, _ := strings.Cut(r.pattern, "?")
		tried = append(tried, pattern)
		t.Run(r.pattern, func(t *testing.T) { s.tryRoute(t, r, users) })
	}
	var documented []string
	for path, methods := range s.Expect(200, "GET", "/openapi.json", nil)["paths"].(map[string]any) {
		for method := range methods.(map[string]any) {
			documented = append(documented, strings.ToUpper(method)+" "+path)
		}
	}
	if diff := cmp.Diff(slices.Sorted(slices.Values(documented)), slices.Sorted(slices.Values(tried))); diff != "" {
		t.Errorf("the table and /openapi.json differ (-document +table):\n%s", diff)
	}
}

func (s *site) tryRoute(t *testing.T, r route, usersToken string) {
	method, path, _ := strings.Cut(r.pattern, " ")
	if list, _, byID := strings.Cut(path, "/{"); byID && r.id == "" {
		r.id = s.Await(list, nil)["id"].(string)
	}
	path = strings.NewReplacer("{id}", url.PathEscape(r.id), "{group}", url.PathEscape(r.id)).Replace(path)
	b := s.browser(rig.Host()) // a new address, so that the wrong tokens do not add up to guessing
	refusals := map[string]int{}
	for h := range r.needs {
		refusals[tokens[h]] = 403
		refusals[""], refusals["a-token-that-is-wrong"], refusals[usersToken] = 401, 401, 401
	}
	s.unchanged(t, func() {
		for token, want := range refusals {
			if got := b.status(token, method, path, r.body); got != want {
				t.Errorf("the token %.30q got %d, want %d", token, got, want)
			}
		}
	}, "users", "groups", "radios", "regroup-mappings", "temporary-groups")
	if got := b.status(tokens[r.needs], method, path, r.body); got >= 300 {
		t.Errorf("the token %q got %d", tokens[r.needs], got)
	}
}

func TestAnAccessTokenSpeaksOnlyForItsUser(t *testing.T) {
	s := start(t, "login: {built_in: true}")
	hers, others := s.logIn("alice"), s.logIn("mallory")
	forged := hers[:strings.LastIndex(hers, ".")] + others[strings.LastIndex(others, "."):]
	b := s.browser(rig.Host())
	for path, want := range map[string][5]int{ // with none, a forged one, the API's, another user's and her own
		"org.3gpp.mcptt.ue-init-config/users/phone/phone":                          {200, 200, 200, 200, 200},
		"org.3gpp.mcptt.service-config/global/service-config.xml":                  {403, 403, 403, 200, 200},
		"org.3gpp.mcptt.ue-config/users/" + alice + "/phone":                       {403, 403, 403, 403, 200},
		"org.3gpp.mcptt.user-profile/users/" + alice + "/mcptt-user-profile-1.xml": {403, 403, 403, 403, 200},
		"org.openmobilealliance.groups/global/byGroupID/" + fire:                   {403, 403, 403, 403, 200},
	} {
		var got [5]int
		for i, token := range []string{"", forged, rig.Token, others, hers} {
			got[i] = b.status(token, "GET", "/xcap/"+path, "")
		}
		if put, remove := b.status(hers, "PUT", "/xcap/"+path, "<a/>"), b.status(hers, "DELETE", "/xcap/"+path, ""); got != want || put != 405 || remove != 405 {
			t.Errorf("%s: got %v, want %v; PUT got %d and DELETE %d", path, got, want, put, remove)
		}
	}

	for _, r := range []request{
		registration(alice),
		compose("PUBLISH", participating).with("Event: poc-settings"),
		subscription(participating, "xcap-diff", resources("org.3gpp.mcptt.service-config/global/service-config.xml")),
	} {
		p := s.dial("udp", rig.Host(), alice)
		with := func(token string) message {
			signed := r
			signed.parts = append(slices.Clone(r.parts), info("mcptt-access-token", token))
			return p.ask(signed)
		}
		s.unchanged(t, func() {
			for _, token := range []string{forged, rig.Token, others} {
				with(token).is(403).has(`"101 `)
			}
		})
		with(hers).is(200)
	}
}

// The example of RFC 7636 Appendix B.
const verifier, challenge = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk", "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"

const callback = "http://127.0.0.1/callback"

// authorise posts alice's login form, and returns the status and the code, if any.
func (b browser) authorise(password, redirect string) (int, string) {
	res := b.send("", "POST", "/login/authorize", url.Values{
		"response_type": {"code"}, "client_id": {"mcptt_client"}, "redirect_uri": {redirect}, "scope": {"openid 3gpp:mc:ptt_service"},
		"code_challenge": {challenge}, "code_challenge_method": {"S256"}, "username": {"alice"}, "password": {password},
	}.Encode())
	res.Body.Close()
	next, err := url.Parse(res.Header.Get("Location"))
	rig.Must(b.t, err)
	return res.StatusCode, next.Query().Get("code")
}

func TestLoginGivesTokensOnlyToWhoeverBeganIt(t *testing.T) {
	b := start(t, "login: {built_in: true}").browser(rig.Host())
	for _, path := range []string{"/.well-known/openid-configuration", "/login/keys", "/"} {
		equal(t, path, b.status("", "GET", path, ""), 200)
	}
	for want, form := range map[int][2]string{403: {"wrong", callback}, 400: {rig.Password, "https://example.net/callback"}} {
		if status, code := b.authorise(form[0], form[1]); status != want || code != "" {
			t.Errorf("%v got %d and the code %q", form, status, code)
		}
	}
	exchange := func(form url.Values) (answer struct {
		Error   string
		Access  string `json:"access_token"`
		Refresh string `json:"refresh_token"`
	}) {
		res := b.send("", "POST", "/login/token", form.Encode())
		defer res.Body.Close()
		text, err := io.ReadAll(res.Body)
		rig.Must(t, err)
		rig.Must(t, json.Unmarshal(text, &answer))
		return answer
	}
	byCode := func(code, verifier string) url.Values {
		return url.Values{"grant_type": {"authorization_code"}, "code": {code}, "code_verifier": {verifier}, "redirect_uri": {callback}}
	}
	byRefresh := func(token string) url.Values {
		return url.Values{"grant_type": {"refresh_token"}, "refresh_token": {token}}
	}
	_, stolen := b.authorise(rig.Password, callback)
	_, code := b.authorise(rig.Password, callback)
	issued := exchange(byCode(code, verifier))
	for what, form := range map[string]url.Values{
		"a stolen code": byCode(stolen, "another"), "a used code": byCode(code, verifier), "an access token to refresh": byRefresh(issued.Access),
	} {
		equal(t, what, exchange(form).Error, "invalid_grant")
	}
	if issued.Access == "" || exchange(byRefresh(issued.Refresh)).Access == "" {
		t.Error("alice gets no access token")
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}
