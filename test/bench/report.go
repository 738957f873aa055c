//go:build linux

package main

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"time"
)

type unit string

const (
	count        unit = ""
	microseconds unit = "µs"
	milliseconds unit = "ms"
	seconds      unit = "s"
	times        unit = "x"
	cores        unit = "cores"
	megabytes    unit = "MB"
	perSecond    unit = "/s"
)

// figure is one line of the table.
type figure struct {
	Row   string   `json:"row"`
	Name  string   `json:"name"`
	Value float64  `json:"value"`
	Unit  unit     `json:"unit,omitempty"`
	Limit *float64 `json:"at_most,omitempty"`
	Met   *bool    `json:"met,omitempty"`
}

type report struct {
	CPU     string   `json:"cpu"`
	Cores   int      `json:"cores"`
	Go      string   `json:"go"`
	Load    string   `json:"load_average_before"`
	Scale   float64  `json:"scale"`
	Figures []figure `json:"figures"`

	out io.Writer
}

func newReport(out io.Writer, scale float64) *report {
	r := &report{Cores: runtime.NumCPU(), Go: runtime.Version(), Scale: scale, out: out}
	info, _ := os.ReadFile("/proc/cpuinfo")
	if m := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(info); m != nil {
		r.CPU = string(m[1])
	}
	load, _ := os.ReadFile("/proc/loadavg")
	r.Load, _, _ = strings.Cut(string(load), " ")
	fmt.Fprintf(out, "%s, %d cores, %s, load average %s, scale %g\n\n", r.CPU, r.Cores, r.Go, r.Load, scale)
	return r
}

func (r *report) add(f figure) {
	verdict := ""
	if f.Limit != nil {
		f.Met = new(f.Value <= *f.Limit)
		verdict = fmt.Sprintf("at most %-5g %s", *f.Limit, map[bool]string{true: "met", false: "MISSED"}[*f.Met])
	}
	r.Figures = append(r.Figures, f)
	value := fmt.Sprintf("%.3g", f.Value)
	if math.Abs(f.Value) >= 100 {
		value = fmt.Sprintf("%.0f", f.Value)
	}
	fmt.Fprintln(r.out, strings.TrimSpace(fmt.Sprintf("%-10s %-62s %8s %-6s %s", f.Row, f.Name, value, f.Unit, verdict)))
}

func (r *report) writeJSON(path string) error {
	data, err := json.Marshal(r)
	if err != nil {
		return err
	}
	if path != "" {
		return os.WriteFile(path, data, 0o600)
	}
	_, err = fmt.Fprintf(r.out, "\n%s\n", data)
	return err
}

// note reports a figure that has no target.
func (t *trial) note(name string, value float64, u unit) {
	t.report.add(figure{Row: t.row, Name: name, Value: value, Unit: u})
}

// target reports a figure that should not exceed limit.
func (t *trial) target(name string, value float64, u unit, limit float64) {
	t.report.add(figure{Row: t.row, Name: name, Value: value, Unit: u, Limit: &limit})
}

// samples are measurements in one unit.
type samples []float64

// percentile is by nearest rank. It is NaN for no samples, which fails any target and the JSON.
func (s samples) percentile(p float64) float64 {
	if len(s) == 0 {
		return math.NaN()
	}
	return slices.Sorted(slices.Values(s))[max(int(math.Ceil(p/100*float64(len(s))))-1, 0)]
}

func (s samples) median() float64 { return s.percentile(50) }
func (s samples) worst() float64  { return s.percentile(100) }

func (s samples) over(limit float64) (n float64) {
	for _, v := range s {
		if v > limit {
			n++
		}
	}
	return n
}

// ratios divides each round's figure by its reference from the same round.
func (s samples) ratios(reference samples) (ratios samples) {
	for i := range s {
		ratios = append(ratios, s[i]/reference[i])
	}
	return ratios
}

func ms(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// microsEach returns the microseconds that each of n took.
func microsEach(d time.Duration, n int) float64 { return 1000 * ms(d) / float64(n) }
