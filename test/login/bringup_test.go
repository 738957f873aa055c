package login_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
)

func TestTS24484_ClientComesUpInMCOPOrder(t *testing.T) {
	t.Parallel()
	s := start(t, `{built_in: true, listen: "127.0.0.1:0"}`)
	const device = "urn:uuid:8f1c1a52-0d0a-4c55-9f57-2d1f6b1f0001"

	initial := must(s.documents(nil).Fetch(s.ctx, client.InitialConfigPath(device), ""))(t)
	contains(t, string(initial.Data), "<CMS-XCAP-root-URI>"+s.LoginURL()+"/xcap<", "<Server-URI>sip:participating@county.example.org<")
	login := s.logIn("alice")
	equal(t, login.User(), alice)
	documents := s.documents(login.Token)
	equal(t, must(documents.Fetch(s.ctx, client.UEConfigPath(device), ""))(t).Type, "application/vnd.3gpp.mcptt-ue-config+xml")
	const mcopProfile = "org.3gpp.mcptt.user-profile/users/" + alice + "/mcptt-user-profile"
	profile := must(documents.Fetch(s.ctx, mcopProfile, ""))(t)
	groups := must(documents.Groups(s.ctx, alice))(t)
	equal(t, groups, []string{ems, fire})

	c := s.dial(client.Config{Server: s.SIPAddresses()[1], User: login.User(), PublicID: "sip:+15550100@ims.example.org", ClientID: device, TokenSource: login.Token})
	const mcopGroup = "org.openmobilealliance.groups/global/byGroup/" + fire
	etags := must(c.WatchDocuments(s.ctx, mcopProfile, client.ServiceConfigPath(), mcopGroup))(t)
	service := must(documents.Fetch(s.ctx, client.ServiceConfigPath(), ""))(t)
	group := must(documents.Fetch(s.ctx, mcopGroup, ""))(t)
	equal(t, etags, map[client.DocumentPath]string{mcopProfile: profile.ETag, client.ServiceConfigPath(): service.ETag, mcopGroup: group.ETag})
	equal(t, must(documents.Fetch(s.ctx, mcopGroup, group.ETag))(t), client.Document{ETag: group.ETag})

	peer := s.dial(client.Config{User: bob, Password: "bob-secret"})
	equal(t, len(must(c.Affiliate(s.ctx, groups...))(t)), 2)
	must(c.CallGroup(s.ctx, fire, client.CallOptions{}))(t)
	equal(t, must(client.Next[client.CallStarted](s.ctx, peer))(t).Info.Caller, alice)

	for _, url := range []string{s.LoginURL() + "/v1/users", s.APIURL() + "/login/keys"} { // each listener keeps to its own
		status, _ := s.request(http.MethodGet, url, "")
		equal(t, status, http.StatusNotFound)
	}
}

func TestTS24379_7_3_2_TokenInRegister(t *testing.T) { authorise(t, false) }

func TestTS24379_7_3_3_TokenInPublish(t *testing.T) { authorise(t, true) }

func authorise(t *testing.T, inPublish bool) {
	t.Parallel()
	s := start(t, builtIn)
	login := s.logIn("alice")
	peer := s.dial(client.Config{User: bob, Password: "bob-secret"})
	for _, server := range s.SIPAddresses() {
		c := s.dial(client.Config{Server: server, User: alice, TokenSource: login.Token, TokenInPublish: inPublish})
		equal(t, must(c.Affiliate(s.ctx, ems))(t), []string{ems})
		must(0, c.Register(s.ctx))(t)
		equal(t, must(c.Affiliations(s.ctx))(t), []string{ems})
		call := must(peer.CallUser(s.ctx, alice, client.CallOptions{}))(t)
		equal(t, must(client.Next[client.CallStarted](s.ctx, c))(t).Info.Caller, bob)

		must(0, c.LogOff(s.ctx))(t) // §7.3.5
		<-call.Done()
		if left := s.rest(http.MethodGet, "/v1/affiliations", ""); strings.Contains(left, alice) {
			t.Errorf("after logging off: %s", left)
		}
	}
}

func TestTS24482_6_3_1_WrongPasswordGetsNoToken(t *testing.T) {
	t.Parallel()
	s := start(t, builtIn)
	provider := must(s.documents(nil).Provider(s.ctx))(t)
	_, err := client.LogIn(s.ctx, client.LoginConfig{Provider: provider, Username: "alice", Password: "bob-secret"})
	contains(t, fmt.Sprint(err), "user name or password is wrong")
	_, err = client.LogIn(s.ctx, client.LoginConfig{Provider: provider, Username: "alice", Password: "alice-secret", ClientID: "other"})
	contains(t, fmt.Sprint(err), `"other" is not in login.clients`)
}

func TestTS33180_B_2_2_TokenOutlivesARestart(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := startIn(t, dir, builtIn)
	token := must(s.logIn("alice").Token(s.ctx))(t)
	must(0, s.Close())(t)
	s = startIn(t, dir, `{built_in: true, url: "`+s.LoginURL()+`"}`)
	equal(t, must(s.dial(client.Config{User: alice, Token: token}).Affiliate(s.ctx, fire))(t), []string{fire})
}

func TestLoginIsOffUnlessConfigured(t *testing.T) {
	t.Parallel()
	s := start(t, "{}")
	status, _ := s.request(http.MethodGet, s.APIURL()+"/xcap/"+string(client.InitialConfigPath("1")), "")
	equal(t, status, http.StatusNotFound)
	refused(t, s.open(client.Config{User: alice, Token: "a.b.c", TokenInPublish: true}).Register(s.ctx), 403, 101)
	_, err := s.dial(client.Config{User: bob, Password: "bob-secret"}).WatchDocuments(s.ctx, client.GroupPath(fire))
	refused(t, err, 489, 0)
}
