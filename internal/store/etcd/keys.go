package etcd

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
)

// keys is the prefix, under which lie:
//
//	meta/version      the format version
//	meta/election     the holder as JSON; empty after it resigns
//	meta/challenge    a standby's challenge to the holder
//	meta/step         a count of writes, which makes each safe to repeat
//	meta/sealed       present while the journal holds a whole change
//	journal/N         one part of a large change, as a protobuf TxnRequest
//	data/TABLE\0KEY   an entry
type keys string

func (k keys) meta() string      { return string(k) + "meta/" }
func (k keys) version() string   { return k.meta() + "version" }
func (k keys) election() string  { return k.meta() + "election" }
func (k keys) challenge() string { return k.meta() + "challenge" }
func (k keys) step() string      { return k.meta() + "step" }
func (k keys) sealed() string    { return k.meta() + "sealed" }
func (k keys) journal() string   { return string(k) + "journal/" }
func (k keys) data() string      { return string(k) + "data/" }

func (k keys) table(name string) string { return k.data() + name + "\x00" }

// entry reads a data key back. A nil value stands for a deletion.
func (k keys) entry(key, value []byte) store.Op {
	table, name, _ := strings.Cut(strings.TrimPrefix(string(key), k.data()), "\x00")
	return store.Op{Table: table, Key: name, Value: value}
}

// holder is the value of the election key.
type holder struct {
	Node string `json:"node"`
	// Lease is random, so that it also tells one term from another.
	Lease    int64         `json:"lease"`
	Takeover time.Duration `json:"takeover_ns"`
}

// meta is the keys under meta/ at one revision.
type meta struct {
	revision                                   int64
	version, election, challenge, step, sealed *mvccpb.KeyValue
}

// Where readMeta reads.
const (
	fromQuorum    = false
	fromLocalCopy = true
)

// readMeta uses one range, since etcd 3.4 refuses even a transaction of reads
// once it is over its quota.
func (k keys) readMeta(ctx context.Context, m *member, local bool) (meta, error) {
	request := prefixRange(k.meta())
	request.Serializable = local
	reply, err := m.Range(ctx, request)
	if err != nil {
		return meta{}, err
	}
	found := map[string]*mvccpb.KeyValue{}
	for _, kv := range reply.Kvs {
		found[string(kv.Key)] = kv
	}
	return meta{
		revision: reply.Header.Revision, version: found[k.version()], election: found[k.election()],
		challenge: found[k.challenge()], step: found[k.step()], sealed: found[k.sealed()],
	}, nil
}

// readStore is readMeta that refuses a prefix which holds no store of our format.
func (k keys) readStore(ctx context.Context, m *member) (meta, error) {
	state, err := k.readMeta(ctx, m, fromQuorum)
	if err != nil {
		return state, err
	}
	if state.version != nil {
		err = store.CheckVersion(number(state.version))
	} else {
		request := prefixRange(string(k))
		request.Revision, request.CountOnly = state.revision, true
		var reply *pb.RangeResponse
		if reply, err = m.Range(ctx, request); err != nil {
			return state, err
		}
		if reply.Count > 0 {
			err = store.ErrForeign
		}
	}
	if err != nil {
		return state, fmt.Errorf("the keys under %s are %w", string(k), err)
	}
	return state, nil
}

// holder returns nobody, with no lease, when the key is absent or unreadable.
func (s meta) holder() holder {
	var h holder
	if err := json.Unmarshal(s.election.GetValue(), &h); err != nil {
		return holder{}
	}
	return h
}

// vacant tells that the last holder, if there ever was one, has stood down. An
// election key that was merely deleted does not show that.
func (s meta) vacant() bool {
	return s.version == nil || s.election != nil && len(s.election.Value) == 0
}

func (s meta) heldBy(record []byte) bool { return bytes.Equal(s.election.GetValue(), record) }

// number reads a decimal value, taking an absent or unreadable one for 0.
func number(kv *mvccpb.KeyValue) uint64 {
	n, _ := strconv.ParseUint(string(kv.GetValue()), 10, 64)
	return n
}

func decimal(n uint64) []byte { return strconv.AppendUint(nil, n, 10) }

func prefixRange(prefix string) *pb.RangeRequest {
	return &pb.RangeRequest{Key: []byte(prefix), RangeEnd: []byte(clientv3.GetPrefixRangeEnd(prefix))}
}

func put(key string, value []byte) *pb.RequestOp {
	return &pb.RequestOp{Request: &pb.RequestOp_RequestPut{RequestPut: &pb.PutRequest{Key: []byte(key), Value: value}}}
}

func remove(key string) *pb.RequestOp {
	return &pb.RequestOp{Request: &pb.RequestOp_RequestDeleteRange{RequestDeleteRange: &pb.DeleteRangeRequest{Key: []byte(key)}}}
}

func removePrefix(prefix string) *pb.RequestOp {
	op := remove(prefix)
	op.GetRequestDeleteRange().RangeEnd = prefixRange(prefix).RangeEnd
	return op
}

func hasValue(key string, value []byte) *pb.Compare {
	return &pb.Compare{Key: []byte(key), Target: pb.Compare_VALUE, TargetUnion: &pb.Compare_Value{Value: value}}
}

// unchanged holds while a key is as it was read, or still absent if read is nil.
func unchanged(key string, read *mvccpb.KeyValue) *pb.Compare {
	return &pb.Compare{Key: []byte(key), Target: pb.Compare_MOD, TargetUnion: &pb.Compare_ModRevision{ModRevision: read.GetModRevision()}}
}
