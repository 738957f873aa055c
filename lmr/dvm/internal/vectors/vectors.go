// Package vectors gives tests the datagrams captured from a real FNE and bridge.
package vectors

import (
	"encoding/hex"
	"encoding/json"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/internal/testenv"
)

// Bytes is written in hexadecimal.
type Bytes []byte

// UnmarshalText implements [encoding.TextUnmarshaler].
func (b *Bytes) UnmarshalText(text []byte) (err error) {
	*b, err = hex.AppendDecode(nil, text)
	return err
}

// Hex decodes a literal, which may hold white space.
func Hex(t testing.TB, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// File is one capture.
type File struct {
	Password  string
	Key       Bytes `json:"preshared_key"`
	Datagrams []Datagram
}

// Datagram is a captured datagram, with the fields that were decoded from it.
type Datagram struct {
	Meaning, Direction    string
	BuiltBy               string `json:"built_by"`
	Port                  string `json:"fne_port"`
	Function, Subfunction uint8
	Seq                   uint16
	SSRC                  uint32
	Peer                  uint32 `json:"peer_id"`
	Stream                uint32 `json:"stream_id"`
	Length                int    `json:"payload_len"`
	DUID, Control         uint8
	Src, Dst              uint32
	IDs                   []uint32
	IMBE                  []Bytes
	TSBK                  Bytes
	Hex                   Bytes
}

// Payload returns what follows the header of a datagram in clear.
func (d Datagram) Payload() []byte { return d.Hex[32:] }

// Load reads a capture, and skips the test where it is absent.
func Load(t testing.TB, name string) File {
	t.Helper()
	text, err := os.ReadFile(testenv.Shared(t, "vectors/dvm/"+name+".json"))
	if err != nil {
		t.Fatal(err)
	}
	var f File
	if err := json.Unmarshal(text, &f); err != nil || len(f.Datagrams) == 0 {
		t.Fatalf("%s holds no datagrams: %v", name, err)
	}
	return f
}

// Find returns the first datagram whose meaning starts with prefix.
func (f File) Find(t testing.TB, prefix string) Datagram {
	t.Helper()
	i := slices.IndexFunc(f.Datagrams, func(d Datagram) bool { return strings.HasPrefix(d.Meaning, prefix) })
	if i < 0 {
		t.Fatalf("no datagram means %q", prefix)
	}
	return f.Datagrams[i]
}
