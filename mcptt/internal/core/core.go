// Package core makes every decision of the MCPTT server: who is registered and
// affiliated, which groups are regrouped, and who is in which call. It knows
// nothing of SIP. Clients, partners and gateways are reached through
// [Network] and [Gateway].
//
// One mutex guards all of it, so a merge or a regroup is a single step that no
// call can see half of. Nothing waits while holding it: network and disk are
// reached from goroutines that take the lock again with the result, and speech
// does not pass through here at all. Unexported methods expect it held.
package core

import (
	"context"
	"fmt"
	"runtime/debug"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/arbiter"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/voice"
)

// Config is what a [Core] is made from.
type Config struct {
	Domain mc.Domain
	Store  store.Store
	Voice  *voice.Plane
	Log    zerolog.Logger
	// PartnerTimeout is how long a silent partner holds up a request: 5 s if zero.
	PartnerTimeout time.Duration
}

// Core is one MCPTT system.
type Core struct {
	Config
	ctx     context.Context // ends at Close
	stop    context.CancelFunc
	workers sync.WaitGroup

	mu       sync.Mutex
	network  Network // nil until Start
	gateway  Gateway
	closed   bool
	watchers map[*watcher]struct{}
	journal  journal

	users    map[mc.UserID]*mc.User
	groups   map[mc.GroupID]*group
	partners map[mc.Domain]*partner

	clients      map[mc.UserID][]*client
	byPublicID   map[string][]*client
	affiliates   map[mc.GroupID]map[*client]struct{}
	publications map[membership]*publication
	locations    map[mc.UserID]mc.Location

	regroups    map[mc.GroupID]*regroup   // forming or active
	tombstones  map[mc.GroupID]*regroup   // recently removed
	tellings    map[mc.GroupID][]*Regroup // oldest first
	emergencies map[mc.GroupID]*emergency

	calls    map[CallID]*call
	hosted   map[mc.GroupID]*call // by the group or constituent that we control
	relayed  map[seat]*call       // calls of our users that a partner controls
	departed map[CallID]departure
	seats    map[seat]*Leg
	monitors map[*monitor]struct{}
	lastLeg  arbiter.ID
}

// New returns an empty system. Fill its directory, then call [Core.Load] and [Core.Start].
func New(config Config) *Core {
	if config.PartnerTimeout == 0 {
		config.PartnerTimeout = 5 * time.Second
	}
	c := &Core{
		Config:       config,
		gateway:      noGateway{},
		watchers:     map[*watcher]struct{}{},
		users:        map[mc.UserID]*mc.User{},
		groups:       map[mc.GroupID]*group{},
		partners:     map[mc.Domain]*partner{},
		clients:      map[mc.UserID][]*client{},
		byPublicID:   map[string][]*client{},
		affiliates:   map[mc.GroupID]map[*client]struct{}{},
		publications: map[membership]*publication{},
		locations:    map[mc.UserID]mc.Location{},
		regroups:     map[mc.GroupID]*regroup{},
		tombstones:   map[mc.GroupID]*regroup{},
		tellings:     map[mc.GroupID][]*Regroup{},
		journal:      journal{unsaved: map[entry]*unsaved{}},
		emergencies:  map[mc.GroupID]*emergency{},
		calls:        map[CallID]*call{},
		hosted:       map[mc.GroupID]*call{},
		relayed:      map[seat]*call{},
		departed:     map[CallID]departure{},
		seats:        map[seat]*Leg{},
		monitors:     map[*monitor]struct{}{},
	}
	c.ctx, c.stop = context.WithCancel(context.Background())
	return c
}

// SetGateway names the gateway whose users take part without SIP.
func (c *Core) SetGateway(g Gateway) { c.locked(func() { c.gateway = g }) }

// Start begins sending: whatever was left unsaid before a restart is said now.
func (c *Core) Start(network Network) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.network = network
	for _, clients := range c.clients {
		for _, cl := range clients {
			c.tellClient(cl)
		}
	}
	for _, p := range c.partners {
		c.resync(p)
	}
	c.refreshLater()
}

// Close ends every call and waits for the work in hand.
func (c *Core) Close() {
	c.locked(func() {
		for _, call := range c.calls {
			c.release(call, mc.ShuttingDown)
		}
		c.closed = true
	})
	c.stop()
	c.workers.Wait()
}

func (c *Core) locked(f func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f()
}

// unlocked runs f without the lock. Anything may have changed when it returns.
func (c *Core) unlocked(f func()) {
	c.mu.Unlock()
	defer c.mu.Lock()
	f()
}

// spawn runs f on a goroutine of its own, without the lock.
func (c *Core) spawn(f func()) {
	if !c.closed {
		c.workers.Go(func() {
			defer c.contain()
			f()
		})
	}
}

// contain keeps a bug in one call or request from taking down the rest.
func (c *Core) contain() {
	if p := recover(); p != nil {
		c.Log.Error().Str("panic", fmt.Sprint(p)).Bytes("stack", debug.Stack()).Msg("recovered")
	}
}

// timer runs a function under the lock. Once stopped or set again, under the
// lock, the earlier function does not run.
type timer struct{ current *time.Timer }

func (c *Core) after(t *timer, d time.Duration, f func()) {
	t.stop()
	var this *time.Timer
	this = time.AfterFunc(d, func() {
		defer c.contain()
		c.mu.Lock()
		defer c.mu.Unlock()
		if t.current == this && !c.closed {
			t.current = nil
			f()
		}
	})
	t.current = this
}

func (t *timer) stop() {
	if t.current != nil {
		t.current.Stop()
		t.current = nil
	}
}

// wait lets go of the lock until signal fires. It reports false if ctx or the server ends first.
func (c *Core) wait(ctx context.Context, signal <-chan struct{}) (signalled bool) {
	c.unlocked(func() {
		select {
		case <-signal:
			signalled = true
		case <-ctx.Done():
		case <-c.ctx.Done():
		}
	})
	return signalled
}

func (c *Core) isHome(g mc.GroupID) bool { return g.Domain() == c.Domain }
