package throttle

import (
	"fmt"
	"net/netip"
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
			g.Fail(there, fmt.Sprint(i))
		}
		if len(g.clearAt) > maxEntries+1 {
			t.Errorf("%d entries", len(g.clearAt))
		}
	})
}
