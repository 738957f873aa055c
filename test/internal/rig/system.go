// Package rig sets up whole systems for flow tests: real nodes, MCPTT clients
// and simulated radio networks, on loopback sockets.
package rig

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/node"
)

// Patience bounds every wait. It is long, since a passing test never waits it out.
const Patience = 30 * time.Second

// Token is the administrator's, on every system.
const Token = "the-flow-tests-admin-token"

// Context returns a context for one wait.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	t.Cleanup(cancel)
	return ctx
}

// Host returns a loopback address that nothing else uses, so that a system can
// have fixed ports and partners can tell each other apart by address.
func Host() netip.Addr {
	var random [3]byte
	_, _ = rand.Read(random[:])
	return netip.AddrFrom4([4]byte{127, 1 + random[0]%254, random[1], 1 + random[2]%254})
}

// System is one Crosspatch node.
type System struct {
	Domain string
	Host   netip.Addr
	Node   *node.Node
	// SIP and API are lines to add under those keys of the configuration.
	SIP, API string
	// Listen holds SIP addresses besides the usual two, and before them.
	Listen []string
	// Tokens are entries of api.tokens besides the administrator's.
	Tokens []string

	t    testing.TB
	dir  string
	yaml string
	log  logBuffer
	http http.Client
}

// NewSystem gives a system its address, so that others can name it before it starts.
func NewSystem(t testing.TB, domain string) *System {
	s := &System{Domain: domain, Host: Host(), t: t, dir: t.TempDir()}
	s.http.Transport = &http.Transport{}
	t.Cleanup(func() {
		s.Stop()
		if strings.Contains(s.Log(), " recovered ") {
			t.Errorf("%s recovered from a panic", domain)
		}
		if t.Failed() {
			t.Logf("log of %s:\n%s", domain, s.Log())
		}
	})
	return s
}

// ID returns the ID of a user or group homed in the system.
func (s *System) ID(name string) string { return "sip:" + name + "@" + s.Domain }

// Address returns where it serves SIP on a transport, udp or tcp.
func (s *System) Address(transport string) string {
	return transport + "://" + netip.AddrPortFrom(s.Host, 5060).String()
}

// AsPartner returns the entry by which another system knows this one. Keys are added to it.
func (s *System) AsPartner(keys string) string {
	return entry(fmt.Sprintf("domain: %s, address: %q, probe_interval: 500ms", s.Domain, s.Address("tcp")), keys)
}

func entry(base, more string) string {
	if more != "" {
		base += ", " + more
	}
	return "{" + base + "}"
}

// Start runs the system with the rest of its configuration: users, groups, links and partners.
func (s *System) Start(yaml string) *System {
	s.t.Helper()
	var err error
	if s.Node, err = node.Start(Context(s.t), s.config(yaml), s.logger()); err != nil {
		s.t.Fatal(err)
	}
	return s
}

// Reload changes the configuration of the running system.
func (s *System) Reload(yaml string) {
	s.t.Helper()
	if err := s.Node.Reload(s.config(yaml)); err != nil {
		s.t.Fatal(err)
	}
}

// YAML returns what Start or Reload was last given.
func (s *System) YAML() string { return s.yaml }

// ConfigFile writes the whole configuration, for Start or for a process, and returns its path.
func (s *System) ConfigFile(yaml string) string {
	s.t.Helper()
	s.yaml = yaml
	path := filepath.Join(s.dir, "crosspatch.yaml")
	tokens := append([]string{"{name: test, role: admin, token: " + Token + "}"}, s.Tokens...)
	listen, _ := json.Marshal(append(slices.Clone(s.Listen), s.Address("udp"), s.Address("tcp")))
	whole := fmt.Sprintf("domain: %s\nlog: {level: debug}\nsip:\n  listen: %s\n  %s\napi:\n  listen: %q\n  %s\n  tokens: [%s]\n%s\n",
		s.Domain, listen, s.SIP, netip.AddrPortFrom(s.Host, 8080), s.API, strings.Join(tokens, ", "), yaml)
	if err := os.WriteFile(path, []byte(whole), 0o600); err != nil {
		s.t.Fatal(err)
	}
	return path
}

func (s *System) config(yaml string) *configs.Config {
	s.t.Helper()
	config, err := configs.Load(s.ConfigFile(yaml))
	if err != nil {
		s.t.Fatal(err)
	}
	return config
}

// Stop shuts the system down, if it is running.
func (s *System) Stop() {
	s.http.CloseIdleConnections()
	if s.Node != nil {
		if err := s.Node.Close(); err != nil {
			s.t.Errorf("closing %s: %v", s.Domain, err)
		}
		s.Node = nil
	}
}

// Restart stops the system and starts it again on the same store.
func (s *System) Restart() {
	s.t.Helper()
	s.Stop()
	s.Start(s.yaml)
}

type logBuffer struct {
	sync.Mutex
	bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.Lock()
	defer b.Unlock()
	return b.Buffer.Write(p)
}

func init() { zerolog.TimeFieldFormat = time.RFC3339Nano }

func (s *System) logger() zerolog.Logger {
	return zerolog.New(zerolog.ConsoleWriter{Out: &s.log, NoColor: true, TimeFormat: "04:05.000"}).With().Timestamp().Logger()
}

// Log returns all that the system has logged.
func (s *System) Log() string {
	s.log.Lock()
	defer s.log.Unlock()
	return s.log.String()
}

// Object is a JSON object, as an outside program sees it.
type Object map[string]any

// Has reports whether the object has these values, each compared as text.
func (o Object) Has(want Object) bool {
	for key, value := range want {
		if fmt.Sprint(o[key]) != fmt.Sprint(value) {
			return false
		}
	}
	return true
}

// Request calls the REST API as the administrator. The body may be nil.
func (s *System) Request(method, path string, body Object) (status int, answer Object) {
	s.t.Helper()
	return s.RequestAs(Token, method, path, body)
}

// RequestAs calls the REST API with a token.
func (s *System) RequestAs(token, method, path string, body Object) (status int, answer Object) {
	s.t.Helper()
	var content io.Reader
	if body != nil {
		data, _ := json.Marshal(body)
		content = bytes.NewReader(data)
	}
	req, err := http.NewRequestWithContext(Context(s.t), method, fmt.Sprintf("http://%s%s", netip.AddrPortFrom(s.Host, 8080), path), content)
	if err != nil {
		s.t.Fatal(err)
	}
	req.Header.Set("Authorization", "Bearer "+token)
	req.Header.Set("Content-Type", "application/json")
	res, err := s.http.Do(req)
	if err != nil {
		s.t.Fatal(err)
	}
	defer res.Body.Close()
	decoder := json.NewDecoder(res.Body)
	decoder.UseNumber()
	_ = decoder.Decode(&answer) // some answers have no body
	return res.StatusCode, answer
}

// Expect calls the REST API, and fails the test unless it answers with the status.
func (s *System) Expect(status int, method, path string, body Object) Object {
	s.t.Helper()
	got, answer := s.Request(method, path, body)
	if got != status {
		s.t.Fatalf("%s %s on %s = %d %v, want %d", method, path, s.Domain, got, answer, status)
	}
	return answer
}

// List returns the items of a list that have the given values.
func (s *System) List(path string, match Object) []Object {
	s.t.Helper()
	items, _ := s.Expect(http.StatusOK, http.MethodGet, path, nil)["items"].([]any)
	var matching []Object
	for _, item := range items {
		if object, ok := item.(map[string]any); ok && Object(object).Has(match) {
			matching = append(matching, object)
		}
	}
	return matching
}

// Await waits until a list has an item with the given values, and returns it.
func (s *System) Await(path string, match Object) Object {
	s.t.Helper()
	var found []Object
	Eventually(s.t, fmt.Sprintf("%s of %s to have %v", path, s.Domain, match), func() bool {
		found = s.List(path, match)
		return len(found) > 0
	})
	return found[0]
}

// AwaitNone waits until a list has no item with the given values.
func (s *System) AwaitNone(path string, match Object) {
	s.t.Helper()
	Eventually(s.t, fmt.Sprintf("%s of %s to lose %v", path, s.Domain, match), func() bool { return len(s.List(path, match)) == 0 })
}

// Eventually waits for state that an outside program can only poll.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	ticker := time.NewTicker(25 * time.Millisecond)
	defer ticker.Stop()
	for deadline := time.Now().Add(Patience); !holds(); <-ticker.C {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
