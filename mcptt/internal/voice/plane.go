// Package voice is the media plane: it carries the speech and floor messages
// of calls, and leaves every decision about the floor to its caller.
//
// The package has two halves. [Plane], [Bridge] and [Stream] are handles whose
// methods only take note and post a command, so they may be called under the
// server's mutex. Behind each bridge is a switchboard, with a leg for each
// stream, which does the work. Whichever goroutine brings it a packet runs it,
// commands first, so that no packet is handed from one goroutine to another.
//
// A talker's speech is logged in a burst. Each listening leg has a queue of
// floor messages and of cursors into bursts; a leg that answers late is simply
// one whose cursors are further back.
package voice

import (
	"net/netip"
	"runtime/debug"
	"sync"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/udp"
)

// Causes of drops, besides those that the drops package names.
const (
	notPermitted drops.Cause = "not-permitted"
	unknownType  drops.Cause = "payload-type"
	skipped      drops.Cause = "backlog-skipped"
	codecFailed  drops.Cause = "codec"
	sendFailed   drops.Cause = "send-failed"
	panicked     drops.Cause = "panic"
)

// Config says where a plane listens and reports.
type Config struct {
	Address netip.Addr
	Ports   udp.Range
	Drops   *drops.Counter // nil counts in private
	Log     zerolog.Logger
}

// Plane owns the media sockets and goroutines of all calls.
type Plane struct {
	pool    *udp.Pool
	drops   *drops.Counter
	log     zerolog.Logger
	running sync.WaitGroup

	mu      sync.Mutex // guards the handles; speech never takes it
	bridges map[*Bridge]struct{}
	closed  bool
}

// NewPlane returns a plane. It opens no socket until a stream listens.
func NewPlane(c Config) *Plane {
	if c.Drops == nil {
		c.Drops = drops.New(c.Log)
	}
	return &Plane{pool: udp.NewPool(c.Address, c.Ports), drops: c.Drops, log: c.Log, bridges: map[*Bridge]struct{}{}}
}

// Close closes every bridge and waits for all goroutines, those inside a
// Handler included: call it without any mutex that a Handler takes.
func (p *Plane) Close() {
	p.mu.Lock()
	p.closed = true
	for b := range p.bridges {
		b.close()
	}
	p.mu.Unlock()
	p.running.Wait()
}

// contain, when deferred, keeps a panic from reaching other calls.
func (p *Plane) contain() {
	if cause := recover(); cause != nil {
		p.report(cause)
	}
}

func (p *Plane) report(cause any) {
	p.drops.Add(panicked, nil)
	p.log.Error().Interface("panic", cause).Bytes("stack", debug.Stack()).Msg("recovered in the media path")
}

// Bridge joins the streams of one call.
type Bridge struct {
	plane *Plane
	board *switchboard

	streams map[*Stream]struct{}
	shared  *portPair
	closed  bool
}

// NewBridge returns a bridge with no streams. After Close it carries nothing.
func (p *Plane) NewBridge() *Bridge {
	p.mu.Lock()
	defer p.mu.Unlock()
	b := &Bridge{plane: p, board: newSwitchboard(p), streams: map[*Stream]struct{}{}, closed: p.closed}
	if !b.closed {
		p.bridges[b] = struct{}{}
		p.running.Go(b.board.serve)
	}
	return b
}

// Close closes the bridge and the streams that are still on it.
func (b *Bridge) Close() {
	b.plane.mu.Lock()
	defer b.plane.mu.Unlock()
	b.close()
}

func (b *Bridge) close() {
	if b.closed {
		return
	}
	b.closed = true
	delete(b.plane.bridges, b)
	// One command, so that every burst is flushed before its listeners leave.
	b.board.post(b.board.shut)
	for s := range b.streams {
		s.close()
	}
}
