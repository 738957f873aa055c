package imports_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/crosspatch-iwf/crosspatch/internal/imports"
	"github.com/crosspatch-iwf/crosspatch/internal/textfile"
	"github.com/crosspatch-iwf/crosspatch/lmr"
)

var countyTalkgroups = []imports.Talkgroup{
	{Line: 2, ID: 101, Name: "Fire Disp", Description: "Fire dispatch, north", Category: "County Fire", Active: true},
	{Line: 3, ID: 2102, Name: "Peña Tac", Description: `Peña "Canyon" tactical`, Category: "Sheriff", Encrypted: true, Active: true},
	{Line: 4, ID: 45103, Name: "Roads – east", Description: "Roads – east", Category: "Services", Active: true},
}

var talkgroupFiles = map[string][]imports.Talkgroup{
	"radioreference.csv": countyTalkgroups,
	"trunk-recorder.csv": countyTalkgroups,
	"talkgroup_rules.yml": {
		{Line: 10, ID: 101, Name: "Fire Disp", Category: "County Fire", Active: true},
		{Line: 16, ID: 2102, Name: "Peña Tac"},
		{Line: 20, ID: 65535, Name: "Everyone, slot 1", Active: true},
	},
}

var radioFiles = map[string][]imports.Radio{
	"user.csv":      {radio(2, 3100001, "N0CALL Engine One", true), radio(3, 3100002, "N0CALM Peña", true), radio(4, 2620003, "D0CALL Süd Wache, 3", true)},
	"DMRIds.dat":    {radio(2, 3100001, "N0CALL Engine", true), radio(3, 3100002, "N0CALM Peña", true), radio(4, 2620003, "D0CALL", true)},
	"unit-tags.csv": {radio(1, 1001, "Engine 1", true), radio(2, 1002, "Peña, Chief", true), radio(3, 700003, "Medic 3", true)},
	"rid_acl.dat":   {radio(2, 1001, "Engine 1", true), radio(3, 1002, "Peña", false), radio(4, 700003, "", true)},
}

func radio(line int, id lmr.UnitID, name string, enabled bool) imports.Radio {
	return imports.Radio{Line: line, ID: id, Name: name, Enabled: enabled}
}

func row(line int, column, value string, err error) imports.RowError {
	return imports.RowError{Line: line, Column: column, Value: value, Err: err}
}

var anyLine = cmp.Options{cmpopts.IgnoreFields(imports.Talkgroup{}, "Line"), cmpopts.IgnoreFields(imports.Radio{}, "Line")}

func sample(t testing.TB, name string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("testdata", name))
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func expect[T any](t *testing.T, read func([]byte) ([]T, error), file string, want []T, options ...cmp.Option) {
	t.Helper()
	got, err := read([]byte(file))
	if diff := cmp.Diff(want, got, options...); err != nil || diff != "" {
		t.Errorf("%q: %v (-want +got):\n%s", file, err, diff)
	}
}

// redelimit changes the delimiters that stand outside quotes.
func redelimit(file, to string) string {
	parts := strings.Split(file, `"`)
	for i := 0; i < len(parts); i += 2 {
		parts[i] = strings.NewReplacer(",", to, "\t", to).Replace(parts[i])
	}
	return strings.Join(parts, `"`)
}

// resaved returns the same content as other programs save it.
func resaved(t *testing.T, name string) []string {
	file := sample(t, name)
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(file)
	windows, err2 := charmap.Windows1252.NewEncoder().String(file)
	if err := errors.Join(err, err2); err != nil {
		t.Fatal(err)
	}
	forms := []string{"\uFEFF" + file, wide, wide[2:], windows, strings.ReplaceAll(file, "\n", "\r"), strings.ReplaceAll(file, "\n", "\r\n\r\n")}
	if filepath.Ext(name) == ".yml" {
		return forms
	}
	return append(forms,
		redelimit(file, ";"), redelimit(file, "\t"), redelimit(file, " , "), "sep=:\n"+redelimit(file, ":"),
		redelimit("County list,,,\n,,,\n"+file+",,,\n", ";"), "# a \"comment\n"+file+"# another, \"too\n",
		strings.NewReplacer("Decimal", "DEC", "Alpha Tag", "ALPHA_TAG", "RADIO_ID", "Radio id").Replace(file),
		file+file,
	)
}

func TestFilesHoweverSaved(t *testing.T) {
	for name, want := range talkgroupFiles {
		expect(t, imports.Talkgroups, sample(t, name), want)
		for _, file := range resaved(t, name) {
			expect(t, imports.Talkgroups, file, want, anyLine)
		}
	}
	for name, want := range radioFiles {
		expect(t, imports.Radios, sample(t, name), want)
		for _, file := range resaved(t, name) {
			expect(t, imports.Radios, file, want, anyLine)
		}
	}
}

func TestWebTableCopy(t *testing.T) {
	const header = "DEC\tHEX\tMode\tAlpha Tag\tDescription\tTag\n"
	expect(t, imports.Talkgroups, "Fire\n"+header+"101 \t065 \tD \tFire 1\t\"Doc\" line, north\tFire\n\nSheriff\n"+header+"102\t066\tTE\tSO 1\t\tLaw\n",
		[]imports.Talkgroup{
			{Line: 3, ID: 101, Name: "Fire 1", Description: `"Doc" line, north`, Active: true},
			{Line: 7, ID: 102, Name: "SO 1", Encrypted: true, Active: true},
		})
}

func TestSpreadsheetNumbers(t *testing.T) {
	for _, id := range []string{"2102", "02102", "2102.0", "2102,00", "2,102", "2\u00a0102", "2,102.00", "'2102", `="2102"`, "2.102E+03"} {
		expect(t, imports.Radios, "Name;Radio ID\nMedic;"+id, []imports.Radio{radio(2, 2102, "Medic", true)})
	}
}

func TestAccessListKeepsItsFlags(t *testing.T) {
	for _, file := range []string{"# RID,Enabled\n7,0,Lost,192.0.2.1,", "Alias,Enabled (1 or 0),RID\nLost,0,7", "RID,Alias,Enabled\n7,Lost,", "7,FALSE,Lost"} {
		expect(t, imports.Radios, file, []imports.Radio{{ID: 7, Name: "Lost"}}, anyLine)
	}
}

func talkgroupsError(file string) error { _, err := imports.Talkgroups([]byte(file)); return err }
func radiosError(file string) error     { _, err := imports.Radios([]byte(file)); return err }

func TestBadRowIsNamed(t *testing.T) {
	const csv = "Title\r\nDecimal,Alpha Tag\r\n1,\"two\r\nlines\"\r\n"
	const rules = "groupVoice:\n  - name: A\n    source: {tgid: 1}\n"
	for _, test := range []struct {
		err  error
		want imports.RowError
	}{
		{talkgroupsError(csv + "0,B"), row(5, "Decimal", "0", imports.ErrRange)},
		{talkgroupsError(csv + "16777216,B"), row(5, "Decimal", "16777216", imports.ErrRange)},
		{talkgroupsError(csv + "99999999999999999999,B"), row(5, "Decimal", "99999999999999999999", imports.ErrRange)},
		{talkgroupsError(csv + "1O1,B"), row(5, "Decimal", "1O1", imports.ErrNotNumber)},
		{talkgroupsError(csv + "1.5,B"), row(5, "Decimal", "1.5", imports.ErrNotNumber)},
		{talkgroupsError(csv + "101.000,B"), row(5, "Decimal", "101.000", imports.ErrNotNumber)},
		{talkgroupsError(csv + "#REF!,B"), row(5, "Decimal", "#REF!", imports.ErrNotNumber)},
		{talkgroupsError(csv + ",B"), row(5, "Decimal", "", imports.ErrNotNumber)},
		{talkgroupsError(csv + "1,B"), row(5, "Decimal", "1", imports.ErrDuplicate)},
		{talkgroupsError(csv + "2,B,C"), row(5, "", "2,B,C", imports.ErrMalformed)},
		{talkgroupsError(csv + "2,\"B\n3,\"C\"\n"), row(5, "", `"B`, imports.ErrMalformed)},
		{talkgroupsError("Decimal,Alpha Tag,decimal\n1,A,2"), row(1, "", "Decimal,Alpha Tag,decimal", imports.ErrMalformed)},
		{talkgroupsError(rules + "  - source: {tgid: x}"), row(4, "source.tgid", "x", imports.ErrNotNumber)},
		{talkgroupsError(rules + "  - source: {tgid: 1}"), row(4, "source.tgid", "1", imports.ErrDuplicate)},
		{talkgroupsError(rules + "  - name: B"), row(4, "source.tgid", "", imports.ErrMalformed)},
		{talkgroupsError(rules + "    config: {active: maybe}"), row(4, "config.active", "maybe", imports.ErrNotFlag)},
		{talkgroupsError("groupVoice: " + strings.Repeat("[", 20_000)), row(1, "", "[", imports.ErrMalformed)},
		{talkgroupsError("groupVoice:\n" + strings.Repeat("- ", 1000)), row(2, "", "-", imports.ErrMalformed)},
		{radiosError("1,1,A\n2,2,B\n3,0,C"), row(2, "enabled", "2", imports.ErrNotFlag)},
		{radiosError("1,A\n/^7(\\d+)$/,Car $1"), row(2, "ID", `/^7(\d+)$/`, imports.ErrNotNumber)},
		{radiosError(",A\n2,B"), row(1, "ID", "", imports.ErrNotNumber)},
		{radiosError("x1,A\n2,B"), row(1, "ID", "x1", imports.ErrNotNumber)},
		{radiosError("3.10E+06,A"), row(1, "ID", "3.10E+06", imports.ErrNotNumber)},
		{radiosError("1,A\n2,B, C"), row(2, "", "2,B, C", imports.ErrMalformed)},
	} {
		got, ok := errors.AsType[*imports.RowError](test.err)
		if want := test.want; !ok || got.Line != want.Line || got.Column != want.Column || got.Value != want.Value || !errors.Is(got, want.Err) {
			t.Errorf("got %v, want %v", test.err, &want)
		}
	}
}

func TestWrongFile(t *testing.T) {
	check := func(name string, err, want error) {
		t.Helper()
		if !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", name, err, want)
		}
	}
	for name := range talkgroupFiles {
		check(name, radiosError(sample(t, name)), imports.ErrWrongKind)
	}
	for name := range radioFiles {
		check(name, talkgroupsError(sample(t, name)), imports.ErrWrongKind)
	}
	check("talkgroups with no header", radiosError("101,065,D,Fire\n102,066,D,Law"), imports.ErrWrongKind)
	check("header only", radiosError("RADIO_ID,CALLSIGN\n"), imports.ErrEmpty)
	for file, want := range map[string]error{
		" \n": imports.ErrEmpty, "PK\x03\x04": textfile.ErrBinary, "<!DOCTYPE html>": imports.ErrWrongKind,
		`{"users": []}`: imports.ErrWrongKind, "domain: county.example.org\n": imports.ErrWrongKind,
	} {
		check(file, talkgroupsError(file), want)
		check(file, radiosError(file), want)
	}
}

// soundEntries returns a check of what any accepted file must give.
func soundEntries(t *testing.T) func(line int, id uint32, name string) {
	seen := map[uint32]bool{}
	return func(line int, id uint32, name string) {
		if line < 1 || id == 0 || id >= 1<<24 || seen[id] || !utf8.ValidString(name) || strings.ContainsAny(name, "\r\n\x00") {
			t.Errorf("line %d gave ID %d, name %q", line, id, name)
		}
		seen[id] = true
	}
}

func FuzzTalkgroups(f *testing.F) {
	for name := range talkgroupFiles {
		f.Add([]byte(sample(f, name)))
	}
	f.Add([]byte("groupVoice:\n- &r {name: &n A, source: &s {tgid: 1}}\n- <<: *r\n  alias: |\n    x\n- {name: *n, source: *s}"))
	f.Add([]byte("groupVoice:\n- {name: \"a\\0b\", source: {tgid: 1}}"))
	f.Fuzz(func(t *testing.T, file []byte) {
		talkgroups, _ := imports.Talkgroups(file)
		check := soundEntries(t)
		for _, talkgroup := range talkgroups {
			check(talkgroup.Line, uint32(talkgroup.ID), talkgroup.Name)
		}
	})
}

func FuzzRadios(f *testing.F) {
	for name := range radioFiles {
		f.Add([]byte(sample(f, name)))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		radios, _ := imports.Radios(file)
		check := soundEntries(t)
		for _, radio := range radios {
			check(radio.Line, uint32(radio.ID), radio.Name)
		}
	})
}

func BenchmarkRadios(b *testing.B) {
	const count = 250_000
	file := []byte("RADIO_ID,CALLSIGN,FIRST_NAME,LAST_NAME,CITY,STATE,COUNTRY\r\n")
	for i := range count {
		file = fmt.Appendf(file, "%d,N%dCALL,Engine,Peña,\"Town, North\",Ohio,United States\r\n", 3_000_000+i, i)
	}
	for b.Loop() {
		if radios, err := imports.Radios(file); len(radios) != count {
			b.Fatal(err)
		}
	}
}
