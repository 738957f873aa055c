package media

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/pion/rtp"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/lmr/internal/analog"
)

// Sink takes what a [Session] receives, in order and from one goroutine.
type Sink interface {
	Frame(f *analog.Frame)
	Digit(digit byte)
}

// formerPortLife is how long packets from the port before a re-INVITE count as stragglers.
const formerPortLife = 2 * time.Second

const causeUnsent drops.Cause = "unsent"

// Session is the RTP of one call. It is symmetric (RFC 4961): it sends from the
// port that it receives on, to the port that the peer last sent from. It is safe
// for concurrent use.
type Session struct {
	conn   *net.UDPConn
	host   netip.Addr
	drops  *drops.Counter
	coders map[codec.Codec]coder
	reader sync.WaitGroup

	mu       sync.Mutex
	local    Local
	remote   Remote // with no formats until the peer has described itself
	port     uint16
	former   uint16
	movedAt  time.Time
	header   rtp.Header // of the next packet
	lastSent time.Time
	buf      []byte
}

type coder struct {
	*codec.Encoder
	*codec.Decoder
}

// Open takes over conn, for a call with the peer at host. Our SDP names the address own.
func Open(conn *net.UDPConn, own, host netip.Addr, sink Sink, counter *drops.Counter) (*Session, error) {
	s := &Session{
		conn: conn, host: host, drops: counter, coders: map[codec.Codec]coder{},
		local:  Local{Address: netip.AddrPortFrom(own, conn.LocalAddr().(*net.UDPAddr).AddrPort().Port()), ID: rand.Uint32()},
		header: rtp.Header{Version: 2, SSRC: rand.Uint32(), SequenceNumber: uint16(rand.Uint32()), Timestamp: rand.Uint32()},
		buf:    make([]byte, 12+analog.FrameSamples),
	}
	for _, law := range []codec.Codec{codec.PCMU, codec.PCMA} {
		encoder, encoderErr := codec.NewEncoder(law)
		decoder, decoderErr := codec.NewDecoder(law)
		if err := errors.Join(encoderErr, decoderErr); err != nil {
			s.Close()
			return nil, err
		}
		s.coders[law] = coder{encoder, decoder}
	}
	s.reader.Go(newReceiver(s, sink).run)
	return s, nil
}

// Close closes the port. The sink gets nothing once it has returned.
func (s *Session) Close() {
	s.conn.Close()
	s.reader.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.remote = Remote{}
	for _, c := range s.coders {
		c.Encoder.Close()
		c.Decoder.Close()
	}
}

// Offer returns our description as it stands.
func (s *Session) Offer() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.local.Offer()
}

// Answer applies the peer's offer and returns our answer. A failure changes nothing.
func (s *Session) Answer(offer []byte) ([]byte, error) {
	if err := s.Apply(offer); err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.local.Answer(s.remote), nil
}

// Apply takes the peer's description. A failure changes nothing.
func (s *Session) Apply(description []byte) error {
	remote, err := Parse(description)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch s.remote.Port {
	case remote.Port:
	case 0: // RTP may have overtaken the first description
		s.port = cmp.Or(s.port, remote.Port)
	default:
		s.former, s.port, s.movedAt = s.port, remote.Port, time.Now()
	}
	s.remote = remote
	return nil
}

// CanSend reports whether the peer has described itself and takes audio.
func (s *Session) CanSend() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.remote.Hears
}

// StartSpurt marks the next packet as the first of a talk spurt, and moves the
// timestamp over the silence before it (RFC 3551 4.1).
func (s *Session) StartSpurt() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.startSpurt()
}

func (s *Session) startSpurt() {
	s.header.Marker = true
	if !s.lastSent.IsZero() {
		s.header.Timestamp += uint32(max(0, time.Since(s.lastSent)/codec.FrameTime-1)) * analog.FrameSamples
	}
}

// Send sends one frame of sound.
func (s *Session) Send(f *analog.Frame) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.remote.Hears {
		return
	}
	format := s.remote.speech[0]
	frame, err := s.coders[format.codec].Encode(f.PCM[:])
	if err != nil {
		s.drops.Add(causeUnsent, err)
		return
	}
	s.send(format.payloadType, frame.Data)
	s.header.Timestamp += analog.FrameSamples
}

// SendEvent sends a key press of 80 ms as RFC 4733 2.5.1 describes, but all at once.
func (s *Session) SendEvent(code uint8) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.remote.Hears || s.remote.events == noEvents {
		return errors.New("the peer takes no telephone events")
	}
	const end, volume, length = 0x80, 10, 4 * analog.FrameSamples
	s.startSpurt()
	s.send(s.remote.events, []byte{code, volume, 0, analog.FrameSamples})
	for range 3 {
		s.send(s.remote.events, []byte{code, end | volume, length >> 8, length & 0xff})
	}
	s.header.Timestamp += length
	return nil
}

// KeepAlive holds a NAT open with an empty datagram (RFC 6263 4.1), which keys nothing.
func (s *Session) KeepAlive() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.port != 0 {
		s.write(nil)
	}
}

func (s *Session) send(payloadType uint8, payload []byte) {
	s.header.PayloadType = payloadType
	n, _ := s.header.MarshalTo(s.buf) // buf has room for it
	s.write(append(s.buf[:n], payload...))
	s.header.SequenceNumber++
	s.header.Marker, s.lastSent = false, time.Now()
}

func (s *Session) write(datagram []byte) {
	if _, err := s.conn.WriteToUDPAddrPort(datagram, netip.AddrPortFrom(s.host, s.port)); err != nil {
		s.drops.Add(causeUnsent, err)
	}
}

// classify returns what a payload type carries, and follows the peer to the port
// of a packet that we can use. The codec is zero for events.
func (s *Session) classify(now time.Time, payloadType uint8, port uint16) (law codec.Codec, known bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	// The peer sends with our numbers, which are its own if it made the offer.
	for _, f := range s.remote.speech {
		if f.payloadType == payloadType {
			law = f.codec
		}
	}
	switch {
	case law != 0, payloadType == typeEvents, payloadType == s.remote.events && len(s.remote.speech) > 0:
	case payloadType == typePCMU:
		law = codec.PCMU
	case payloadType == typePCMA:
		law = codec.PCMA
	default:
		return 0, false
	}
	if port != s.former || now.Sub(s.movedAt) > formerPortLife {
		s.port = port
	}
	return law, true
}
