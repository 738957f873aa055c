// Package demo plays an incident through a real node, with simulated radio
// systems and MCPTT clients on loopback sockets, and checks what each side hears.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"
)

// defaultDir is where the recordings go, unless it cannot be written.
const defaultDir = "demo-out"

// Config describes a run.
type Config struct {
	Out io.Writer // takes the narration
	// Dir takes the recordings and the log. The default is demo-out, or else a temporary folder.
	Dir string
	// Stay keeps the system running, with traffic, until the context ends.
	Stay    bool
	Version string
}

// Run returns an error if a step fails, or if the context ends before the last one.
func Run(ctx context.Context, config Config) (err error) {
	n := &narrator{out: config.Out, start: time.Now()}
	log, err := createLog(config.Dir, n)
	if err != nil {
		return err
	}
	defer log.Close()
	c := &county{narrator: n}
	defer func() { err = errors.Join(err, c.close()) }()

	if err = c.open(ctx, log, config.Version); err == nil {
		c.introduce()
		err = c.play(ctx, incident)
	}
	dir := filepath.Dir(log.Name())
	saveErr := c.save(dir)
	switch {
	case err != nil && ctx.Err() != nil:
		return errors.New("the demo was interrupted")
	case err != nil:
		return errors.Join(fmt.Errorf("the demo failed: %w\nThe server's log is %s", err, log.Name()), saveErr)
	case saveErr != nil:
		return saveErr
	}
	n.printf("\nAll %d steps passed in %.0f s. Nobody heard anything twice, or anything meant for others.\n", len(incident), time.Since(n.start).Seconds())
	n.printf("What each side heard is in %s, as WAV files beside the server's log.\n", dir)
	if config.Stay {
		return c.stay(ctx)
	}
	n.printf("\nTo keep it running and use the web console: crosspatch demo --stay, or make demo ARGS=--stay\n")
	return nil
}

// createLog also proves that the folder can be written, before anything is played.
func createLog(dir string, n *narrator) (*os.File, error) {
	create := func(dir string) (*os.File, error) {
		if err := os.MkdirAll(dir, 0o755); err != nil {
			return nil, fmt.Errorf("cannot write the demo's recordings: %w", err)
		}
		return os.Create(filepath.Join(dir, "crosspatch.log"))
	}
	if dir != "" {
		return create(dir)
	}
	if log, err := create(defaultDir); err == nil {
		return log, nil
	}
	dir, err := os.MkdirTemp("", "crosspatch-demo-out-")
	if err != nil {
		return nil, fmt.Errorf("neither ./%s nor a temporary folder can be written; give --out: %w", defaultDir, err)
	}
	n.printf("./%s cannot be written, so the recordings go to %s.\n\n", defaultDir, dir)
	return create(dir)
}

// narrator tells the story.
type narrator struct {
	out   io.Writer
	start time.Time
}

func (n *narrator) printf(format string, args ...any) { fmt.Fprintf(n.out, format, args...) }

// tell reports an event, with its time.
func (n *narrator) tell(format string, args ...any) {
	n.printf("  %4.1f s  %s\n", time.Since(n.start).Seconds(), fmt.Sprintf(format, args...))
}

// detail adds a line under the last event.
func (n *narrator) detail(format string, args ...any) {
	n.printf("            %s\n", fmt.Sprintf(format, args...))
}
