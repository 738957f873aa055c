// Package iwf is the interworking function of TS 23.283: the only place that
// knows both land mobile radio and MCPTT. To the server, each talkgroup is one
// more member of its group, and each radio a user behind that member.
//
// Package node makes and starts a [Gateway] from a configuration file.
package iwf

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// Gateway joins radio links to an MCPTT server. It is safe for concurrent use.
type Gateway struct {
	server   *mcptt.Server
	store    store.Store
	log      zerolog.Logger
	dir      atomic.Pointer[directory]
	watchers sync.Map
	tasks    tasks
	unwatch  func()
	remap    signal // wakes the regroup mapper

	// changing is held while links or the plan change.
	changing sync.Mutex
	started  bool

	// mu is never held while calling the server, which asks [hooks.Admit] under its own lock.
	mu      sync.Mutex
	patches map[patchKey]*patchRecord
	refused map[patchKey]RefusedPatch
}

// New attaches a gateway to a server that has not started. The order of starting
// is [Gateway.SetLinks], [Gateway.SetPlan], [Gateway.Load], the server's Start, and [Gateway.Start].
func New(server *mcptt.Server, st store.Store, log zerolog.Logger) *Gateway {
	g := &Gateway{
		server: server, store: st, log: log, remap: newSignal(),
		patches: map[patchKey]*patchRecord{}, refused: map[patchKey]RefusedPatch{},
	}
	g.tasks.begin(context.Background(), log)
	g.dir.Store(newDirectory(Plan{}, server.Domain(), nil))
	server.SetGateway(hooks{g})
	g.unwatch = server.Watch(func(e mcptt.Event) {
		switch e.Kind {
		case mcptt.RegroupFormed, mcptt.RegroupRemoved, mcptt.EmergencyChanged, mcptt.PartnerUp, mcptt.DirectoryChanged:
			g.remap.fire()
		}
	})
	return g
}

func (g *Gateway) directory() *directory { return g.dir.Load() }

// SetLinks replaces the set of links. One whose [Link.Radio] is the same goes on undisturbed.
func (g *Gateway) SetLinks(links []Link) {
	g.changing.Lock()
	defer g.changing.Unlock()
	old := g.directory()
	next := map[LinkName]*link{}
	for _, settings := range links {
		l := old.links[settings.Name]
		if l == nil || l.radio != settings.Radio {
			l = newLink(g, settings)
		}
		l.configure(settings)
		next[settings.Name] = l
	}
	for name, l := range old.links {
		if next[name] != l {
			l.close() // first, since its successor may want the same port
			if next[name] != nil {
				next[name].inherit(l)
			}
		}
	}
	g.adopt(newDirectory(old.Plan, old.domain, next))
	for name, l := range next {
		if old.links[name] != l && g.started {
			l.start()
		}
	}
}

// SetPlan replaces the plan. Calls on talkgroups whose route is the same go on.
func (g *Gateway) SetPlan(plan Plan) {
	g.changing.Lock()
	defer g.changing.Unlock()
	old := g.directory()
	g.adopt(newDirectory(plan, old.domain, old.links))
}

func (g *Gateway) adopt(d *directory) {
	g.dir.Store(d)
	for _, l := range d.links {
		l.align()
	}
	g.remap.fire()
}

// Load reads the radios' affiliations and the consoles' patches of an earlier
// run, since a radio system need not repeat either.
func (g *Gateway) Load(ctx context.Context) error {
	return errors.Join(g.loadAffiliations(ctx), g.loadPatches(ctx))
}

// Start connects the links.
func (g *Gateway) Start() {
	g.changing.Lock()
	defer g.changing.Unlock()
	g.started = true
	for _, l := range g.directory().links {
		l.start()
	}
	g.tasks.run(g.mapRegroups)
}

// Close unkeys every radio and disconnects the links.
func (g *Gateway) Close() {
	g.changing.Lock()
	defer g.changing.Unlock()
	g.unwatch()
	g.tasks.cancel() // which stops all the links at once
	for _, l := range g.directory().links {
		l.tasks.end()
	}
	g.tasks.end()
}

// conversation returns the regroup that a group is in, or else the group.
func conversation(regroups []mcptt.Regroup, group mcptt.GroupID) mcptt.GroupID {
	for _, r := range regroups {
		if r.State == mcptt.Active && slices.Contains(r.Groups, group) {
			return r.ID
		}
	}
	return group
}

// hooks is the gateway as the server sees it.
type hooks struct{ *Gateway }

func (g hooks) Serves(user mcptt.UserID) bool {
	d := g.directory()
	radio, ok := d.radioOf(user)
	return ok && !d.Barred[radio] && d.links[radio.Link].traits.UnitToUnit
}

// Admit refuses for the radio side (TS 23.283 §10.3.7.2.1 step 5).
func (g hooks) Admit(r mcptt.Regroup) error {
	d := g.directory()
	for _, user := range r.Users {
		if radio, ok := d.radioOf(user); ok && (d.links[radio.Link].settings().NoRegroup || !d.links[radio.Link].traits.UnitToUnit) {
			return refuse(mcptt.LinkDoesNotRegroup, "link %s does not regroup single radios", radio.Link)
		}
	}
	for _, group := range r.Groups {
		for _, t := range d.talkgroups[group] {
			if l := d.links[t.Link]; l != nil && l.settings().NoRegroup {
				return refuse(mcptt.LinkDoesNotRegroup, "%s has %s, which is set not to regroup", group, t)
			}
			if patch, ok := g.rivalPatch(t, r); ok {
				return refuse(mcptt.AlreadyRegrouped, "%s is in the console patch %q", t, patch)
			}
		}
	}
	return nil
}

func (g hooks) Invite(to mcptt.UserID, leg *mcptt.Leg) error {
	t := g.terminalOf(to)
	switch {
	case t == nil:
		return refuse(mcptt.Unreachable, "%s is on no link", to)
	case t.link.radio.Status().State != lmr.Up:
		return refuse(mcptt.Unreachable, "link %s is down", t.link.name)
	default:
		return t.invited(leg)
	}
}

func (g hooks) Alert(to, from mcptt.UserID, raised bool) {
	if t := g.terminalOf(to); t != nil {
		t.link.relayAlert(t, from, raised)
	}
}

func (g *Gateway) terminalOf(user mcptt.UserID) *terminal {
	d := g.directory()
	if radio, ok := d.radioOf(user); ok {
		return d.links[radio.Link].unitTerminal(radio.ID)
	}
	if t, ok := d.talkgroupOf(user); ok {
		return d.links[t.Link].terminal(t.ID)
	}
	return nil
}

func refuse(reason mcptt.Reason, format string, args ...any) *mcptt.Refusal {
	return &mcptt.Refusal{Reason: reason, Detail: fmt.Sprintf(format, args...)}
}

// tasks are goroutines that end together. A panic in one is logged, and ends only that one.
type tasks struct {
	ctx    context.Context
	cancel context.CancelFunc
	log    zerolog.Logger
	mu     sync.Mutex
	group  sync.WaitGroup
}

func (t *tasks) begin(parent context.Context, log zerolog.Logger) {
	t.ctx, t.cancel = context.WithCancel(parent)
	t.log = log
}

// run starts a task, unless they are ending.
func (t *tasks) run(task func(context.Context)) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() != nil {
		return false
	}
	t.group.Go(func() { t.contain(func() { task(t.ctx) }) })
	return true
}

func (t *tasks) contain(f func()) {
	defer func() {
		if p := recover(); p != nil {
			t.log.Error().Str("panic", fmt.Sprint(p)).Bytes("stack", debug.Stack()).Msg("recovered")
		}
	}()
	f()
}

func (t *tasks) end() {
	t.mu.Lock()
	t.cancel()
	t.mu.Unlock()
	t.group.Wait()
}

// signal wakes one goroutine. Firing it again before that has looked does nothing more.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) fire() {
	select {
	case s <- struct{}{}:
	default:
	}
}
