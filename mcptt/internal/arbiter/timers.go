package arbiter

import (
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

type timer uint8

// The timers of §11.1.3, and our own for the answer of an arbitrating system.
const (
	t1  timer = iota // end of RTP
	t2               // stop talking
	t3               // grace after a revoke
	t4               // inactivity
	t7               // repeats Floor Idle
	t8               // repeats Floor Revoke
	t20              // repeats Floor Granted to a request from the queue
	consent
	timerCount
)

// The timers and counters that the service configuration states.
const (
	EndOfRTP       = 4 * time.Second // T1
	GraceTime      = 3 * time.Second // T3
	RepeatInterval = time.Second     // T7, T8 and T20
	IdleRepeats    = 10              // C7
	GrantRepeats   = 3               // C20
)

// consentTime is well over the 650 ms in which a trunked system grants a
// channel. A system that stays silent that long does not stop the call.
const consentTime = 2 * time.Second

// Deadline implements [Machine].
func (s *Server) Deadline() time.Time {
	_, deadline := s.nextTimer()
	return deadline
}

func (s *Server) nextTimer() (next timer, deadline time.Time) {
	for t, due := range s.timers {
		if !due.IsZero() && (deadline.IsZero() || due.Before(deadline)) {
			next, deadline = timer(t), due
		}
	}
	return next, deadline
}

// Tick implements [Machine].
func (s *Server) Tick(now time.Time) []Action {
	for {
		t, due := s.nextTimer()
		if due.IsZero() || due.After(now) {
			return s.flush()
		}
		s.timers[t] = time.Time{}
		s.expire(now, t)
	}
}

func (s *Server) expire(now time.Time, t timer) {
	switch t {
	case t1, t3:
		s.enterIdle(now)
	case t2:
		s.enterPendingRevoke(now, floor.RevokeTooLong)
	case t4:
		s.do(Inactive{})
		s.startHangTime(now)
	case t7:
		s.announce(0, s.news())
		s.repeat(now, t7, IdleRepeats)
	case t8:
		s.revoke(s.holder, s.cause)
		s.timers[t8] = now.Add(RepeatInterval)
	case t20:
		s.grant(now)
		s.repeat(now, t20, GrantRepeats)
	case consent:
		s.enterTaken(now, s.holder)
	}
}

func (s *Server) repeat(now time.Time, t timer, limit int) {
	if s.repeats++; s.repeats < limit {
		s.timers[t] = now.Add(RepeatInterval)
	}
}

func (s *Server) startHangTime(now time.Time) {
	if s.config.HangTime > 0 {
		s.timers[t4] = now.Add(s.config.HangTime)
	}
}
