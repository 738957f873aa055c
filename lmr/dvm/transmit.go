package dvm

import (
	"errors"
	"sync"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/fne"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/p25"
)

const (
	// spacing parts the datagrams of a call. The FNE reorders those that come
	// close together, and voice that follows its TDU takes the talkgroup again.
	spacing = 60 * time.Millisecond
	// tduCopies guards against the loss of a TDU, which keeps the radios off the talkgroup for
	// collisionTime. The copies leave together, since a later one could unseat the next talker.
	tduCopies = 3
	// queuedLDUs is how far a writer may run ahead, or a handler fall behind.
	queuedLDUs = 64
)

var errClosed = errors.New("the transmission has ended")

// outbound is one transmission of the gateway. Its goroutine sends all but the grant demand.
type outbound struct {
	sock   *socket
	floor  *floor
	call   p25.Call
	source lmr.UnitID
	to     destination
	stream fne.StreamID

	queue chan p25.Frames // closed when err is set
	lost  chan struct{}
	done  chan struct{}
	once  sync.Once // closes lost

	mu     sync.Mutex
	packer p25.Packer
	err    error
}

func transmit(sock *socket, f *floor, t lmr.Transmission, call p25.Call) (lmr.Stream, error) {
	out := &outbound{
		sock: sock, floor: f, call: call, source: t.Source, to: destinationOf(t), stream: fne.NewStreamID(),
		queue: make(chan p25.Frames, queuedLDUs), lost: make(chan struct{}), done: make(chan struct{}),
	}
	staleUntil, err := f.take(out)
	if err != nil {
		return nil, err
	}
	sock.sendP25(out.stream, fne.NoSeq, call.GrantDemand())
	go out.run(staleUntil)
	return out, nil
}

// Write implements [lmr.Stream].
func (o *outbound) Write(f codec.Frame) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.err != nil {
		return o.err
	}
	frames, full, err := o.packer.Add(f)
	if full {
		o.enqueue(frames)
	}
	return err
}

// Close implements [lmr.Stream].
func (o *outbound) Close() error {
	o.finish(errClosed)
	<-o.done
	return nil
}

func (o *outbound) enqueue(frames p25.Frames) {
	select {
	case o.queue <- frames:
	default:
		o.sock.drops.Add(drops.Overflow, nil)
	}
}

// finish has what is held sent, and then the TDU. Later writes fail with why.
func (o *outbound) finish(why error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.err != nil {
		return
	}
	if frames, ok := o.packer.Flush(); ok {
		o.enqueue(frames)
	}
	o.err = why
	close(o.queue)
}

// lose stops at once and sends no TDU, which would take the talkgroup from the winner.
func (o *outbound) lose(why error) {
	o.once.Do(func() { close(o.lost) })
	o.floor.release(time.Now(), o)
	o.finish(why)
}

func (o *outbound) run(staleUntil time.Time) {
	defer close(o.done)
	defer func() { o.floor.release(time.Now(), o) }()
	gap := time.NewTimer(spacing)
	defer gap.Stop()

	n := 0
	for frames := range o.queue {
		m := o.call.LDU(n, frames)
		if time.Now().Before(staleUntil) {
			m.Control |= p25.SwitchOver
		}
		if !o.sendAfter(gap, uint16(n%fne.NoSeq), m) {
			return
		}
		n++
	}
	if tdu := o.call.Terminator(); o.sendAfter(gap, fne.NoSeq, tdu) {
		for range tduCopies - 1 {
			o.sock.sendP25(o.stream, fne.NoSeq, tdu)
		}
	}
}

// sendAfter reports false once the call has lost.
func (o *outbound) sendAfter(gap *time.Timer, seq uint16, m p25.Message) bool {
	select {
	case <-gap.C:
	case <-o.lost:
	}
	select {
	case <-o.lost:
		return false
	default:
	}
	o.sock.sendP25(o.stream, seq, m)
	gap.Reset(spacing)
	return true
}
