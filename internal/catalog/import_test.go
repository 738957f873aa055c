package catalog

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/internal/imports"
	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/iwf"
	"github.com/crosspatch-iwf/crosspatch/lmr"
)

var town = Import{Link: "town"}

func counts(r Report, err error) []int {
	return []int{must(r, err).Created, r.Updated, r.Unchanged, r.ReadOnly}
}

func TestImportTalkgroups(t *testing.T) {
	r := open(t)
	must(r.Groups.Create(configs.Group{ID: "sip:ems@a.example", Talkgroups: []configs.Talkgroup{{Link: "town", ID: 102}, {Link: "town", ID: 103}}}))
	rows := []imports.Talkgroup{
		{ID: 101, Name: "Declared", Active: true}, {ID: 102, Name: "EMS 1", Active: true}, {ID: 103, Name: "EMS 2", Active: true},
		{ID: 104, Name: "Roads", Active: true}, {ID: 105},
	}
	same(t, counts(r.ImportTalkgroups(t.Context(), Import{Link: "town", DryRun: true}, rows)), []int{2, 1, 2, 1})
	same(t, []int{r.commits, r.Groups.Len()}, []int{1, 2})
	same(t, counts(r.ImportTalkgroups(t.Context(), town, rows)), []int{2, 1, 2, 1})
	same(t, counts(r.ImportTalkgroups(t.Context(), town, rows)), []int{0, 0, 5, 1})
	same(t, r.commits, 2)

	r = openOn(t, r.Store, file)
	same(t, r.given.Routes[iwf.Talkgroup{Link: "town", ID: 104}].Group, "sip:town-tg104-group@a.example")
	var got []string
	all, _ := r.Groups.List("", 0, nil)
	for _, g := range all {
		got = append(got, fmt.Sprint(g.Value.Name, " ", g.Value.Disabled))
	}
	same(t, got, []string{"EMS 1 false", "Fire false", "Roads false", "Talkgroup 105 true"})
}

func TestOneBadRowImportsNothing(t *testing.T) {
	r := open(t)
	rows := []imports.Talkgroup{{Line: 2, ID: 200}, {Line: 3, ID: 70000}}
	_, err := r.ImportTalkgroups(t.Context(), town, rows)
	same(t, reasonOf(err), Invalid)
	same(t, err.Error(), "line 3: talkgroups[0].id: 70000 is not a P25 talkgroup, from 1 to 65535")
	same(t, refusal(r.ImportTalkgroups(t.Context(), Import{Link: "dale"}, rows)), NotFound)
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = r.ImportTalkgroups(gone, town, rows[:1])
	same(t, errors.Is(err, context.Canceled), true)
	same(t, r.commits, 0)
	same(t, counts(r.ImportTalkgroups(t.Context(), town, rows[:1])), []int{1, 0, 0, 0})
}

func TestImportLiftsOnlyItsOwnBars(t *testing.T) {
	r := open(t)
	must(r.Radios.Create(configs.Radio{Link: "town", ID: 1, Name: "Stolen", MCPTTID: "sip:one@a.example", Disabled: true}))
	must(r.ImportRadios(t.Context(), town, []imports.Radio{{ID: 2, Name: "Two"}}))
	same(t, len(r.given.Barred), 2)
	same(t, counts(r.ImportRadios(t.Context(), town, []imports.Radio{{ID: 1, Name: "One", Enabled: true}, {ID: 2, Enabled: true}})), []int{0, 2, 0, 0})
	same(t, r.given.Barred, map[iwf.Radio]bool{{Link: "town", ID: 1}: true})
	same(t, []string{r.DisplayName("sip:one@a.example"), r.DisplayName("sip:town-2@a.example")}, []string{"One", "Two"})
}

func manyRadios(n int) []imports.Radio {
	rows := make([]imports.Radio, n)
	for i := range rows {
		rows[i] = imports.Radio{Line: i + 1, ID: lmr.UnitID(100 + i*7919%n), Name: fmt.Sprint("Unit ", i), Enabled: true}
	}
	return rows
}

func TestImportRadiosInOneCommitWithProgress(t *testing.T) {
	r, rows := open(t), manyRadios(progressStep+1)
	var progress []int
	report := must(r.ImportRadios(t.Context(), Import{Link: "town", Progress: func(done, total int) { progress = append(progress, done, total) }}, rows))
	same(t, progress, []int{progressStep, len(rows), len(rows), len(rows)})
	same(t, counts(r.ImportRadios(t.Context(), town, rows)), []int{0, 0, len(rows), 0})
	same(t, []int{report.Created, len(report.Changes), r.commits}, []int{len(rows), previewSize, 1})
}

func BenchmarkImport250000Radios(b *testing.B) {
	rows := manyRadios(250_000)
	for b.Loop() {
		st := must(store.OpenBolt(filepath.Join(b.TempDir(), "db")))
		must(openOn(b, st, file).ImportRadios(b.Context(), town, rows))
		st.Close()
	}
}
