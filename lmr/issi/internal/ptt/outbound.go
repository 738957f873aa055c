package ptt

import (
	"time"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/internal/p25rtp"
)

const (
	// A home's TSNs are odd and a serving RFSS's even, below this.
	tsnModulus = 64
	// openInterval repeats a start or a granted request until there is speech,
	// since a peer may give up on a spurt whose first frame takes 500 ms.
	openInterval = 360 * time.Millisecond
	// waitTimeout is how long a wait holds before the request is made again.
	waitTimeout = 5 * time.Second
	// An end is never acknowledged, so it is sent several times.
	endCount, endInterval = 4, 20 * time.Millisecond
)

// outbound is our own talk spurt.
type outbound struct {
	lmr.Transmission
	report  func(error)
	tsn     p25rtp.TSN
	granted bool
	muted   bool
	frames  int // written so far
	headed  bool
	repeat  retry
}

// ending is a finished spurt whose end is still being repeated.
type ending struct {
	retry
	packet p25rtp.Packet
}

// Key starts our spurt. report is called with nil once it may talk, and with
// an error if it is refused or later loses the floor, which ends it.
func (s *Session) Key(now time.Time, t lmr.Transmission, report func(error)) {
	if s.out != nil {
		report(lmr.ErrBusy)
		return
	}
	if s.lastTSN = (s.lastTSN + 2) % tsnModulus; s.lastTSN == 0 {
		s.lastTSN = 2
	}
	s.out = &outbound{Transmission: t, report: report, tsn: s.lastTSN}
	s.open()
	s.out.repeat = retry{now.Add(repeatInterval), 1}
	// In a call that is already in doubt, a home's speech waits for a sign of life.
	if s.cfg.Home && s.query.due.IsZero() {
		s.Probe(now) // a start has no answer that would show a dead call
		s.granted(now)
	}
}

// Speak sends one frame of the spurt, if it still has the floor.
func (s *Session) Speak(imbe [p25rtp.IMBESize]byte, lost bool) {
	out := s.out
	if out == nil || !out.granted {
		return
	}
	n := out.frames
	out.frames++
	if out.muted {
		return
	}
	out.repeat = retry{}
	if lost {
		imbe = s.cfg.Silence
	}
	s.voice[0] = p25rtp.Voice{
		Position: uint8(n % p25rtp.Superframe), Superframe: uint8(n / p25rtp.Superframe % 4), IMBE: imbe, Lost: lost,
	}
	p := s.spurtPacket(p25rtp.Progress)
	p.Voice = s.voice[:]
	p.HasHeader, p.Header = !out.headed, p25rtp.HeaderWord{Algorithm: p25rtp.Clear, Group: uint16(s.cfg.Talkgroup)}
	out.headed = true
	s.send(p)
}

// Unkey ends the spurt, or withdraws its request.
func (s *Session) Unkey(now time.Time) {
	if s.out == nil {
		return
	}
	s.ending = ending{retry{now.Add(endInterval), 1}, s.spurtPacket(p25rtp.End)}
	s.send(s.ending.packet)
	s.out, s.lastTalk = nil, now
}

func (s *Session) fail(now time.Time, cause error) {
	if out := s.out; out != nil {
		s.Unkey(now)
		out.report(cause)
	}
}

func (s *Session) open() {
	if s.cfg.Home {
		s.send(s.spurtPacket(p25rtp.Start))
	} else {
		s.send(s.spurtPacket(p25rtp.Request))
	}
}

func (s *Session) granted(now time.Time) {
	s.out.granted, s.out.repeat = true, retry{due: now.Add(openInterval)}
	s.out.report(nil)
}

func (s *Session) spurtPacket(kind p25rtp.Type) p25rtp.Packet {
	out := s.out
	p := p25rtp.Packet{Type: kind, Muted: out.muted, Options: s.options(out.Emergency), TSN: out.tsn, Talker: s.cfg.Talker}
	p.Talker.Unit = out.Source
	if out.Emergency {
		p.Talker.Priority |= p25rtp.Preemptive
	}
	return p
}

// verdict takes what the peer says of our spurt.
func (s *Session) verdict(now time.Time, p *p25rtp.Packet) {
	out := s.out
	switch {
	case out == nil || p.TSN != out.tsn:
		// The home is holding the floor for a spurt that is over.
		if !s.cfg.Home && (p.Type == p25rtp.Grant || p.Type == p25rtp.Wait) {
			s.signal(p25rtp.End, p.TSN)
		}
	case s.cfg.Home:
		s.mute(now, p.Type)
	case p.Type == p25rtp.Deny || p.Type == p25rtp.Mute:
		// A home mutes a spurt that has lost to another.
		if out.granted {
			s.fail(now, lmr.ErrPreempted)
		} else {
			s.fail(now, lmr.ErrDenied)
		}
	case out.granted: // the answer to a repeated request
	case p.Type == p25rtp.Grant:
		s.sideline(func(*inbound) bool { return true })
		s.granted(now)
	case p.Type == p25rtp.Wait:
		out.repeat = retry{due: now.Add(waitTimeout)}
	}
}

// mute obeys a serving RFSS that has no use for our audio, or wants it again.
func (s *Session) mute(now time.Time, kind p25rtp.Type) {
	if kind == p25rtp.Mute || kind == p25rtp.Unmute {
		s.out.muted = kind == p25rtp.Mute
		s.send(s.spurtPacket(p25rtp.Heartbeat))
		s.out.repeat = retry{due: now.Add(repeatInterval)}
	}
}

func (s *Session) advanceOutbound(now time.Time) error {
	if e := &s.ending; passed(now, e.due) {
		s.send(e.packet)
		if e.retry = (retry{now.Add(endInterval), e.sent + 1}); e.sent == endCount {
			e.retry = retry{}
		}
	}
	switch out := s.out; {
	case out == nil || !passed(now, out.repeat.due):
	case out.muted:
		s.send(s.spurtPacket(p25rtp.Heartbeat))
		out.repeat.due = now.Add(repeatInterval)
	case out.granted:
		s.open()
		out.repeat.due = now.Add(openInterval)
	case out.repeat.sent == attempts:
		return ErrSilent
	default:
		s.open()
		out.repeat = retry{now.Add(repeatInterval), out.repeat.sent + 1}
	}
	return nil
}
