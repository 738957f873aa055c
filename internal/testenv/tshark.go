package testenv

import (
	"bytes"
	"encoding/binary"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// Datagram is a UDP payload and the loopback ports that it travelled between.
type Datagram struct {
	From, To uint16
	Payload  []byte
}

// Capture is traffic for tshark to dissect. Each query runs tshark once.
type Capture struct {
	Datagrams []Datagram
	DecodeAs  []string // values of -d, such as "udp.port==5002,rtcp"
	Options   []string // values of -o, such as "amr.encoding.version:RFC 3267 BW-efficient"
}

// Fields returns a row for each datagram and in it a value for each field.
// The values of a field that occurs more than once are joined by commas.
func (c Capture) Fields(t testing.TB, fields ...string) [][]string {
	t.Helper()
	args := []string{"-T", "fields"}
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	var rows [][]string
	for line := range strings.Lines(c.run(t, args...)) {
		rows = append(rows, strings.Split(strings.TrimSuffix(line, "\n"), "\t"))
	}
	if len(rows) != len(c.Datagrams) {
		t.Fatalf("tshark read %d of %d datagrams", len(rows), len(c.Datagrams))
	}
	return rows
}

// CheckWellFormed fails the test if tshark finds a datagram malformed, warns
// of it, or knows no protocol for it.
func (c Capture) CheckWellFormed(t testing.TB) {
	t.Helper()
	if len(c.Datagrams) == 0 {
		t.Fatal("there are no datagrams to check")
	}
	const faulty = `_ws.malformed || _ws.expert.severity >= "Warning" || frame.protocols matches ":udp(:data)?$"`
	if report := c.run(t, "-V", "-Y", faulty); report != "" {
		t.Errorf("tshark finds fault with:\n%s", report)
	}
}

func (c Capture) run(t testing.TB, query ...string) string {
	t.Helper()
	tshark, dir := Tool(t, "tshark"), t.TempDir()
	file := filepath.Join(dir, "capture.pcap")
	if err := os.WriteFile(file, c.pcap(), 0o600); err != nil {
		t.Fatal(err)
	}
	args := []string{"-n", "-r", file}
	for _, rule := range c.DecodeAs {
		args = append(args, "-d", rule)
	}
	for _, option := range c.Options {
		args = append(args, "-o", option)
	}
	var stderr bytes.Buffer
	cmd := exec.Command(tshark, append(args, query...)...)
	cmd.Env = append(os.Environ(), "WIRESHARK_CONFIG_DIR="+dir) // the developer's preferences must not count
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("tshark: %v\n%s", err, &stderr)
	}
	return string(out)
}

// pcap lays the datagrams out as raw IPv4 packets, 20 ms apart.
func (c Capture) pcap() []byte {
	const (
		magic, version, snapLength, linkRawIP = 0xa1b2c3d4, 2<<16 | 4, 1 << 16, 101
		ipHeader, udpHeader                   = 20, 8
		loopback                              = 127<<24 | 1
	)
	var out []byte
	words := func(values ...int64) {
		for _, value := range values {
			out = binary.BigEndian.AppendUint32(out, uint32(value))
		}
	}
	words(magic, version, 0, 0, snapLength, linkRawIP)
	for i, d := range c.Datagrams {
		n, udp := int64(i), int64(udpHeader+len(d.Payload))
		words(n/50, n%50*20_000, ipHeader+udp, ipHeader+udp)
		words(0x4500<<16|(ipHeader+udp), n<<16, 64<<24|17<<16, loopback, loopback)
		words(int64(d.From)<<16|int64(d.To), udp<<16)
		out = append(out, d.Payload...)
	}
	return out
}
