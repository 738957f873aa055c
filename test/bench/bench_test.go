//go:build linux

package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestMain(m *testing.M) {
	standIn()
	os.Exit(m.Run())
}

// Each row runs at a tiny scale, and its times are not judged.
func TestEveryRowMeasures(t *testing.T) {
	for _, r := range rows {
		t.Run(r.name, func(t *testing.T) {
			t.Parallel()
			if _, err := exec.LookPath("rtpengine"); err != nil && r.name == "relay" {
				t.Skip("needs rtpengine: scripts/install-packages bench")
			}
			var table strings.Builder
			path := filepath.Join(t.TempDir(), "figures.json")
			if err := run(t.Context(), []string{"-scale=0.002", "-rows=" + r.name, "-json=" + path}, &table); err != nil {
				t.Fatalf("%v\n%s", err, &table)
			}
			var got report
			if data, err := os.ReadFile(path); err != nil || json.Unmarshal(data, &got) != nil {
				t.Fatalf("the JSON is %q (%v)", data, err)
			}
			if !slices.ContainsFunc(got.Figures, func(f figure) bool { return f.Limit != nil && f.Value > 0 }) {
				t.Errorf("nothing was measured against a target:\n%s", &table)
			}
			for _, f := range got.Figures {
				if !strings.Contains(table.String(), f.Name) {
					t.Errorf("the table lacks %q:\n%s", f.Name, &table)
				}
			}
		})
	}
}

func TestMissedTargetIsReported(t *testing.T) {
	var table strings.Builder
	trial := &trial{report: newReport(&table, 1)}
	delays := samples{30, 1, 2, 3}
	trial.target("median", delays.median(), milliseconds, 2)
	trial.target("p99", delays.percentile(99), milliseconds, 29)
	if got := trial.report.Figures; !*got[0].Met || *got[1].Met || strings.Count(table.String(), "MISSED") != 1 {
		t.Errorf("want only the p99 missed:\n%s", &table)
	}
}
