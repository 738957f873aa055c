package etcd

import (
	"context"
	"fmt"
	"slices"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"google.golang.org/protobuf/proto"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
)

// A stock etcd takes 1.5 MiB in a request, and 128 operations along any one
// path through nested transactions. A change that needs several requests is
// first copied to the journal. Sealing the journal commits it: from then on
// readers lay the journal over the data, and whoever is active applies it.
const (
	partBytes   = 1 << 20
	partOps     = 32 * opsPerGroup
	opsPerGroup = 64
	opOverhead  = 32 // more than protobuf adds
)

// split turns a change into parts that each fit a request.
func (k keys) split(ops []store.Op) []*pb.TxnRequest {
	var parts []*pb.TxnRequest
	for len(ops) > 0 {
		count := 0
		for bytes := 0; count < min(len(ops), partOps); count++ {
			if bytes += len(k.data()) + ops[count].Size() + opOverhead; bytes > partBytes && count > 0 {
				break
			}
		}
		part := &pb.TxnRequest{}
		for group := range slices.Chunk(ops[:count], opsPerGroup) {
			nested := &pb.TxnRequest{}
			for _, op := range group {
				if key := k.table(op.Table) + op.Key; op.Value == nil {
					nested.Success = append(nested.Success, remove(key))
				} else {
					nested.Success = append(nested.Success, put(key, op.Value))
				}
			}
			part.Success = append(part.Success, &pb.RequestOp{Request: &pb.RequestOp_RequestTxn{RequestTxn: nested}})
		}
		parts, ops = append(parts, part), ops[count:]
	}
	return parts
}

// join is the reverse of split.
func (k keys) join(parts []*pb.TxnRequest) []store.Op {
	var ops []store.Op
	for _, part := range parts {
		for _, group := range part.Success {
			for _, op := range group.GetRequestTxn().GetSuccess() {
				if write := op.GetRequestPut(); write != nil {
					ops = append(ops, k.entry(write.Key, present(write.Value)))
				} else {
					ops = append(ops, k.entry(op.GetRequestDeleteRange().GetKey(), nil))
				}
			}
		}
	}
	return ops
}

// present undoes protobuf's turning an empty value into nil.
func present(value []byte) []byte {
	if value == nil {
		return []byte{}
	}
	return value
}

func (w *writer) commitJournalled(parts []*pb.TxnRequest) error {
	if err := w.sealJournal(parts); err != nil {
		return err
	}
	if err := w.applyJournal(); err != nil {
		w.term.log.Warn().Err(err).Msg("a large change is saved; the next write will move it out of the journal")
	}
	return nil
}

func (w *writer) sealJournal(parts []*pb.TxnRequest) error {
	w.untidy = true
	for i, part := range parts {
		value, err := proto.Marshal(part)
		if err != nil {
			return err
		}
		if err := w.write(harmless, put(fmt.Sprintf("%s%08d", w.term.journal(), i), value)); err != nil {
			return err
		}
	}
	if err := w.write(changesState, put(w.term.sealed(), decimal(uint64(len(parts))))); err != nil {
		return err
	}
	w.journal = parts
	return nil
}

// applyJournal moves a sealed journal into the data, and discards an unsealed one.
func (w *writer) applyJournal() error {
	for ; len(w.journal) > 0; w.journal = w.journal[1:] {
		if err := w.write(harmless, w.journal[0].Success...); err != nil {
			return err
		}
	}
	if w.untidy {
		if err := w.write(harmless, remove(w.term.sealed()), removePrefix(w.term.journal())); err != nil {
			return err
		}
	}
	w.journal, w.untidy = nil, false
	return nil
}

// readJournal returns the present meta keys and the sealed change, if there is one.
func (r reader) readJournal(ctx context.Context, giveUp func() error) (state meta, parts []*pb.TxnRequest, err error) {
	err = r.retry(ctx, giveUp, func(ctx context.Context, m *member) (err error) {
		state, err = r.readStore(ctx, m)
		return err
	})
	if err != nil || state.sealed == nil {
		return state, nil, err
	}
	err = r.readRange(ctx, r.journal(), state.revision, partsPerPage, func(kv *mvccpb.KeyValue) error {
		part := &pb.TxnRequest{}
		if err := proto.Unmarshal(kv.Value, part); err != nil {
			return fmt.Errorf("%s is %w: %w", kv.Key, store.ErrDamaged, err)
		}
		parts = append(parts, part)
		return nil
	})
	if want := number(state.sealed); err == nil && uint64(len(parts)) != want {
		err = fmt.Errorf("%s is %w: it has %d of %d parts", r.journal(), store.ErrDamaged, len(parts), want)
	}
	return state, parts, err
}
