package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/configs"
)

func TestInitWritesFreshSecretsOnce(t *testing.T) {
	path := filepath.Join(t.TempDir(), "c.yaml")
	fails(t, "not a domain name", "init", "-c", path, "--domain", "two words")
	succeeds(t, "crosspatch serve", "init", "-c", path, "--domain", "mine.example")
	fails(t, "already exists", "init", "-c", path)
	c, err := configs.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	secrets := map[configs.Secret]bool{c.API.Tokens[0].Token: true, c.Users[0].Password: true, c.Users[1].Password: true}
	if info, _ := os.Stat(path); info.Mode() != 0o600 || len(secrets) != 3 || c.Warnings() != nil {
		t.Errorf("mode %v, %d different secrets, warnings: %v", info.Mode(), len(secrets), c.Warnings())
	}

	editFile(t, path, `# (talkgroups:|links:|  )`, "$1")
	succeeds(t, "mine.example with 2 users, 3 groups, 1 link and 0 partners", "check", "-c", path)
	editFile(t, path, "02.ad5.bee07", "two")
	fails(t, "links[0].local_rfss", "check", "-c", path)
}
