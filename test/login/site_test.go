// Package login_test brings clients up against a whole node, over real sockets.
package login_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/node"
)

const (
	alice, bob = "sip:alice@county.example.org", "sip:bob@county.example.org"
	fire, ems  = "sip:fire@county.example.org", "sip:ems@county.example.org"
	adminToken = "an-administrators-token"
	builtIn    = "{built_in: true}"
)

const settings = `
domain: county.example.org
data_dir: %s
sip: {listen: ["udp://127.0.0.1:0", "tcp://127.0.0.1:0"]}
api: {listen: "127.0.0.1:0", tokens: [{role: admin, token: ` + adminToken + `}]}
login: %s
users:
  - {id: "` + alice + `", name: Alice, password: alice-secret, allow: [regroup, emergency]}
  - {id: "` + bob + `", name: Bob, password: bob-secret, implicit_affiliations: ["` + fire + `"]}
groups:
  - {id: "` + fire + `", name: Fire, members: ["` + alice + `", "` + bob + `"]}
  - {id: "` + ems + `", type: chat, members: ["` + alice + `"]}
  - {id: "sip:incident@county.example.org", preconfigured_only: true}
`

type site struct {
	*node.Node
	t   *testing.T
	ctx context.Context
}

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func contains(t *testing.T, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in:\n%s", want, text)
		}
	}
}

func refused(t *testing.T, err error, status, warning int) {
	t.Helper()
	if refusal, ok := errors.AsType[*client.Refusal](err); !ok || refusal.Status != status || refusal.Warning.Code != warning {
		t.Errorf("got %v, want %d with warning %d", err, status, warning)
	}
}

func start(t *testing.T, login string) *site { return startIn(t, t.TempDir(), login) }

func startIn(t *testing.T, dataDir, login string) *site {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	config := must(configs.Parse(fmt.Appendf(nil, settings, dataDir, login)))(t)
	n := must(node.Start(ctx, config, zerolog.Nop()))(t)
	t.Cleanup(func() { must(0, n.Close())(t) })
	return &site{n, t, ctx}
}

func (s *site) documents(tokens func(context.Context) (string, error)) client.Documents {
	return client.Documents{Root: s.LoginURL() + "/xcap", TokenSource: tokens}
}

func (s *site) logIn(name string) *client.Login {
	s.t.Helper()
	provider := must(s.documents(nil).Provider(s.ctx))(s.t)
	return must(client.LogIn(s.ctx, client.LoginConfig{Provider: provider, Username: name, Password: name + "-secret"}))(s.t)
}

func (s *site) open(cfg client.Config) *client.Client {
	s.t.Helper()
	if cfg.Server == "" {
		cfg.Server = s.SIPAddresses()[0]
	}
	c := must(client.Open(s.ctx, cfg))(s.t)
	s.t.Cleanup(func() { c.Close() })
	return c
}

func (s *site) dial(cfg client.Config) *client.Client {
	s.t.Helper()
	c := s.open(cfg)
	must(0, c.Register(s.ctx))(s.t)
	return c
}

func (s *site) request(method, url, body string) (int, string) {
	s.t.Helper()
	req := must(http.NewRequestWithContext(s.ctx, method, url, strings.NewReader(body)))(s.t)
	req.Header.Set("Authorization", "Bearer "+adminToken)
	req.Header.Set("Content-Type", "application/json")
	res, err := http.DefaultClient.Do(req)
	if err != nil {
		s.t.Fatal(err)
	}
	defer res.Body.Close()
	return res.StatusCode, string(must(io.ReadAll(res.Body))(s.t))
}

func (s *site) rest(method, path, body string) string {
	s.t.Helper()
	status, answer := s.request(method, s.APIURL()+path, body)
	if status/100 != 2 {
		s.t.Fatalf("%s %s: %d %s", method, path, status, answer)
	}
	return answer
}

func fixed(token string) func(context.Context) (string, error) {
	return func(context.Context) (string, error) { return token, nil }
}
