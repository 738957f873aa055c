package etcd

import (
	"context"
	"slices"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
)

const (
	heartbeat = 200 * time.Millisecond
	// leaseTTL, in seconds, has no bearing on how soon a standby takes over.
	leaseTTL = 10
)

// every repeats a check through one member until the term ends. A check that
// fails leaves the tenure to run down, which is all the handling it needs.
func (t *Term) every(m *member, check func(context.Context, *member) error) {
	for {
		ctx, cancel := context.WithTimeout(t.ctx, t.Takeover)
		err := check(ctx, m)
		cancel()
		if err != nil && t.Err() == nil {
			t.log.Trace().Err(err).Msg("an etcd member did not confirm the term")
		}
		if !sleep(t.ctx, heartbeat) {
			return
		}
	}
}

// defend extends the tenure on the word of the quorum, answering any challenge.
func (t *Term) defend(ctx context.Context, m *member) error {
	asked := time.Now()
	state, err := t.readMeta(ctx, m, fromQuorum)
	if err == nil && state.heldBy(t.record) && state.challenge != nil {
		if err = t.dismissChallenge(ctx, m); err == nil {
			// A challenge that this read shows is younger than the dismissal.
			state, err = t.readMeta(ctx, m, fromQuorum)
		}
	}
	switch {
	case err != nil:
		return err
	case !state.heldBy(t.record):
		t.lose("the election key was taken or removed")
	default:
		t.preferred.Store(m)
		t.tenure.confirm(asked)
	}
	return nil
}

// witness asks one member for its own word, when the quorum is late with its.
func (t *Term) witness(ctx context.Context, m *member) error {
	if t.tenure.unconfirmed() < 2*heartbeat {
		return nil
	}
	asked := time.Now()
	status, err := m.Status(ctx, &pb.StatusRequest{})
	if err != nil || status.RaftAppliedIndex < status.RaftIndex { // its copy lags what it knows
		return err
	}
	state, err := t.readMeta(ctx, m, fromLocalCopy)
	if err != nil || !state.heldBy(t.record) || state.challenge != nil {
		return err
	}
	list, err := m.MemberList(ctx, &pb.MemberListRequest{})
	if err != nil || list.Header.MemberId != status.Header.MemberId {
		return err
	}
	var voters []memberID
	for _, peer := range list.Members {
		if !peer.IsLearner {
			voters = append(voters, memberID(peer.ID))
		}
	}
	slices.Sort(voters)
	t.tenure.testify(memberID(status.Header.MemberId), testimony{asked: asked, voters: voters})
	return nil
}

// renewLease spares the standbys from challenging.
func (t *Term) renewLease(m *member) {
	for {
		ctx, cancel := context.WithCancel(t.ctx)
		stream, err := m.LeaseKeepAlive(m.login.attach(ctx))
		for err == nil && t.Err() == nil {
			err = t.renewOnce(ctx, m, stream)
			sleep(ctx, heartbeat)
		}
		cancel()
		if !sleep(t.ctx, heartbeat) {
			return
		}
	}
}

func (t *Term) renewOnce(ctx context.Context, m *member, stream pb.Lease_LeaseKeepAliveClient) error {
	if err := stream.Send(&pb.LeaseKeepAliveRequest{ID: t.self.Lease}); err != nil {
		return err
	}
	reply, err := stream.Recv()
	if err == nil && reply.TTL <= 0 {
		// If this fails, another member has granted it or the next renewal will.
		_, _ = m.LeaseGrant(ctx, &pb.LeaseGrantRequest{ID: t.self.Lease, TTL: leaseTTL})
	}
	return err
}
