package voice

import (
	"slices"
	"time"

	"github.com/pion/rtp"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/jitter"
	"github.com/crosspatch-iwf/crosspatch/internal/payload"
)

const (
	// maxSteps is how many frames of a backlog one listener may have encoded or
	// sent before the talker's next packet gets its turn.
	maxSteps      = 8
	rtpHeaderSize = 12
)

// cursor is one listener's place in a burst.
type cursor struct {
	burst *burst
	leg   *leg

	tuned  bool          // output suits the leg
	output *codec.Output // nil while packets pass as they are
	next   int           // a frame of output, or else a place in the burst's log

	hurried, closed bool

	// The first packet sent since tuning, as it came and as it went.
	sent        int
	started     time.Time
	first, base position
	numbering   *numbering
}

// position is a packet's place in an RTP stream.
type position struct {
	seq       uint16
	timestamp uint32
}

func (bu *burst) newCursor(l *leg) *cursor {
	c := &cursor{burst: bu, leg: l, next: bu.log.End()}
	bu.cursors = append(bu.cursors, c)
	bu.readers++
	return c
}

func (c *cursor) close() {
	c.closed = true
	c.burst.readers--
	c.burst.freeIfUnused()
}

// pending returns how many packets or frames are ready to be sent.
func (c *cursor) pending() int {
	if c.output != nil {
		return c.output.Len() - c.next
	}
	return c.burst.log.End() - c.next
}

// tune chooses between the talker's packets and a transcoded output. recode
// rules out the packets.
func (c *cursor) tune(recode bool, now time.Time) error {
	to := c.leg.link
	c.tuned, c.sent = true, 0
	target := codec.Target{Codec: to.format.Codec, Gain: c.burst.gain + to.out}
	if !recode && to.sink == nil && c.output == nil && target.Untouched(c.burst.format.Codec) {
		return nil
	}
	if to.format.Codec == codec.AMRWB && to.format.Modes != 0 {
		target.Recode, target.Mode = true, to.format.Modes.Nearest(codec.DefaultMode)
	}
	d, err := c.burst.decode(now)
	if err != nil {
		return err
	}
	output, err := d.transcoder.Output(target)
	if err != nil {
		return err
	}
	if c.output == nil {
		c.next = d.frameAt(c.next)
	}
	c.output = output
	return nil
}

// advance sends what is due, and reports whether the cursor is finished.
func (c *cursor) advance(now time.Time) bool {
	l, board := c.leg, c.burst.board
	if c.sent == 0 && l.unannounced && !l.closing && !board.reached(c.burst.began.Add(settle), now) {
		return false
	}
	for steps := 0; !c.tuned || c.pending() > 0; steps++ {
		if steps == maxSteps && !l.closing {
			board.putOff()
			return false
		}
		var (
			due = true
			err error
		)
		switch {
		case !c.tuned:
			err = c.tune(false, now)
		case c.output != nil:
			due, err = c.sendFrame(now)
		default:
			due, err = c.sendPacket(now)
		}
		if err != nil {
			board.plane.drops.Add(codecFailed, err)
			return true
		}
		if !due {
			return false
		}
	}
	return c.burst.closed
}

// skipTo moves past what a flooding talker has pushed out of the log.
func (c *cursor) skipTo(oldest int) {
	for ; c.next < oldest; c.next++ {
		c.burst.board.plane.drops.Add(drops.Overflow, nil)
	}
}

// due reports whether to send a packet that a live listener would get at time live.
// One that is behind gets it at the pace of the timestamps.
func (c *cursor) due(at position, live, now time.Time) bool {
	if c.hurried {
		return true
	}
	if c.leg.late && c.sent > 0 {
		paced := c.started.Add(c.leg.link.format.Elapsed(c.first.timestamp, at.timestamp))
		// The limit is for timestamps that jump.
		if limit := live.Add(2 * maxBacklog); paced.After(limit) {
			paced = limit
		}
		live = paced
	}
	return c.burst.board.paced(live, now)
}

func (c *cursor) sendPacket(now time.Time) (due bool, err error) {
	c.skipTo(c.burst.log.Start())
	p := c.burst.log.At(c.next)
	frames, at := p.speech.Frames(), position{p.seq, p.timestamp}
	if modes := c.leg.link.format.Modes; modes != 0 && !modes.Allows(payload.ModesOf(frames)) {
		return true, c.tune(true, now)
	}
	if !c.due(at, p.arrived, now) {
		return false, nil
	}
	c.next++
	if len(frames[0].Data) > 0 { // a local talker's lost frame leaves a gap
		c.send(at, p.marker, now, frames...)
	}
	return true, nil
}

func (c *cursor) sendFrame(now time.Time) (due bool, err error) {
	d, to := c.burst.decoded, c.leg.link
	c.skipTo(d.due.Start())
	if behind := c.output.Encoded(); behind < c.next {
		_, err := c.output.Frame(behind) // for a listener further back, a step at a time
		return true, err
	}
	at, live := position{uint16(c.next), to.format.Ticks(time.Duration(c.next) * codec.FrameTime)}, now
	if c.next < d.due.End() { // the flushed tail has no time of its own
		live = *d.due.At(c.next)
	}
	if to.sink == nil && !c.due(at, live, now) {
		return false, nil
	}
	f, err := c.output.Frame(c.next)
	if err != nil {
		return true, err
	}
	c.next++
	if to.sink != nil {
		c.sent++
		c.hand(f)
	} else {
		c.send(at, false, now, f)
	}
	return true, nil
}

func (c *cursor) hand(f codec.Frame) {
	defer c.burst.board.plane.contain()
	c.leg.link.sink.Frame(f)
}

// send renumbers a packet for the listener, keeping any gaps, and sends it.
func (c *cursor) send(at position, marker bool, now time.Time, frames ...codec.Frame) {
	l, board, format := c.leg, c.burst.board, c.leg.link.format
	if c.sent == 0 {
		c.numbering = l.numbers.of(c.burst.ssrc)
		c.started, c.first, c.base = now, at, c.numbering.resume(format, now)
	} else if c.sent < seenWindow && jitter.Distance(c.first.seq, at.seq) < 0 && c.numbering.bursts > 1 {
		board.plane.drops.Add(drops.Late, nil) // its number would be one of the burst before
		return
	}
	at = position{c.base.seq + at.seq - c.first.seq, c.base.timestamp + at.timestamp - c.first.timestamp}
	header := rtp.Header{
		Version: rtpVersion, Marker: marker || c.sent == 0, PayloadType: format.PayloadType,
		SequenceNumber: at.seq, Timestamp: at.timestamp, SSRC: c.burst.ssrc,
	}
	packed := &c.burst.packed
	err := packed.hold(packing{c.output, c.next, format}, frames)
	if err == nil {
		_, err = header.MarshalTo(packed.datagram)
	}
	if err != nil {
		board.plane.drops.Add(drops.Malformed, err)
		return
	}
	c.sent++
	c.numbering.note(at, format, packed.length, now)
	l.audioSent = now
	board.out.Add(l.link.audio.port.socket, l.link.audio.address(), packed.datagram)
}

// packing says which speech of a burst a datagram holds, and in what form.
type packing struct {
	output *codec.Output
	next   int // the cursor's, once it has taken the speech
	format payload.Format
}

// packed is a burst's latest datagram. The next listener mostly wants the same
// under another header, and packing AMR-WB shifts every bit: see BenchmarkFanOut.
type packed struct {
	packing
	datagram []byte
	length   time.Duration
}

func (p *packed) hold(want packing, frames []codec.Frame) error {
	if p.packing == want {
		return nil
	}
	p.packing = packing{}
	datagram, err := want.format.Append(slices.Grow(p.datagram[:0], rtpHeaderSize)[:rtpHeaderSize], frames...)
	if err == nil {
		*p = packed{want, datagram, payload.Duration(frames...)}
	}
	return err
}
