// Package ptt is the push-to-talk control of one ISSI group call, as its home
// (the master media function) or as a serving RFSS (a subordinate one). It
// opens no socket and reads no clock.
package ptt

import (
	"errors"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/internal/p25rtp"
)

// Why a session is over.
var (
	ErrSilent = errors.New("the peer has stopped answering on the call's media")
	ErrIdle   = errors.New("nobody has talked for the hang time")
)

const (
	// repeatInterval spaces requests, queries, refusals and a muted spurt's heartbeats.
	repeatInterval = 500 * time.Millisecond
	// attempts is how many requests or queries go unanswered before the peer counts as gone.
	attempts = 4
	// missedHeartbeats is the same for the peer's own heartbeats.
	missedHeartbeats = 4
)

// Config describes a session.
type Config struct {
	Home      bool
	Talkgroup lmr.TalkgroupID
	// Talker is the control word of our own spurts, but for the unit. Its priority is a level.
	Talker    p25rtp.ControlWord
	Heartbeat time.Duration // whole seconds
	HangTime  time.Duration // zero leaves release to the peer
	// Silence stands in for a lost frame.
	Silence [p25rtp.IMBESize]byte

	Send    func(*p25rtp.Packet) // must not keep the packet
	Handler lmr.Handler
	Drops   *drops.Counter
	// Delay, if set, says how long a home makes the request at hand wait.
	Delay func(lmr.TalkgroupID) time.Duration
}

// Session is not safe for concurrent use. Its owner calls [Session.Advance]
// after every other method, and again at the time that it returns.
type Session struct {
	cfg Config
	// Emergency is set while the peer has the call at emergency priority.
	Emergency bool

	order   order
	in      []*inbound
	out     *outbound
	ending  ending
	lastTSN p25rtp.TSN
	packet  p25rtp.Packet
	voice   [1]p25rtp.Voice
	frame   [p25rtp.IMBESize]byte

	lastTalk      time.Time
	lastHeard     time.Time
	peerHeartbeat time.Duration
	nextHeartbeat time.Time
	answers       bool // the peer has been seen to send heartbeats
	query         retry
}

// retry paces something that is sent until it is answered. It is off while due is zero.
type retry struct {
	due  time.Time
	sent int
}

// New starts a session by asking the peer for a heartbeat.
func New(now time.Time, cfg Config) *Session {
	s := &Session{
		cfg: cfg, lastTalk: now, lastHeard: now,
		peerHeartbeat: cfg.Heartbeat, nextHeartbeat: now.Add(cfg.Heartbeat),
	}
	if cfg.Home {
		s.lastTSN = tsnModulus - 1
	}
	s.signal(p25rtp.HeartbeatQuery, 0)
	return s
}

// handle takes the peer's packets in order. missing counts those lost just before p.
func (s *Session) handle(now time.Time, p *p25rtp.Packet, missing int) {
	s.lastHeard, s.query = now, retry{}
	if s.cfg.Home && s.out != nil && !s.out.granted {
		s.granted(now)
	}
	for _, in := range s.in {
		in.missing += missing
	}
	switch p.Type {
	case p25rtp.HeartbeatQuery, p25rtp.Heartbeat:
		s.heartbeat(now, p)
	case p25rtp.Request, p25rtp.Start, p25rtp.Progress:
		s.talk(now, p)
	case p25rtp.End:
		s.forget(now, func(in *inbound) bool { return in.tsn == p.TSN })
	case p25rtp.Grant, p25rtp.Wait, p25rtp.Deny, p25rtp.Mute, p25rtp.Unmute:
		s.verdict(now, p)
	}
}

func (s *Session) heartbeat(now time.Time, p *p25rtp.Packet) {
	if p.Type == p25rtp.HeartbeatQuery {
		s.signal(p25rtp.Heartbeat, 0)
	} else {
		s.answers = true
	}
	if p.Interval > 0 {
		s.peerHeartbeat = time.Duration(p.Interval) * time.Second
	}
	if in := s.find(p.TSN); in != nil && p.TSN != 0 {
		s.keepMuted(now, in, p)
	}
}

// Probe checks that the peer still has the call, as after a sign that it has
// restarted. A peer that has never sent a heartbeat is given the usual time.
func (s *Session) Probe(now time.Time) {
	if s.answers && s.query.due.IsZero() {
		s.query = retry{due: now}
	}
}

// Advance does what has fallen due and returns when it is next needed. After
// an error the call is to be released.
func (s *Session) Advance(now time.Time) (time.Time, error) {
	s.deliver(now, func() (*p25rtp.Packet, int, bool) { return s.order.held.Pop(now) })
	s.advanceInbound(now)
	if err := s.advanceOutbound(now); err != nil {
		return now, err
	}
	if passed(now, s.nextHeartbeat) {
		s.signal(p25rtp.Heartbeat, 0)
		s.nextHeartbeat = now.Add(s.cfg.Heartbeat)
	}
	if passed(now, s.query.due) {
		if s.query.sent == attempts {
			return now, ErrSilent
		}
		s.signal(p25rtp.HeartbeatQuery, 0)
		s.query = retry{now.Add(repeatInterval), s.query.sent + 1}
	}
	silent := s.lastHeard.Add(missedHeartbeats * s.peerHeartbeat)
	if passed(now, silent) {
		return now, ErrSilent
	}
	gap, _ := s.order.held.Deadline()
	next := earliest(silent, gap, s.nextHeartbeat, s.query.due, s.ending.due)
	for _, in := range s.in {
		next = earliest(next, in.expires, in.decide)
	}
	switch {
	case s.out != nil:
		next = earliest(next, s.out.repeat.due)
	case len(s.in) == 0 && s.cfg.HangTime > 0:
		idle := s.lastTalk.Add(s.cfg.HangTime)
		if passed(now, idle) {
			return now, ErrIdle
		}
		next = earliest(next, idle)
	}
	return next, nil
}

// Close ends every spurt in both directions. Ours fails with cause.
func (s *Session) Close(now time.Time, cause error) {
	s.fail(now, cause)
	s.forget(now, func(*inbound) bool { return true })
}

// signal sends a packet that has only a packet type block.
func (s *Session) signal(kind p25rtp.Type, tsn p25rtp.TSN) {
	s.send(p25rtp.Packet{Type: kind, TSN: tsn, Options: s.options(false)})
}

func (s *Session) send(p p25rtp.Packet) {
	s.packet = p
	s.packet.Interval = uint8(s.cfg.Heartbeat / time.Second)
	s.cfg.Send(&s.packet)
}

func (s *Session) options(emergency bool) p25rtp.ServiceOptions {
	options := min(p25rtp.ServiceOptions(s.cfg.Talker.Priority), p25rtp.PriorityLevel)
	if emergency {
		options |= p25rtp.Emergency
	}
	return options
}

// passed reports whether a deadline is set and has come.
func passed(now, deadline time.Time) bool { return !deadline.IsZero() && !now.Before(deadline) }

func earliest(first time.Time, others ...time.Time) time.Time {
	for _, t := range others {
		if !t.IsZero() && t.Before(first) {
			first = t
		}
	}
	return first
}
