package xcap

import (
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/testenv"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/core"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

const (
	alice, bob, carol     = "sip:alice@x.org", "sip:bob@x.org", "sip:carol@x.org"
	fire, ems, all, merge = "sip:fire@x.org", "sip:ems@x.org", "sip:all@x.org", "sip:merge@x.org"
	markup                = `<b a="1">&amp;]]></b>`
)

// site is a directory that counts how often it is read.
type site struct {
	*Library
	users     map[mc.UserID]mc.User
	groups    map[mc.GroupID]mc.Group
	temporary core.Regroup
	reads     int
}

func (s *site) User(id mc.UserID) (mc.User, bool) {
	s.reads++
	u, ok := s.users[id]
	return u, ok
}

func (s *site) Group(id mc.GroupID) (mc.Group, bool) {
	s.reads++
	g, ok := s.groups[id]
	return mc.WithDefaults(g), ok
}

func (s *site) GroupsOf(user mc.UserID) []mc.GroupID {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(s.groups)), func(id mc.GroupID) bool {
		members := membersOf(s.groups[id])
		return !slices.Contains(members, user) && !slices.Contains(members, mc.Everyone(user.Domain()))
	})
}

func (s *site) TemporaryGroup(id mc.GroupID) (core.Regroup, mc.Group, bool) {
	if id != s.temporary.ID && !slices.Contains(s.temporary.Groups, id) {
		return core.Regroup{}, mc.Group{}, false
	}
	return s.temporary, mc.WithDefaults(mc.Group{ID: s.temporary.ID}), true
}

func (s *site) apply(changes core.Changes) {
	for _, u := range changes.Users {
		s.users[u.ID] = u
	}
	for _, g := range changes.Groups {
		s.groups[g.ID] = g
	}
	for _, id := range changes.RemovedUsers {
		delete(s.users, id)
	}
	for _, id := range changes.RemovedGroups {
		delete(s.groups, id)
	}
	s.See(core.Event{Kind: core.DirectoryChanged, Changes: &changes})
}

func (s *site) merge(groups ...mc.GroupID) {
	s.temporary = core.Regroup{ID: merge, Groups: groups}
	s.See(core.Event{Kind: core.RegroupFormed, Group: merge})
}

// newSite takes a user's ID for their token.
func newSite() *site {
	s := &site{users: map[mc.UserID]mc.User{}, groups: map[mc.GroupID]mc.Group{}}
	s.Library = &Library{Config: Config{
		Directory: s, Domain: "x.org", PSI: "sip:participating@x.org", Root: "https://x.org/xcap",
		Login: func(context.Context) (string, string, error) {
			return "https://id/auth?a=1&b=2", "https://id/token", nil
		},
		VerifyToken: func(_ context.Context, token string) (mc.UserID, error) { return mc.Parse[mc.UserID](token) },
	}}
	s.apply(core.Changes{
		Users: []mc.User{
			{ID: alice, Name: markup, Priority: 7, Allow: []mc.Permission{mc.AllowRegroup}, ImplicitAffiliations: []mc.GroupID{fire}, Aliases: []mc.AliasID{"sip:ic@x.org"}, MaxAffiliations: 3},
			{ID: bob}, {ID: carol},
		},
		Groups: []mc.Group{
			{ID: fire, Name: markup, Required: []mc.UserID{alice}, ReceiveOnly: []mc.UserID{bob}, MaxDuration: 1500 * time.Millisecond, EmergencyTimeout: time.Hour, MaxParticipants: 9, MinAffiliated: 1},
			{ID: ems, Type: mc.Chat, Members: []mc.UserID{bob}, Disabled: true, PreconfiguredOnly: true},
		},
	})
	return s
}

func (s *site) request(method, reader, path, known string) *httptest.ResponseRecorder {
	r, w := httptest.NewRequest(method, "/xcap/"+path, nil), httptest.NewRecorder()
	if reader != "" {
		r.Header.Set("Authorization", "Bearer "+reader)
	}
	r.Header.Set("If-None-Match", known)
	s.ServeHTTP(w, r)
	return w
}

func (s *site) get(reader string, auid AUID, subject string) *httptest.ResponseRecorder {
	return s.request(http.MethodGet, reader, Selector{auid, subject}.Path(), "")
}

// validate checks a group document's foreign elements one by one, as there is no schema for its root.
func validate(t *testing.T, document string) {
	root := regexp.MustCompile(`<group xmlns="[^"]*"([^>]*)>`).FindStringSubmatch(document)
	if root == nil {
		testenv.ValidateXML(t, []byte(document))
		return
	}
	wrapped := regexp.MustCompile(`<(/?)group\b[^>]*>`).ReplaceAllString(strings.TrimPrefix(document, xml.Header), "")
	testenv.ValidateXML(t, []byte(`<mcpttgi:mcptt-speech xmlns="urn:oma:xml:poc:list-service"`+root[1]+">"+wrapped+"</mcpttgi:mcptt-speech>"))
}

func TestDocumentsSayWhatTheDirectoryDoes(t *testing.T) {
	const escaped = "&lt;b a=&#34;1&#34;&gt;&amp;amp;]]&gt;&lt;/b&gt;"
	s := newSite()
	s.merge(fire, ems, "sip:far@y.org")
	for _, c := range []struct {
		reader  string
		auid    AUID
		subject string
		want    []string
	}{
		{"", InitialConfig, "urn:uuid:1", []string{
			"<idms-auth-endpoint>https://id/auth?a=1&amp;b=2<", "<CMS-XCAP-root-URI>https://x.org/xcap<", "<Server-URI>sip:participating@x.org<",
			"<integrity-protection-enabled>false<", "<confidentiality-protection-enabled>false<",
		}},
		{alice, UEConfig, "urn:uuid:1", []string{"<MCPTT-Group-ID>sip:fire@x.org<"}},
		{carol, UEConfig, "urn:uuid:1", []string{`XUI-URI="sip:carol@x.org"`}},
		{alice, UserProfile, alice, []string{
			"<Name>" + escaped + "<", "<MaxAffiliationsN2>3<", "<Priority>7<", "<allow-regroup>true<", "<allow-private-call>false<",
			`<ImplicitAffiliations index="1"><entry index="1"><uri-entry>sip:fire@x.org<`, "sip:ic@x.org",
		}},
		{carol, UserProfile, carol, []string{`<MCPTTGroupInfo index="1"></`, "<allow-regroup>false<"}},
		{carol, ServiceConfig, "", []string{
			"<confidentiality-protection>false<", "<integrity-protection>false<", "<T1-end-of-rtp-media>PT4S<",
			"<emergency-resource-priority><resource-priority-namespace>mcpttp</resource-priority-namespace><resource-priority-priority>15<",
		}},
		{alice, Groups, fire, []string{
			"<display-name>" + escaped + "<", "<rl:display-name>" + escaped + "</rl:display-name><mcpttgi:on-network-required>",
			`<entry uri="sip:bob@x.org"><mcpttgi:on-network-recvonly>`, "invite-members>true<", "maximum-duration>PT1.5S<",
			"protect-media>false<", "protect-floor-control-signalling>false<", `<mcpttgi:on-network-regrouped temporary-MCPTT-group-ID="sip:merge@x.org"`,
		}},
		{bob, Groups, ems, []string{"invite-members>false<", "on-network-disabled>", "preconfigured-group-use-only>true<"}},
		{alice, Groups, merge, []string{`<list-service uri="sip:merge@x.org">`, "<mcpttgi:on-network-temporary>", "group-ID>sip:far@y.org<", `<entry uri="sip:bob@x.org"></`}},
	} {
		t.Run(string(c.auid)+" "+c.subject, func(t *testing.T) {
			w := s.get(c.reader, c.auid, c.subject)
			if err := xml.Unmarshal(w.Body.Bytes(), new(struct{})); w.Code != http.StatusOK || err != nil || w.Header().Get("Content-Type") != mediaTypes[c.auid] {
				t.Fatalf("%d, %v, %v: %s", w.Code, err, w.Header(), w.Body)
			}
			for _, want := range c.want {
				if !strings.Contains(w.Body.String(), want) {
					t.Errorf("no %s in %s", want, w.Body)
				}
			}
			t.Run("schema", func(t *testing.T) { validate(t, w.Body.String()) })
		})
	}
}

func TestPathsAndWhoMayRead(t *testing.T) {
	const profile, group = "org.3gpp.mcptt.user-profile/users/", "org.openmobilealliance.groups/global/"
	s := newSite()
	for _, c := range []struct {
		reader, path string
		status       int
	}{
		{alice, profile + alice + "/mcptt-user-profile-1.xml", 200},
		{alice, profile + "sip%3Aalice%40X.org/mcptt-user-profile", 200},
		{alice, profile + alice, 200},
		{alice, group + "byGroup/" + fire, 200},
		{"", "org.3gpp.mcptt.ue-init-config/users/sip:urn:uuid:1/urn:uuid:1", 200},
		{"", profile + alice, 403},
		{"", "org.3gpp.mcptt.service-config/global/service-config.xml", 403},
		{"nonsense", profile + alice, 403},
		{"sip:gone@x.org", "org.3gpp.mcptt.service-config/global/service-config.xml", 403},
		{bob, profile + alice, 403},
		{bob, "org.3gpp.mcptt.ue-config/users/" + alice + "/1", 403},
		{carol, group + "byGroupID/" + fire, 403},
		{carol, group + "byGroupID/sip:none@x.org", 403},
		{alice, group + "byGroupID/" + fire + "/~~/group", 404},
		{alice, "xcap-caps/global/index", 404},
	} {
		if w := s.request(http.MethodGet, c.reader, c.path, ""); w.Code != c.status {
			t.Errorf("%s as %q: %d, want %d: %s", c.path, c.reader, w.Code, c.status, w.Body)
		}
	}
	if w := s.request(http.MethodPut, alice, profile+alice, ""); w.Code != http.StatusMethodNotAllowed {
		t.Errorf("PUT: %d", w.Code)
	}
	tag := s.get(alice, UserProfile, alice).Header().Get("ETag")
	for known, status := range map[string]int{tag: 304, strings.Trim(tag, `"`): 304, `"old", ` + tag: 304, `"old"`: 200} {
		if w := s.request(http.MethodGet, alice, profile+alice, known); w.Code != status {
			t.Errorf("If-None-Match: %s got %d", known, w.Code)
		}
	}
	s.Login = func(context.Context) (string, string, error) { return "", "", errors.New("down") }
	if w := s.get("", InitialConfig, "1"); w.Code != http.StatusServiceUnavailable {
		t.Errorf("with the provider down: %d", w.Code)
	}
}

func TestAMemberAsOneOfEveryoneFindsThemselvesListed(t *testing.T) {
	s := newSite()
	s.apply(core.Changes{Groups: []mc.Group{{ID: all, Members: []mc.UserID{"sip:*@x.org", alice}}}})
	if got := s.get(carol, Groups, all).Body.String(); !strings.Contains(got, carol) || !strings.Contains(got, alice) || strings.Contains(got, "*") || strings.Contains(got, bob) {
		t.Error(got)
	}
}

func (s *site) etags(l *Library) map[string]string {
	tags := map[string]string{}
	for _, reader := range []mc.UserID{alice, bob, carol} {
		for _, selector := range []Selector{{UserProfile, string(reader)}, {UEConfig, "1"}, {ServiceConfig, ""}, {Groups, fire}, {Groups, ems}, {Groups, all}, {Groups, merge}} {
			document, _ := l.Get(context.Background(), reader, selector)
			tags[fmt.Sprint(reader, selector)] = document.ETag
		}
	}
	return tags
}

func TestTheCacheAgreesWithAFreshLibraryAfterEachChange(t *testing.T) {
	s := newSite()
	change := func(c core.Changes) func() { return func() { s.apply(c) } }
	for i, step := range []func(){
		change(core.Changes{Users: []mc.User{{ID: bob, Name: "Bob"}}}),
		change(core.Changes{Groups: []mc.Group{{ID: ems, Members: []mc.UserID{carol}}}}),
		change(core.Changes{Groups: []mc.Group{{ID: all, Members: []mc.UserID{"sip:*@x.org"}}}}),
		func() { s.merge(fire, ems) },
		change(core.Changes{Groups: []mc.Group{{ID: ems, Name: "EMS"}}}),
		func() {
			s.temporary = core.Regroup{}
			s.See(core.Event{Kind: core.RegroupRemoved, Group: merge})
		},
		change(core.Changes{RemovedGroups: []mc.GroupID{all}}),
		change(core.Changes{RemovedUsers: []mc.UserID{bob}}),
	} {
		before := s.etags(s.Library)
		step()
		if got, want := s.etags(s.Library), s.etags(&Library{Config: s.Config}); !maps.Equal(got, want) || maps.Equal(got, before) {
			t.Errorf("step %d:\nwas  %v\ngot  %v\nwant %v", i, before, got, want)
		}
	}
}

func TestAChangeRemakesOnlyWhatRestsOnIt(t *testing.T) {
	s := newSite()
	read := func() int {
		s.reads = 0
		for _, reader := range []string{alice, bob} {
			s.get(reader, UserProfile, reader)
			s.get(reader, Groups, fire)
		}
		return s.reads
	}
	read()
	s.apply(core.Changes{Users: []mc.User{{ID: carol, Name: "Carol"}}, Groups: []mc.Group{{ID: all, Members: []mc.UserID{carol}}}})
	if n := read(); n != 0 {
		t.Errorf("an unrelated change cost %d reads of the directory", n)
	}
	s.merge(fire, ems)
	if n := read(); n != 4 { // the group, as itself and as its one constituent, and two members; not once for each reader
		t.Errorf("a temporary group cost %d reads", n)
	}
}

func FuzzParse(f *testing.F) {
	for auid := range mediaTypes {
		f.Add(Selector{auid, "sip:a/b%@x.org"}.Path())
	}
	f.Fuzz(func(t *testing.T, path string) {
		if selector, ok := Parse(path); ok {
			if again, ok := Parse(selector.Path()); !ok || again.AUID != selector.AUID {
				t.Errorf("%q became %q", path, selector.Path())
			}
		}
	})
}
