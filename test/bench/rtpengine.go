//go:build linux

package main

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"time"

	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// rtpengineConfig is all of its configuration: loopback only, and no kernel module.
const rtpengineConfig = `[rtpengine]
table = -1
interface = %[1]s
listen-ng = %[1]s:2223
port-min = 20000
port-max = 29999
foreground = true
log-stderr = true
log-level = 4
`

// startRTPEngine starts rtpengine and sets up calls through it.
func startRTPEngine(t *trial, calls int) *relayed {
	path, err := exec.LookPath("rtpengine")
	t.check(err, "finding rtpengine (scripts/install-packages bench)")
	host, dir := rig.Host(), t.tempDir()
	config := filepath.Join(dir, "rtpengine.conf")
	t.check(os.WriteFile(config, fmt.Appendf(nil, rtpengineConfig, host), 0o600), "configuring rtpengine")
	r := &relayed{through: t.launch(dir, exec.Command(path, "--config-file="+config))}

	control, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(host, 2223)))
	t.check(err, "reaching rtpengine")
	defer control.Close()
	ng := ngClient{conn: control}
	r.through.await(func() bool {
		_, err := ng.do("command", "ping")
		return err == nil
	})
	for i := range calls {
		talker, listener, id := &voice{socket: t.openSocket()}, t.openSocket(), strconv.Itoa(i)
		_, err := ng.do("command", "offer", "call-id", id, "from-tag", "a", "sdp", audioDescription(talker.addr, strconv.Itoa(payloadType)))
		t.check(err, "offering to rtpengine")
		answer, err := ng.do("command", "answer", "call-id", id, "from-tag", "a", "to-tag", "b", "sdp", audioDescription(listener.addr, strconv.Itoa(payloadType)))
		t.check(err, "answering rtpengine")
		talker.to = t.mediaPort(answer, host, "audio")
		r.talkers, r.listeners = append(r.talkers, talker), append(r.listeners, listener)
	}
	return r
}

// ngClient speaks rtpengine's control protocol: a cookie, and a bencoded dictionary.
type ngClient struct {
	conn   *net.UDPConn
	cookie int
}

func (c *ngClient) do(keysAndValues ...string) ([]byte, error) {
	c.cookie++
	request := fmt.Appendf(nil, "%d d", c.cookie)
	for _, text := range keysAndValues {
		request = fmt.Appendf(request, "%d:%s", len(text), text)
	}
	_ = c.conn.SetDeadline(time.Now().Add(10 * time.Second)) // fails only once closed
	if _, err := c.conn.Write(append(request, 'e')); err != nil {
		return nil, err
	}
	answer := make([]byte, 4096)
	n, err := c.conn.Read(answer)
	if err == nil && bytes.Contains(answer[:n], []byte("6:result5:error")) {
		err = fmt.Errorf("it said %q", answer[:n])
	}
	return answer[:n], err
}
