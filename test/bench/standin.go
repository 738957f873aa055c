//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"runtime/pprof"
	"syscall"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/node"
)

// With these variables set, this program is a server. That spares the product a
// profiling switch, and the test a build.
const (
	configVariable  = "CROSSPATCH_BENCH_CONFIG"
	profileVariable = "CROSSPATCH_BENCH_PROFILE"
)

// standIn returns only if this process is not meant to be a server.
func standIn() {
	path := os.Getenv(configVariable)
	if path == "" {
		return
	}
	if err := serve(path, os.Getenv(profileVariable)); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

func serve(path, profile string) error {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	config, err := configs.Load(path)
	if err != nil {
		return err
	}
	n, err := node.Start(ctx, config, zerolog.New(os.Stderr).With().Timestamp().Logger())
	if err != nil {
		return err
	}
	if profile != "" {
		err = profileUntil(ctx, profile)
	} else {
		<-ctx.Done()
	}
	return errors.Join(err, n.Close())
}

func profileUntil(ctx context.Context, prefix string) error {
	cpu, err := os.Create(prefix + ".cpu.prof")
	if err != nil {
		return err
	}
	defer cpu.Close()
	heap, err := os.Create(prefix + ".heap.prof")
	if err != nil {
		return err
	}
	defer heap.Close()
	if err := pprof.StartCPUProfile(cpu); err != nil {
		return err
	}
	<-ctx.Done()
	pprof.StopCPUProfile()
	runtime.GC()
	return pprof.WriteHeapProfile(heap)
}
