package throttle

import (
	"container/list"
	"context"
	"net/netip"
	"sync"
)

// Owner names a peer that has shown who it is.
type Owner string

// Stranger is the owner of what nobody has vouched for.
const Stranger Owner = ""

// Connections bounds a server's connections, and lets one address have three
// quarters of them. At either limit the oldest stranger's makes room, so that
// those who cannot log in lock nobody out. It is safe for concurrent use.
type Connections[C comparable] struct {
	Limit int
	// PerOwner is how many one owner keeps safe. Its least recently used count as a stranger's.
	PerOwner int

	mu     sync.Mutex
	open   map[C]*connection
	byHost map[netip.Prefix]int
	queues map[Owner]*list.List // of C, oldest first
}

type connection struct {
	host  netip.Prefix
	owner Owner
	place *list.Element
}

// Open adds a stranger's connection. If that passes a limit, it returns one
// that it has forgotten and the caller must close, which may be the new one.
func (c *Connections[C]) Open(conn C, from netip.Addr) (evicted C, full bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open == nil {
		c.open, c.byHost, c.queues = map[C]*connection{}, map[netip.Prefix]int{}, map[Owner]*list.List{}
	}
	host := hostOf(from)
	c.open[conn] = &connection{host: host}
	c.byHost[host]++
	c.enqueue(conn, Stranger)
	crowded := c.byHost[host] > c.Limit-c.Limit/4
	if !crowded && len(c.open) <= c.Limit {
		return evicted, false
	}
	oldest := c.queues[Stranger].Front()
	for crowded && c.open[oldest.Value.(C)].host != host {
		oldest = oldest.Next()
	}
	evicted = oldest.Value.(C)
	c.forget(evicted)
	return evicted, true
}

// Vouch says whose a connection is now. One that is not open is ignored.
func (c *Connections[C]) Vouch(conn C, owner Owner) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open[conn] == nil {
		return
	}
	c.enqueue(conn, owner)
	if own := c.queues[owner]; owner != Stranger && own.Len() > c.PerOwner {
		c.enqueue(own.Front().Value.(C), Stranger)
	}
}

// Owner returns whose a connection is.
func (c *Connections[C]) Owner(conn C) Owner {
	c.mu.Lock()
	defer c.mu.Unlock()
	if known := c.open[conn]; known != nil {
		return known.owner
	}
	return Stranger
}

// Close forgets a connection.
func (c *Connections[C]) Close(conn C) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open[conn] != nil {
		c.forget(conn)
	}
}

func (c *Connections[C]) forget(conn C) {
	known := c.open[conn]
	c.dequeue(known)
	delete(c.open, conn)
	if c.byHost[known.host]--; c.byHost[known.host] == 0 {
		delete(c.byHost, known.host)
	}
}

func (c *Connections[C]) enqueue(conn C, owner Owner) {
	known := c.open[conn]
	if known.place != nil {
		c.dequeue(known)
	}
	if c.queues[owner] == nil {
		c.queues[owner] = list.New()
	}
	known.owner, known.place = owner, c.queues[owner].PushBack(conn)
}

func (c *Connections[C]) dequeue(known *connection) {
	queue := c.queues[known.owner]
	if queue.Remove(known.place); queue.Len() == 0 {
		delete(c.queues, known.owner)
	}
}

type voucherKey struct{}

// Context returns a context by which [Vouch] reaches a connection, for an HTTP handler.
func (c *Connections[C]) Context(ctx context.Context, conn C) context.Context {
	return context.WithValue(ctx, voucherKey{}, func(owner Owner) { c.Vouch(conn, owner) })
}

// Vouch says whose the connection behind a context is, if there is one.
func Vouch(ctx context.Context, owner Owner) {
	if vouch, ok := ctx.Value(voucherKey{}).(func(Owner)); ok {
		vouch(owner)
	}
}
