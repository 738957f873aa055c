package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestBackupOfARunningServerRestores(t *testing.T) {
	s, backup := initAndServe(t), filepath.Join(t.TempDir(), "backup")
	editFile(t, s.path, `listen: 127\.0\.0\.1:0`, "listen: "+strings.TrimPrefix(s.root, "http://"))
	s.expect("POST", "/v1/groups", `{"id": "sip:made@crosspatch.example.org"}`, 201)
	succeeds(t, "Wrote", "backup", "-c", s.path, backup)
	fails(t, "already exists", "backup", "-c", s.path, backup)
	fails(t, "stop the server", "restore", "-c", s.path, backup)
	if info, err := os.Stat(backup); err != nil || info.Mode() != 0o600 {
		t.Errorf("the backup is %v, %v", info, err)
	}

	editFile(t, s.path, `\./data`, "./elsewhere")
	fails(t, "not written by Crosspatch", "restore", "-c", s.path, s.path)
	succeeds(t, "Restored", "restore", "-c", s.path, backup)
	succeeds(t, "sip:made@", "backup", "-c", s.path, "-")
}
