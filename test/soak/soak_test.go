// Package soak keeps two partner systems busy, and checks that they give back what they take.
package soak

import (
	"flag"
	"fmt"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

var length = flag.Duration("soak", 0, "how long to keep the systems busy; by default, for two rounds")

func TestMain(m *testing.M) { rig.Main(m) }

const (
	// transactionLife is how long SIP keeps a finished transaction to answer repeats (RFC 3261 §17, 64·T1).
	transactionLife = 32 * time.Second
	// fullHistory is enough rounds to fill the history and the audit trail.
	fullHistory = 10
	// roundKeeps is the bytes that outlive a round: package testing keeps its names and
	// results, and for an hour a system remembers how to rejoin its partner's calls.
	roundKeeps = 3 << 10
)

func TestSoak(t *testing.T) {
	site := newSite(t)
	rounds := 0
	play := func() {
		t.Run(fmt.Sprint("round ", rounds), func(t *testing.T) { site.play(t, rounds) })
		rounds++
	}
	// The short form cannot wait for transactions to expire, so it allows for them.
	warmUp, rest, allowance := 1, time.Duration(0), uint64(3<<20)
	if *length > 0 {
		warmUp, rest, allowance = fullHistory, transactionLife+3*time.Second, 512<<10
	}

	idle := measure(t)
	for range warmUp {
		play()
	}
	time.Sleep(rest)
	before := settle(t, idle)
	t.Logf("after %d rounds: %v", rounds, before)

	start, cpu := time.Now(), cpuTime()
	t.Run("busy", func(t *testing.T) {
		defer site.holdForth(t)()
		for first := rounds; rounds < first+2 || time.Since(start) < *length; rounds++ {
			t.Run(fmt.Sprint("round ", rounds), func(t *testing.T) { site.play(t, rounds) })
		}
	})
	t.Logf("busy for %v, on %.2f of a core", time.Since(start).Round(time.Second), float64(cpuTime()-cpu)/float64(time.Since(start)))
	time.Sleep(rest)
	after := settle(t, idle)
	t.Logf("after %d rounds: %v", rounds, after)
	if allowance += uint64(rounds) * roundKeeps; after.heap > before.heap+allowance {
		t.Errorf("the heap grew from %d to %d kB, by more than %d; see -memprofile", before.heap>>10, after.heap>>10, allowance>>10)
	}
}
