package etcd

import (
	"context"
	"errors"
	"io"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/internal/store/etcd/etcdtest"
	"github.com/crosspatch-iwf/crosspatch/internal/store/storetest"
)

// unhurried is for tests that wait out a takeover, yet must not meet one by a stall.
const unhurried = 4 * time.Second

func await[T any](t testing.TB, event <-chan T) T {
	t.Helper()
	select {
	case value := <-event:
		return value
	case <-time.After(time.Minute):
		t.Fatal("timed out")
		panic("unreachable")
	}
}

// until polls for a state of etcd, which has no event to wait on.
func until(t testing.TB, what string, reached func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !reached(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
	}
}

func awaitLease(t testing.TB, term *Term) {
	t.Helper()
	until(t, "the lease is granted", func() bool { return renewed(t.Context(), term.members[0], term.self) })
}

// standBy returns once a node is standing by. The channel gives its term.
func standBy(t testing.TB, cfg Config) <-chan *Term {
	t.Helper()
	elected, standing, done := make(chan *Term, 1), make(chan bool, 1), make(chan struct{})
	log := zerolog.New(io.Discard).Hook(zerolog.HookFunc(func(_ *zerolog.Event, _ zerolog.Level, message string) {
		if message == "standing by" {
			standing <- true
		}
	}))
	ctx := t.Context()
	go func() {
		defer close(done)
		term, err := Campaign(ctx, cfg, log)
		if err != nil {
			if !errors.Is(err, context.Canceled) {
				t.Error(err)
			}
			return
		}
		elected <- term
		<-ctx.Done()
		term.Close()
	}()
	t.Cleanup(func() { <-done })
	await(t, standing)
	return elected
}

func TestCloseHandsOverWithoutAChallenge(t *testing.T) {
	t.Parallel()
	cfg := Config{Endpoints: etcdtest.Start(t, etcdtest.Options{}).Endpoints, Takeover: time.Hour}
	active := elect(t, cfg)
	standby := standBy(t, cfg)
	active.Submit(entry("t", "k", "v"))
	check(t, active.Close())
	await(t, active.Lost())
	storetest.Expect(t, await(t, standby), entry("t", "k", "v"))
}

func TestCutOffNodeStopsBeforeOneStandbyIsElected(t *testing.T) {
	t.Parallel()
	cluster := etcdtest.Start(t, etcdtest.Options{Members: 3})
	link, endpoints := cluster.Link()
	active := elect(t, Config{Endpoints: endpoints, Takeover: unhurried})
	storetest.Commit(t, active, entry("t", "k", "kept"))
	// The standbys must go by the active node's takeover time, not their own.
	cfg := Config{Endpoints: cluster.Endpoints, Takeover: unhurried * 2 / 3}
	one, other := standBy(t, cfg), standBy(t, cfg)

	link.Cut()
	late := active.Submit(entry("t", "k", "late"))
	var next *Term
	select {
	case next = <-one:
	case next = <-other:
		other = one
	case <-time.After(time.Minute):
		t.Fatal("no standby was elected")
	}
	if err := active.Err(); !errors.Is(err, ErrLost) {
		t.Fatalf("a standby was elected while the old term said %v", err)
	}
	if err := late.Wait(); !errors.Is(err, store.ErrCommit) {
		t.Errorf("a write while cut off: got %v", err)
	}
	link.Heal()
	check(t, active.Close())
	storetest.Commit(t, next, entry("t", "next", "v"))
	storetest.Expect(t, next, entry("t", "k", "kept"), entry("t", "next", "v"))
	if len(other) > 0 && next.Err() == nil {
		t.Error("both standbys are active")
	}
}

// A node that believes itself active, as after a pause, still cannot write.
func TestWritesAreFenced(t *testing.T) {
	t.Parallel()
	cluster := etcdtest.Start(t, etcdtest.Options{})
	cfg := Config{Endpoints: cluster.Endpoints, Takeover: patient}
	active := elect(t, cfg)
	storetest.Commit(t, active, entry("t", "k", "kept"))
	deceived := &Term{reader: active.reader, record: active.record, tenure: newTenure(time.Now(), time.Hour, func() {})}
	deceived.ctx, deceived.end = context.WithCancelCause(t.Context())
	stale := *active.writer
	stale.term = deceived

	_, err := cluster.Admin.Put(t.Context(), active.election(), `{"node":"other"}`)
	check(t, err)
	if err := stale.commit([]store.Op{entry("t", "k", "stale")}); !errors.Is(err, ErrLost) {
		t.Errorf("got %v, want ErrLost", err)
	}
	await(t, active.Lost())
	storetest.Expect(t, open(t, cfg), entry("t", "k", "kept"))
}

func TestUnansweredWrite(t *testing.T) {
	t.Parallel()
	cluster := etcdtest.Start(t, etcdtest.Options{})
	link, endpoints := cluster.Link()
	active := elect(t, Config{Endpoints: endpoints, Takeover: patient})
	storetest.Commit(t, active, entry("t", "k", "1"))

	// Sent again, it is recognised and not made twice.
	w := active.writer
	again := *w
	check(t, w.commit([]store.Op{entry("t", "k", "2")}))
	check(t, again.commit([]store.Op{entry("t", "k", "repeat")}))
	storetest.Expect(t, active, entry("t", "k", "2"))

	// Given up and not made, it can no longer be, and writing goes on.
	late := *w
	w.doubt = changesState
	check(t, w.settle())
	step, err := late.advance(late.step+1, active.split([]store.Op{entry("t", "k", "late")})[0].Success)
	if err == nil {
		t.Errorf("a write that was stepped over returned step %d", step)
	}
	storetest.Expect(t, active, entry("t", "k", "2"))
	check(t, active.Close())

	// Given up but made, it ends the term.
	active = elect(t, Config{Endpoints: endpoints, Takeover: patient})
	storetest.Commit(t, active, entry("t", "k", "3"))
	link.CutReplies()
	active.tenure.mu.Lock()
	active.tenure.confirmed = time.Now().Add(-2 * patient)
	active.tenure.mu.Unlock()
	if err := active.writer.write(changesState, put(active.table("t")+"k", []byte("4"))); !errors.Is(err, ErrNoQuorum) {
		link.Heal()
		t.Fatalf("got %v, want ErrNoQuorum", err)
	}
	link.Heal()
	until(t, "etcd has made the write and the quorum is back", func() bool {
		made, err := cluster.Admin.Get(t.Context(), active.table("t")+"k")
		return err == nil && string(made.Kvs[0].Value) == "4" && active.writable() == nil
	})
	if err := active.Submit(entry("t", "k", "5")).Wait(); !errors.Is(err, ErrLost) {
		t.Errorf("got %v, want ErrLost", err)
	}
}

func TestQuorum(t *testing.T) {
	t.Parallel()
	cluster := etcdtest.Start(t, etcdtest.Options{Members: 3})
	cfg := Config{Endpoints: cluster.Endpoints, Takeover: unhurried}
	active := elect(t, cfg)
	standby := standBy(t, cfg)
	until(t, "no challenge stands", func() bool {
		awaitLease(t, active)
		quiet := true
		for range 3 {
			time.Sleep(standbyPoll)
			state, err := active.readMeta(t.Context(), active.members[0], fromQuorum)
			quiet = quiet && err == nil && state.challenge == nil
		}
		return quiet
	})

	t.Log("the members cannot reach each other: the term lasts, without writes")
	cluster.Peers.Cut()
	until(t, "the quorum has been gone for longer than a takeover", func() bool { return active.writable() != nil })
	if err := active.Submit(entry("t", "refused", "v")).Wait(); !errors.Is(err, ErrNoQuorum) {
		t.Errorf("got %v, want ErrNoQuorum", err)
	}
	check(t, active.Err())
	cluster.Peers.Heal()
	until(t, "writes are taken again", func() bool { check(t, active.Err()); return active.Submit(entry("t", "k", "1")).Wait() == nil })

	t.Log("etcd's leader dies: the term lasts")
	leader := cluster.Leader()
	cluster.Kill(leader)
	until(t, "writes are taken again", func() bool { check(t, active.Err()); return active.Submit(entry("t", "k", "2")).Wait() == nil })

	t.Log("a second member dies: the term ends, and the standby waits for a quorum")
	cluster.Kill((leader + 1) % 3)
	await(t, active.Lost())
	if len(standby) > 0 {
		t.Fatal("the standby was elected")
	}
	cluster.Restart(leader)
	storetest.Expect(t, await(t, standby), entry("t", "k", "2"))
}

// The members' own copies keep no term that a standby has challenged.
func TestWitnessSeesAChallenge(t *testing.T) {
	t.Parallel()
	cluster := etcdtest.Start(t, etcdtest.Options{})
	active := elect(t, Config{Endpoints: cluster.Endpoints, Takeover: patient})
	active.end(store.ErrClosed)
	active.wg.Wait()
	testifies := func() bool {
		active.tenure = newTenure(time.Now().Add(-time.Second), time.Hour, func() {})
		check(t, active.witness(t.Context(), active.members[0]))
		return len(active.tenure.testimonies) > 0
	}
	until(t, "the member testifies", testifies)
	_, err := cluster.Admin.Put(t.Context(), active.challenge(), "standby")
	check(t, err)
	if testifies() {
		t.Error("the member testified in spite of a challenge")
	}
}
