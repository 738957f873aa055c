package arbiter

import (
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

// Config is a [Server]'s policy.
type Config struct {
	TalkTime   time.Duration // T2
	HangTime   time.Duration // T4; zero for none
	QueueDepth int           // zero for no queueing
	// FirstSSRC seeds the SSRCs under which talkers are heard, a new one for each burst.
	FirstSSRC uint32
}

type state uint8

// The states of §6.3.4, and one more while arbitrating participants are asked.
const (
	stopped state = iota
	idle
	asking
	taken
	pendingRevoke
)

// Server is the floor control server of a controlling function (§6.3).
type Server struct {
	outbox
	config  Config
	members map[ID]*member

	state   state
	holder  Request // in every state but stopped and idle
	ssrc    uint32
	queue   queue
	awaited []ID        // asking: who has yet to answer
	cause   floor.Cause // pendingRevoke
	repeats int         // C7 or C20
	timers  [timerCount]time.Time
}

type member struct {
	Participant
	hasTalked bool
	// quietFrom is when unpermitted media next earns a Floor Revoke.
	quietFrom time.Time
}

// NewServer returns a server that has not started.
func NewServer(config Config) *Server {
	return &Server{config: config, members: map[ID]*member{}, ssrc: config.FirstSSRC}
}

// Join implements [Machine].
func (s *Server) Join(_ time.Time, p Participant) []Action {
	s.members[p.ID] = &member{Participant: p}
	if s.state != stopped {
		s.send(p.ID, s.news())
	}
	return s.flush()
}

// Update implements [Machine].
func (s *Server) Update(p Participant) {
	if m := s.members[p.ID]; m != nil {
		m.Participant = p
	}
}

// Leave implements [Machine].
func (s *Server) Leave(now time.Time, id ID) []Action {
	delete(s.members, id)
	s.queue = slices.DeleteFunc(s.queue, func(e entry) bool { return e.From == id })
	switch {
	case s.state > idle && s.holder.From == id:
		s.enterIdle(now)
	case s.state == asking:
		s.consent(now, id)
	}
	if s.state == taken && s.alone(s.holder) {
		s.enterPendingRevoke(now, floor.RevokeAlone)
	}
	return s.flush()
}

// Start implements [Machine]. Of the talkers of merging calls, the one of
// highest rank goes on and the rest are revoked (§6.3.4.8).
func (s *Server) Start(now time.Time, from Standing) []Action {
	s.state = idle
	var talkers queue
	if from.Talker != nil {
		from.Rivals = slices.Insert(from.Rivals, 0, *from.Talker)
	}
	for _, r := range from.Rivals {
		if m := s.members[r.From]; m != nil && m.ReceiveOnly {
			s.revoke(r, floor.RevokeNoPermission)
		} else if m != nil {
			talkers.insert(entry{r, m.rank(r)})
		}
	}
	if len(talkers) > 0 {
		for _, loser := range talkers[1:] {
			s.revoke(loser.Request, floor.RevokePreempted)
		}
		s.enterTaken(now, talkers[0].Request)
	}
	for _, r := range from.Queue {
		if m := s.members[r.From]; m != nil {
			s.request(now, m, r)
		}
	}
	if s.state == idle {
		s.enterIdle(now)
	}
	return s.flush()
}

// Receive implements [Machine].
func (s *Server) Receive(now time.Time, from ID, msg floor.Message) []Action {
	m := s.members[from]
	if m == nil || s.state == stopped {
		return nil
	}
	s.acknowledge(from, msg, floor.FromControlling)
	switch r := m.Request(msg); {
	case msg.Type == floor.Request:
		s.request(now, m, r)
	case msg.Type == floor.Release:
		s.release(now, r)
	case msg.Type == floor.QueuePositionRequest:
		s.tellPosition(r)
	case m.Arbitrates:
		s.verdict(now, from, msg.Type)
	}
	return s.flush()
}

// Speech implements [Machine].
func (s *Server) Speech(now time.Time, from ID) []Action {
	switch m := s.members[from]; {
	case m == nil:
	case s.state >= taken && s.holder.From == from:
		s.timers[t1] = now.Add(EndOfRTP)
		s.timers[t20] = time.Time{}
		if s.state == taken && s.timers[t2].IsZero() {
			s.timers[t2] = now.Add(s.config.TalkTime)
		}
	case (s.state >= taken || m.hasTalked) && !now.Before(m.quietFrom):
		// §6.3.5.4.6. Media that goes on earns another Revoke after each T8.
		m.quietFrom = now.Add(RepeatInterval)
		s.revoke(Request{From: from}, floor.RevokeNoPermission)
	}
	return s.flush()
}

// Free implements [Machine].
func (s *Server) Free(now time.Time) []Action {
	if s.state > idle {
		s.revoke(s.holder, floor.RevokeOther)
		s.enterIdle(now)
	}
	return s.flush()
}

// Standing implements [Machine].
func (s *Server) Standing() Standing {
	var standing Standing
	switch holder := s.holder; s.state {
	case asking:
		standing.Queue = []Request{holder}
	case taken, pendingRevoke:
		standing.Talker, standing.SSRC = &holder, s.ssrc
	}
	for _, e := range s.queue {
		standing.Queue = append(standing.Queue, e.Request)
	}
	return standing
}

// request follows §6.3.5.3.4 and §6.3.5.4.4.
func (s *Server) request(now time.Time, m *member, r Request) {
	switch {
	case m.ReceiveOnly:
		s.deny(r, floor.DenyReceiveOnly)
	case s.state == idle && s.alone(r):
		s.deny(r, floor.DenyAlone)
	case s.state == idle:
		s.offer(now, r)
	case s.holder.sameSender(r):
		s.requestAgain(now, r)
	case m.rank(r) > s.holderRank() && (len(s.queue) == 0 || m.rank(r) > s.queue[0].rank):
		s.preempt(now, m, r)
	default:
		s.enqueue(m, r)
	}
}

func (s *Server) requestAgain(now time.Time, r Request) {
	switch {
	case s.state == asking && (r.User != s.holder.User || s.members[r.From].rank(r) > ordinary):
		s.offer(now, r)
	case s.state == taken && r.User == s.holder.User:
		s.holder.Urgency, s.holder.Priority = r.Urgency, r.Priority
		s.grant(now)
	case s.state >= taken && r.User != s.holder.User:
		// A gateway asks for its next radio, so the last one's Release was lost.
		s.enterIdle(now)
		s.request(now, s.members[r.From], r)
	}
}

// preempt puts r at the head of the queue. One pre-emptor waits at a time, so
// one that r outranks keeps its place only if it can queue.
func (s *Server) preempt(now time.Time, m *member, r Request) {
	s.queue.remove(r)
	if s.state == asking {
		s.deny(s.holder, floor.DenyTaken)
		s.enterTaken(now, r)
		return
	}
	if len(s.queue) > 0 && !s.queues(s.queue[0].Request) {
		s.deny(s.queue[0].Request, floor.DenyTaken)
		s.queue = s.queue[1:]
	}
	s.queue.insert(entry{r, m.rank(r)})
	if s.state == taken {
		s.enterPendingRevoke(now, floor.RevokePreempted)
	}
	if s.queues(r) {
		s.tellPosition(r)
	}
}

func (s *Server) enqueue(m *member, r Request) {
	switch at := s.queue.index(r); {
	case at >= 0 && !s.queues(r): // a pre-emptor that repeats its request
	case at >= 0 && m.rank(r) <= s.queue[at].rank:
		s.queue[at].User = r.User // a gateway may have moved on to its next radio
		s.tellPosition(r)
	case !s.queues(r):
		s.deny(r, floor.DenyTaken)
	case at < 0 && len(s.queue) >= s.config.QueueDepth:
		s.deny(r, floor.DenyQueueFull)
	default:
		s.queue.insert(entry{r, m.rank(r)})
		s.tellPosition(r)
	}
}

func (s *Server) tellPosition(r Request) {
	info := floor.QueueInfo{Position: floor.NotQueued}
	if i := s.queue.index(r); i >= 0 {
		info = floor.QueueInfo{Position: uint8(min(i+1, floor.NotQueued-1)), Priority: s.queue[i].Priority}
	}
	s.reply(r, floor.Message{Type: floor.QueuePositionInfo, Queue: floor.Some(info)})
}

func (s *Server) release(now time.Time, r Request) {
	s.queue.remove(r)
	switch {
	case s.state > idle && s.holder.sameSender(r):
		s.enterIdle(now)
	case s.state < taken || s.holder.From != r.From:
		s.send(r.From, s.news())
	}
}

// offer grants the floor, after asking the participants that arbitrate. A
// request of any higher rank does not wait for them.
func (s *Server) offer(now time.Time, r Request) {
	s.holder, s.awaited = r, nil
	if s.holderRank() == ordinary {
		for id, m := range s.members {
			if m.Arbitrates {
				s.awaited = append(s.awaited, id)
			}
		}
	}
	if len(s.awaited) == 0 {
		s.enterTaken(now, r)
		return
	}
	wasTaken := s.state >= taken
	s.enter(asking)
	s.timers[consent] = now.Add(consentTime)
	slices.Sort(s.awaited)
	ask := r.Message()
	ask.Indicator = floor.Some(s.indicator)
	for _, id := range s.awaited {
		if wasTaken { // the rest hear no Idle, which would make the queued give up
			s.send(id, s.news())
		}
		s.send(id, ask)
	}
}

func (s *Server) verdict(now time.Time, from ID, verdict floor.Type) {
	switch {
	case s.state == asking && verdict == floor.Granted:
		s.consent(now, from)
	case verdict != floor.Deny && verdict != floor.Revoke:
	case s.state == asking:
		s.deny(s.holder, floor.DenyTaken)
		s.enterIdle(now)
	case s.state == taken && s.holderRank() == ordinary:
		s.enterPendingRevoke(now, floor.RevokePreempted)
	}
}

func (s *Server) consent(now time.Time, from ID) {
	s.awaited = slices.DeleteFunc(s.awaited, func(id ID) bool { return id == from })
	if len(s.awaited) == 0 {
		s.enterTaken(now, s.holder)
	}
}

// enter stops every timer, so that none leaks from one state into the next.
func (s *Server) enter(next state) {
	s.state, s.repeats, s.timers = next, 1, [timerCount]time.Time{}
}

// enterIdle follows §6.3.4.3.2.
func (s *Server) enterIdle(now time.Time) {
	if s.state >= taken {
		s.do(Mute{s.holder.From})
		if m := s.members[s.holder.From]; m != nil {
			m.quietFrom = now.Add(RepeatInterval)
		}
	}
	for len(s.queue) > 0 {
		next := s.queue[0].Request
		s.queue = s.queue[1:]
		if s.members[next.From].ReceiveOnly { // it has become so while it waited
			s.deny(next, floor.DenyReceiveOnly)
			continue
		}
		s.offer(now, next)
		if s.state == taken {
			s.timers[t20] = now.Add(RepeatInterval)
		}
		return
	}
	s.enter(idle)
	s.announce(0, s.news())
	s.timers[t7] = now.Add(RepeatInterval)
	s.startHangTime(now)
}

// enterTaken follows §6.3.4.4.2.
func (s *Server) enterTaken(now time.Time, r Request) {
	s.enter(taken)
	s.holder = r
	s.ssrc = max(s.ssrc+1, 1)
	s.members[r.From].hasTalked = true
	s.timers[t1] = now.Add(EndOfRTP)
	s.do(Permit{r.From, s.ssrc})
	s.grant(now)
	s.announce(r.From, s.news())
}

// enterPendingRevoke follows §6.3.4.5.2.
func (s *Server) enterPendingRevoke(now time.Time, cause floor.Cause) {
	s.enter(pendingRevoke)
	s.cause = cause
	s.timers[t3] = now.Add(GraceTime)
	s.timers[t8] = now.Add(RepeatInterval)
	s.revoke(s.holder, cause)
}

func (s *Server) grant(now time.Time) {
	left := s.config.TalkTime
	if !s.timers[t2].IsZero() {
		left = s.timers[t2].Sub(now)
	}
	seconds := min(max((left+time.Second-1)/time.Second, 1), 0xffff)
	s.reply(s.holder, floor.Message{
		Type: floor.Granted, Duration: floor.Some(uint16(seconds)),
		AudioSSRC: floor.Some(s.ssrc), Priority: floor.Some(s.holder.Priority),
	})
}

// news is the Floor Taken or Floor Idle that is true now.
func (s *Server) news() floor.Message {
	if s.state >= taken {
		return s.holder.taken(floor.Some(s.ssrc))
	}
	return floor.Message{Type: floor.Idle}
}

// alone reports whether nobody would hear r. Others may listen behind a
// non-controlling function or a shared participant.
func (s *Server) alone(r Request) bool {
	return len(s.members) < 2 && r.Track == nil && !s.members[r.From].Shared
}

func (s *Server) holderRank() rank { return s.members[s.holder.From].rank(s.holder) }

// queues reports whether the group, the leg and whoever is behind it all allow queueing.
func (s *Server) queues(r Request) bool {
	return s.config.QueueDepth > 0 && s.members[r.From].Queueing && (r.Track == nil || r.Track.Queueing)
}
