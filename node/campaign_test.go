package node

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/internal/store/etcd/etcdtest"
	"github.com/crosspatch-iwf/crosspatch/lmr"
)

// countedLink counts the nodes that are running it.
type countedLink struct {
	running atomic.Int32
	started chan int32
}

func (l *countedLink) Run(ctx context.Context, _ lmr.Handler) error {
	l.started <- l.running.Add(1)
	<-ctx.Done()
	l.running.Add(-1)
	return nil
}

func (*countedLink) Traits() lmr.Traits      { return lmr.Traits{Codec: codec.IMBE} }
func (*countedLink) Carry([]lmr.TalkgroupID) {}
func (*countedLink) Status() lmr.Status      { return lmr.Status{State: lmr.Down} }
func (*countedLink) Transmit(context.Context, lmr.Transmission) (lmr.Stream, error) {
	return nil, lmr.ErrDown
}

func TestStandbyTakesOverAndTheLoserStandsAgain(t *testing.T) {
	t.Parallel()
	cluster := etcdtest.Start(t, etcdtest.Options{})
	cable, throughCable := cluster.Link()
	link := &countedLink{started: make(chan int32, 16)}
	join := func(endpoints []string) *Node {
		c := configured(t, "links: [{name: own, type: custom}]")
		c.Store.Etcd = endpoints
		return run(t, c, WithLink("own", link))
	}
	serves := func(n *Node) {
		t.Helper()
		await(t, n, "/readyz", 200, "")
		if running := <-link.started; running != 1 {
			t.Errorf("%d nodes ran the link at once", running)
		}
	}
	first := join(throughCable)
	serves(first)
	expectStatus(t, first, "POST", "/v1/users", `{"id": "sip:bob@a.example", "password": "his"}`, 201)

	second := join(cluster.Endpoints)
	expectStatus(t, second, "GET", "/healthz", "", 200)
	expectStatus(t, second, "GET", "/readyz", "", 503)
	expectStatus(t, second, "GET", "/v1/users", "", 503)
	if addresses := second.SIPAddresses(); addresses != nil {
		t.Errorf("a standby listens on %v", addresses)
	}

	cable.Cut()
	serves(second)
	expectStatus(t, first, "GET", "/readyz", "", 503)
	must(logIn(t, second, "sip:bob@a.example", "his")).Close()

	cable.Heal()
	noError(t, second.Close())
	serves(first)
}

func TestEtcdRefusalIsReported(t *testing.T) {
	t.Parallel()
	c := configured(t, "")
	c.Store = configs.Store{Etcd: etcdtest.Start(t, etcdtest.Options{Credentials: true}).Endpoints, Username: etcdtest.Username, Password: "wrong"}
	select {
	case err := <-run(t, c).Failed():
		t.Log(err)
	case <-bounded(t).Done():
		t.Error("the node goes on standing by with a wrong password")
	}
}
