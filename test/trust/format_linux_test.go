package trust

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// tables are those of which a fixture has a row.
var tables = strings.Fields("audit clients emergencies groups history login-keys notices patches publications radio-affiliations radios regroup-mappings regroups tellings users")

func fixturePath(version int, extension string) string {
	return fmt.Sprintf("testdata/format%d.%s", version, extension)
}

// installFixture returns a system whose store is the fixture of a format, its configuration's path, and the store's bytes.
func installFixture(t *testing.T, version int) (s *rig.System, config string, content []byte) {
	packed, err := os.ReadFile(fixturePath(version, "db.gz"))
	rig.Must(t, err)
	reader, err := gzip.NewReader(bytes.NewReader(packed))
	rig.Must(t, err)
	content, err = io.ReadAll(reader)
	rig.Must(t, err)
	s = rig.NewSystem(t, "county.example.org")
	// Nothing listens for the link or the partner, so what it knows of them can only come from the store.
	config = s.ConfigFile(fixtureYAML(s, rig.NewSystem(t, "city.example.org"), at(rig.Host(), 62031)))
	rig.Must(t, os.Mkdir(filepath.Dir(storeOf(config)), 0o700))
	rig.Must(t, os.WriteFile(storeOf(config), content, 0o600))
	return s, config, content
}

func tablesOf(t *testing.T, path string) (names []string) {
	db, err := store.OpenBolt(path)
	rig.Must(t, err)
	defer db.Close()
	entries, err := db.Snapshot(t.Context())
	rig.Must(t, err)
	for _, entry := range entries {
		names = append(names, entry.Table)
	}
	return slices.Compact(names)
}

func TestEveryStoreFormatOpensWhole(t *testing.T) {
	t.Parallel()
	for version := 1; version <= store.FormatVersion; version++ {
		s, config, _ := installFixture(t, version)
		if version == store.FormatVersion {
			equal(t, "tables", tablesOf(t, storeOf(config)), tables...)
		}
		text, err := os.ReadFile(fixturePath(version, "json"))
		rig.Must(t, err)
		var served map[string][]rig.Object
		decoder := json.NewDecoder(bytes.NewReader(text))
		decoder.UseNumber()
		rig.Must(t, decoder.Decode(&served))

		process := serve(t, config)
		for _, path := range fixtureLists {
			items := fixtureList(s, path)
			if len(served[path]) == 0 || len(items) != len(served[path]) {
				t.Errorf("format %d: %s has %d items, and had %d", version, path, len(items), len(served[path]))
			}
			for _, was := range served[path] {
				if !slices.ContainsFunc(items, func(item rig.Object) bool { return item.Has(was) }) {
					t.Errorf("format %d: %s has lost %v, and has %v", version, path, was, items)
				}
			}
		}
		process.kill()
	}
}

func TestServeRefusesAStoreUntouched(t *testing.T) {
	t.Parallel()
	rewrite := func(change func([]byte) []byte) func(*testing.T, string, []byte) {
		return func(t *testing.T, path string, content []byte) {
			rig.Must(t, os.WriteFile(path, change(content), 0o600))
		}
	}
	const damaged = "; move it aside and restore a backup"
	for name, c := range map[string]struct {
		spoil func(t *testing.T, path string, content []byte)
		says  string
	}{
		"newer":     {raiseFormat, "written by a newer version of Crosspatch"},
		"cut short": {rewrite(func(b []byte) []byte { return b[:3*4096] }), damaged},
		"altered":   {rewrite(func(b []byte) []byte { return bytes.ReplaceAll(b, []byte("Carol"), []byte("Karol")) }), damaged},
		"empty":     {rewrite(func([]byte) []byte { return nil }), damaged},
		"foreign":   {rewrite(func([]byte) []byte { return bytes.Repeat([]byte("some other file "), 4096) }), "not written by Crosspatch"},
	} {
		t.Run(name, func(t *testing.T) {
			_, config, content := installFixture(t, store.FormatVersion)
			c.spoil(t, storeOf(config), content)
			before, err := os.ReadFile(storeOf(config))
			rig.Must(t, err)
			process := launch(t, config)
			if status := process.wait(); status == 0 || process.count(c.says) == 0 || process.count(storeOf(config)) == 0 {
				t.Errorf("exit status %d, and %q; want the file's name and %q", status, process.output(), c.says)
			}
			if after, err := os.ReadFile(storeOf(config)); err != nil || !bytes.Equal(before, after) {
				t.Errorf("the store was changed (%v)", err)
			}
		})
	}
}

func raiseFormat(t *testing.T, path string, _ []byte) {
	db, err := bbolt.Open(path, 0o600, nil)
	rig.Must(t, err)
	defer db.Close()
	rig.Must(t, db.Update(func(tx *bbolt.Tx) error {
		return tx.Bucket([]byte("crosspatch")).Put([]byte("version"), binary.BigEndian.AppendUint64(nil, store.FormatVersion+1))
	}))
}
