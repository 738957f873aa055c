package throttle

import (
	"net/netip"
	"strings"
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
)

// Guesses counts failed logins by address, and by account from each address,
// so that a guesser cannot lock an account's owner out from elsewhere. The zero
// value is ready, and safe for concurrent use.
type Guesses struct {
	mu        sync.Mutex
	accounts  debts[accountKey]
	addresses debts[netip.Prefix]
}

type accountKey struct {
	from    netip.Prefix
	account string
}

// hostOf returns what counts as one address: a host has a whole IPv6 /64.
func hostOf(address netip.Addr) netip.Prefix {
	address = address.Unmap()
	network, _ := address.Prefix(min(address.BitLen(), 64))
	return network
}

func keyOf(from netip.Addr, account string) accountKey {
	return accountKey{hostOf(from), account[:min(len(account), 255)]}
}

// Wait returns how long the next attempt must wait, or zero.
func (g *Guesses) Wait(from netip.Addr, account string) time.Duration {
	return g.Attempt(from, account, true)
}

// Attempt counts a guess if it is wrong. If it came too early it returns by how
// much, and the guesser must not learn whether it was right. Judging and counting
// are one step, so that guesses sent together cannot all pass.
func (g *Guesses) Attempt(from netip.Addr, account string, right bool) time.Duration {
	g.mu.Lock()
	defer g.mu.Unlock()
	key, now := keyOf(from, account), time.Now()
	wait := max(0, g.accounts.owed(key, now)-(accountBurst-1)*accountRefill, g.addresses.owed(key.from, now)-(addressBurst-1)*addressRefill)
	if wait == 0 && !right {
		key.account = strings.Clone(key.account) // or the key would keep the whole request
		g.accounts.spend(key, accountRefill, now)
		g.addresses.spend(key.from, addressRefill, now)
	}
	return wait
}

// Fail records a wrong guess.
func (g *Guesses) Fail(from netip.Addr, account string) { g.Attempt(from, account, false) }
