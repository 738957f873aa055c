// Package sipp runs SIPp scenarios, which share no code with the product, against it.
package sipp

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/internal/testenv"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// Scenario is one run of SIPp, which makes or takes one call.
type Scenario struct {
	// File is the scenario's path, such as testdata/register.xml.
	File string
	// Server is where its requests go, as udp://host:port or tcp://host:port.
	// A scenario that only answers gives just udp:// or tcp://.
	Server string
	// Host is SIPp's own address, on whose port 5060 it serves; default a fresh
	// [rig.Host]. Runs that follow each other on one host are one UDP client.
	Host netip.Addr
	// Keys fill in the scenario's [name] fields.
	Keys map[string]string
	// Dir is where it runs, and finds the files that it plays; default an empty folder.
	Dir string
	// Args are further options, such as -au, -oocsf or -rtp_echo.
	Args []string
}

// Process is a scenario that has started.
type Process struct {
	t      testing.TB
	file   string
	trace  string
	output bytes.Buffer
	done   chan struct{}
	err    error
}

// Run plays a scenario, fails the test unless it passes, and returns the messages that SIPp received.
func Run(t testing.TB, s Scenario) []string {
	t.Helper()
	return Start(t, s).Wait()
}

// Start starts a scenario. One that only answers is listening when Start returns.
func Start(t testing.TB, s Scenario) *Process {
	t.Helper()
	dir, host := t.TempDir(), cmp.Or(s.Host, rig.Host())
	file, err := filepath.Abs(s.File)
	rig.Must(t, err)
	transport, server, _ := strings.Cut(s.Server, "://")
	p := &Process{t: t, file: s.File, trace: filepath.Join(dir, "messages.log"), done: make(chan struct{})}
	args := []string{
		"-sf", file, "-t", transport[:1] + "1", "-m", "1", "-r", "1000", "-nostdin", "-trace_msg", "-message_file", p.trace,
		"-i", host.String(), "-p", "5060", "-bind_local", "-mi", host.String(), "-ci", host.String(),
	}
	for name, value := range s.Keys {
		args = append(args, "-key", name, value)
	}
	if args = append(args, s.Args...); server != "" {
		args = append(args, server)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*rig.Patience)
	cmd := exec.CommandContext(ctx, testenv.Tool(t, "sipp"), args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = cmp.Or(s.Dir, dir), &p.output, &p.output
	var running sync.WaitGroup
	t.Cleanup(func() { cancel(); running.Wait() })
	rig.Must(t, cmd.Start())
	running.Go(func() {
		p.err = cmd.Wait()
		close(p.done)
	})
	if server == "" {
		rig.Eventually(t, "SIPp to listen", func() bool { return p.ended() || bound(transport, host) })
	}
	return p
}

func (p *Process) ended() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// bound asks the kernel, since a probe would count as the scenario's one call.
// Where it cannot be asked, the sender's retransmissions have to do.
func bound(transport string, host netip.Addr) bool {
	table, err := os.ReadFile("/proc/net/" + transport)
	ip := host.As4()
	return err != nil || bytes.Contains(table, fmt.Appendf(nil, ": %02X%02X%02X%02X:%04X 00000000:", ip[3], ip[2], ip[1], ip[0], 5060))
}

// Wait fails the test unless the scenario passes, and returns the messages that SIPp received.
func (p *Process) Wait() []string {
	p.t.Helper()
	<-p.done
	if p.err != nil {
		trace, _ := os.ReadFile(p.trace)
		p.t.Fatalf("SIPp with %s: %v\n%s\n%s", p.file, p.err, trace, complaints(p.output.String()))
	}
	return p.Received()
}

// complaints leaves out SIPp's screens of statistics.
func complaints(output string) string {
	return regexp.MustCompile(`(?s)-+ Scenario Screen.*-+ Test Terminated -+`).ReplaceAllString(output, "")
}

var arrival = regexp.MustCompile(`(?:UDP|TCP) message received \[(\d+)\] bytes :\n\n`)

// Received returns the messages that have reached SIPp so far, retransmissions too.
func (p *Process) Received() (messages []string) {
	trace, _ := os.ReadFile(p.trace) // absent until the first message
	for _, at := range arrival.FindAllSubmatchIndex(trace, -1) {
		size, _ := strconv.Atoi(string(trace[at[2]:at[3]]))
		if end := at[1] + size; end <= len(trace) {
			messages = append(messages, string(trace[at[1]:end]))
		}
	}
	return messages
}
