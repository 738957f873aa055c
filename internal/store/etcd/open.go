package etcd

import (
	"context"
	"errors"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
)

// Client is the store as backup and restore use it. It reads whether or not a
// node is active. Its first write takes the election key until Close, so no
// node starts on a store that is being changed; while a node is active, writes
// fail with store.ErrLocked.
type Client struct {
	reader
	queue *store.Queue
	term  *Term
}

// Open connects without standing for election.
func Open(ctx context.Context, cfg Config) (*Client, error) {
	cfg, err := cfg.withDefaults()
	if err != nil {
		return nil, err
	}
	through, err := connect(cfg)
	if err != nil {
		return nil, err
	}
	err = through.retry(ctx, after(requestTimeout), func(ctx context.Context, m *member) error {
		_, err := through.readStore(ctx, m)
		return err
	})
	if err != nil {
		through.close()
		return nil, cfg.explain(err)
	}
	c := &Client{reader: reader{through}}
	c.queue = store.NewQueue(c.commit)
	return c, nil
}

// Submit implements store.Store.
func (c *Client) Submit(ops ...store.Op) store.Pending { return c.queue.Submit(ops...) }

func (c *Client) commit(ops []store.Op) error {
	if c.term == nil {
		if err := c.takeOffice(); err != nil {
			return err
		}
	}
	return c.term.writer.commit(ops)
}

func (c *Client) takeOffice() error {
	ctx, cancel := context.WithTimeout(context.Background(), 2*(c.Takeover+readPatience))
	defer cancel()
	candidate, err := newCandidate(c.Config, zerolog.Nop())
	if err != nil {
		return err
	}
	candidate.yield = true
	if c.term, err = candidate.run(ctx); errors.Is(err, context.DeadlineExceeded) {
		return c.explain(ErrNoQuorum)
	}
	return err
}

// Close implements store.Store.
func (c *Client) Close() error {
	c.queue.Close()
	c.close()
	if c.term == nil {
		return nil
	}
	return c.term.Close()
}
