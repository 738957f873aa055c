package client

import (
	"context"
	"maps"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
)

// DocumentChanged says that a watched document has a new version.
type DocumentChanged struct {
	Path DocumentPath
	ETag string // empty if it is gone, or may no longer be read
}

func (DocumentChanged) event() {}

// documentWatch follows documents by the xcap-diff event package (TS 24.484 §6.3.13.2).
type documentWatch struct {
	watch subscription
	turn  turn // one change of list at a time

	mu    monitor
	paths []DocumentPath
	token string
	etags map[DocumentPath]string // nil until the first NOTIFY
}

func (w *documentWatch) init(c *Client) {
	w.turn = newTurn()
	w.watch = subscription{
		client: c, event: body.EventXCAPDiff, accept: body.TypeXCAPDiff, turn: newTurn(),
		request: func() *sip.Request {
			w.mu.Lock()
			defer w.mu.Unlock()
			return c.newRequest(sip.SUBSCRIBE, c.psi, body.ResourceList(w.paths...), body.Info{AccessToken: w.token, Client: c.clientID()}.Part())
		},
		notified: func(parts body.Parts) error {
			diff, err := body.ParseXCAPDiff(parts.Get(body.TypeXCAPDiff))
			if err == nil {
				w.record(c, diff)
			}
			return err
		},
	}
}

// record reports only what is news, since a subscription that is restored repeats everything.
func (w *documentWatch) record(c *Client, diff body.XCAPDiff) {
	w.mu.Lock()
	defer w.mu.Unlock()
	first := w.etags == nil
	if first {
		w.etags = map[DocumentPath]string{}
	}
	for _, change := range diff.Documents {
		path, etag := DocumentPath(change.Path), strings.Trim(change.NewETag, `"`)
		if !first && w.etags[path] != etag {
			c.events.add(DocumentChanged{Path: path, ETag: etag})
		}
		w.etags[path] = etag
	}
	w.mu.broadcast()
}

func (w *documentWatch) renewToken(ctx context.Context) error {
	token, err := w.watch.client.token(ctx)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.token = token
	return err
}

func (w *documentWatch) restore(ctx context.Context) error {
	if err := w.renewToken(ctx); err != nil {
		return err
	}
	return w.watch.restore(ctx)
}

// WatchDocuments makes paths the whole list of watched documents, and returns the ETags
// of those that the user may read. From then on each change is a [DocumentChanged] event.
func (c *Client) WatchDocuments(ctx context.Context, paths ...DocumentPath) (etags map[DocumentPath]string, err error) {
	ctx, cancel := within(ctx, c.ctx)
	defer cancel()
	w := &c.documents
	if err := w.turn.take(ctx); err != nil {
		return nil, err
	}
	defer w.turn.done()
	if w.watch.stop(ctx); len(paths) == 0 {
		return nil, nil
	}
	if err := w.renewToken(ctx); err != nil {
		return nil, err
	}
	w.mu.Lock()
	w.paths, w.etags = paths, nil
	w.mu.Unlock()
	if err := w.watch.ensure(ctx); err != nil {
		return nil, err
	}
	err = w.mu.await(ctx, func() bool {
		etags = maps.Clone(w.etags)
		return etags != nil
	})
	return etags, err
}
