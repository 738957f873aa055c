// Package catalog holds the users, groups, radios and regroup mappings: those
// that the configuration declares, which are read-only, and those made through
// the API, which live in the store. A change is durable first, then in effect.
package catalog

import (
	"context"
	"errors"
	"sync"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/iwf"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// Config is what a [Catalog] is made from.
type Config struct {
	Settings *configs.Config // checked, and not changed afterwards
	Store    store.Store
	Server   Server
	Gateway  Gateway
	Log      zerolog.Logger
}

// Server is the part of [mcptt.Server] that the catalog uses.
type Server interface {
	Apply(mcptt.Changes)
	Regroups() []mcptt.Regroup
}

// Gateway is the part of [iwf.Gateway] that the catalog uses.
type Gateway interface{ SetPlan(iwf.Plan) }

// Catalog is safe for concurrent use. Reading never waits for the store or the
// server, so it may be done from their event callbacks.
type Catalog struct {
	Users    *Collection[configs.User]           // by ID
	Groups   *Collection[configs.Group]          // by ID
	Radios   *Collection[configs.Radio]          // by LINK-UNIT
	Mappings *Collection[configs.RegroupMapping] // by name

	store   store.Store
	server  Server
	gateway Gateway
	log     zerolog.Logger

	// writing lets one change through at a time, from its checks to its effect.
	// Its holder may read everything, and needs mu only to write.
	writing sync.Mutex
	index   *configs.Index

	mu       sync.RWMutex
	settings *configs.Config
	plan     iwf.Plan
	aliases  map[mcptt.UserID]iwf.Radio // the inverse of plan.Identities
}

// Open reads the store, and gives the server its directory and the gateway its plan.
func Open(ctx context.Context, config Config) (*Catalog, error) {
	c := &Catalog{store: config.Store, server: config.Server, gateway: config.Gateway, log: config.Log}
	c.Users, c.Groups, c.Radios, c.Mappings = newUsers(c), newGroups(c), newRadios(c), newMappings(c)
	if err := errors.Join(c.Users.load(ctx), c.Groups.load(ctx), c.Radios.load(ctx), c.Mappings.load(ctx)); err != nil {
		return nil, err
	}
	c.Declare(config.Settings)
	return c, nil
}

// Declare swaps in the entries of another checked configuration. What is stored
// and no longer fits is set aside with a warning, and returns once it does.
func (c *Catalog) Declare(settings *configs.Config) {
	c.writing.Lock()
	defer c.writing.Unlock()
	c.index = configs.NewIndex(settings)
	// Everything declared goes first, so that the file wins every clash.
	users, groups := c.Users.draft(settings.Users), c.Groups.draft(settings.Groups)
	radios, mappings := c.Radios.draft(settings.Radios), c.Mappings.draft(settings.RegroupMappings)
	users.addStored()
	groups.addStored()
	radios.addStored()
	mappings.addStored()

	var changes mcptt.Changes
	c.mu.Lock()
	c.settings = settings
	users.install(&changes)
	groups.install(&changes)
	radios.install(&changes)
	mappings.install(&changes)
	c.mu.Unlock()
	c.publish(changes, c.planUsers, c.planRoutes, c.planRadios, c.planMappings)
}

// Settings returns the configuration now in force. Do not change it.
func (c *Catalog) Settings() *configs.Config {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.settings
}

// Password returns what a user logs in with, which their entry does not show. It is empty if there is none.
func (c *Catalog) Password(user mcptt.UserID) configs.Secret {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if r := c.Users.live[string(user)]; r != nil {
		return r.Value.Password
	}
	return ""
}

// publish puts a change into effect. It holds no lock that readers need while it calls out.
func (c *Catalog) publish(changes mcptt.Changes, replan ...func(*iwf.Plan)) {
	plan := c.plan
	for _, part := range replan {
		part(&plan)
	}
	aliases := make(map[mcptt.UserID]iwf.Radio, len(plan.Identities))
	for radio, id := range plan.Identities {
		aliases[id] = radio
	}
	c.mu.Lock()
	c.plan, c.aliases = plan, aliases
	c.mu.Unlock()
	if len(changes.Users)+len(changes.Groups)+len(changes.RemovedUsers)+len(changes.RemovedGroups) > 0 {
		c.server.Apply(changes)
	}
	c.gateway.SetPlan(plan)
}
