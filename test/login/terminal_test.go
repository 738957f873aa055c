package login_test

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/audio"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/internal/terminal"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
)

// screen is a terminal's output, which a test can wait on.
type screen struct {
	mu      sync.Mutex
	text    strings.Builder
	written chan struct{}
}

func (o *screen) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	select {
	case o.written <- struct{}{}:
	default:
	}
	return o.text.Write(p)
}

func (o *screen) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

func (s *site) await(o *screen, text string) {
	s.t.Helper()
	for !strings.Contains(o.String(), text) {
		select {
		case <-o.written:
		case <-s.ctx.Done():
			s.t.Fatalf("no %q in:\n%s", text, o)
		}
	}
}

func (s *site) account(name string) client.Config {
	return client.Config{Server: s.SIPAddresses()[0], User: "sip:" + name + "@county.example.org", Password: name + "-secret"}
}

func TestTerminalClientCommissionsASite(t *testing.T) {
	t.Parallel()
	s := start(t, builtIn)
	said, heard := filepath.Join(t.TempDir(), "said 8k.wav"), filepath.Join(t.TempDir(), "heard.wav")
	var wav bytes.Buffer
	must(0, audio.WriteWAV(&wav, must(codec.Resample(speech.Engine.Samples(), speech.Rate, 8000))(t), 8000))(t)
	must(0, os.WriteFile(said, wav.Bytes(), 0o600))(t)

	in, keyboard := io.Pipe()
	defer keyboard.Close()
	listener, done := &screen{written: make(chan struct{}, 1)}, make(chan error, 1)
	go func() { done <- terminal.Run(s.ctx, terminal.Config{Client: s.account("bob"), In: in, Out: listener}) }()
	fmt.Fprintf(keyboard, "record %s\naffiliate fire\nlisten 1m\n", heard)
	s.await(listener, "affiliated to "+fire)

	var talker screen
	if err := terminal.Run(s.ctx, terminal.Config{Client: s.account("alice"), LoginURL: s.LoginURL(), Out: &talker, Commands: []string{
		"groups", "document fire", "affiliate fire ems", "call fire", "talk " + said, "emergency fire", "cancel-emergency fire", "hangup",
		"call ems", "hangup", "private bob", "hangup", "alert fire", "cancel-alert fire", "regroup storm incident fire ems", "status",
	}}); err != nil {
		t.Fatalf("%v\n%s", err, &talker)
	}
	contains(t, talker.String(), "member of "+ems+", "+fire, "<display-name>Fire<", "floor granted", "started: chat call on "+ems)
	for _, event := range []string{"heard " + alice, "private call from " + alice, "alert raised on " + fire, "formed: regroup sip:storm@county.example.org"} {
		s.await(listener, event)
	}
	must(0, terminal.Run(s.ctx, terminal.Config{Client: s.account("alice"), Out: &talker, Commands: []string{"unregroup storm", "regroup-users pair incident alice bob"}}))(t)
	s.await(listener, "removed: regroup sip:storm@")
	s.await(listener, "formed: regroup sip:pair@")
	keyboard.Close()
	must(0, <-done)(t)

	pcm, rate, err := audio.ReadWAV(bytes.NewReader(must(os.ReadFile(heard))(t)))
	if score := audio.STOI(speech.Engine.Samples(), pcm, speech.Rate); err != nil || rate != speech.Rate || score < 0.8 {
		t.Errorf("the recording, at %d Hz, has STOI %.2f: %v", rate, score, err)
	}
}

func TestTerminalClientFailsIfAnyCommandDoes(t *testing.T) {
	t.Parallel()
	s := start(t, builtIn)
	for script, cause := range map[string]string{
		"affiliate ems": "left out " + ems, "call nowhere": "call nowhere: refused with 404", "alert fire": "refused with 403", "hangup": "there is no call",
		"talk none.wav": "none.wav", "listen 1ms": "nobody was heard", "wait soon": `"soon" is not a time`, "groups": "need --login", "shout": "no command",
	} {
		var out screen
		err := terminal.Run(s.ctx, terminal.Config{Client: s.account("bob"), In: strings.NewReader(script + "\nhelp\n"), Out: &out})
		if contains(t, fmt.Sprint(err), cause); strings.Contains(out.String(), "list the commands") {
			t.Errorf("the script went on after %q", script)
		}
	}

	var out screen
	err := terminal.Run(s.ctx, terminal.Config{Client: s.account("bob"), In: strings.NewReader("hangup\nhelp\nquit\n"), Out: &out, Prompt: true})
	contains(t, fmt.Sprint(err, &out), "a command failed", "error: hangup: there is no call", "list the commands")

	wrong := s.account("bob")
	wrong.Password = "guess"
	refused(t, terminal.Run(s.ctx, terminal.Config{Client: wrong, Commands: []string{"status"}, Out: &out}), 403, 101)
	wrong.Password, wrong.Token = "", must(s.logIn("bob").Token(s.ctx))(t)
	must(0, terminal.Run(s.ctx, terminal.Config{Client: wrong, LoginURL: s.LoginURL(), Commands: []string{"document profile"}, Out: &out}))(t)
	contains(t, out.String(), `XUI-URI="`+bob)
}
