package etcd

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/internal/store/etcd/etcdtest"
	"github.com/crosspatch-iwf/crosspatch/internal/store/storetest"
)

var entry = storetest.Put

// patient keeps a term through the stalls of a loaded machine, in tests that
// are not about losing one.
const patient = time.Minute

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func elect(t testing.TB, cfg Config) *Term {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	term, err := Campaign(ctx, cfg, zerolog.Nop())
	check(t, err)
	t.Cleanup(func() { term.Close() })
	return term
}

func open(t testing.TB, cfg Config) *Client {
	t.Helper()
	client, err := Open(t.Context(), cfg)
	check(t, err)
	t.Cleanup(func() { client.Close() })
	return client
}

func TestSuite(t *testing.T) {
	t.Parallel()
	cluster := etcdtest.Start(t, etcdtest.Options{})
	storetest.Run(t, func(t *testing.T) storetest.Opener {
		return func() store.Store {
			return elect(t, Config{Endpoints: cluster.Endpoints, Prefix: t.Name(), Takeover: patient})
		}
	})
}

func TestLargeChangeIsAllOrNothingAcrossACrash(t *testing.T) {
	t.Parallel()
	cluster := etcdtest.Start(t, etcdtest.Options{})
	before := []store.Op{entry("old", "k", "v")}
	after := append([]store.Op{entry("empty", "k", "")}, storetest.Radios(partOps+10)...)
	change := store.Coalesce(append([]store.Op{{Table: "old", Key: "k"}}, after...))

	for name, test := range map[string]struct {
		sealed  bool
		applied int
		want    []store.Op
	}{"unsealed": {false, 0, before}, "sealed": {true, 0, after}, "half applied": {true, 1, after}} {
		t.Run(name, func(t *testing.T) {
			cfg := Config{Endpoints: cluster.Endpoints, Prefix: t.Name(), Takeover: patient}
			first := elect(t, cfg)
			storetest.Commit(t, first, before...)
			parts := first.split(change)
			check(t, first.writer.sealJournal(parts))
			if !test.sealed {
				check(t, first.writer.write(harmless, remove(first.sealed())))
			}
			for _, part := range parts[:test.applied] {
				check(t, first.writer.write(harmless, part.Success...))
			}
			check(t, first.Close())

			storetest.Expect(t, open(t, cfg), test.want...)
			second := elect(t, cfg)
			storetest.Commit(t, second, entry("z", "k", "v"))
			storetest.Expect(t, second, append(test.want, entry("z", "k", "v"))...)
			left, err := cluster.Admin.Get(t.Context(), second.journal(), clientv3.WithPrefix(), clientv3.WithCountOnly())
			if err != nil || left.Count != 0 {
				t.Errorf("the journal was not cleared: %v, %v", left, err)
			}
		})
	}
}

func TestRefusesKeysThatAreNotOurs(t *testing.T) {
	t.Parallel()
	cluster := etcdtest.Start(t, etcdtest.Options{})
	for key, want := range map[string]error{"/a/meta/version": store.ErrNewer, "/b/other": store.ErrForeign} {
		written, err := cluster.Admin.Put(t.Context(), key, "2")
		check(t, err)
		cfg := Config{Endpoints: cluster.Endpoints, Prefix: key[:3]}
		if _, err := Campaign(t.Context(), cfg, zerolog.Nop()); !errors.Is(err, want) {
			t.Errorf("Campaign: got %v, want %v", err, want)
		}
		if _, err := Open(t.Context(), cfg); !errors.Is(err, want) {
			t.Errorf("Open: got %v, want %v", err, want)
		}
		if now, err := cluster.Admin.Get(t.Context(), key); err != nil || now.Header.Revision != written.Header.Revision {
			t.Errorf("etcd was written to: %v, %v", now, err)
		}
	}
}

func TestOpenBacksUpALiveStoreButRestoresOnlyAnIdleOne(t *testing.T) {
	t.Parallel()
	cfg := Config{Endpoints: etcdtest.Start(t, etcdtest.Options{}).Endpoints, Node: "north", Takeover: patient}
	active, client := elect(t, cfg), open(t, cfg)
	storetest.Commit(t, active, entry("t", "k", "saved"))
	var backup bytes.Buffer
	check(t, store.Backup(t.Context(), &backup, client))
	storetest.Commit(t, active, entry("t", "later", "v"))

	err := store.Restore(t.Context(), bytes.NewReader(backup.Bytes()), client)
	if !errors.Is(err, store.ErrLocked) || !strings.Contains(err.Error(), "north") {
		t.Fatalf("got %v, want ErrLocked naming the node", err)
	}
	check(t, active.Err())
	check(t, active.Close())
	check(t, store.Restore(t.Context(), &backup, client))
	check(t, client.Close())
	storetest.Expect(t, elect(t, cfg), entry("t", "k", "saved"))
}

func TestTLSAndCredentials(t *testing.T) {
	t.Parallel()
	cluster := etcdtest.Start(t, etcdtest.Options{Members: 3, TLS: true, Credentials: true})
	good := Config{Endpoints: cluster.Endpoints, TLS: cluster.TLS, Username: etcdtest.Username, Password: etcdtest.Password, Takeover: patient}
	term := elect(t, good)
	storetest.Commit(t, term, entry("t", "k", "v"))
	for i, m := range term.members {
		if state, err := term.readMeta(t.Context(), m, fromQuorum); err != nil || !state.heldBy(term.record) {
			t.Errorf("through member %d: %v", i, err)
		}
	}

	for want, spoil := range map[string]func(*Config){
		"authentication failed": func(c *Config) { c.Password = "wrong" },
		"permission denied":     func(c *Config) { c.Prefix = "/other/" },
		"unknown authority":     func(c *Config) { c.TLS = c.TLS.Clone(); c.TLS.RootCAs = nil },
		"not an https URL":      func(c *Config) { c.Endpoints = []string{"http://127.0.0.1:1"} },
		"or neither":            func(c *Config) { c.Password = "" },
	} {
		cfg := good
		spoil(&cfg)
		if _, err := Open(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	wrong := good
	wrong.Password = "wrong"
	if _, err := Campaign(t.Context(), wrong, zerolog.Nop()); err == nil || !strings.Contains(err.Error(), "authentication failed") {
		t.Errorf("Campaign with a wrong password: %v", err)
	}

	// A change of rights voids the tokens in use.
	_, err := cluster.Admin.UserChangePassword(t.Context(), etcdtest.Username, etcdtest.Password)
	check(t, err)
	storetest.Commit(t, term, entry("t", "k", "w"))
}

func TestFullEtcdRefusesChangesAndKeepsTheTerm(t *testing.T) {
	t.Parallel()
	cluster := etcdtest.Start(t, etcdtest.Options{Flags: []string{"--quota-backend-bytes", "300000"}})
	term := elect(t, Config{Endpoints: cluster.Endpoints, Takeover: patient})
	var err error
	until(t, "etcd is full", func() bool {
		err = term.Submit(entry("t", "k", strings.Repeat("v", 100_000))).Wait()
		return err != nil
	})
	if !errors.Is(err, store.ErrDiskFull) {
		t.Fatalf("got %v, want ErrDiskFull", err)
	}
	check(t, term.defend(t.Context(), term.members[0]))
	check(t, term.Err())
	storetest.Expect(t, term, entry("t", "k", strings.Repeat("v", 100_000)))
}

func BenchmarkImport(b *testing.B) {
	storetest.BenchmarkImport(b, elect(b, Config{Endpoints: etcdtest.Start(b, etcdtest.Options{}).Endpoints}))
}

// BenchmarkFailover times from cutting the active node off to the standby's election.
func BenchmarkFailover(b *testing.B) {
	for _, killLeader := range []bool{false, true} {
		b.Run(fmt.Sprint("etcd_leader_dies_too=", killLeader), func(b *testing.B) {
			var worst time.Duration
			for range b.N {
				b.StopTimer()
				cluster := etcdtest.Start(b, etcdtest.Options{Members: 3})
				link, endpoints := cluster.Link()
				active := elect(b, Config{Endpoints: endpoints})
				awaitLease(b, active)
				standby := standBy(b, Config{Endpoints: cluster.Endpoints})
				leader := cluster.Leader()
				b.StartTimer()
				start := time.Now()
				link.Cut()
				if killLeader {
					cluster.Kill(leader)
				}
				next := await(b, standby)
				worst = max(worst, time.Since(start))
				b.StopTimer()
				link.Heal()
				check(b, errors.Join(active.Close(), next.Close()))
			}
			b.ReportMetric(worst.Seconds(), "worst-s")
		})
	}
}
