package configs

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

var bySettings = cmp.Options{cmpopts.IgnoreUnexported(Config{}), cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{})}

func mustParse(t *testing.T, text string) *Config {
	t.Helper()
	c, err := Parse([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func write(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestDefaults(t *testing.T) {
	dir := t.TempDir()
	got, err := Load(write(t, dir, "c.yaml", "domain: A.Example\n"))
	if err != nil {
		t.Fatal(err)
	}
	want := &Config{
		Domain: "a.example", DataDir: Path(filepath.Join(dir, "data")), Log: Log{"info", LogAuto},
		SIP: SIP{
			Listen: []string{"udp://127.0.0.1:5060", "tcp://127.0.0.1:5060"}, PartnerTimeout: Duration(5 * time.Second),
			PSI: PSIs{"sip:participating@a.example", "sip:controlling@a.example", "sip:non-controlling@a.example"},
		},
		Media: Media{Address: netip.MustParseAddr("127.0.0.1")}, API: API{Listen: "127.0.0.1:8080"},
		History: History{10_000, 10_000, Duration(720 * time.Hour)},
	}
	if diff := cmp.Diff(want, got, bySettings); diff != "" {
		t.Error(diff)
	}
}

func TestValuesAreReadAsWritten(t *testing.T) {
	c := mustParse(t, `---
domain: a.example
sip: {listen: "udp://[::1]:0"}
ims: {trusted: [192.0.2.1, 192.0.2.2:5060, 198.51.100.7/24]}
users:
  - &crew {id: "SIP:Ann@A.Example", password: 0123, priority: 0, allow: regroup, deny: [broadcast], plain_floor: Yes}
  - {<<: *crew, id: sip:bob@a.example, password: 1e3}
groups:
  - {id: sip:g@a.example, members: [sip:*@a.example], talkgroups: [{link: p25, id: 0101}, {link: hill}]}
links:
  - {name: p25, type: dvm, address: 127.0.0.1:1, peer_id: 1, password: true, wacn: 0xBEE00}
  - {name: hill, type: usrp, address: 127.0.0.1:2, listen: ":0"}
regroup_mappings: [{patch: Fire Ops}, {supergroup: 9001}, {name: dialled}]
`)
	for _, check := range []struct{ got, want any }{
		{c.Users[0].ID, UserID("sip:Ann@a.example")},
		{[]string{string(c.Users[0].Password), string(c.Users[1].Password), string(c.Links[0].Password)}, []string{"0123", "1e3", "true"}},
		{*c.Users[1].Priority, uint8(0)},
		{c.Users[1].PlainFloor, true},
		{c.Users[1].Permissions(), []Permission{"regroup", "private-call", "receive-private-call", "conference-state"}},
		{c.Groups[0].Talkgroups, []Talkgroup{{"p25", 101}, {"hill", 1}}},
		{c.Links[0].WACN, uint32(0xBEE00)},
		{c.Links[1].RadioID, UnitID(0xFFFFFC)},
		{c.Media.Address.String(), "::1"},
		{fmt.Sprint(c.IMS.Trusted), "[{192.0.2.1/32 0} {192.0.2.2/32 5060} {198.51.100.0/24 0}]"},
		{c.RegroupMappings, []RegroupMapping{{Name: "Fire Ops", Patch: "Fire Ops"}, {Name: "9001", Supergroup: 9001}, {Name: "dialled", Patch: "dialled"}}},
	} {
		if diff := cmp.Diff(check.want, check.got); diff != "" {
			t.Error(diff)
		}
	}
}

func TestEncodingsAndLineEnds(t *testing.T) {
	const text = "domain: a.example\nusers:\n  - id: sip:zoe@a.example\n    name: Zoë\n"
	windows := strings.ReplaceAll(text, "\n", "\r\n")
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
	legacy, _ := charmap.Windows1252.NewEncoder().String(text)
	for _, saved := range []string{windows, "\uFEFF" + text, utf16, legacy} {
		if diff := cmp.Diff(mustParse(t, text), mustParse(t, saved), bySettings); diff != "" {
			t.Errorf("%q: %s", saved, diff)
		}
	}
}

func TestSecretsFromFilesAndTheEnvironment(t *testing.T) {
	dir := t.TempDir()
	write(t, dir, "token", "from the file\r\n")
	t.Setenv("CROSSPATCH_TEST_SECRET", "from the environment")
	c, err := Load(write(t, dir, "c.yaml", `
domain: a.example
api: {tokens: [{token: {file: token}}]}
users: [{id: sip:ann@a.example, password: {env: CROSSPATCH_TEST_SECRET}}]`))
	if err != nil {
		t.Fatal(err)
	}
	if token, password := string(c.API.Tokens[0].Token), string(c.Users[0].Password); token != "from the file" || password != "from the environment" {
		t.Errorf("read %q and %q", token, password)
	}
	if printed := fmt.Sprintf("%v %+v %#v", c, c, c); strings.Contains(printed, "from the") {
		t.Errorf("a secret was printed: %s", printed)
	}
}

func TestErrorsNameFileLineAndKeyAllAtOnce(t *testing.T) {
	path := write(t, t.TempDir(), "c.yaml", `domain: a.example
users:
  - id: sip:ann@a.example
    pasword: x
    radio_id: seven
groups:
  - id: sip:g@b.example
    hang_time: 5s
links:
  - name: hill
    type: usrp
    peer_id: 7
    address: 127.0.0.1:1
`)
	_, err := Load(path)
	want := strings.ReplaceAll(`FILE:4: users[0].pasword: unknown key; did you mean password?
FILE:5: users[0].radio_id: "seven" is not a whole number from 0 to 4294967295
FILE:7: groups[0].id: b.example is neither our domain, a.example, nor a partner's
FILE:8: groups[0].hang_time: unknown key; did you mean release.hang_time?
FILE:10: links[0].listen: it is required
FILE:12: links[0].peer_id: it is a key of dvm links, not of usrp; the keys here are name, type,`, "FILE", path)
	if err == nil || !strings.HasPrefix(err.Error(), want) {
		t.Errorf("got\n%v\nwant\n%s", err, want)
	}
}

func TestErrorsHoldNoSecret(t *testing.T) {
	for _, text := range []string{
		`users: [{id: sip:a@a.example, password: "hunter2}]`,
		`users: [{id: sip:a@a.example, password:hunter2}]`,
		`users: [{id: sip:a@a.example, password: abc,hunter2}]`,
		`users: [{id: sip:a@a.example, pasword: hunter2}]`,
		`users: [{id: sip:a@a.example, password: [hunter2]}]`,
		`users: [{id: sip:a@a.example, password: {hunter2}}]`,
		"users:\n  - password: *hunter2",
		"users:\n  - password: &hunter2\n    id: sip:a@a.example",
		"users:\n  - password: !hunter2\n    id: sip:a@a.example",
		"users:\n  - password: @hunter2",
		"users:\n  - password: |hunter2",
		"users:\n  - password: >hunter2\n    id: sip:a@a.example",
		"users:\n  - password: hunter2\n   id: x",
		`api: {tokens: [hunter2]}`,
		`api: {tokens: [{name: a, token: hunter2}, {name: b, token: hunter2}]}`,
		`store: {etcd: ["https://root:hunter2@192.0.2.1:2379"]}`,
		`links: [{name: a, type: dvm, address: "me:hunter2@x:1", key: hunter2, rest: {url: "http://me:hunter2@x"}}]`,
	} {
		if _, err := Parse([]byte("domain: a.example\n" + text)); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s\ngave: %v", text, err)
		}
	}
}

func TestCheckedCopies(t *testing.T) {
	c := &Config{Domain: "a.example", Users: []User{{ID: "sip:ann@A.example"}}}
	checked, err := c.Checked()
	if err != nil {
		t.Fatal(err)
	}
	if *checked.Users[0].Priority != 5 || c.Users[0].Priority != nil || c.Users[0].ID != "sip:ann@A.example" {
		t.Errorf("the copy has %+v, and the original %+v", checked.Users, c.Users)
	}
	c.Links = []Link{{Name: "own", Type: Custom, PeerID: 1}}
	_, err = c.Checked()
	if problems, _ := errors.AsType[Problems](err); len(problems) != 1 || problems[0].Key != "links[0].peer_id" {
		t.Errorf("a key of another link type gave %v", err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(completeReference(f)))
	f.Add([]byte("a: &a [*a]\n<<: *a\n? [x]\n: y\n---\n- 1"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if slices.ContainsFunc([]string{"file", "env"}, func(s string) bool { return strings.Contains(string(data), s+":") }) {
			t.Skip("it would read from this machine")
		}
		c, err := Parse(data)
		if err != nil {
			return
		}
		again, err := c.Checked()
		if err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(c, again, bySettings); diff != "" {
			t.Error(diff)
		}
	})
}
