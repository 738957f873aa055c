package ptt

import (
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/internal/p25rtp"
)

const (
	// firstFrameTimeout outlasts the time that a radio takes to reach its channel.
	firstFrameTimeout = 3 * time.Second
	// endLossTimeout ends a spurt whose end was lost.
	endLossTimeout = time.Second
	// mutedTimeout ends a muted spurt whose heartbeats have stopped.
	mutedTimeout = 2 * time.Second
	// maxConcealed is as many lost frames as fit before a spurt times out.
	maxConcealed = int(endLossTimeout / codec.FrameTime)
)

type inboundState uint8

const (
	sidelined inboundState = iota // not heard for now: another spurt has won
	waiting                       // its request has been told to wait
	heard                         // its frames go to the stream
	refused                       // the handler does not want the rest
	skipped                       // encrypted
)

// inbound is a talk spurt of the peer's.
type inbound struct {
	lmr.Transmission
	tsn      p25rtp.TSN
	state    inboundState
	stream   lmr.Stream // while heard
	losing   bool
	clear    bool // its header word has said that it is not encrypted
	expires  time.Time
	decide   time.Time // while waiting
	nextDeny time.Time

	speaking bool  // a frame has been heard, so position counts
	position uint8 // of the frame that should come next
	missing  int   // packets of any kind lost since its last frame
}

func (s *Session) find(tsn p25rtp.TSN) *inbound {
	for _, in := range s.in {
		if in.tsn == tsn {
			return in
		}
	}
	return nil
}

// talk takes a request, start or progress. Any of them opens a spurt in either
// role, whatever the parity of its TSN: a serving RFSS in NIST's traces talks
// without asking, on an odd one.
func (s *Session) talk(now time.Time, p *p25rtp.Packet) {
	if s.echoes(p.Talker) {
		return
	}
	in := s.find(p.TSN)
	isNew := in == nil
	if isNew {
		in = &inbound{tsn: p.TSN, Transmission: lmr.Transmission{Talkgroup: s.cfg.Talkgroup}}
		s.in = append(s.in, in)
	}
	if p.Talker.Unit != 0 {
		in.Source = p.Talker.Unit
	}
	in.Emergency = in.Emergency || s.Emergency || p.Options&p25rtp.Emergency != 0
	in.expires = now.Add(firstFrameTimeout)
	if len(p.Voice) > 0 {
		in.expires = now.Add(endLossTimeout)
	}
	if !p.Losing && (isNew || in.losing) {
		s.wins(now, in)
	}
	in.losing = p.Losing
	if s.cfg.Home && isNew && !in.losing {
		s.arbitrate(in, p.Type == p25rtp.Request)
	}

	if in.state != skipped && in.state != refused && in.encrypted(p) {
		s.skip(in)
	}
	if isNew && p.Type == p25rtp.Request && in.state == sidelined && s.cfg.Delay != nil {
		if delay := s.cfg.Delay(s.cfg.Talkgroup); delay > 0 {
			in.state, in.decide = waiting, now.Add(delay)
		}
	}
	if in.state == sidelined && s.hasFloor(in) {
		s.offer(in)
	}
	if in.state == heard {
		s.play(in, p.Voice)
	}
	s.answer(now, in, p)
}

// echoes reports whether the peer is sending our own spurt back.
func (s *Session) echoes(talker p25rtp.ControlWord) bool {
	ours := s.cfg.Talker
	return s.out != nil && talker.Unit != 0 && talker.Unit == s.out.Source &&
		talker.System == ours.System && talker.WACN == ours.WACN
}

// wins makes room for a spurt that the peer has put first.
func (s *Session) wins(now time.Time, winner *inbound) {
	if s.cfg.Home {
		s.sideline(func(in *inbound) bool { return in != winner && in.losing })
		return
	}
	s.sideline(func(in *inbound) bool { return in != winner })
	if s.out != nil && s.out.granted {
		s.fail(now, lmr.ErrPreempted)
	}
}

// arbitrate keeps a home to one talker, since the handler takes speech before it
// knows who has the floor. The first keeps it, except against an emergency.
func (s *Session) arbitrate(in *inbound, asked bool) {
	busy := s.out != nil && (s.out.Emergency || !in.Emergency)
	for _, other := range s.in {
		switch {
		case other.state != heard:
		case in.Emergency && !other.Emergency, in.Source != 0 && in.Source == other.Source: // or its end was lost
			other.leave(refused)
		default:
			busy = true
		}
	}
	if busy && asked {
		in.leave(refused)
	}
}

// hasFloor reports whether a spurt is to be offered to the handler. Losing
// audio is, when there is nothing else to hear.
func (s *Session) hasFloor(in *inbound) bool {
	if s.cfg.Home && !in.losing {
		return true
	}
	talking := s.out != nil && s.out.granted
	return !talking && !slices.ContainsFunc(s.in, func(other *inbound) bool { return other.state == heard })
}

func (s *Session) sideline(match func(*inbound) bool) {
	for _, in := range s.in {
		if in.state == heard && match(in) {
			in.leave(sidelined)
		}
	}
}

func (s *Session) offer(in *inbound) {
	stream, err := s.cfg.Handler.Receive(in.Transmission)
	if err != nil {
		in.leave(refused)
		return
	}
	in.state, in.stream, in.decide, in.speaking = heard, stream, time.Time{}, false
}

func (in *inbound) leave(state inboundState) {
	if in.stream != nil {
		_ = in.stream.Close() // the spurt is over either way
	}
	in.state, in.stream, in.decide = state, nil, time.Time{}
}

// skip sets an encrypted spurt aside.
func (s *Session) skip(in *inbound) {
	in.leave(skipped)
	s.cfg.Handler.Notify(lmr.Skipped{Transmission: in.Transmission, Reason: "encrypted"})
}

// encrypted trusts the header word over the encryption sync, which crosses the
// ISSI with the air's errors in it and matters only after late entry.
func (in *inbound) encrypted(p *p25rtp.Packet) bool {
	if p.Options&p25rtp.Protected != 0 || p.HasHeader && p.Header.Algorithm != p25rtp.Clear {
		return true
	}
	in.clear = in.clear || p.HasHeader
	return !in.clear && slices.ContainsFunc(p.Voice, func(v p25rtp.Voice) bool {
		return !v.Lost && v.Algorithm != p25rtp.Clear
	})
}

func (s *Session) play(in *inbound, voice []p25rtp.Voice) {
	for i, v := range voice {
		if i == 0 {
			for range in.lostBefore(voice) {
				s.cfg.Drops.Add(drops.Lost, nil)
				in.write(nil)
			}
		}
		in.speaking, in.position, in.missing = true, (v.Position+1)%p25rtp.Superframe, 0
		if s.frame = v.IMBE; v.Lost {
			in.write(nil)
		} else {
			in.write(s.frame[:])
		}
	}
}

// lostBefore counts the frames lost ahead of a packet's. RTP timestamps cannot
// tell, as peers step them by 1, 160 or 2500, and a missing packet need not have
// held speech. So the frame type gives the count modulo a superframe, and the
// missing packets give the superframes.
func (in *inbound) lostBefore(voice []p25rtp.Voice) int {
	if !in.speaking || in.missing == 0 {
		return 0
	}
	lost := (int(voice[0].Position) - int(in.position) + p25rtp.Superframe) % p25rtp.Superframe
	superframes := max(in.missing*len(voice)-lost, 0) / p25rtp.Superframe
	return min(lost+superframes*p25rtp.Superframe, maxConcealed)
}

func (in *inbound) write(imbe []byte) {
	if in.state == heard && in.stream.Write(codec.Frame{Codec: codec.IMBE, Data: imbe}) != nil {
		in.leave(refused)
	}
}

// answer gives a home's verdict. Every request gets one, since the last may have been lost.
func (s *Session) answer(now time.Time, in *inbound, p *p25rtp.Packet) {
	switch {
	case !s.cfg.Home:
	case p.Type == p25rtp.Request:
		s.rule(now, in)
	case in.state == refused && !now.Before(in.nextDeny):
		// A keyed radio cannot be stopped, but its RFSS can stop sending.
		again := !in.nextDeny.IsZero()
		s.rule(now, in)
		if again {
			s.signal(p25rtp.Mute, in.tsn)
		}
	}
}

func (s *Session) rule(now time.Time, in *inbound) {
	switch in.state {
	case heard, skipped: // the peer's own radios can hear encrypted speech
		s.signal(p25rtp.Grant, in.tsn)
	case waiting:
		s.signal(p25rtp.Wait, in.tsn)
	case refused, sidelined:
		s.signal(p25rtp.Deny, in.tsn)
		in.nextDeny = now.Add(repeatInterval)
	}
}

// keepMuted takes the heartbeat that stands in for a muted spurt's audio.
func (s *Session) keepMuted(now time.Time, in *inbound, p *p25rtp.Packet) {
	in.expires = now.Add(mutedTimeout)
	if p.Muted && in.state == heard {
		s.signal(p25rtp.Unmute, in.tsn)
	}
}

func (s *Session) advanceInbound(now time.Time) {
	for _, in := range s.in {
		if in.state != waiting {
			continue
		}
		in.expires = in.decide.Add(firstFrameTimeout)
		if passed(now, in.decide) {
			s.offer(in)
			s.rule(now, in)
		}
	}
	s.forget(now, func(in *inbound) bool { return passed(now, in.expires) })
}

func (s *Session) forget(now time.Time, match func(*inbound) bool) {
	s.in = slices.DeleteFunc(s.in, func(in *inbound) bool {
		if !match(in) {
			return false
		}
		in.leave(refused)
		s.lastTalk = now
		return true
	})
}
