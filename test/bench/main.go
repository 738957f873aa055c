//go:build linux

// Bench measures real Crosspatch processes over loopback, each figure beside its
// reference or target. docs/performance.md gives the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"
)

type row struct {
	name string
	run  func(*trial)
}

var rows = []row{
	{"fanout", fanOut}, {"floor", floorUnderLoad}, {"relay", relay}, {"imbe", vocoder}, {"transcode", transcode},
	{"delay", delay}, {"setup", callSetup}, {"regroup", regroup}, {"clients", clients}, {"overload", overload},
}

// rowLimit bounds a row that has gone wrong.
const rowLimit = 90 * time.Second

type options struct {
	server   string // empty: this program stands in
	profiles string
	scale    float64
}

func main() {
	standIn()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], os.Stdout)
	stop()
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// run fails if a row could not be measured. A missed target is only reported.
func run(ctx context.Context, args []string, out io.Writer) error {
	var (
		o     options
		names []string
	)
	for _, r := range rows {
		names = append(names, r.name)
	}
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	flags.StringVar(&o.server, "server", "", "the crosspatch `binary`; by default this program runs the same node")
	flags.StringVar(&o.profiles, "profiles", "", "write the servers' CPU and heap profiles to this `folder`; overrides -server")
	flags.Float64Var(&o.scale, "scale", 1, "multiplies every size and duration; the targets are for 1")
	chosen := flags.String("rows", strings.Join(names, ","), "what to measure")
	jsonPath := flags.String("json", "", "write the JSON to this `file`, and not after the table")
	if err := flags.Parse(args); err != nil {
		return err
	}
	if o.scale <= 0 {
		return errors.New("the scale must be over 0")
	}
	var selected []row
	for name := range strings.SplitSeq(*chosen, ",") {
		i := slices.Index(names, name)
		if i < 0 {
			return fmt.Errorf("there is no row %q; there are %s", name, strings.Join(names, ", "))
		}
		selected = append(selected, rows[i])
	}

	report := newReport(out, o.scale)
	var failures error
	for _, r := range selected {
		if err := measure(ctx, r, o, report); err != nil {
			failures = errors.Join(failures, fmt.Errorf("%s: %w", r.name, err))
		}
	}
	return errors.Join(failures, report.writeJSON(*jsonPath))
}
