package etcd

import (
	"context"
	"fmt"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
)

// writer makes a term's commits. The queue calls it for one at a time.
//
// Each transaction is fenced on the election key, and moves meta/step on from
// the value that we last saw. So one that is sent twice or arrives late does
// nothing, and the step shows whether one that went unanswered was made.
type writer struct {
	term *Term

	started bool
	step    uint64
	doubt   doubt
	// journal holds the parts of a sealed change that are yet to be applied.
	journal []*pb.TxnRequest
	// untidy is set while etcd may hold keys of a journal.
	untidy bool
}

// doubt is what it would mean if an unanswered transaction was made after all.
type doubt int

const (
	noDoubt      doubt = iota
	harmless           // nothing that readers can see
	changesState       // the store would hold a change that was reported as failed
)

func (w *writer) commit(ops []store.Op) error {
	if err := w.catchUp(); err != nil {
		return w.term.explain(err)
	}
	parts := w.term.split(ops)
	if len(parts) == 1 {
		return w.term.explain(w.write(changesState, parts[0].Success...))
	}
	return w.term.explain(w.commitJournalled(parts))
}

// catchUp finishes what an earlier commit, or an earlier term, left undone.
func (w *writer) catchUp() error {
	t := w.term
	if err := t.writable(); err != nil {
		return err
	}
	if !w.started {
		state, journal, err := t.readJournal(t.ctx, t.writable)
		if err != nil {
			return err
		}
		w.started, w.step, w.journal, w.untidy = true, number(state.step), journal, true
	}
	if w.doubt != noDoubt {
		if err := w.settle(); err != nil {
			return err
		}
	}
	return w.applyJournal()
}

// settle steps over the transaction in doubt, after which it cannot be made.
func (w *writer) settle() error {
	step, err := w.advance(w.step+2, nil)
	if err != nil {
		return err
	}
	if step == w.step+1 && w.doubt == changesState {
		w.term.lose("etcd made a change that had been reported as failed")
		return w.term.Err()
	}
	w.step, w.doubt = step, noDoubt
	return nil
}

// write makes one transaction. Any failure leaves it in doubt: etcd reports
// even a full quota after making the write that filled it.
func (w *writer) write(ifUnanswered doubt, ops ...*pb.RequestOp) error {
	step, err := w.advance(w.step+1, ops)
	if err != nil {
		w.doubt = ifUnanswered
		return err
	}
	w.step = step
	return nil
}

// advance makes ops and sets the step to next, unless the step has moved on
// already. It returns the step that etcd then holds.
func (w *writer) advance(next uint64, ops []*pb.RequestOp) (uint64, error) {
	t := w.term
	request := &pb.TxnRequest{
		Compare: []*pb.Compare{hasValue(t.election(), t.record), hasValue(t.step(), decimal(w.step))},
		Success: append([]*pb.RequestOp{put(t.step(), decimal(next))}, ops...),
	}
	step := next
	err := t.retry(t.ctx, t.writable, func(ctx context.Context, m *member) error {
		reply, err := m.Txn(ctx, request)
		if err != nil || reply.Succeeded {
			return err
		}
		state, err := t.readMeta(ctx, m, fromQuorum)
		if err != nil {
			return err
		}
		switch found := number(state.step); {
		case !state.heldBy(t.record):
			t.lose("the election key was taken or removed")
		case found <= w.step || found > next:
			t.lose(fmt.Sprintf("%s was changed by another program", t.step()))
		default:
			step = found
			return nil
		}
		return t.Err()
	})
	return step, err
}

// writable returns why changes are refused at present, if they are.
func (t *Term) writable() error {
	if err := t.Err(); err != nil {
		return err
	}
	if t.tenure.unconfirmed() > t.Takeover {
		return ErrNoQuorum
	}
	return nil
}
