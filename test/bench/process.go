//go:build linux

package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// process is a program under measurement.
type process struct {
	t      *trial
	cmd    *exec.Cmd
	exited chan struct{}
	log    string
}

func (t *trial) tempDir() string {
	dir, err := os.MkdirTemp("", "crosspatch-bench-")
	t.check(err, "making a folder")
	t.atEnd(func() { os.RemoveAll(dir) })
	return dir
}

func (t *trial) launch(dir string, cmd *exec.Cmd) *process {
	log, err := os.Create(filepath.Join(dir, "log"))
	t.check(err, "opening a log")
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		t.check(err, "starting "+cmd.Path)
	}
	p := &process{t: t, cmd: cmd, exited: make(chan struct{}), log: log.Name()}
	go func() {
		_ = cmd.Wait() // await reports an early exit
		close(p.exited)
	}()
	t.atEnd(p.stop)
	return p
}

// await waits until the program is ready, and fails with its log if it exits.
func (p *process) await(ready func() bool) {
	p.t.until(func() bool {
		select {
		case <-p.exited:
			log, _ := os.ReadFile(p.log)
			p.t.check(fmt.Errorf("it exited: %s", log), "starting "+p.cmd.Path)
		default:
		}
		return ready()
	})
}

// stop leaves time to write a profile, but not to hang up on clients that have gone.
func (p *process) stop() {
	if p.t.profiles != "" {
		_ = p.cmd.Process.Signal(syscall.SIGTERM)
		select {
		case <-p.exited:
		case <-time.After(5 * time.Second):
		}
	}
	p.kill()
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill() // it may have exited
	<-p.exited
}

func cpuClock(id int32) time.Duration {
	var ts unix.Timespec
	_ = unix.ClockGettime(id, &ts) // fails only for a process that has gone, and then its packets are missed too
	return time.Duration(ts.Nano())
}

// cpu returns the user and system time of all its threads. The clock is that of clock_getcpuclockid(3).
func (p *process) cpu() time.Duration { return cpuClock(int32(^p.cmd.Process.Pid<<3 | 2)) }

func ownCPU() time.Duration    { return cpuClock(unix.CLOCK_PROCESS_CPUTIME_ID) }
func threadCPU() time.Duration { return cpuClock(unix.CLOCK_THREAD_CPUTIME_ID) }

// peakMemory returns the most that has been resident, in megabytes.
func (p *process) peakMemory() float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	p.t.check(err, "reading the server's memory")
	return p.t.number(status, `VmHWM:\s*(\d+) kB`) * 1024 / 1e6
}

// number returns the number that a pattern's group finds in text.
func (t *trial) number(text []byte, pattern string) float64 {
	m := regexp.MustCompile(pattern).FindSubmatch(text)
	if m == nil {
		t.check(fmt.Errorf("it is not in %.300q", text), "looking for "+pattern)
	}
	value, err := strconv.ParseFloat(string(m[1]), 64)
	t.check(err, "reading "+pattern)
	return value
}
