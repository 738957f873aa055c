package node

import (
	"context"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/backoff"
	"github.com/crosspatch-iwf/crosspatch/internal/store/etcd"
)

// campaign stands for election and serves each term, until ctx ends or etcd refuses this node.
func (n *Node) campaign(ctx context.Context, cluster etcd.Config) {
	pause := backoff.Backoff{Min: time.Second, Max: 30 * time.Second}
	for ctx.Err() == nil {
		n.log.Info().Str("api", n.APIURL()).Msg("standing by")
		term, err := etcd.Campaign(ctx, cluster, n.log)
		if err != nil {
			if ctx.Err() == nil {
				n.log.Error().Err(err).Msg("cannot stand for election")
				n.fail(err)
			}
			return
		}
		if err := n.activate(ctx, term); err != nil {
			// It has resigned. The pause gives another node its turn.
			n.log.Error().Err(err).Msg("elected, but cannot serve")
			pause.Wait(ctx)
			continue
		}
		pause.Reset()
		select {
		case <-term.Lost():
		case <-ctx.Done():
		}
		if err := n.deactivate(); err != nil {
			n.log.Error().Err(err).Msg("stepping down")
		}
	}
}
