package demo

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/internal/speech"
)

// The demo is worth running only if its checks can fail.
func TestAStepFailsWhenTheWrongThingIsHeard(t *testing.T) {
	for want, play := range map[string]func(*county, context.Context) error{
		"heard sip:town-1001@county.example.org, and should have heard Medic 2": func(c *county, ctx context.Context) error {
			impostor := c.medic
			impostor.say = c.engine.say
			return c.talk(ctx, impostor, speech.Medic, c.dispatch.ear)
		},
		`did not hear "Medic two`: func(c *county, ctx context.Context) error {
			mumbler := c.engine
			mumbler.say = func(ctx context.Context, _ speech.Clip) error { return c.engine.say(ctx, speech.Engine) }
			return c.talk(ctx, mumbler, speech.Medic, c.dispatch.ear)
		},
		"Command's phone heard sip:town-1001@county.example.org, which was a second copy or meant for others": func(c *county, ctx context.Context) error {
			if err := c.talk(ctx, c.engine, speech.Engine, c.dispatch.ear); err != nil {
				return err
			}
			return c.talk(ctx, c.medic, speech.Medic, c.triage.ear)
		},
	} {
		t.Run(want[:20], func(t *testing.T) {
			t.Parallel()
			c := &county{narrator: &narrator{out: io.Discard}}
			defer c.close()
			if err := c.open(t.Context(), io.Discard, "test"); err != nil {
				t.Fatal(err)
			}
			if err := c.play(t.Context(), []step{{"", play}}); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		})
	}
}

func TestOnlyTheDefaultFolderIsReplacedWhenItCannotBeWritten(t *testing.T) {
	temporary := t.TempDir()
	t.Chdir(t.TempDir())
	t.Setenv("TMPDIR", temporary)
	if err := os.WriteFile(defaultDir, nil, 0o600); err != nil { // unlike permissions, this stops root too
		t.Fatal(err)
	}
	var said strings.Builder
	log, err := createLog("", &narrator{out: &said})
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	if dir := filepath.Dir(log.Name()); filepath.Dir(dir) != temporary || !strings.Contains(said.String(), dir) {
		t.Errorf("it chose %s, and said %q", dir, said.String())
	}
	if err := Run(t.Context(), Config{Out: io.Discard, Dir: defaultDir}); err == nil || !strings.Contains(err.Error(), defaultDir) {
		t.Errorf("a folder that was asked for gave %v", err)
	}
}
