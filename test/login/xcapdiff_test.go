package login_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/internal/testenv"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
)

// changed takes the next notices, which must be of just these documents, and returns each as it now is.
func (s *site) changed(c *client.Client, documents client.Documents, paths ...client.DocumentPath) (texts []string) {
	s.t.Helper()
	for _, path := range paths {
		notice := must(client.Next[client.DocumentChanged](s.ctx, c))(s.t)
		document, err := documents.Fetch(s.ctx, path, "")
		if equal(s.t, notice, client.DocumentChanged{Path: path, ETag: document.ETag}); notice.ETag == "" {
			refused(s.t, err, 403, 0)
		}
		texts = append(texts, string(document.Data))
	}
	return texts
}

func TestTS24484_6_3_13_NotifiedAfterARESTChange(t *testing.T) {
	t.Parallel()
	s := start(t, builtIn)
	const hazmat = "sip:hazmat@county.example.org"
	login := s.logIn("bob")
	documents, profile, group := s.documents(login.Token), client.ProfilePath(bob), client.GroupPath(hazmat)
	watchers := []*client.Client{
		s.dial(client.Config{User: bob, Password: "bob-secret"}),
		s.open(client.Config{User: bob, TokenSource: login.Token}), // not registered
	}
	for _, c := range watchers {
		etags := must(c.WatchDocuments(s.ctx, profile, group, client.GroupPath(fire), client.GroupPath(ems), client.ProfilePath(alice)))(t)
		if len(etags) != 2 || etags[profile] == "" || etags[client.GroupPath(fire)] == "" {
			t.Errorf("bob is told of %v", etags)
		}
	}
	_, err := s.open(client.Config{User: bob}).WatchDocuments(s.ctx, profile)
	refused(t, err, 401, 0)

	s.rest(http.MethodPost, "/v1/users", `{"id": "sip:carol@county.example.org"}`) // nothing to bob
	s.rest(http.MethodPost, "/v1/groups", `{"id": "`+hazmat+`", "name": "Gas & <oil>", "members": ["`+bob+`"]}`)
	for _, c := range watchers {
		now := s.changed(c, documents, profile, group)
		contains(t, now[0], hazmat)
		contains(t, now[1], "<display-name>Gas &amp; &lt;oil&gt;<")
	}
	s.rest(http.MethodPut, "/v1/groups/"+url.PathEscape(hazmat), `{"id": "`+hazmat+`", "members": ["`+alice+`"]}`)
	for _, c := range watchers {
		if now := s.changed(c, documents, profile, group); strings.Contains(now[0], hazmat) || now[1] != "" {
			t.Errorf("no longer a member, bob reads %q", now)
		}
	}
}

func TestTS24481_6_3_14_TemporaryGroupShowsInItsConstituents(t *testing.T) {
	t.Parallel()
	s := start(t, builtIn)
	const merged = "sip:merged@county.example.org"
	login := s.logIn("bob")
	c, documents := s.dial(client.Config{User: bob, TokenSource: login.Token}), s.documents(login.Token)
	paths := []client.DocumentPath{client.GroupPath(fire), client.GroupPath(merged)}
	before := must(c.WatchDocuments(s.ctx, paths...))(t)

	s.rest(http.MethodPost, "/v1/temporary-groups", `{"id": "`+merged+`", "groups": ["`+fire+`", "`+ems+`"]}`)
	now := s.changed(c, documents, paths...)
	contains(t, now[0], `on-network-regrouped temporary-MCPTT-group-ID="`+merged+`"`)
	contains(t, now[1], "on-network-temporary", "constituent-MCPTT-group-ID>"+ems, "invite-members>true")

	s.rest(http.MethodDelete, "/v1/temporary-groups/"+url.PathEscape(merged), "")
	s.changed(c, documents, paths...)
	equal(t, must(c.WatchDocuments(s.ctx, paths...))(t), before)
}

func TestRFC5875_ResubscribingReplacesTheList(t *testing.T) {
	t.Parallel()
	s := start(t, builtIn)
	endpoint := must(sipx.Listen(sipx.Config{Listen: []string{"udp://127.0.0.1:0"}, Handler: func(*sipx.Request) {}}))(t)
	defer endpoint.Close()
	flow := must(endpoint.Resolve(s.ctx, s.SIPAddresses()[0]))(t)
	asking := func(req *sip.Request, path client.DocumentPath) *sip.Request {
		req.AppendHeader(sip.NewHeader("Event", "xcap-diff"))
		req.AppendHeader(sip.NewHeader("Content-Type", "multipart/mixed;boundary=b"))
		req.SetBody([]byte("--b\r\nContent-Type: application/resource-lists+xml\r\n\r\n" +
			`<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="` + string(path) + `"/></list></resource-lists>` +
			"\r\n--b\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n" +
			`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><mcptt-access-token type="Normal"><mcpttString>` +
			must(s.logIn("bob").Token(s.ctx))(t) + "</mcpttString></mcptt-access-token></mcptt-Params></mcpttinfo>\r\n--b--\r\n"))
		return req
	}
	notices := make(chan string, 4)
	next := func() string {
		select {
		case notice := <-notices:
			return notice
		case <-s.ctx.Done():
			return "no NOTIFY"
		}
	}
	user, psi := sip.Uri{Scheme: "sip", User: "bob", Host: "county.example.org"}, sip.Uri{Scheme: "sip", User: "participating", Host: "county.example.org"}
	req := asking(sipx.NewRequest(sip.SUBSCRIBE, psi, user, psi, endpoint.Contact(flow, "bob")), client.ServiceConfigPath())
	dialog, _, err := endpoint.Subscribe(s.ctx, flow, req, sipx.DialogOptions{Handler: func(r *sipx.Request) {
		notices <- string(r.Body())
		_ = r.Reply(sip.StatusOK)
	}})
	if dialog == nil {
		t.Fatalf("not subscribed: %v", err)
	}
	contains(t, next(), `xcap-root="`+s.LoginURL()+`/xcap/"`, `sel="`+string(client.ServiceConfigPath())+`" new-etag=`)

	equal(t, must(dialog.Do(s.ctx, asking(dialog.NewRequest(sip.SUBSCRIBE), client.GroupPath(fire))))(t).StatusCode, sip.StatusOK)
	second := next()
	contains(t, second, `sel="`+string(client.GroupPath(fire))+`" new-etag=`)
	equal(t, strings.Count(second, "<document "), 1)
	t.Run("schema", func(t *testing.T) { testenv.ValidateXML(t, []byte(second)) })
}
