//go:build linux

package main

import (
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// system is one server, with default settings and a store on disk.
type system struct {
	*process
	t      *trial
	name   string
	host   netip.Addr
	dir    string
	users  []string // entries of the configuration, like groups
	groups []string
	more   string // further top-level YAML
}

func (t *trial) newSystem(name string) *system {
	return &system{t: t, name: name, host: rig.Host(), dir: t.tempDir()}
}

func (s *system) domain() string        { return s.name + ".example.org" }
func (s *system) id(name string) string { return "sip:" + name + "@" + s.domain() }

func (s *system) address(transport string) string {
	return transport + "://" + netip.AddrPortFrom(s.host, 5060).String()
}

// addUsers declares n users, and returns their names. Keys are added to each entry.
func (s *system) addUsers(prefix string, n int, keys string) (names []string) {
	for i := range n {
		names = append(names, fmt.Sprintf("%s-%d", prefix, i))
		s.users = append(s.users, fmt.Sprintf("id: %q, password: %s%s", s.id(names[i]), rig.Password, keys))
	}
	return names
}

// addGroup declares a group that is open to every user, and whose talkers are not cut short.
func (s *system) addGroup(name, keys string) string {
	s.groups = append(s.groups, fmt.Sprintf("id: %q, members: [%q], talk_time: 10m%s", s.id(name), s.id("*"), keys))
	return s.id(name)
}

// addTeam declares a group, and n users who are affiliated to it as they register.
func (s *system) addTeam(name string, n int, groupKeys string) (group string, members []string) {
	group = s.addGroup(name, groupKeys)
	return group, s.addUsers(name, n, fmt.Sprintf(", allow: [emergency], implicit_affiliations: [%q]", group))
}

// start returns once the server is ready. After a kill it starts again on the same store.
func (s *system) start() {
	var yaml strings.Builder
	fmt.Fprintf(&yaml, "domain: %s\nsip: {listen: [%q, %q]}\nmedia: {ports: 20000-29999}\napi: {listen: %q, tokens: [{role: admin, token: %s}]}\n%s\n",
		s.domain(), s.address("udp"), s.address("tcp"), netip.AddrPortFrom(s.host, 8080), rig.Token, s.more)
	for key, entries := range map[string][]string{"users": s.users, "groups": s.groups} {
		if len(entries) > 0 {
			fmt.Fprintf(&yaml, "%s:\n  - {%s}\n", key, strings.Join(entries, "}\n  - {"))
		}
	}
	path := filepath.Join(s.dir, "crosspatch.yaml")
	s.t.check(os.WriteFile(path, []byte(yaml.String()), 0o600), "writing the configuration")
	s.process = s.t.launch(s.dir, s.command(path))
	s.await(func() bool {
		_, err := s.try(http.MethodGet, "/readyz", "")
		return err == nil
	})
}

func (s *system) command(config string) *exec.Cmd {
	if s.t.server != "" && s.t.profiles == "" {
		return exec.Command(s.t.server, "serve", "--config", config)
	}
	self, err := os.Executable()
	s.t.check(err, "finding this program")
	cmd := exec.Command(self)
	cmd.Env = append(os.Environ(), configVariable+"="+config)
	if s.t.profiles != "" {
		s.t.check(os.MkdirAll(s.t.profiles, 0o750), "making the profiles' folder")
		cmd.Env = append(cmd.Env, profileVariable+"="+filepath.Join(s.t.profiles, s.t.row+"-"+s.name))
	}
	return cmd
}

func (s *system) try(method, path, body string) ([]byte, error) {
	req, err := http.NewRequestWithContext(s.t.ctx, method, fmt.Sprintf("http://%s%s", netip.AddrPortFrom(s.host, 8080), path), strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Authorization", "Bearer "+rig.Token)
	req.Close = true
	res, err := (&http.Transport{DisableCompression: true}).RoundTrip(req) // never through a proxy
	if err != nil {
		return nil, err
	}
	defer res.Body.Close()
	answer, err := io.ReadAll(res.Body)
	if res.StatusCode >= http.StatusMultipleChoices {
		return nil, fmt.Errorf("%s: %s", res.Status, answer)
	}
	return answer, err
}

func (s *system) rest(method, path, body string) []byte {
	answer, err := s.try(method, path, body)
	s.t.check(err, method+" "+path)
	return answer
}

// lists reports whether a list has an item in a state.
func (s *system) lists(path, state string) bool {
	return strings.Contains(string(s.rest(http.MethodGet, path, "")), `"state":"`+state+`"`)
}

// allocations counts the objects that the server has allocated, those for answering this included.
func (s *system) allocations() float64 {
	return s.t.number(s.rest(http.MethodGet, "/metrics", ""), `(?m)^go_memstats_mallocs_total (\S+)`)
}
