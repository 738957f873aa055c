package voice

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/payload"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

var errClosed = errors.New("the stream is closed")

// Handler hears what a leg sends. Its methods are called one at a time and in
// order, and may block. One call may still be under way when the stream is closed.
type Handler interface {
	// Floor passes on a floor message. Speech sent before it has been forwarded.
	Floor(floor.Message)
	// Speech says that speech is arriving, permitted or not: at the first
	// packet, at the first after Permit, and then at most each 200 ms.
	Speech()
}

// Sink is the ear of a leg inside this process. Its methods do not block, and
// do not call Speak.
type Sink interface {
	Floor(floor.Message)
	// Frame gets 20 ms frames in order, with loss concealed. They are not paced.
	Frame(codec.Frame)
}

// Ports are where a leg's peer sends to.
type Ports struct{ Audio, Floor uint16 }

// Remote is the far end of a leg, as SDP agreed it.
type Remote struct {
	// Audio may be left unspecified on Hold. An invalid Floor means no floor control.
	Audio, Floor netip.AddrPort
	Format       payload.Format   // what we send
	Accept       []payload.Format // further payload types that the peer may send
	// FloorSSRC is mc_floor_ssrc, for the header of floor messages to the peer.
	FloorSSRC floor.Optional[uint32]
	// Latch takes the ports from the peer's packets, and keeps its NAT open.
	// The IP addresses stay as given. It needs private ports.
	Latch bool
	Hold  bool // send no speech
}

// Local is a leg inside this process.
type Local struct {
	Sink    Sink
	Codec   codec.Codec
	In, Out codec.Gain // applied to what it speaks, and to what it hears
}

// link is where a leg leads: to sink, or to the peers. It never changes.
type link struct {
	sink         Sink
	in, out      codec.Gain
	format       payload.Format
	audio, floor *peer // nil where there is none
	floorSSRC    uint32
	hold         bool
}

// Stream is one leg of a call.
type Stream struct {
	plane   *Plane
	ssrc    uint32 // ours, where nothing else is agreed
	created time.Time
	events  mailbox
	leg     atomic.Pointer[leg] // replaced by MoveTo

	// Guarded by plane.mu.
	bridge *Bridge
	ports  *portPair
	link   *link
	closed bool
}

// NewStream adds a leg. What is sent to it in the next three seconds is kept
// until it is connected. h may be nil.
func (b *Bridge) NewStream(h Handler) *Stream {
	b.plane.mu.Lock()
	defer b.plane.mu.Unlock()
	s := &Stream{plane: b.plane, ssrc: rand.Uint32(), created: time.Now(), closed: b.closed}
	s.events.open(b.plane, h)
	s.join(b, false)
	return s
}

func (s *Stream) join(b *Bridge, moving bool) *leg {
	l := &leg{stream: s, board: b.board, moving: moving, closing: s.closed}
	s.bridge = b
	if !s.closed {
		b.streams[s] = struct{}{}
		b.board.post(l.join)
	}
	s.leg.Store(l)
	return l
}

// post has the switchboard run a command on the stream's leg.
func (s *Stream) post(command func(*leg, time.Time)) {
	s.plane.mu.Lock()
	defer s.plane.mu.Unlock()
	if l := s.leg.Load(); !s.closed {
		l.board.post(func(now time.Time) { command(l, now) })
	}
}

// Listen gives the leg its ports: its own if private, or else the pair that
// the bridge's legs share. Calling it again returns the same ports.
func (s *Stream) Listen(private bool) (Ports, error) {
	s.plane.mu.Lock()
	defer s.plane.mu.Unlock()
	if s.closed {
		return Ports{}, errClosed
	}
	if s.ports == nil {
		pair := s.bridge.shared
		if private || pair == nil || pair.users == 0 {
			var err error
			if pair, err = s.plane.openPair(private); err != nil {
				return Ports{}, err
			}
			if pair.dormant = private; !private {
				pair.serve()
			}
		}
		if !private {
			s.bridge.shared = pair
		}
		pair.users++
		s.ports = pair
	}
	return Ports{Audio: s.ports.audio.socket.Port(), Floor: s.ports.floor.socket.Port()}, nil
}

// Connect starts the media, or moves it. After an error nothing has changed.
// Two legs on shared ports cannot have the same address.
func (s *Stream) Connect(r Remote) error {
	s.plane.mu.Lock()
	defer s.plane.mu.Unlock()
	switch {
	case s.closed:
		return errClosed
	case s.ports == nil:
		return errors.New("the stream has no ports: Listen comes first")
	case r.Latch && !s.ports.private:
		return errors.New("latching needs private ports")
	}
	formats := append([]payload.Format{r.Format}, r.Accept...)
	for _, f := range formats {
		if err := f.Check(); err != nil {
			return err
		}
	}
	if r.Hold && !unicast(r.Audio) {
		r.Audio = netip.AddrPort{}
	} else if err := s.ports.audio.check(s, r.Audio); err != nil {
		return fmt.Errorf("audio: %w", err)
	}
	if r.Floor.IsValid() {
		if err := s.ports.floor.check(s, r.Floor); err != nil {
			return fmt.Errorf("floor control: %w", err)
		}
	}
	next := &link{format: r.Format, floorSSRC: s.ssrc, hold: r.Hold}
	if r.FloorSSRC.Set {
		next.floorSSRC = r.FloorSSRC.Value
	}
	next.audio = s.ports.audio.bind(s, r.Audio, r.Latch, formats)
	next.floor = s.ports.floor.bind(s, r.Floor, r.Latch, nil)
	s.connect(next)
	if s.ports.dormant {
		s.ports.dormant = false
		s.ports.serve()
	}
	return nil
}

// ConnectLocal makes the leg one inside this process. It needs no ports.
func (s *Stream) ConnectLocal(l Local) {
	s.plane.mu.Lock()
	defer s.plane.mu.Unlock()
	if !s.closed {
		s.unbind()
		s.connect(&link{sink: l.Sink, in: l.In, out: l.Out, format: payload.Format{Codec: l.Codec}, floorSSRC: s.ssrc})
	}
}

func (s *Stream) connect(to *link) {
	s.link = to
	l := s.leg.Load()
	l.board.post(func(now time.Time) { l.connect(to, now) })
}

func (s *Stream) unbind() {
	if s.ports != nil {
		s.ports.audio.unbind(s)
		s.ports.floor.unbind(s)
	}
}

// Speak is the input of a local leg. The caller paces it, and holds no mutex
// that others wait for: codecs, sinks and sockets are served before it returns.
func (s *Stream) Speak(f codec.Frame) {
	l := s.leg.Load()
	defer l.board.leave()
	now := l.board.enter()
	l.speak(f, now)
	l.board.run(now)
}

// Permit opens the leg's gate and starts a new burst, which every other stream
// hears under ssrc. Zero keeps the source's own SSRC, for relaying a server:
// a burst then ends when the SSRC changes or the server sends Floor Idle.
//
// A leg that was running behind catches up, unless it is such a server.
func (s *Stream) Permit(ssrc uint32) {
	s.post(func(l *leg, now time.Time) { l.permit(ssrc, now) })
}

// Mute shuts the gate and ends the burst. A remote talker's stragglers are
// forwarded for 80 ms more, or until the next Permit on the bridge; what is
// sent to the listeners meanwhile waits for them.
func (s *Stream) Mute() { s.post((*leg).mute) }

// SendFloor queues a message, in order with the others and with speech.
func (s *Stream) SendFloor(m floor.Message) {
	s.post(func(l *leg, now time.Time) { l.enqueue(&m, now) })
}

// MoveTo puts the leg on another bridge, with its ports and addresses, and its gate shut.
func (s *Stream) MoveTo(b *Bridge) {
	s.plane.mu.Lock()
	defer s.plane.mu.Unlock()
	old := s.leg.Load()
	switch {
	case s.closed:
	case b == s.bridge:
		old.board.post(old.mute)
	case b.closed:
		s.close()
	default:
		delete(s.bridge.streams, s)
		next := s.join(b, true)
		if s.link != nil {
			s.connect(s.link)
		}
		// Its backlog goes out at once rather than be skipped: it would lose a word from mid-sentence.
		old.board.post(func(time.Time) { old.late = false })
		old.leave(func() { next.board.post(func(time.Time) { next.succeed(old) }) })
	}
}

// Close removes the leg. The floor messages that are queued still go out.
func (s *Stream) Close() {
	s.plane.mu.Lock()
	defer s.plane.mu.Unlock()
	s.close()
}

func (s *Stream) close() {
	if s.closed {
		return
	}
	s.closed = true
	delete(s.bridge.streams, s)
	s.events.close()
	s.unbind()
	s.leg.Load().leave(func() {
		s.plane.mu.Lock()
		defer s.plane.mu.Unlock()
		if s.ports != nil {
			s.ports.release()
		}
	})
}
