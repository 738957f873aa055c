package links

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// site is an all-in-one system, with the users alice (radio ID 7001) and bob, who are members of every group.
type site struct {
	*rig.System
	t *testing.T
}

const aliceRadio = 7001

func newSite(t *testing.T) *site {
	t.Parallel()
	return &site{rig.NewSystem(t, "county.example.org"), t}
}

// plan is the rest of a configuration. Each group has its name and its talkgroups, as in "fire town/101 hill/1".
type plan struct {
	links, groups []string
	more          string
}

func users(s *rig.System) string {
	return fmt.Sprintf("users:\n  - {id: %q, name: Alice, password: %s, radio_id: %d, allow: [emergency, cancel-emergency]}\n  - {id: %q, password: %[2]s}\n",
		s.ID("alice"), rig.Password, aliceRadio, s.ID("bob"))
}

func talkgroups(names []string) string {
	var entries []string
	for _, name := range names {
		link, id, _ := strings.Cut(name, "/")
		entries = append(entries, fmt.Sprintf("{link: %s, id: %s}", link, id))
	}
	return "[" + strings.Join(entries, ", ") + "]"
}

func (s *site) yaml(p plan) string {
	yaml := users(s.System) + fmt.Sprintf("links: [%s]\ngroups:\n  - {id: %q, preconfigured_only: true}\n", strings.Join(p.links, ", "), s.ID("incident"))
	for _, group := range p.groups {
		words := strings.Fields(group)
		yaml += fmt.Sprintf("  - {id: %q, members: [%q], talkgroups: %s}\n", s.ID(words[0]), s.ID("*"), talkgroups(words[1:]))
	}
	return yaml + p.more
}

// start returns once the links are up.
func (s *site) start(p plan) {
	s.t.Helper()
	s.Start(s.yaml(p))
	s.AwaitNone("/v1/links", rig.Object{"state": "down"})
}

func (s *site) phone(name, group string) *rig.Phone {
	s.t.Helper()
	return s.Phone(name).Join(s.ID(group))
}

func (s *site) awaitLog(text string, times int) {
	s.t.Helper()
	rig.Eventually(s.t, fmt.Sprintf("the log to say %q", text), func() bool { return strings.Count(s.Log(), text) >= times })
}

// ends are the addresses of a link and of its peer, known before either runs.
type ends struct{ link, peer netip.AddrPort }

func newEnds() ends {
	return ends{netip.AddrPortFrom(rig.Host(), 5071), netip.AddrPortFrom(rig.Host(), 5070)}
}

func (e ends) entry(name, kind, keys string) string {
	return fmt.Sprintf("{name: %s, type: %s, address: %q, listen: %q, radio_id: %d, %s}", name, kind, e.peer, e.link, rig.GatewayRadio, keys)
}

// meanwhile runs f beside the test. The function that it returns waits for f's result.
func meanwhile(t *testing.T, f func() error) (wait func() error) {
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		err = f()
	}()
	t.Cleanup(func() { <-done })
	return func() error {
		<-done
		return err
	}
}
