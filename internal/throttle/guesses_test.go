package throttle

import (
	"fmt"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

var here, there = netip.MustParseAddr("127.0.0.1"), netip.MustParseAddr("127.0.0.2")

func TestTenGuessesThenOneEverySixSeconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var g Guesses
		for i := range 10 {
			if wait := g.Wait(here, "alice"); wait != 0 {
				t.Fatalf("guess %d waits %v", i+1, wait)
			}
			g.Fail(here, "alice")
		}
		if wait := g.Wait(here, "alice"); wait != 6*time.Second {
			t.Errorf("the eleventh waits %v, want 6s", wait)
		}
		if g.Wait(there, "alice") != 0 || g.Wait(here, "bob") != 0 {
			t.Error("others are locked out")
		}
		time.Sleep(6 * time.Second)
		if wait := g.Wait(here, "alice"); wait != 0 {
			t.Errorf("still waits %v", wait)
		}
	})
}

func TestSprayingAccountsIsThrottledInBoundedMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var g Guesses
		for i := range 200 {
			g.Fail(here, fmt.Sprint(i))
		}
		if g.Wait(here, "fresh") == 0 {
			t.Error("the address may go on guessing")
		}
		for i := range maxEntries + 10 {
			g.Fail(netip.AddrFrom4([4]byte{127, byte(i >> 16), byte(i >> 8), byte(i)}), "alice")
		}
		if len(g.accounts) > maxEntries || len(g.addresses) > maxEntries {
			t.Errorf("%d accounts and %d addresses", len(g.accounts), len(g.addresses))
		}
	})
}

func TestGuessesSentTogetherDoNotAllPass(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var g Guesses
		var judged atomic.Int32
		for range 100 {
			go func() {
				if g.Attempt(here, "alice", false) == 0 {
					judged.Add(1)
				}
			}()
		}
		synctest.Wait()
		if judged.Load() != 10 || g.Attempt(here, "alice", true) != 6*time.Second {
			t.Errorf("%d were judged, and the right one waits %v", judged.Load(), g.Wait(here, "alice"))
		}
	})
}
