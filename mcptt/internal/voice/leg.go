package voice

import (
	"slices"
	"time"

	"github.com/pion/rtcp"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

const (
	// maxBacklog is how late a member may answer and still hear everything. A
	// trunked radio system takes about 650 ms to grant a channel.
	maxBacklog = 3 * time.Second
	// settle is how long one of a pair of commands waits for the other, so that
	// their order does not matter: speech for its Floor Taken, Floor Idle for Mute.
	settle = 20 * time.Millisecond
	// keepAliveInterval is the least that RFC 6263 §7 recommends for UDP.
	keepAliveInterval = 15 * time.Second
	maxQueue          = 256
)

// leg is a stream's place on a switchboard. This file has its listening side.
type leg struct {
	stream *Stream
	board  *switchboard
	index  int // in board.legs
	awake  bool
	link   *link // nil until connected

	moving  bool   // its predecessor on another board is still sending
	closing bool   // it is sending what is left
	gone    func() // what follows that

	queue       []item
	state       *floor.Message // the latest sent that says who has the floor
	unannounced bool           // it has floor control, and has not been told of a talker
	late        bool           // it is running behind the talker
	numbers     numbers

	audioSent, floorSent time.Time

	gate
}

// item is something to send: a floor message, or the speech of a burst.
type item struct {
	cursor  *cursor
	message *floor.Message
	queued  time.Time
}

// endsSpeech reports whether a message must follow the speech sent before it.
func endsSpeech(t floor.Type) bool { return t == floor.Idle || t == floor.Release }

// announces reports whether a message must precede the speech sent after it.
func announces(t floor.Type) bool { return t == floor.Taken || t == floor.Request }

// isState reports whether a message makes those before it obsolete.
func isState(t floor.Type) bool { return endsSpeech(t) || announces(t) || t == floor.Granted }

func (l *leg) join(time.Time) {
	l.index = len(l.board.legs)
	l.board.legs = append(l.board.legs, l)
	l.listenLive()
}

// listen adds a cursor at the present end of a burst.
func (l *leg) listen(bu *burst, now time.Time) {
	if bu.talker != l && !l.closing && !l.overdue(now) && (l.link == nil || !l.link.hold) {
		l.queue = append(l.queue, item{cursor: bu.newCursor(l)})
	}
}

func (l *leg) listenLive() {
	for _, bu := range l.board.bursts {
		l.listen(bu, time.Now())
	}
}

// overdue reports whether the leg has gone unanswered for too long to keep its backlog.
func (l *leg) overdue(now time.Time) bool {
	return l.link == nil && now.Sub(l.stream.created) > maxBacklog
}

// dropSpeech takes the cursors out of the queue.
func (l *leg) dropSpeech() {
	l.late = false
	l.queue = slices.DeleteFunc(l.queue, func(it item) bool {
		if it.cursor != nil {
			it.cursor.close()
		}
		return it.cursor != nil
	})
}

// dropBacklog leaves only the latest floor state in the queue.
func (l *leg) dropBacklog() {
	l.dropSpeech()
	for _, it := range slices.Backward(l.queue) {
		if isState(it.message.Type) {
			l.queue = append(l.queue[:0], it)
			return
		}
	}
	l.queue = nil
}

// dropStaleNews drops each Floor Idle or Taken that another follows with no speech between.
// Sent together with a backlog, an old Idle could be read after the first words, and end them.
func (l *leg) dropStaleNews() {
	followed := false
	for i, it := range slices.Backward(l.queue) {
		switch m := it.message; {
		case m == nil:
			followed = false
		case m.Type != floor.Idle && m.Type != floor.Taken:
		case followed:
			l.queue = slices.Delete(l.queue, i, i+1)
		default:
			followed = true
		}
	}
}

// catchUp is for a leg that is about to talk: nothing may hold up its grant,
// and it must not answer what was said seconds ago.
func (l *leg) catchUp() {
	if l.link == nil || l.link.sink != nil || l.relaying() && l.link.floor != nil {
		return
	}
	l.hurry()
}

// hurry skips a backlog, and stops pacing the bursts that are ending.
func (l *leg) hurry() {
	for _, it := range l.queue {
		switch c := it.cursor; {
		case c == nil:
		case l.late:
			for range c.pending() {
				l.board.plane.drops.Add(skipped, nil)
			}
		default:
			c.hurried = c.burst.ending()
		}
	}
	if l.late {
		l.dropSpeech()
		l.listenLive()
	}
}

func (l *leg) connect(to *link, now time.Time) {
	old, overdue := l.link, l.overdue(now)
	l.link, l.audioSent, l.floorSent = to, now, now
	if overdue {
		l.dropBacklog()
	} else if old == nil {
		l.dropStaleNews()
	}
	if to.hold {
		l.dropSpeech()
	} else if overdue || old != nil && old.hold {
		l.listenLive()
	}
	for _, it := range l.queue {
		switch c := it.cursor; {
		case c == nil:
		case old == nil:
			l.late = l.late || to.sink == nil && c.pending() > 0
		case old.format != to.format || old.out != to.out || (old.sink == nil) != (to.sink == nil):
			c.tuned = false
		}
	}
	if l.permitted {
		l.catchUp()
	}
	l.board.wake(l)
}

func (l *leg) enqueue(m *floor.Message, now time.Time) {
	if len(l.queue) >= maxQueue && !isState(m.Type) {
		l.board.plane.drops.Add(drops.Overflow, nil)
		return
	}
	l.queue = append(l.queue, item{message: m, queued: now})
	if m.Type == floor.Taken || m.Type == floor.Idle {
		l.board.wake(l)
	} else {
		l.board.urgent = append(l.board.urgent, l)
	}
}

// repeatState tells a peer whose port has just been learnt what it has missed.
// A participant's own requests are not repeated: they would count as new.
func (l *leg) repeatState(now time.Time) {
	if m := l.state; m != nil && m.Type != floor.Request && m.Type != floor.Release {
		l.sendFloor(m, now)
	}
}

// leave posts the leg's end. gone is called once it has sent its last.
func (l *leg) leave(gone func()) {
	l.board.post(func(now time.Time) {
		l.closing, l.gone, l.permitted = true, gone, false
		if l.burst != nil {
			l.burst.close(now)
		}
		l.hurry()
		l.board.wake(l)
	})
}

// succeed takes over from the stream's leg on another board, which has gone.
func (l *leg) succeed(old *leg) {
	l.moving, l.state, l.numbers = false, old.state, old.numbers
	l.queue = slices.Concat(old.queue, l.queue)
	if old.link == nil {
		l.dropStaleNews()
	}
	l.board.wake(l)
}

// pump sends what is due.
func (l *leg) pump(now time.Time) {
	l.expireEarly(now)
	switch {
	case l.moving || l.closing && l.gone == nil:
		return
	case l.link != nil:
		if heldUp := l.serve(now); heldUp && l.closing {
			return
		}
		l.keepAlive(l.link.audio, &l.audioSent, now)
		l.keepAlive(l.link.floor, &l.floorSent, now)
	case l.overdue(now):
		l.dropBacklog()
	}
	if l.closing {
		l.dropSpeech()
		l.board.out.Flush()
		l.board.remove(l)
		gone := l.gone
		l.gone = nil
		gone()
	}
}

// serve works through the queue. A burst that is ending holds up what follows
// it; one that goes on does not, or a Floor Deny would wait for the talker.
func (l *leg) serve(now time.Time) (heldUp bool) {
	talking := false
	for i := 0; i < len(l.queue); {
		it := l.queue[i]
		switch {
		case it.cursor == nil:
			if talking && endsSpeech(it.message.Type) && !l.closing && !l.board.reached(it.queued.Add(settle), now) {
				return true
			}
			l.queue = slices.Delete(l.queue, i, i+1)
			l.sendFloor(it.message, now)
			i, talking = 0, false // it may be what a cursor was waiting for
		case it.cursor.advance(now):
			l.queue = slices.Delete(l.queue, i, i+1)
			l.unannounced = l.unannounced || l.state != nil && it.cursor.burst.muted
			it.cursor.close()
		case it.cursor.burst.ending():
			return true
		default:
			i, talking = i+1, true
		}
	}
	l.late = l.late && talking
	return false
}

func (l *leg) sendFloor(m *floor.Message, now time.Time) {
	defer l.board.plane.contain()
	if isState(m.Type) {
		l.state, l.unannounced = m, !announces(m.Type)
	}
	m.SSRC = l.link.floorSSRC
	if l.link.sink != nil {
		l.link.sink.Floor(*m)
	} else if to := l.link.floor; to != nil {
		l.board.buffer = m.AppendTo(l.board.buffer[:0])
		l.board.out.Add(to.port.socket, to.address(), l.board.buffer)
		l.floorSent = now
	}
}

// keepAlive sends an empty receiver report to a peer behind NAT that has been
// sent nothing for a while (RFC 6263 §4.3).
func (l *leg) keepAlive(to *peer, sent *time.Time, now time.Time) {
	for to != nil && to.latch != nil && l.board.reached(sent.Add(keepAliveInterval), now) {
		*sent = now
		if report, err := (&rtcp.ReceiverReport{SSRC: l.link.floorSSRC}).Marshal(); err == nil {
			l.board.out.Add(to.port.socket, to.address(), report)
		}
	}
}
