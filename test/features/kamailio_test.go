package features

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"syscall"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/internal/testenv"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// kamailio is a proxy that shares no code with the product.
type kamailio struct{ host netip.Addr }

func (k kamailio) address(transport string) string {
	return fmt.Sprintf("%s://%s:5060", transport, k.host)
}

// start runs testdata/kamailio.cfg in front of a system.
func (k kamailio) start(t *testing.T, s *rig.System, options ...string) {
	t.Helper()
	dir, port := t.TempDir(), k.host.String()+":5060"
	cmd := exec.CommandContext(t.Context(), testenv.Tool(t, "kamailio"), append(options,
		"-f", "testdata/kamailio.cfg", "-DD", "-E", "-m", "16", "-M", "4", "-Y", dir, "-w", dir, "-l", "udp:"+port, "-l", "tcp:"+port,
		"-A", "SOURCE="+k.host.String(), "-A", fmt.Sprintf("HOST=%q", k.host), "-A", fmt.Sprintf("SERVER=%q", s.Host), "-A", fmt.Sprintf("PASSWORD=%q", rig.Password))...)
	var output bytes.Buffer
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = &output, &output, &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) } // with its workers
	rig.Must(t, cmd.Start())
	exited := make(chan struct{})
	go func() { _ = cmd.Wait(); close(exited) }()
	t.Cleanup(func() {
		if <-exited; t.Failed() {
			t.Logf("output of Kamailio:\n%s", &output)
		}
	})
	rig.Eventually(t, "Kamailio to listen", func() bool {
		select {
		case <-exited:
			t.Fatal("Kamailio has exited")
		default:
		}
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", port)
		return err == nil && conn.Close() == nil
	})
	newPeer(t, k.address("tcp"), s.ID("nobody")).begin("sip:ping@"+port).do(200, "OPTIONS", content{})
}

// through sends a phone's requests to the proxy, from an address of the phone's own.
func (k kamailio) through(transport string) func(*client.Config) {
	return func(c *client.Config) {
		if c.Server, c.Proxy = k.address(transport), true; transport == "udp" {
			c.Local = rig.Host()
		}
	}
}
