package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/dvmsim"
	"github.com/crosspatch-iwf/crosspatch/node"
)

const apiSettings = `
domain: county.test
sip: {listen: ["udp://127.0.0.1:0"]}
api:
  listen: %s
  tokens: [{role: viewer, token: the-token-of-a-viewer}, {role: admin, token: the-token-of-an-admin}]
groups:
  - {id: "sip:fire@county.test", talkgroups: [{link: town, id: 101}]}
  - {id: "sip:ems@county.test"}
  - {id: "sip:incident@county.test", preconfigured_only: true}
links:
  - {name: town, type: dvm, address: %q, peer_id: 1, password: secret, preconfigured_group: "sip:incident@county.test"}
`

// serveAPI runs a node whose crosspatch.yaml is in the working directory, and returns its URL.
func serveAPI(t *testing.T) string {
	t.Chdir(t.TempDir())
	t.Setenv(tokenVariable, "")
	network, err := dvmsim.Start(dvmsim.Config{Password: "secret"})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(network.Close)
	config, err := configs.Parse(fmt.Appendf(nil, apiSettings, "127.0.0.1:0", network.Address()))
	if err != nil {
		t.Fatal(err)
	}
	n, err := node.Start(t.Context(), config, zerolog.Nop())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { n.Close() })
	fileWith(t, "crosspatch.yaml", fmt.Sprintf(apiSettings, strings.TrimPrefix(n.APIURL(), "http://"), network.Address()))
	return n.APIURL()
}

func fileWith(t *testing.T, name, text string) string {
	if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return name
}

func TestCommandsFindTheServerAndAToken(t *testing.T) {
	url := serveAPI(t)
	succeeds(t, "town  dvm", "status")
	fails(t, "--url and a token", "status", "--config", filepath.Join(t.TempDir(), "none.yaml"))
	fails(t, "needs a token", "status", "--url", url)
	fails(t, "is not http://", "status", "--url", "localhost:80", "--token", "x")
	fails(t, "unauthenticated", "status", "--url", url, "--token", "wrong")
	succeeds(t, `"domain": "county.test"`, "status", "--json", "--url", url+"/", "--token-file", fileWith(t, "token", "\ufeffthe-token-of-a-viewer\r\n"))
	t.Setenv(tokenVariable, "the-token-of-a-viewer")
	succeeds(t, "There are no regroups.", "regroup", "list", "--url", url)
	fails(t, "forbidden", "regroup", "create", "--talkgroups", "town:101")
}

func TestRegroupAndImportCommands(t *testing.T) {
	serveAPI(t)
	list := fileWith(t, "list.csv", "Decimal,Alpha Tag\n300,Parks\n")
	succeeds(t, "create  sip:town-tg300-group@county.test  Parks", "import", "talkgroups", list, "--link", "town", "--dry-run")
	succeeds(t, "1 created", "import", "talkgroups", list, "--link", "town")
	fails(t, `line 2, column Decimal: "3x"`, "import", "talkgroups", fileWith(t, "bad.csv", "Decimal,Alpha Tag\n3x,Parks\n"), "--link", "town")
	fails(t, "invalid argument", "import", "groups", list, "--link", "town")

	succeeds(t, "would form", "regroup", "create", "fire", "ems", "--preconfigured-group", "incident", "--dry-run")
	succeeds(t, "sip:storm@county.test  active", "regroup", "create", "--talkgroups", "town:101,town:300", "--id", "storm")
	fails(t, "LINK:NUMBER", "regroup", "create", "--talkgroups", "101")
	fails(t, "unknown command", "regroup", "delete")
	fails(t, "unknown command", "completion", "csh")
	var refusal struct{ Reason string }
	out, err := runCommand(t, "regroup", "create", "fire", "ems", "--preconfigured-group", "incident", "--json")
	if err == nil || json.Unmarshal([]byte(out), &refusal) != nil || refusal.Reason != "group-already-regrouped" {
		t.Errorf("a refusal gave %v, and printed %q", err, out)
	}
	succeeds(t, `"origin_name": "admin"`, "regroup", "list", "--json")
	succeeds(t, "sip:fire@county.test sip:town-tg300-group@county.test", "status")
	succeeds(t, "Cancelled sip:storm@county.test", "regroup", "cancel", "storm")
	fails(t, "unknown-regroup", "regroup", "cancel", "storm")
}
