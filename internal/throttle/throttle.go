// Package throttle slows down the guessing of passwords and tokens.
package throttle

import (
	"net/netip"
	"sync"
	"time"
)

// Failures allowed at once, and how long it takes to earn one back.
const (
	accountBurst  = 10
	accountRefill = 6 * time.Second
	// An address may be a NAT with many honest users behind it.
	addressBurst  = 200
	addressRefill = 200 * time.Millisecond

	maxEntries = 1 << 16
)

// Guesses counts failed logins by address, and by account from each address,
// so that a guesser cannot lock an account's owner out from elsewhere. The zero
// value is ready, and safe for concurrent use.
type Guesses struct {
	mu sync.Mutex
	// clearAt is when a key will have earned back all its failures.
	clearAt map[key]time.Time
}

type key struct {
	from    netip.Prefix
	account string
	whole   bool // the address, whatever the account
}

func keys(from netip.Addr, account string) (byAccount, byAddress key) {
	from = from.Unmap()
	network, _ := from.Prefix(min(from.BitLen(), 64)) // one host has a whole IPv6 /64
	return key{from: network, account: account[:min(len(account), 255)]}, key{from: network, whole: true}
}

// Wait returns how long the next attempt must wait, or zero.
func (g *Guesses) Wait(from netip.Addr, account string) time.Duration {
	byAccount, byAddress := keys(from, account)
	g.mu.Lock()
	defer g.mu.Unlock()
	now := time.Now()
	wait := func(k key, allowed time.Duration) time.Duration {
		if at, ok := g.clearAt[k]; ok {
			return at.Sub(now) - allowed
		}
		return 0
	}
	return max(0, wait(byAccount, (accountBurst-1)*accountRefill), wait(byAddress, (addressBurst-1)*addressRefill))
}

// Fail records a wrong guess.
func (g *Guesses) Fail(from netip.Addr, account string) {
	byAccount, byAddress := keys(from, account)
	g.mu.Lock()
	defer g.mu.Unlock()
	now := time.Now()
	if g.clearAt == nil {
		g.clearAt = map[key]time.Time{}
	}
	if len(g.clearAt) >= maxEntries {
		for k, at := range g.clearAt {
			if at.Before(now) || len(g.clearAt) > maxEntries*3/4 {
				delete(g.clearAt, k)
			}
		}
	}
	for k, cost := range map[key]time.Duration{byAccount: accountRefill, byAddress: addressRefill} {
		at := g.clearAt[k]
		if at.Before(now) {
			at = now
		}
		g.clearAt[k] = at.Add(cost)
	}
}
