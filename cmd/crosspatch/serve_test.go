package main

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/configs"
)

func runCommand(t *testing.T, args ...string) (string, error) {
	var out strings.Builder
	root := rootCommand()
	root.SetArgs(args)
	root.SetOut(&out)
	root.SetErr(&out)
	err := root.ExecuteContext(t.Context())
	return out.String(), err
}

func succeeds(t *testing.T, says string, args ...string) {
	t.Helper()
	if out, err := runCommand(t, args...); err != nil || !strings.Contains(out, says) {
		t.Fatalf("%v: %v, and printed %q; want %q", args, err, out, says)
	}
}

func fails(t *testing.T, says string, args ...string) {
	t.Helper()
	if _, err := runCommand(t, args...); err == nil || !strings.Contains(err.Error(), says) {
		t.Fatalf("%v: %v; want %q", args, err, says)
	}
}

func editFile(t *testing.T, path, pattern, replacement string) {
	t.Helper()
	data, err := os.ReadFile(path)
	if err == nil {
		err = os.WriteFile(path, regexp.MustCompile(pattern).ReplaceAll(data, []byte(replacement)), 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
}

// served is `crosspatch serve` on the file that `crosspatch init` wrote, with free ports.
type served struct {
	t          *testing.T
	path, root string
	token      configs.Secret
	lines      chan map[string]any
	stop       func() error
}

func initAndServe(t *testing.T) *served {
	s := &served{t: t, path: filepath.Join(t.TempDir(), "c.yaml"), lines: make(chan map[string]any, 1000)}
	succeeds(t, "Wrote", "init", "-c", s.path)
	editFile(t, s.path, `:(5060|8080)`, ":0")
	config, err := configs.Load(s.path)
	if err != nil {
		t.Fatal(err)
	}
	logs, logTo := io.Pipe()
	go func() {
		defer close(s.lines)
		for scanner := bufio.NewScanner(logs); scanner.Scan(); {
			var line map[string]any
			if json.Unmarshal(scanner.Bytes(), &line) == nil {
				s.lines <- line
			}
		}
	}()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	ended := make(chan error, 1)
	go func() {
		ended <- serve(ctx, s.path, logTo)
		close(ended)
		logTo.Close()
	}()
	s.stop = func() error {
		cancel()
		return <-ended
	}
	t.Cleanup(func() { _ = s.stop() })
	s.root, s.token = s.logged("serving")["api"].(string), config.API.Tokens[0].Token
	return s
}

func (s *served) logged(message string) map[string]any {
	s.t.Helper()
	for line := range s.lines {
		if text, _ := line["message"].(string); strings.Contains(text, message) {
			return line
		}
	}
	s.t.Fatalf("the server ended without logging %q: %v", message, s.stop())
	return nil
}

func (s *served) expect(method, path, body string, want int) {
	s.t.Helper()
	request, _ := http.NewRequest(method, s.root+path, strings.NewReader(body))
	request.Header.Set("Authorization", "Bearer "+string(s.token))
	request.Header.Set("Content-Type", "application/json")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		s.t.Fatal(err)
	}
	defer response.Body.Close()
	if response.StatusCode != want {
		s.t.Fatalf("%s %s: %s, want %d", method, path, response.Status, want)
	}
}

func (s *served) hangUp() {
	if err := syscall.Kill(os.Getpid(), syscall.SIGHUP); err != nil {
		s.t.Fatal(err)
	}
}

func TestServeReloadsAndTellsSystemd(t *testing.T) {
	systemd, err := net.ListenPacket("unixgram", filepath.Join(t.TempDir(), "n"))
	if err != nil {
		t.Fatal(err)
	}
	defer systemd.Close()
	t.Setenv("NOTIFY_SOCKET", systemd.LocalAddr().String())
	s := initAndServe(t)

	editFile(t, s.path, "sip:police@", "sip:roads@")
	s.hangUp()
	s.logged("reloaded the configuration")
	editFile(t, s.path, "sip:roads@", "roads ")
	s.hangUp()
	if why, _ := s.logged("old settings stand")["error"].(string); !strings.Contains(why, "groups[1].id") {
		t.Errorf("the log blames %q", why)
	}
	s.expect("GET", "/v1/groups/sip:roads@crosspatch.example.org", "", 200)
	if err := s.stop(); err != nil {
		t.Fatal(err)
	}

	_ = systemd.SetReadDeadline(time.Now().Add(time.Minute))
	for _, want := range []string{"READY=1", "STOPPING=1"} {
		state := make([]byte, 64)
		if n, _, err := systemd.ReadFrom(state); string(state[:n]) != want {
			t.Errorf("systemd got %q, %v; want %s", state[:n], err, want)
		}
	}
}
