package voice

import (
	"cmp"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/jitter"
	"github.com/crosspatch-iwf/crosspatch/internal/payload"
	"github.com/crosspatch-iwf/crosspatch/internal/ring"
)

const (
	// lull is the silence after which a burst's codecs are flushed although its
	// talker keeps the floor. In DTX, Opus still sends every 400 ms.
	lull = 500 * time.Millisecond

	// A sequence number outside these bounds means that the source restarted (RFC 3550 A.1).
	maxMisorder = 100
	maxDropout  = 500
	seenWindow  = 64

	trimEvery = 8    // packets
	maxLog    = 1024 // packets or frames: far more than maxBacklog, unless the talker floods
)

// packet is one packet of speech, checked and unpacked.
type packet struct {
	format    payload.Format
	ssrc      uint32
	seq       uint16
	timestamp uint32
	marker    bool
	speech    payload.Buffer
	arrived   time.Time

	frame   int  // how many frames had been decoded when it arrived
	waiting bool // it is in the reorder buffer
}

// swap moves a packet without copying its speech or losing a buffer.
func (p *packet) swap(other *packet) { *p, *other = *other, *p }

// burst is an unbroken run of one talker's speech, kept as far back as its
// slowest listener needs.
type burst struct {
	board  *switchboard
	talker *leg
	source uint32 // the SSRC it arrives with
	ssrc   uint32 // the SSRC it leaves with
	format payload.Format
	gain   codec.Gain
	local  bool

	log     ring.Ring[packet] // in order of arrival
	highest uint16
	seen    uint64 // bit n: packet highest-n has arrived
	span    int    // how many numbers up to highest belong to the burst, at most seenWindow
	decoded *decoding
	packed  packed

	cursors []*cursor // closed ones linger until the next trim
	readers int

	began, heard time.Time
	muted        bool // it takes only stragglers, until ends
	ends         time.Time
	closed       bool
}

func (l *leg) beginBurst(p *packet) {
	bu := &burst{
		board: l.board, talker: l, source: p.ssrc, ssrc: cmp.Or(l.ssrc, p.ssrc), format: p.format,
		highest: p.seq - 1, began: p.arrived,
	}
	if l.link != nil {
		bu.gain, bu.local = l.link.in, l.link.sink != nil
	}
	l.burst = bu
	l.board.bursts = append(l.board.bursts, bu)
	for _, listener := range l.board.legs {
		listener.listen(bu, p.arrived)
	}
	bu.add(p)
}

func (bu *burst) ending() bool { return bu.muted || bu.closed }

func (bu *burst) continuedBy(p *packet) bool {
	ahead := jitter.Distance(bu.highest, p.seq)
	return p.ssrc == bu.source && p.format.Codec == bu.format.Codec && ahead > -maxMisorder && ahead < maxDropout
}

// add logs a packet, unless it is a duplicate or long overdue.
func (bu *burst) add(p *packet) {
	switch behind := jitter.Distance(p.seq, bu.highest); {
	case behind < 0:
		bu.slide(-behind)
		bu.highest, bu.seen = p.seq, bu.seen|1
	case behind >= seenWindow:
		bu.board.plane.drops.Add(drops.Late, nil)
		return
	case bu.seen>>behind&1 != 0:
		bu.board.plane.drops.Add(drops.Duplicate, nil)
		return
	default:
		bu.seen |= 1 << behind
	}
	if bu.log.End()%trimEvery == 0 {
		bu.trim()
	}
	bu.heard, p.waiting = p.arrived, false
	bu.log.Push().swap(p)
	if bu.decoded != nil {
		bu.decoded.feed(bu.log.End() - 1)
	}
	bu.board.wakeAll()
}

// slide moves the window of sequence numbers on, and counts those that leave it unseen.
func (bu *burst) slide(by int) {
	for range by {
		if bu.span == seenWindow && bu.seen>>(seenWindow-1) == 0 {
			bu.board.plane.drops.Add(drops.Lost, nil)
		}
		bu.seen, bu.span = bu.seen<<1, min(bu.span+1, seenWindow)
	}
}

// tend does what time has made due.
func (bu *burst) tend(now time.Time) {
	if bu.decoded != nil {
		bu.decoded.tend(now)
	}
	needsFlush := bu.decoded != nil || bu.local
	if bu.muted && bu.board.reached(bu.ends, now) || needsFlush && bu.board.reached(bu.heard.Add(lull), now) {
		bu.close(now)
	}
}

// close ends the input. The log lives on until its last cursor is closed.
func (bu *burst) close(now time.Time) {
	bu.closed = true
	bu.talker.burst, bu.talker.formerSource, bu.talker.formerEnded = nil, bu.source, now
	bu.board.bursts = slices.DeleteFunc(bu.board.bursts, func(other *burst) bool { return other == bu })
	bu.slide(seenWindow)
	if bu.decoded != nil {
		bu.decoded.flush(now)
	}
	bu.freeIfUnused()
	bu.board.wakeAll()
}

func (bu *burst) freeIfUnused() {
	if bu.closed && bu.readers == 0 && bu.decoded != nil {
		bu.decoded.transcoder.Close()
	}
}

// trim forgets what every listener has had.
func (bu *burst) trim() {
	bu.cursors = slices.DeleteFunc(bu.cursors, func(c *cursor) bool { return c.closed })
	keep := bu.log.End()
	for _, c := range bu.cursors {
		if c.output == nil {
			keep = min(keep, c.next)
		}
	}
	keep = max(keep, bu.log.End()-maxLog, bu.log.Start())
	if d := bu.decoded; d != nil {
		frame := d.frameAt(keep)
		for _, c := range bu.cursors {
			if c.output != nil {
				frame = min(frame, c.next)
			}
		}
		d.discard(max(frame, d.transcoder.Len()-maxLog))
	}
	for bu.log.Start() < keep && !bu.log.At(bu.log.Start()).waiting {
		bu.log.Discard(bu.log.Start() + 1)
	}
}
