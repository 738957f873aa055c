package voice

import (
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/jitter"
	"github.com/crosspatch-iwf/crosspatch/internal/payload"
	"github.com/crosspatch-iwf/crosspatch/internal/ring"
)

// decoding makes a burst's packets into an unbroken run of frames. A burst has
// one only if some listener cannot take the packets as they are.
type decoding struct {
	burst      *burst
	transcoder *codec.Transcoder
	order      jitter.Buffer[int]   // of places in the burst's log
	due        ring.Ring[time.Time] // of each frame, for a listener that is live

	started bool
	next    uint32    // the timestamp that has been reached
	paused  bool      // the talker has announced DTX
	fillAt  time.Time // when to stop expecting a packet for next, while paused
}

// decode returns the burst's decoding, which it begins from the oldest packet kept.
func (bu *burst) decode(now time.Time) (*decoding, error) {
	if bu.decoded != nil {
		return bu.decoded, nil
	}
	transcoder, err := codec.NewTranscoder(bu.format.Codec)
	if err != nil {
		return nil, err
	}
	bu.decoded = &decoding{burst: bu, transcoder: transcoder}
	for i := bu.log.Start(); i < bu.log.End(); i++ {
		bu.decoded.feed(i)
	}
	if bu.closed {
		bu.decoded.flush(now)
	}
	return bu.decoded, nil
}

// frameAt returns the frame that stands for a place in the log.
func (d *decoding) frameAt(i int) int {
	if log := &d.burst.log; i < log.End() {
		return log.At(max(i, log.Start())).frame
	}
	return d.transcoder.Len()
}

func (d *decoding) discard(frame int) {
	d.transcoder.Discard(frame)
	d.due.Discard(min(frame, d.due.End()))
}

// feed takes packet i of the log, as of the time that it arrived.
func (d *decoding) feed(i int) {
	p := d.burst.log.At(i)
	d.release(p.arrived)
	p.frame = d.transcoder.Len()
	if err := d.order.Push(p.seq, i, p.arrived); err != nil {
		d.burst.board.plane.drops.Add(drops.Late, err)
		return
	}
	p.waiting = true
	d.release(p.arrived)
}

func (d *decoding) release(now time.Time) {
	for i, lost, ok := d.order.Pop(now); ok; i, lost, ok = d.order.Pop(now) {
		d.play(d.burst.log.At(i), lost, now)
	}
}

// tend gives up on a gap, and keeps frames coming through DTX: a radio would
// otherwise get a pause twice, once as it happens and once when it is over.
func (d *decoding) tend(now time.Time) {
	board, before := d.burst.board, d.transcoder.Len()
	d.release(now)
	if deadline, waiting := d.order.Deadline(); waiting {
		board.reached(deadline, now)
	} else {
		for d.paused && !d.burst.muted && d.fillAt.Sub(d.burst.heard) < lull && board.reached(d.fillAt, now) {
			d.fillAt = d.fillAt.Add(codec.FrameTime)
			d.wrote(d.transcoder.Pause(), codec.FrameTime)
		}
		d.schedule(now, 0)
	}
	if d.transcoder.Len() > before {
		board.wakeAll()
	}
}

func (d *decoding) flush(now time.Time) {
	for i, lost, ok := d.order.Drain(); ok; i, lost, ok = d.order.Drain() {
		d.play(d.burst.log.At(i), lost, now)
	}
	d.transcoder.Flush()
}

// play decodes the next packet in sequence, after filling the gap before it.
func (d *decoding) play(p *packet, lost int, now time.Time) {
	p.waiting = false
	frames := p.speech.Frames()
	length := payload.Duration(frames...)
	gap := p.format.Elapsed(d.next, p.timestamp)
	// Timestamps that jump, or outrun the clock, are not believed: filling costs CPU.
	lead := time.Duration(d.transcoder.Len())*codec.FrameTime - now.Sub(d.burst.began)
	if !d.started || gap.Abs() > lull || lead > maxBacklog {
		d.started, d.next, gap = true, p.timestamp, 0
	}
	for missing := time.Duration(lost) * length; gap >= codec.FrameTime; gap -= codec.FrameTime {
		if missing > 0 && !d.paused {
			d.wrote(d.transcoder.Write(codec.Frame{}), codec.FrameTime)
		} else {
			d.wrote(d.transcoder.Pause(), codec.FrameTime)
		}
		missing -= codec.FrameTime
	}
	d.schedule(now, 0)
	for _, f := range frames {
		d.wrote(d.transcoder.Write(f), payload.Duration(f))
	}
	d.schedule(now, codec.FrameTime)
	d.paused, d.fillAt = payload.Pauses(frames[len(frames)-1]), now.Add(length+grace)
}

func (d *decoding) wrote(err error, length time.Duration) {
	if err != nil {
		d.burst.board.plane.drops.Add(drops.Malformed, err)
	}
	d.next += d.burst.format.Ticks(length)
}

// schedule gives the frames that have no time yet one from now on, step apart.
func (d *decoding) schedule(now time.Time, step time.Duration) {
	for ; d.due.End() < d.transcoder.Len(); now = now.Add(step) {
		*d.due.Push() = now
	}
}
