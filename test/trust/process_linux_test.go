package trust

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/internal/testenv"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

var build = sync.OnceValue(func() (err error) {
	if binaryDir, err = os.MkdirTemp("", "crosspatch-trust"); err != nil {
		return err
	}
	cmd := exec.Command("go", "build", "-buildvcs=false", "-o", binaryDir, "./cmd/crosspatch")
	cmd.Dir = testenv.Root()
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("building crosspatch: %w\n%s", err, output)
	}
	return nil
})

// process is a running `crosspatch serve`.
type process struct {
	t      *testing.T
	cmd    *exec.Cmd
	exited chan struct{}

	mu     sync.Mutex
	log    bytes.Buffer
	logged chan struct{} // closed and replaced at each write
}

// launch starts a process, which is killed when the test ends.
func launch(t *testing.T, config string) *process {
	t.Helper()
	rig.Must(t, build())
	p := &process{t: t, exited: make(chan struct{}), logged: make(chan struct{})}
	p.cmd = exec.Command(filepath.Join(binaryDir, "crosspatch"), "serve", "--config", config)
	p.cmd.Stderr, p.cmd.SysProcAttr = p, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	rig.Must(t, p.cmd.Start())
	go func() {
		defer close(p.exited)
		_ = p.cmd.Wait() // ProcessState has the outcome
	}()
	t.Cleanup(func() {
		p.kill()
		if p.count(`"recovered"`) > 0 {
			t.Error("the process recovered from a panic")
		}
	})
	return p
}

// serve launches a process that shows its log if the test fails, and waits until it serves.
func serve(t *testing.T, config string) *process {
	t.Helper()
	return launch(t, config).shown().await(serving)
}

// What a process logs.
const (
	serving    = `"serving"`
	standingBy = `"standing by"`
)

func (p *process) shown() *process {
	p.t.Cleanup(func() {
		if p.t.Failed() {
			p.t.Logf("log of process %d:\n%s", p.cmd.Process.Pid, p.output())
		}
	})
	return p
}

func (p *process) Write(text []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	close(p.logged)
	p.logged = make(chan struct{})
	return p.log.Write(text)
}

func (p *process) output() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.log.String()
}

func (p *process) count(text string) int { return strings.Count(p.output(), text) }

func (p *process) await(text string) *process {
	p.t.Helper()
	for ctx := rig.Context(p.t); ; {
		p.mu.Lock()
		more := p.logged
		p.mu.Unlock()
		if p.count(text) > 0 {
			return p
		}
		select {
		case <-more:
			continue
		case <-p.exited:
		case <-ctx.Done():
		}
		p.t.Fatalf("the process did not log %s:\n%s", text, p.output())
	}
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill() // it may have exited
	<-p.exited
}

// wait returns the exit status.
func (p *process) wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-rig.Context(p.t).Done():
		p.t.Fatalf("the process did not exit:\n%s", p.output())
	}
	return p.cmd.ProcessState.ExitCode()
}

var unpooled = http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

// attempt calls the REST API of a process that may die meanwhile. The status is zero without an answer.
func attempt(ctx context.Context, s *rig.System, method, path, body string) (status int) {
	req, _ := http.NewRequestWithContext(ctx, method, fmt.Sprint("http://", netip.AddrPortFrom(s.Host, 8080), path), strings.NewReader(body))
	req.Header.Set("Authorization", "Bearer "+rig.Token)
	res, err := unpooled.Do(req)
	if err != nil {
		return 0
	}
	defer res.Body.Close()
	return res.StatusCode
}

// storeOf returns the store's file, given the configuration's.
func storeOf(config string) string {
	return filepath.Join(filepath.Dir(config), "data", "crosspatch.db")
}
