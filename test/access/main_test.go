// Package access checks a node's guards from outside: who may do what, where
// its packets can be made to go, and how much one peer can take.
package access

import (
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"regexp"
	"strconv"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

const (
	county, city, state = "county.example.org", "city.example.org", "state.example.org"

	alice, bob, carol, mallory = "sip:alice@" + county, "sip:bob@" + county, "sip:carol@" + county, "sip:mallory@" + county
	fire, ems, roads, incident = "sip:fire@" + county, "sip:ems@" + county, "sip:roads@" + county, "sip:incident@" + county
	commander                  = "sip:commander@" + county
	cid, cityFire              = "sip:cid@" + city, "sip:fire@" + city

	participating, controlling, nonControlling = "sip:participating@" + county, "sip:controlling@" + county, "sip:non-controlling@" + county
)

// site is a node with a cast. Alice may do everything. Bob is in her groups and
// may do next to nothing. Mallory may do much, but is in no group. City and state are partners.
type site struct {
	*rig.System
	t                          testing.TB
	alice, bob, carol, mallory *peer
	city, state                *peer
}

const members = `["` + alice + `", "` + bob + `", "` + carol + `", "sip:*@` + city + `"]`

const directory = `
partners:
  - {domain: ` + city + `, address: "udp://%s"}
  - {domain: ` + state + `, address: "udp://%s"}
groups:
  - {id: "` + fire + `", type: chat, members: ` + members + `}
  - {id: "` + ems + `", members: ` + members + `}
  - {id: "` + roads + `", members: ` + members + `}
  - {id: "` + incident + `", preconfigured_only: true}
users:
  - {id: "` + alice + `", password: secret, allow: [regroup, emergency, remote-affiliation, force-answer], aliases: ["` + commander + `"]}
  - {id: "` + bob + `", password: secret, deny: [private-call, broadcast, conference-state]}
  - {id: "` + carol + `", password: secret}
  - {id: "` + mallory + `", password: secret, allow: [emergency]}
`

// plan returns a site that has yet to start, and its configuration, which ends in the list of users.
func plan(t testing.TB) (*site, string) {
	s := &site{System: rig.NewSystem(t, county), t: t}
	s.SIP = "partner_timeout: 1m" // for a loaded machine
	s.city, s.state = s.dial("udp", rig.Host(), "sip:controlling@"+city), s.dial("udp", rig.Host(), "sip:controlling@"+state)
	return s, fmt.Sprintf(directory, s.city.address(), s.state.address())
}

// start makes the test a parallel one.
func start(t *testing.T, more string) *site {
	t.Parallel()
	s, yaml := plan(t)
	s.Start(yaml + more)
	return s.gather()
}

// gather registers the users.
func (s *site) gather() *site {
	s.alice, s.bob, s.carol, s.mallory = s.phone("udp", alice), s.phone("udp", bob), s.phone("udp", carol), s.phone("udp", mallory)
	for _, partner := range []string{city, state} {
		s.Await("/v1/partners", rig.Object{"domain": partner, "state": "up"})
	}
	return s
}

func (s *site) phone(network, user string) *peer {
	p := s.dial(network, rig.Host(), user)
	p.withPassword(user, rig.Password, registration(user)).is(200)
	return p
}

// unchanged checks that the API shows the same after act as before.
func (s *site) unchanged(t *testing.T, act func(), lists ...string) {
	t.Helper()
	before := s.snapshot(lists...)
	act()
	if diff := cmp.Diff(before, s.snapshot(lists...)); diff != "" {
		t.Errorf("refused requests changed the state (-before +after):\n%s", diff)
	}
}

func (s *site) snapshot(more ...string) map[string][]rig.Object {
	all := map[string][]rig.Object{}
	for _, list := range append(more, "registrations", "affiliations", "regroups", "calls", "emergencies") {
		all[list] = s.List("/v1/"+list, nil)
	}
	return all
}

func (s *site) web() netip.AddrPort { return netip.AddrPortFrom(s.Host, 8080) }

// awaitDrops waits for a count of discarded sip or media packets.
func (s *site) awaitDrops(kind, cause string, want int) {
	s.t.Helper()
	count := regexp.MustCompile(fmt.Sprintf(`crosspatch_%s_drops_total\{cause="%s"\} (\d+)`, kind, cause))
	rig.Eventually(s.t, fmt.Sprintf("%d %s drops for %s", want, kind, cause), func() bool {
		res := s.browser(rig.Host()).send(rig.Token, http.MethodGet, "/metrics", "")
		defer res.Body.Close()
		text, err := io.ReadAll(res.Body)
		rig.Must(s.t, err)
		match := count.FindSubmatch(text)
		return match != nil && string(match[1]) == strconv.Itoa(want)
	})
}
