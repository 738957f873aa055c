package etcd

import (
	"context"
	"slices"
	"strings"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
)

const (
	// Pages are large because etcd walks the rest of the range for each.
	entriesPerPage = 50_000
	partsPerPage   = 16
	// readPatience outlasts an election among etcd's members.
	readPatience = 5 * time.Second
)

// reader is the half of store.Store that needs no election.
type reader struct{ *cluster }

// Scan implements store.Store.
func (r reader) Scan(ctx context.Context, table string, visit func(key string, value []byte) error) error {
	entries, err := r.read(ctx, r.table(table))
	if err != nil {
		return r.explain(err)
	}
	return store.Visit(ctx, entries, table, visit)
}

// Snapshot implements store.Store.
func (r reader) Snapshot(ctx context.Context) ([]store.Op, error) {
	entries, err := r.read(ctx, r.data())
	return entries, r.explain(err)
}

// read returns the entries whose keys in etcd start with prefix, all at one revision.
func (r reader) read(ctx context.Context, prefix string) ([]store.Op, error) {
	state, journal, err := r.readJournal(ctx, after(readPatience))
	if err != nil {
		return nil, err
	}
	var entries []store.Op
	err = r.readRange(ctx, prefix, state.revision, entriesPerPage, func(kv *mvccpb.KeyValue) error {
		entries = append(entries, r.entry(kv.Key, present(kv.Value)))
		return nil
	})
	if err != nil || journal == nil {
		return entries, err
	}
	return slices.DeleteFunc(store.Coalesce(append(entries, r.join(journal)...)), func(op store.Op) bool {
		return op.Value == nil || !strings.HasPrefix(r.table(op.Table), prefix)
	}), nil
}

func (r reader) readRange(ctx context.Context, prefix string, revision, pageSize int64, visit func(*mvccpb.KeyValue) error) error {
	request := prefixRange(prefix)
	request.Revision, request.Limit = revision, pageSize
	for {
		var page *pb.RangeResponse
		err := r.retry(ctx, after(readPatience), func(ctx context.Context, m *member) (err error) {
			page, err = m.Range(ctx, request)
			return err
		})
		if err != nil {
			return err
		}
		for _, kv := range page.Kvs {
			if err := visit(kv); err != nil {
				return err
			}
		}
		if !page.More {
			return nil
		}
		request.Key = slices.Concat(page.Kvs[len(page.Kvs)-1].Key, []byte{0})
	}
}
