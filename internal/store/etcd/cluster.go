package etcd

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	grpcbackoff "google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/crosspatch-iwf/crosspatch/internal/backoff"
	"github.com/crosspatch-iwf/crosspatch/internal/store"
)

// requestTimeout bounds a request's first try. etcd drops, without an answer,
// a write that meets a change of leader.
const requestTimeout = 2 * time.Second

// cluster is a connection to each member. The client's own balancer is not
// used: it would go on sending a share of the requests to a silent member.
type cluster struct {
	Config
	keys
	members   []*member
	preferred atomic.Pointer[member]
}

type member struct {
	pb.KVClient
	pb.LeaseClient
	pb.MaintenanceClient
	pb.ClusterClient
	client *clientv3.Client
	login  *login
}

// connect does not wait for the members, which may all be down.
func connect(cfg Config) (*cluster, error) {
	c := &cluster{Config: cfg, keys: keys(cfg.Prefix)}
	for _, endpoint := range cfg.Endpoints {
		login := &login{username: cfg.Username, password: cfg.Password}
		client, err := clientv3.New(clientv3.Config{
			Endpoints: []string{endpoint}, TLS: cfg.TLS, Logger: zap.NewNop(), MaxUnaryRetries: 1,
			DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: 5 * time.Second,
			DialOptions: []grpc.DialOption{
				grpc.WithChainUnaryInterceptor(login.signIn),
				grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)),
				grpc.WithConnectParams(grpc.ConnectParams{
					Backoff:           grpcbackoff.Config{BaseDelay: 100 * time.Millisecond, Multiplier: 2, Jitter: 0.2, MaxDelay: 500 * time.Millisecond},
					MinConnectTimeout: 5 * time.Second,
				}),
			},
		})
		if err != nil {
			c.close()
			return nil, cfg.explain(err)
		}
		conn := client.ActiveConnection()
		c.members = append(c.members, &member{
			pb.NewKVClient(conn), pb.NewLeaseClient(conn), pb.NewMaintenanceClient(conn), pb.NewClusterClient(conn), client, login,
		})
	}
	c.preferred.Store(c.members[0])
	return c, nil
}

func (c *cluster) close() {
	for _, m := range c.members {
		m.client.Close()
	}
}

// retry sends a request, which must be safe to repeat, to one member after
// another until it succeeds, fails for good, or giveUp returns an error.
func (c *cluster) retry(ctx context.Context, giveUp func() error, request func(context.Context, *member) error) error {
	pause := backoff.Backoff{Min: 10 * time.Millisecond, Max: 200 * time.Millisecond}
	timeout := requestTimeout
	for {
		m := c.preferred.Load()
		try, cancel := context.WithTimeout(ctx, timeout)
		err := request(try, m)
		if try.Err() != nil {
			timeout = min(timeout*3/2, 5*requestTimeout)
		}
		cancel()
		if err == nil || !transient(err) {
			return err
		}
		c.preferred.CompareAndSwap(m, c.members[(slices.Index(c.members, m)+1)%len(c.members)])
		if cause := giveUp(); cause != nil {
			return fmt.Errorf("%w: %w", cause, err)
		}
		if !pause.Wait(ctx) {
			return context.Cause(ctx)
		}
	}
}

// after is a giveUp for retry that allows so much time.
func after(patience time.Duration) func() error {
	deadline := time.Now().Add(patience)
	return func() error {
		if time.Now().After(deadline) {
			return ErrNoQuorum
		}
		return nil
	}
}

// transient tells an outage from a refusal that trying again cannot change.
func transient(err error) bool {
	if voidToken(err) {
		return true
	}
	switch status.Code(err) {
	case codes.Unavailable, codes.DeadlineExceeded, codes.Canceled, codes.Internal:
		return true
	case codes.Unknown:
		// etcd 3.4 gives some timeouts no code, and our own errors have none either.
		_, fromEtcd := status.FromError(err)
		return fromEtcd || errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled)
	}
	return errors.Is(rpctypes.Error(err), rpctypes.ErrTooManyRequests)
}

// explain names the cluster in an error, and gives it the store's meaning.
func (c Config) explain(err error) error {
	if err == nil {
		return nil
	}
	if errors.Is(rpctypes.Error(err), rpctypes.ErrNoSpace) {
		err = fmt.Errorf("%w: etcd is over its quota; compact and defragment it, then disarm its alarm", store.ErrDiskFull)
	}
	return fmt.Errorf("etcd at %s: %w", strings.Join(c.Endpoints, ", "), err)
}
