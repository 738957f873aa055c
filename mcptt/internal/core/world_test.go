package core

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/voice"
)

// A world is several systems and their phones inside a synctest bubble.
type world struct {
	t       *testing.T
	began   time.Time
	ctx     context.Context
	end     context.CancelFunc
	running sync.WaitGroup
	systems map[mc.Domain]*system
	phones  []*phone

	mu      sync.Mutex
	rng     *rand.Rand
	weather weather
	cuts    map[link]bool
	lastDue map[link]time.Time
	diary   []string
}

const (
	north mc.Domain = "north"
	south mc.Domain = "south"
	east  mc.Domain = "east"
)

func gid(name string, d mc.Domain) mc.GroupID { return mc.GroupID(uid(name, d)) }
func uid(name string, d mc.Domain) mc.UserID  { return mc.UserID("sip:" + name + "@" + string(d)) }

// simulate runs a test among systems that are all partners. Each has the users
// ann, bob and cal, the prearranged groups fire and ems, the chat group lounge
// and the preconfigured group plan. Anybody may be a member of any.
func simulate(t *testing.T, domains []mc.Domain, test func(*world)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		w := &world{
			t: t, began: time.Now(), systems: map[mc.Domain]*system{}, rng: rand.New(rand.NewPCG(1, 1)),
			cuts: map[link]bool{}, lastDue: map[link]time.Time{},
		}
		w.ctx, w.end = context.WithCancel(context.Background())
		for _, d := range domains {
			w.systems[d] = newSystem(w, d, domains)
		}
		defer w.close()
		for _, d := range domains {
			w.systems[d].start()
		}
		test(w)
	})
}

func (w *world) close() {
	if w.t.Failed() {
		w.mu.Lock()
		w.t.Log("\n" + strings.Join(w.diary, "\n"))
		w.mu.Unlock()
	}
	w.end()
	for _, s := range w.systems {
		s.crash()
	}
	w.running.Wait()
}

func (w *world) note(format string, args ...any) {
	line := fmt.Sprintf("%9.3f ", time.Since(w.began).Seconds()) + fmt.Sprintf(format, args...)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.diary = append(w.diary, line)
}

// pass lets time go by, and returns once nothing is left to do.
func (w *world) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) refused(err error, want mc.Reason) {
	w.t.Helper()
	if !want.Is(err) {
		w.t.Fatalf("got %v, want the refusal %s", err, want)
	}
}

func equal[T any](w *world, what string, got, want T) {
	w.t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		w.t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// A system is what outlives a restart: its store and its configuration.
type system struct {
	w         *world
	domain    mc.Domain
	disk      *store.Memory
	directory Changes
	partners  []Partner
	current   atomic.Pointer[process]
	// literal refuses a regroup of its groups that is repeated, as TS 24.379 §16.2.4.1 reads.
	literal atomic.Bool

	mu     sync.Mutex
	events []Event
}

func newSystem(w *world, d mc.Domain, all []mc.Domain) *system {
	s := &system{w: w, domain: d, disk: store.NewMemory()}
	var everyone []mc.UserID
	for _, other := range all {
		everyone = append(everyone, mc.Everyone(other))
		if other != d {
			s.partners = append(s.partners, Partner{Domain: other, MaxPriority: mc.DefaultPriority})
		}
	}
	for _, name := range []string{"ann", "bob", "cal"} {
		s.directory.Users = append(s.directory.Users, mc.User{
			ID: uid(name, d), Priority: mc.DefaultPriority,
			Allow: []mc.Permission{mc.AllowRegroup, mc.AllowEmergency, mc.AllowPrivateCall, mc.AllowReceivePrivateCall},
		})
	}
	s.directory.Groups = []mc.Group{
		{ID: gid("fire", d), Members: everyone},
		{ID: gid("ems", d), Members: everyone},
		{ID: gid("lounge", d), Members: everyone, Type: mc.Chat},
		{ID: gid("plan", d), PreconfiguredOnly: true},
	}
	return s
}

// A process is one run of a system. It is the core's store, log and network.
type process struct {
	*Core
	system *system
	alive  context.Context
	kill   context.CancelFunc
}

// core returns the running process, or else the last.
func (s *system) core() *process { return s.current.Load() }

func (s *system) start() {
	p := &process{system: s}
	p.alive, p.kill = context.WithCancel(s.w.ctx)
	log := zerolog.New(panicWatch{s.w.t}).Level(zerolog.ErrorLevel)
	p.Core = New(Config{Domain: s.domain, Store: mortalStore{s.disk, p.alive}, Voice: voice.NewPlane(voice.Config{Log: log}), Log: log})
	p.SetPartners(s.partners)
	p.Apply(s.directory)
	s.w.must(p.Load(p.alive))
	p.SetGateway(radios{p})
	p.Watch(s.record)
	s.current.Store(p)
	s.w.note("%s starts", s.domain)
	p.Start(wire{p})
	for _, partner := range s.partners {
		s.w.running.Go(func() { p.probe(partner.Domain) })
	}
}

// crash stops a system with no further word to its store or its peers.
func (s *system) crash() {
	s.w.note("%s crashes", s.domain)
	p := s.core()
	p.kill()
	p.Close()
	p.Voice.Close()
	_ = s.disk.Close()
}

func (s *system) restart() {
	s.crash()
	s.start()
}

// edit changes a group's configuration, for good.
func (s *system) edit(name string, change func(*mc.Group)) mc.GroupID {
	g := &s.directory.Groups[slices.IndexFunc(s.directory.Groups, func(g mc.Group) bool { return g.ID == gid(name, s.domain) })]
	change(g)
	s.core().Apply(Changes{Groups: []mc.Group{*g}})
	return g.ID
}

func (s *system) record(e Event) {
	if e.Kind != AffiliationChanged && e.Kind != RosterChanged {
		s.w.note("%s: %s %s %s %s%s %s %s", s.domain, e.Kind, e.Call, e.Group, e.User, e.Partner, e.Reason, e.Detail)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.events = append(s.events, e)
}

// reasons returns those of the events of one kind so far.
func (s *system) reasons(kind EventKind) (all []mc.Reason) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, e := range s.events {
		if e.Kind == kind {
			all = append(all, e.Reason)
		}
	}
	return all
}

func (s *system) regroups() (ids []mc.GroupID) {
	for _, r := range s.core().Regroups() {
		ids = append(ids, r.ID)
	}
	return ids
}

func (s *system) regroup(name string, groups ...mc.GroupID) (mc.GroupID, error) {
	want := Regroup{ID: gid(name, s.domain), Kind: GroupRegroup, Preconfigured: gid("plan", s.domain), Groups: groups, Origin: admin}
	_, err := s.core().CreateRegroup(s.w.ctx, want, false)
	return want.ID, err
}

func (s *system) cancel(id mc.GroupID) error {
	return s.core().RemoveRegroup(s.w.ctx, id, "", admin, false)
}

var admin = Origin{Kind: FromAPI, Name: "test"}

// stored returns the keys of one table.
func (s *system) stored(table string) (keys []string) {
	s.w.must(s.disk.Scan(s.w.ctx, table, func(key string, _ []byte) error {
		keys = append(keys, key)
		return nil
	}))
	return keys
}

// mortalStore takes no writes from a process that has crashed.
type mortalStore struct {
	store.Store
	alive context.Context
}

type failedWrite struct{}

func (failedWrite) Wait() error { return store.ErrClosed }

func (m mortalStore) Submit(ops ...store.Op) store.Pending {
	if m.alive.Err() != nil {
		return failedWrite{}
	}
	return m.Store.Submit(ops...)
}

// panicWatch fails the test on a panic that the core or the media plane has contained.
type panicWatch struct{ t *testing.T }

func (p panicWatch) Write(line []byte) (int, error) {
	var fields struct{ Panic, Stack json.RawMessage }
	if err := json.Unmarshal(line, &fields); err != nil || fields.Panic != nil {
		p.t.Errorf("panic: %s\n%s", fields.Panic, strings.NewReplacer(`\n`, "\n", `\t`, "\t").Replace(string(fields.Stack)))
	}
	return len(line), nil
}
