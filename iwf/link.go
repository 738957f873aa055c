package iwf

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/backoff"
	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/lmr"
)

// maxEvents is how far the handling of a link's events may fall behind.
const maxEvents = 4096

// link runs one radio link, and is its [lmr.Handler].
type link struct {
	gateway *Gateway
	name    LinkName
	radio   lmr.Link
	traits  lmr.Traits
	config  atomic.Pointer[Link]
	tasks   tasks
	events  chan lmr.Event
	echoes  echoes
	alarms  sync.Map // lmr.UnitID → *context.CancelFunc, for those not yet delivered

	drops          *drops.Counter
	failure        atomic.Pointer[error] // why it cannot run at all
	since          atomic.Pointer[time.Time]
	received, sent atomic.Uint64

	// roster is held while the server is told of affiliations.
	roster roster

	mu        sync.Mutex
	terminals map[lmr.TalkgroupID]*terminal
	units     map[lmr.UnitID]*terminal // radios in a call of their own
}

func newLink(g *Gateway, settings Link) *link {
	log := g.log.With().Str("link", string(settings.Name)).Logger()
	l := &link{
		gateway: g, name: settings.Name, radio: settings.Radio, traits: settings.Radio.Traits(),
		events: make(chan lmr.Event, maxEvents), drops: drops.New(log),
		roster:    roster{radios: map[lmr.UnitID]*affiliation{}, present: map[lmr.TalkgroupID]bool{}},
		terminals: map[lmr.TalkgroupID]*terminal{}, units: map[lmr.UnitID]*terminal{},
	}
	l.since.Store(new(time.Now()))
	l.tasks.begin(g.tasks.ctx, log)
	return l
}

func (l *link) settings() Link {
	settings := *l.config.Load()
	settings.MaxTalkTime = cmp.Or(settings.MaxTalkTime, 3*time.Minute)
	settings.JitterBuffer = cmp.Or(settings.JitterBuffer, 60*time.Millisecond)
	return settings
}

// configure changes the settings. Gains reach running calls too, since levels are set by ear.
func (l *link) configure(settings Link) {
	old := l.config.Swap(&settings)
	if old == nil || old.GainIn == settings.GainIn && old.GainOut == settings.GainOut {
		return
	}
	for _, t := range l.allTerminals() {
		if e := t.current(); e != nil {
			t.connect(e)
		}
	}
}

func (l *link) start() {
	if restorer, ok := l.radio.(lmr.Restorer); ok {
		patches := l.echoes.current()
		restorer.Restore(slices.DeleteFunc(slices.Clone(patches), func(p lmr.Patch) bool { return !p.Fleeting }))
	}
	l.tasks.run(l.handleEvents)
	l.tasks.run(func(ctx context.Context) {
		// Its port may be taken only for now, as by a process that is still ending.
		for retry := (backoff.Backoff{Min: time.Second, Max: 30 * time.Second}); ; l.failure.Store(nil) {
			err := errors.New("the link failed; see the log")
			l.tasks.contain(func() { err = l.radio.Run(ctx, l) })
			if ctx.Err() != nil || err == nil {
				return
			}
			l.failure.Store(&err)
			l.gateway.emit(Event{Kind: LinkDown, Link: l.name, Detail: err.Error()})
			if !retry.Wait(ctx) {
				return
			}
		}
	})
}

// close ends a link that the gateway no longer has, with its calls and affiliations.
func (l *link) close() {
	l.tasks.end()
	l.withdrawAll()
}

// inherit keeps what the radio system told a link's predecessor.
func (l *link) inherit(old *link) {
	l.echoes.setPatches(old.echoes.current())
	for unit, a := range old.roster.radios {
		l.roster.radios[unit] = &affiliation{talkgroup: a.talkgroup}
	}
}

func (l *link) terminal(id lmr.TalkgroupID) *terminal {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.terminals[id]
}

func (l *link) allTerminals() map[lmr.TalkgroupID]*terminal {
	l.mu.Lock()
	defer l.mu.Unlock()
	return maps.Clone(l.terminals)
}

// unitTerminal returns the terminal by which one radio is called alone.
func (l *link) unitTerminal(unit lmr.UnitID) *terminal {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.units[unit] == nil {
		maps.DeleteFunc(l.units, func(_ lmr.UnitID, t *terminal) bool { return t.retireIfIdle() })
		l.units[unit] = newTerminal(l, l.gateway.directory().radioUser(Radio{l.name, unit}), lmr.Transmission{Target: unit}, Route{})
	}
	l.units[unit].touch()
	return l.units[unit]
}

// routes returns the link's talkgroups with their groups. A supergroup belongs where its first member does.
func (l *link) routes(d *directory) map[lmr.TalkgroupID]Route {
	routes := map[lmr.TalkgroupID]Route{}
	for t, route := range d.Routes {
		if t.Link == l.name {
			routes[t.ID] = route
		}
	}
	for _, patch := range l.echoes.current() {
		for _, member := range patch.Talkgroups {
			if route, ok := d.Routes[Talkgroup{l.name, member}]; ok && patch.Supergroup != 0 && routes[patch.Supergroup] == (Route{}) {
				routes[patch.Supergroup] = route
			}
		}
	}
	return routes
}

// align makes the terminals and affiliations follow the plan.
func (l *link) align() {
	l.roster.Lock()
	defer l.roster.Unlock()
	if l.tasks.ctx.Err() != nil {
		return
	}
	d := l.gateway.directory()
	routes, old := l.routes(d), l.allTerminals()
	next := map[lmr.TalkgroupID]*terminal{}
	for id, route := range routes {
		if next[id] = old[id]; old[id] == nil || old[id].route != route {
			next[id] = newTerminal(l, d.talkgroupUser(Talkgroup{l.name, id}), lmr.Transmission{Talkgroup: id}, route)
		}
	}
	l.mu.Lock()
	l.terminals = next
	l.mu.Unlock()
	for id, t := range old {
		if next[id] != t {
			t.cancel()
			l.gateway.server.Withdraw(t.user)
		}
	}
	for id, t := range next {
		if old[id] != t {
			l.enrol(t)
			t.joinChat()
		}
	}
	for unit := range l.roster.radios {
		l.enrolRadio(d, unit)
	}
	if !maps.EqualFunc(old, next, func(_, _ *terminal) bool { return true }) {
		l.radio.Carry(slices.Sorted(maps.Keys(next)))
	}
}

// Receive implements [lmr.Handler].
func (l *link) Receive(tx lmr.Transmission) (lmr.Stream, error) {
	d := l.gateway.directory()
	t := l.terminal(tx.Talkgroup)
	if tx.Target != 0 {
		t = l.privateTerminal(d, tx)
	}
	switch {
	case t == nil:
		return nil, lmr.ErrUnsupported
	case d.Barred[Radio{l.name, tx.Source}]:
		l.skip(tx, "the radio is disabled")
		return nil, lmr.ErrDenied
	}
	done, copied := l.echoes.hear(tx)
	if copied {
		l.drops.Add(echo, nil)
		return nil, lmr.ErrBusy
	}
	l.received.Add(1)
	return t.receive(tx, done), nil
}

// privateTerminal returns nil for a unit-to-unit call that is not for MCPTT.
func (l *link) privateTerminal(d *directory, tx lmr.Transmission) *terminal {
	l.mu.Lock()
	t := l.units[tx.Source]
	l.mu.Unlock()
	if tx.Source != 0 && (d.users[tx.Target] != "" || t != nil && t.inCallWith(tx.Target)) {
		return l.unitTerminal(tx.Source)
	}
	return nil
}

func (l *link) skip(tx lmr.Transmission, why string) { l.gateway.emit(l.skipped(tx, why)) }

func (l *link) skipped(tx lmr.Transmission, why string) Event {
	route := l.gateway.directory().Routes[Talkgroup{l.name, tx.Talkgroup}]
	return Event{Kind: SpeechSkipped, Link: l.name, Talkgroup: tx.Talkgroup, Unit: tx.Source, Group: route.Group, Detail: why}
}

// Notify implements [lmr.Handler].
func (l *link) Notify(e lmr.Event) {
	if patches, ok := e.(lmr.Patches); ok {
		l.echoes.setPatches(patches.Active) // at once: the next transmission may be a copy
	}
	select {
	case l.events <- e:
	default:
		l.drops.Add(drops.Overflow, nil)
	}
}

func (l *link) handleEvents(ctx context.Context) {
	for {
		select {
		case e := <-l.events:
			l.tasks.contain(func() { l.handle(e) })
		case <-ctx.Done():
			return
		}
	}
}

func (l *link) handle(e lmr.Event) {
	switch e := e.(type) {
	case lmr.StateChanged:
		l.changeState(e)
	case lmr.Affiliated:
		l.affiliate(e.Unit, e.Talkgroup, true)
	case lmr.Deaffiliated:
		l.affiliate(e.Unit, e.Talkgroup, false)
	case lmr.Affiliations:
		l.replaceAffiliations(e.Table)
	case lmr.Patches:
		l.align()
		l.gateway.remap.fire()
	case lmr.Command:
		l.tasks.run(func(ctx context.Context) { l.gateway.obey(ctx, l, e) })
	case lmr.Alarm:
		l.alarm(e)
	case lmr.Skipped:
		if t := l.terminal(e.Transmission.Talkgroup); t != nil {
			l.contest(t, true)
			l.skip(e.Transmission, e.Reason)
		}
	}
}

func (l *link) changeState(e lmr.StateChanged) {
	l.since.Store(new(time.Now()))
	if e.State != lmr.Up {
		l.gateway.emit(Event{Kind: LinkDown, Link: l.name, Detail: e.Detail})
		return
	}
	for _, t := range l.allTerminals() {
		l.gateway.server.Reachable(t.user)
		t.rejoin.fire()
	}
	l.gateway.emit(Event{Kind: LinkUp, Link: l.name, Detail: e.Detail})
}
