package etcd

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/rs/zerolog"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
)

const standbyPoll = 100 * time.Millisecond

// Campaign waits as a standby until this node is elected or ctx ends. It waits
// through outages of etcd, logging them, but returns on a refusal such as a
// wrong password or a newer store. The term does not depend on ctx.
func Campaign(ctx context.Context, cfg Config, log zerolog.Logger) (*Term, error) {
	cfg, err := cfg.withDefaults()
	if err != nil {
		return nil, err
	}
	candidate, err := newCandidate(cfg, log)
	if err != nil {
		return nil, err
	}
	return candidate.run(ctx)
}

// candidate is a node that is not yet elected.
type candidate struct {
	*cluster
	log, outages zerolog.Logger
	self         holder
	record       []byte // self as the election key holds it
	// yield makes it give up, not wait, when another node proves to be alive.
	yield    bool
	announce sync.Once
}

func newCandidate(cfg Config, log zerolog.Logger) (*candidate, error) {
	self := holder{Node: cfg.Node, Lease: 1 + rand.Int64N(math.MaxInt64), Takeover: cfg.Takeover}
	record, err := json.Marshal(self)
	if err != nil {
		return nil, err
	}
	through, err := connect(cfg)
	if err != nil {
		return nil, err
	}
	log = log.With().Str("node", cfg.Node).Logger()
	outages := log.Sample(&zerolog.BurstSampler{Burst: 1, Period: 30 * time.Second})
	return &candidate{cluster: through, log: log, outages: outages, self: self, record: record}, nil
}

// run stands through every member at once, so that a silent one delays nothing.
// It hands the cluster to the term, or closes it.
func (c *candidate) run(parent context.Context) (*Term, error) {
	ctx, stop := context.WithCancelCause(parent)
	defer stop(nil)
	var (
		wg      sync.WaitGroup
		won     sync.Once
		elected time.Time
	)
	for _, m := range c.members {
		wg.Go(func() {
			asked, err := c.stand(ctx, m)
			if err == nil {
				won.Do(func() { elected = asked; c.preferred.Store(m) })
			}
			stop(err)
		})
	}
	wg.Wait()
	if !elected.IsZero() {
		return startTerm(c, elected), nil
	}
	_ = c.resign(c.record) // in case we won unawares; failing that, a challenge clears it
	c.close()
	if err := parent.Err(); err != nil {
		return nil, err
	}
	return nil, c.explain(context.Cause(ctx))
}

// challenge is one that a majority of members has known of since a time.
type challenge struct {
	revision int64
	since    time.Time
}

// stand returns once a read, begun at the time returned, shows us elected and unchallenged.
func (c *candidate) stand(ctx context.Context, m *member) (time.Time, error) {
	var standing challenge
	for {
		asked := time.Now()
		try, cancel := context.WithTimeout(ctx, requestTimeout)
		state, err := c.readStore(try, m)
		pause := standbyPoll
		switch {
		case err != nil:
		case !state.heldBy(c.record):
			pause, err = c.contest(try, m, state, &standing)
		case state.challenge == nil:
			cancel()
			return asked, nil
		default:
			pause, err = 0, c.dismissChallenge(try, m)
		}
		cancel()
		if err != nil && ctx.Err() == nil {
			if !transient(err) {
				return time.Time{}, err
			}
			c.outages.Warn().Err(err).Msg("an etcd member is not answering; trying again")
			pause = standbyPoll
		}
		if !sleep(ctx, pause) {
			return time.Time{}, ctx.Err()
		}
	}
}

// contest makes the next move against the holder, and returns how long to wait
// before looking again.
func (c *candidate) contest(ctx context.Context, m *member, state meta, standing *challenge) (time.Duration, error) {
	if state.vacant() {
		return 0, c.take(ctx, m, state)
	}
	active := state.holder()
	c.announce.Do(func() { c.log.Info().Str("active", active.Node).Msg("standing by") })
	if state.challenge != nil && state.challenge.ModRevision == standing.revision {
		if left := cmp.Or(active.Takeover, c.Takeover) - time.Since(standing.since); left > 0 {
			return min(left, standbyPoll), nil
		}
		return 0, c.take(ctx, m, state)
	}
	if c.yield && standing.revision != 0 {
		return 0, fmt.Errorf("the store is %w: node %s is active; stop every node first", store.ErrLocked, active.Node)
	}
	if state.challenge == nil && !c.yield && renewed(ctx, m, active) {
		return standbyPoll, nil
	}
	// The first write lodges the challenge. The second changes nothing, but
	// etcd's leader tells the members that the first is committed as it sends it.
	lodge := &pb.TxnRequest{
		Compare: []*pb.Compare{unchanged(c.challenge(), nil)},
		Success: []*pb.RequestOp{put(c.challenge(), []byte(c.Node))},
	}
	reply, err := m.Txn(ctx, lodge)
	if err != nil {
		return 0, err
	}
	revision := state.challenge.GetModRevision()
	if reply.Succeeded {
		revision = reply.Header.Revision
	}
	lodge.Compare = append(lodge.Compare, hasValue(c.challenge(), nil)) // absent and present: never
	if _, err := m.Txn(ctx, lodge); err != nil {
		return 0, err
	}
	*standing = challenge{revision: revision, since: time.Now()}
	return standbyPoll, nil
}

// renewed tells whether the holder's lease was renewed within the last second,
// which is as finely as etcd reports. Any doubt calls for a challenge, which
// does a live holder no harm.
func renewed(ctx context.Context, m *member, active holder) bool {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout/4)
	defer cancel()
	reply, err := m.LeaseTimeToLive(ctx, &pb.LeaseTimeToLiveRequest{ID: active.Lease})
	return err == nil && reply.GrantedTTL > 0 && reply.TTL == reply.GrantedTTL-1
}

// take writes us into the election key, unless it or the challenge has changed.
func (c *candidate) take(ctx context.Context, m *member, state meta) error {
	ops := []*pb.RequestOp{put(c.election(), c.record), remove(c.challenge())}
	if state.version == nil {
		ops = append(ops, put(c.version(), decimal(store.FormatVersion)), put(c.step(), decimal(0)))
	}
	_, err := m.Txn(ctx, &pb.TxnRequest{
		Compare: []*pb.Compare{unchanged(c.election(), state.election), unchanged(c.challenge(), state.challenge)},
		Success: ops,
	})
	return err
}

// dismissChallenge needs no fence, since it can only put a takeover off.
func (c *cluster) dismissChallenge(ctx context.Context, m *member) error {
	_, err := m.DeleteRange(ctx, remove(c.challenge()).GetRequestDeleteRange())
	return err
}

// resign empties the election key if it holds record. It tries every member at
// once, and only briefly.
func (c *cluster) resign(record []byte) error {
	ctx, cancel := context.WithTimeout(context.Background(), requestTimeout)
	defer cancel()
	errs := make([]error, len(c.members))
	var wg sync.WaitGroup
	for i, m := range c.members {
		wg.Go(func() {
			_, errs[i] = m.Txn(ctx, &pb.TxnRequest{
				Compare: []*pb.Compare{hasValue(c.election(), record)},
				Success: []*pb.RequestOp{put(c.election(), nil)},
			})
			if errs[i] == nil {
				cancel()
			}
		})
	}
	wg.Wait()
	for _, err := range errs {
		if err == nil {
			return nil
		}
	}
	return errors.Join(errs...)
}

// sleep reports false if ctx has ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
