package xcap

import (
	"slices"
	"sync"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/core"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// A source is something in the directory that documents are made from.
type source struct {
	kind sourceKind
	id   string
}

type sourceKind uint8

const (
	userSource       sourceKind = iota // a user's profile
	groupSource                        // a group's configuration
	membershipSource                   // that some group lists a user, or everyone in a domain
	regroupsSource                     // the set of temporary groups
)

// maxSources bounds what is remembered of past changes. Past it, every document is made again.
const maxSources = 1 << 17

type key struct {
	auid    AUID
	subject string
}

// entry is what the directory said of one user or group.
type entry struct {
	sources  []source
	checked  uint64 // the last change that it is known to have outlived
	document Document

	ueConfig Document    // of a user
	group    *groupFacts // of a group
}

// cache has a document made once for all its readers, and again only when one
// of its sources has changed. A subscriber to whom a change means nothing costs
// a few map look-ups, and never takes the core's lock.
type cache struct {
	making sync.Mutex // held while reading the directory, so never taken under the core's lock

	mu      sync.Mutex
	changes uint64
	changed map[source]uint64
	entries map[key]*entry
}

// See takes an event of the core, and reports whether documents may have changed.
func (l *Library) See(e core.Event) bool {
	switch e.Kind {
	case core.DirectoryChanged:
		l.cache.outdate(sourcesOf(e.Changes))
	case core.RegroupFormed, core.RegroupRemoved:
		l.cache.outdate([]source{{kind: regroupsSource}}, key{Groups, string(e.Group)})
	default:
		return false
	}
	return true
}

func sourcesOf(changes *core.Changes) (sources []source) {
	for _, user := range changes.Users {
		sources = append(sources, source{userSource, string(user.ID)})
	}
	for _, id := range changes.RemovedUsers {
		sources = append(sources, source{userSource, string(id)})
	}
	for _, id := range changes.RemovedGroups {
		sources = append(sources, source{groupSource, string(id)})
	}
	for _, g := range changes.Groups {
		sources = append(sources, source{groupSource, string(g.ID)})
		for _, member := range membersOf(g) {
			sources = append(sources, source{membershipSource, string(member)})
		}
	}
	return sources
}

func membersOf(g mc.Group) []mc.UserID { return slices.Concat(g.Members, g.ReceiveOnly, g.Required) }

func (c *cache) outdate(sources []source, gone ...key) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.changes++
	if c.changed == nil || len(c.changed) > maxSources {
		c.changed, c.entries = map[source]uint64{}, nil
	}
	for _, s := range sources {
		c.changed[s] = c.changes
	}
	for _, k := range gone {
		delete(c.entries, k)
	}
}

// get returns nil, and keeps nothing, where read finds nothing.
func (c *cache) get(k key, read func() *entry) *entry {
	if e, _ := c.current(k); e != nil {
		return e
	}
	c.making.Lock()
	defer c.making.Unlock()
	e, before := c.current(k)
	if e != nil {
		return e
	}
	e = read()
	c.mu.Lock()
	defer c.mu.Unlock()
	if e != nil && c.changes == before {
		if c.entries == nil {
			c.entries = map[key]*entry{}
		}
		e.checked, c.entries[k] = before, e
	}
	return e
}

func (c *cache) current(k key) (e *entry, changes uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if e = c.entries[k]; e == nil || e.checked == c.changes {
		return e, c.changes
	}
	if slices.ContainsFunc(e.sources, func(s source) bool { return c.changed[s] > e.checked }) {
		delete(c.entries, k)
		return nil, c.changes
	}
	e.checked = c.changes
	return e, c.changes
}
