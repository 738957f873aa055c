package sipx

import (
	"context"
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"
)

// maxQueued bounds the requests that wait for one dialog's handler.
const maxQueued = 64

// Accept sends the 2xx to an INVITE or a SUBSCRIBE and returns the new dialog
// (RFC 3261 12.1.1). Contact is added if res has none.
//
// It does not wait. The 2xx to an INVITE is repeated until its ACK; if none
// comes in 64·T1, the dialog ends with [ErrNoAck] and a BYE. It fails with
// [ErrCancelled] if a CANCEL came first.
func (r *Request) Accept(res *sip.Response, opts DialogOptions) (*Dialog, error) {
	if r.Dialog != nil || !res.IsSuccess() || !r.IsInvite() && r.Method != sip.SUBSCRIBE {
		return nil, fmt.Errorf("%d to this %s starts no dialog", res.StatusCode, r.Method)
	}
	if res.Contact() == nil {
		res.AppendHeader(r.e.Contact(r.Flow, ""))
	}
	d := r.e.newDialog(r.Flow, r.Method, opts)
	d.key = dialogKey{r.CallID().Value(), tag(res.To().Params)}
	d.local, d.remote, d.contact = res.To().AsFrom(), r.From().AsTo(), res.Contact().Clone()
	d.target, d.routes, d.remoteSeq = r.From().Address, recordRoutes(r), int64(r.CSeq().SeqNo)
	if err := d.register(); err != nil {
		r.refuse(sip.StatusServiceUnavailable)
		return nil, err
	}
	defer close(d.settled)
	if err := d.accept(r, res); err != nil {
		d.drop(err)
		return nil, err
	}
	return d, nil
}

// accept sends a 2xx in the dialog. The lock covers the sending, which does not
// wait, so that the ACK finds its answer.
func (d *Dialog) accept(r *Request, res *sip.Response) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.ended && offers(r.Request) {
		return d.Err()
	}
	if refreshesTarget(r.Method) && res.Contact() == nil {
		res.AppendHeader(d.contact.Clone())
	}
	timed := d.call && refreshesSession(r.Method)
	if timed {
		d.grantSession(r, res)
	}
	if err := r.send(res); err != nil {
		return err
	}
	d.confirmed = true
	if refreshesTarget(r.Method) {
		d.retarget(r.Contact())
	}
	if timed {
		d.sessionGranted(r, res)
	}
	if r.IsInvite() {
		d.repeatAnswer(r)
	}
	return nil
}

// answer is a 2xx to an INVITE that awaits its ACK.
type answer struct {
	seq     uint32
	timer   *time.Timer
	settled chan struct{}
}

// repeatAnswer follows RFC 3261 13.3.1.4, on every transport. d.mu is held.
func (d *Dialog) repeatAnswer(r *Request) {
	d.settleAnswer() // a new INVITE shows that the last answer arrived
	a := &answer{seq: r.CSeq().SeqNo, settled: make(chan struct{})}
	tx, interval, deadline := r.tx, sip.T1, time.Now().Add(patience())
	d.unacked = a
	a.timer = time.AfterFunc(interval, func() {
		d.mu.Lock()
		waiting, left := d.unacked == a, time.Until(deadline)
		if waiting && left > 0 {
			interval = min(2*interval, sip.T2)
			a.timer.Reset(min(interval, left))
			_ = tx.WriteMsg(nil) // the deadline deals with a dead flow
		} else if waiting {
			d.settleAnswer()
		}
		d.mu.Unlock()
		if waiting && left <= 0 {
			d.hangUp(ErrNoAck)
		}
	})
}

// settleAnswer stops repeating. d.mu is held.
func (d *Dialog) settleAnswer() {
	if a := d.unacked; a != nil {
		a.timer.Stop()
		close(a.settled)
		d.unacked = nil
	}
}

func (d *Dialog) awaitAck(ctx context.Context) error {
	d.mu.Lock()
	a := d.unacked
	d.mu.Unlock()
	if a == nil {
		return nil
	}
	select {
	case <-a.settled:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-d.e.ctx.Done():
		return ErrClosed
	}
}

func (d *Dialog) receiveAck(ack *sip.Request) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.unacked == nil || d.unacked.seq != ack.CSeq().SeqNo {
		return
	}
	d.settleAnswer()
	if d.opts.OnAck != nil && !d.ended {
		d.enqueue(func() { d.opts.OnAck(ack) })
	}
}

// receive queues a request from the peer's address.
func (d *Dialog) receive(r *Request) {
	if d.opts.Admit != nil && !d.endedBy(r) {
		if refusal := d.opts.Admit(r); refusal != nil {
			_ = r.Respond(refusal) // best effort
			return
		}
	}
	d.mu.Lock()
	room := len(d.queue) < maxQueued && d.e.begin(r)
	if room {
		d.enqueue(func() { r.run(d.handle) })
	}
	answering := d.answering
	d.mu.Unlock()
	switch {
	case !room:
		d.e.shed(r)
	case r.Method == sip.BYE && answering != nil:
		answering.abort(sip.StatusRequestTerminated, ErrCancelled) // so that the BYE gets its turn
	}
}

// endedBy reports whether r is a BYE that will be obeyed.
func (d *Dialog) endedBy(r *Request) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return r.Method == sip.BYE && d.call && tag(r.From().Params) == tag(d.remote.Params) && int64(r.CSeq().SeqNo) > d.remoteSeq
}

// enqueue is called with d.mu held.
func (d *Dialog) enqueue(job func()) {
	d.queue = append(d.queue, job)
	if !d.working {
		d.working = d.e.spawn(d.work)
	}
}

func (d *Dialog) work() {
	<-d.settled
	for {
		d.mu.Lock()
		if d.working = len(d.queue) > 0; !d.working {
			d.queue = nil
			d.mu.Unlock()
			return
		}
		job := d.queue[0]
		d.queue = d.queue[1:]
		d.mu.Unlock()
		func() {
			defer d.e.survive()
			job()
		}()
	}
}

func (d *Dialog) handle(r *Request) {
	if status := d.admit(r); status != 0 {
		r.refuse(status)
		return
	}
	defer func() {
		d.mu.Lock()
		d.answering = nil
		d.mu.Unlock()
	}()
	switch {
	case r.Method == sip.BYE && d.call:
		r.refuse(sip.StatusOK)
		d.mu.Lock()
		d.bye = r.Request
		d.settleAnswer()
		d.mu.Unlock()
		d.drop(ErrPeerBye)
	case r.Method == sip.OPTIONS, r.Method == sip.UPDATE && !offers(r.Request):
		r.Dialog = d
		r.refuse(sip.StatusOK)
	case d.opts.Handler == nil, r.Method == sip.BYE:
		r.refuse(sip.StatusMethodNotAllowed)
	default:
		r.Dialog = d
		d.opts.Handler(r)
	}
}

// admit applies RFC 3261 12.2.2 and 14.2. It returns the status that refuses r, or 0.
func (d *Dialog) admit(r *Request) int {
	d.mu.Lock()
	defer d.mu.Unlock()
	seq := int64(r.CSeq().SeqNo)
	switch {
	case !d.confirmed, tag(r.From().Params) != tag(d.remote.Params), d.ended && r.Method != sip.BYE:
		return sip.StatusCallTransactionDoesNotExists
	case seq <= d.remoteSeq:
		return sip.StatusInternalServerError
	}
	d.remoteSeq = seq
	if !d.opts.Fixed && d.flow.Host == "" { // a flow that we dial can always be had again
		d.flow = r.Flow
	}
	if offers(r.Request) {
		if d.offering {
			return sip.StatusRequestPending
		}
		d.answering = r.tx
	}
	return 0
}
