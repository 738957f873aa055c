package rfss

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"time"

	"github.com/pion/rtp"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/udp"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/internal/p25rtp"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/internal/ptt"
)

// Causes of drops, besides those in package drops.
const (
	causeVocoder drops.Cause = "unsupported-vocoder"
	causeSocket  drops.Cause = "socket-error"
)

const (
	// The ISSI fixes a group call's SSRCs by role.
	homeSSRC, servingSSRC = 1, 2
	// queued is the room, in packets or frames, for a burst in either direction.
	queued = 128
	// tick is one unit of the RTP timestamp.
	tick = codec.FrameTime / p25rtp.FrameSamples
)

// arrival is a packet from the peer.
type arrival struct {
	seq    uint16
	packet p25rtp.Packet
}

var arrivals = sync.Pool{New: func() any { return new(arrival) }}

// media joins a call's socket to its push-to-talk session. One goroutine owns
// it, so that neither the handler nor a packet meets a lock.
type media struct {
	*call
	session *ptt.Session
	spurt   *spurt // ours, from its request until it is closed or fails

	header  rtp.Header
	sampled time.Duration // the time in the call of our latest frame
	buf     []byte
}

func newMedia(c *call) *media {
	r, g := c.rfss, c.group
	m := &media{
		call: c, buf: make([]byte, udp.MaxDatagram),
		header: rtp.Header{Version: 2, SSRC: servingSSRC, SequenceNumber: rand.N[uint16](1 << 15)},
	}
	cfg := ptt.Config{
		Home: g.home, Talkgroup: g.id.ID, Heartbeat: r.cfg.Heartbeat,
		Talker: p25rtp.ControlWord{
			WACN: r.cfg.Local.System.WACN, System: r.cfg.Local.System.ID, Priority: p25rtp.TransmitPriority(r.cfg.Priority),
		},
		Silence: [p25rtp.IMBESize]byte(codec.Silence(codec.IMBE).Data),
		Send:    m.send, Handler: c.run.handler, Drops: r.drops, Delay: r.cfg.Delay,
	}
	if g.home {
		m.header.SSRC = homeSSRC
	}
	// A serving RFSS that left the home's call might not be invited back into it.
	if g.home || c.ours {
		cfg.HangTime = r.cfg.HangTime
	}
	m.session = ptt.New(time.Now(), cfg)
	return m
}

// run returns when the call has ended and its socket is closed.
func (m *media) run() {
	arrived := make(chan *arrival, queued)
	var reader sync.WaitGroup
	reader.Go(func() { m.read(arrived) })
	defer reader.Wait()
	defer m.conn.Close()

	timer := time.NewTimer(0)
	defer timer.Stop()
	for m.ctx.Err() == nil {
		var frames <-chan frame
		if m.spurt != nil {
			frames = m.spurt.frames
		}
		select {
		case a := <-arrived:
			m.receive(a)
		case f, open := <-frames:
			m.speak(f, open)
		case s := <-m.spurts:
			m.key(s)
		case <-m.probes:
			m.session.Probe(time.Now())
		case <-timer.C:
		case <-m.ctx.Done():
		}
		for len(arrived) > 0 { // no timer may fire for want of a packet that is waiting here
			m.receive(<-arrived)
		}
		timer.Reset(time.Until(m.advance(time.Now())))
	}
	m.flush()
	m.session.Close(time.Now(), down(context.Cause(m.ctx)))
}

func (m *media) advance(now time.Time) (next time.Time) {
	t := m.terms.Load()
	m.session.Emergency = t.emergency && !t.raisedHere
	next, err := m.session.Advance(now)
	if err != nil {
		m.stop(err)
	}
	return next
}

func (m *media) receive(a *arrival) {
	m.session.Receive(time.Now(), a.seq, &a.packet)
	arrivals.Put(a)
}

func (m *media) key(s *spurt) {
	m.flush() // the last spurt may have been closed a moment ago
	if m.spurt == nil {
		m.spurt = s
	}
	m.session.Key(time.Now(), s.Transmission, func(err error) {
		if s.report(err); err != nil && m.spurt == s {
			m.spurt = nil
		}
	})
}

func (m *media) speak(f frame, open bool) {
	if open {
		m.session.Speak(f.imbe, f.lost)
		return
	}
	m.session.Unkey(time.Now())
	m.spurt = nil
}

// flush sends what has been written to our spurt.
func (m *media) flush() {
	for m.spurt != nil {
		select {
		case f, open := <-m.spurt.frames:
			m.speak(f, open)
		default:
			return
		}
	}
}

func (m *media) send(p *p25rtp.Packet) {
	peer := m.terms.Load().peer.Media
	if peer.Address.Port() == 0 || m.crashed() {
		return
	}
	m.header.PayloadType = peer.Format.Type
	m.header.SequenceNumber++
	if p.Type == p25rtp.Progress {
		m.sampled += codec.FrameTime
		if p.HasHeader { // a new spurt
			m.sampled = max(m.sampled, time.Since(m.began))
		}
		m.header.Timestamp = uint32(m.sampled / tick)
	}
	n, err := m.header.MarshalTo(m.buf)
	if err == nil {
		_, err = m.conn.WriteToUDPAddrPort(p.Append(m.buf[:n]), peer.Address)
	}
	if err != nil {
		m.rfss.drops.Add(causeSocket, err)
	}
}

// read runs on a goroutine of its own until the socket is closed. It knows the
// peer by address alone, since an RFSS may send from any port.
func (m *media) read(arrived chan<- *arrival) {
	buf, counter := make([]byte, udp.MaxDatagram), m.rfss.drops
	var outer rtp.Packet
	for {
		n, from, err := m.conn.ReadFromUDPAddrPort(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		peer := m.terms.Load().peer.Media
		switch {
		case err != nil:
			counter.Add(causeSocket, err)
			continue
		case from.Addr().Unmap() != peer.Address.Addr():
			counter.Add(drops.WrongSource, fmt.Errorf("RTP from %s", from))
			continue
		}
		a := arrivals.Get().(*arrival)
		if err = outer.Unmarshal(buf[:n]); err == nil {
			err = a.packet.Unmarshal(outer.Payload)
		}
		a.seq = outer.SequenceNumber
		switch {
		case err != nil || outer.Version != 2:
			counter.Add(drops.Malformed, err)
		case outer.PayloadType != peer.Format.Type:
			counter.Add(causeVocoder, fmt.Errorf("RTP payload type %d", outer.PayloadType))
		case len(arrived) == cap(arrived):
			counter.Add(drops.Overflow, nil)
		default:
			arrived <- a
		}
	}
}
