package voice

import (
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/jitter"
	"github.com/crosspatch-iwf/crosspatch/internal/payload"
	"github.com/crosspatch-iwf/crosspatch/internal/ring"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

const (
	// grace is how far speech may trail the end of its burst, or lead the start.
	grace          = jitter.DefaultWait
	maxEarly       = 16 // packets
	noticeInterval = 200 * time.Millisecond
)

// gate is the talking side of a leg.
type gate struct {
	permitted bool
	ssrc      uint32 // zero keeps the source's
	burst     *burst // from its first packet until it is closed
	early     ring.Ring[packet]
	noticed   time.Time

	formerSource uint32 // of the burst before
	formerEnded  time.Time

	// A local leg's frames are numbered as if they had come by RTP.
	seq       uint16
	timestamp uint32
}

func (g *gate) relaying() bool { return g.permitted && g.ssrc == 0 }

func (l *leg) permit(ssrc uint32, now time.Time) {
	// A relay's burst may have begun ahead of the Floor Taken that leads here.
	begun := l.relaying() && ssrc == 0
	l.board.closeBursts(now, func(bu *burst) bool { return bu.ending() || bu.talker == l && !begun })
	l.expireEarly(now)
	l.permitted, l.ssrc, l.noticed = true, ssrc, time.Time{}
	l.board.latest = l
	l.catchUp()
	for l.early.Len() > 0 {
		p := l.early.At(l.early.Start())
		l.early.Discard(l.early.Start() + 1)
		l.hear(p, now)
	}
	l.board.urgent = append(l.board.urgent, l)
}

func (l *leg) mute(now time.Time) {
	l.permitted = false
	l.endBurst(now)
}

func (l *leg) endBurst(now time.Time) {
	bu := l.burst
	if bu == nil || bu.muted {
		return
	}
	bu.muted, bu.ends = true, now.Add(grace)
	if bu.local || l.board.latest != l {
		bu.close(now)
	}
}

// relayed follows the floor messages of a server whose gate stays open.
func (l *leg) relayed(t floor.Type, now time.Time) {
	switch {
	case !l.relaying():
	case t == floor.Idle:
		l.endBurst(now)
	case t == floor.Taken && l.burst != nil && l.burst.ending():
		l.burst.close(now)
	}
}

func (l *leg) speak(f codec.Frame, now time.Time) {
	if l.closing || l.link == nil || l.link.sink == nil {
		l.board.plane.drops.Add(notPermitted, nil)
		return
	}
	if len(f.Data) == 0 {
		f.Codec = l.link.format.Codec
	}
	p := &l.board.spoken
	p.format, p.ssrc, p.seq, p.timestamp = payload.Format{Codec: f.Codec}, l.stream.ssrc, l.seq, l.timestamp
	p.marker = false
	p.speech.Set(f)
	l.seq++
	l.timestamp += p.format.Ticks(payload.Duration(f))
	l.hear(p, now)
}

// hear takes a packet of the leg's own speech, leaving p with other contents.
func (l *leg) hear(p *packet, now time.Time) {
	p.arrived = now
	bu := l.burst
	if bu != nil && bu.muted && !now.Before(bu.ends) {
		bu.close(now)
		bu = nil
	}
	continues := bu != nil && bu.continuedBy(p)
	if straggler := continues && bu.muted; !straggler && now.Sub(l.noticed) >= noticeInterval {
		l.noticed = now
		l.stream.events.put(nil)
	}
	switch {
	case continues:
		bu.add(p)
	case l.closing:
		l.board.plane.drops.Add(notPermitted, nil)
	case !l.permitted:
		// Its grant may be a moment behind it.
		l.early.Push().swap(p)
		l.board.wake(l)
	case bu != nil && p.ssrc != bu.source && p.ssrc == l.formerSource && now.Sub(l.formerEnded) < grace:
		l.board.plane.drops.Add(drops.Late, nil)
	default:
		if bu != nil {
			bu.close(now)
		}
		l.beginBurst(p)
	}
}

// expireEarly drops the speech that no grant has followed.
func (l *leg) expireEarly(now time.Time) {
	for e := &l.early; e.Len() > 0; e.Discard(e.Start() + 1) {
		if !l.closing && e.Len() <= maxEarly && !l.board.reached(e.At(e.Start()).arrived.Add(grace), now) {
			return
		}
		l.board.plane.drops.Add(notPermitted, nil)
	}
}
