package media

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/pion/rtp"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/lmr/internal/analog"
)

const (
	maxSamples = 1440 // 180 ms, the most that fits an Ethernet frame
	eventSize  = 4    // RFC 4733 2.3

	causePayloadType drops.Cause = "payload-type"
)

// arrival is a packet that waits for its turn.
type arrival struct {
	kind      arrivalKind
	law       codec.Codec
	timestamp uint32
	size      int
	payload   [maxSamples]byte
}

type arrivalKind uint8

const (
	speech arrivalKind = iota
	event
	comfortNoise
)

// receiver turns a session's packets, of any length, into frames and digits.
type receiver struct {
	s     *Session
	sink  Sink
	order analog.Sequencer[arrival]

	packet  rtp.Packet
	ssrc    uint32
	next    uint32 // the timestamp that follows the last speech
	frame   analog.Frame
	filled  int
	eventAt int64 // the timestamp of the last event, or -1
	decoded arrival
}

func newReceiver(s *Session, sink Sink) *receiver {
	r := &receiver{s: s, sink: sink, eventAt: -1}
	r.order = analog.Sequencer[arrival]{Drops: s.drops, Deliver: r.deliver}
	return r
}

func (r *receiver) run() {
	for buf := make([]byte, 2048); ; {
		_ = r.s.conn.SetReadDeadline(r.order.Deadline()) // if this fails, so does the read
		n, from, err := r.s.conn.ReadFromUDPAddrPort(buf)
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case errors.Is(err, os.ErrDeadlineExceeded):
			r.order.Tick(time.Now())
		case err == nil:
			r.receive(time.Now(), buf[:n], from)
		}
	}
}

func (r *receiver) receive(now time.Time, datagram []byte, from netip.AddrPort) {
	if from.Addr().Unmap() != r.s.host {
		r.s.drops.Add(drops.WrongSource, fmt.Errorf("RTP from %s", from))
		return
	}
	if len(datagram) == 0 || isRTCP(datagram) {
		return
	}
	p := &r.packet
	if err := p.Unmarshal(datagram); err != nil || p.Version != 2 || len(p.Payload) > maxSamples {
		r.s.drops.Add(drops.Malformed, fmt.Errorf("%d octets that are not RTP of up to 180 ms", len(datagram)))
		return
	}
	a := arrival{kind: comfortNoise, timestamp: p.Timestamp}
	if p.PayloadType != typeComfortNoise && len(p.Payload) > 0 { // both only take up a sequence number
		law, known := r.s.classify(now, p.PayloadType, from.Port())
		switch {
		case !known:
			r.s.drops.Add(causePayloadType, fmt.Errorf("payload type %d was not agreed", p.PayloadType))
			return
		case law != 0:
			a.kind, a.law = speech, law
		case len(p.Payload) < eventSize:
			r.s.drops.Add(drops.Malformed, fmt.Errorf("a telephone event of %d octets", len(p.Payload)))
			return
		default:
			a.kind = event
		}
		a.size = copy(a.payload[:], p.Payload)
	}
	if p.SSRC != r.ssrc {
		r.order.Restart()
		r.ssrc = p.SSRC
	}
	r.order.Push(now, p.SequenceNumber, a)
}

// isRTCP follows RFC 5761 4.
func isRTCP(datagram []byte) bool {
	return len(datagram) > 1 && datagram[1] >= 192 && datagram[1] <= 223
}

func (r *receiver) deliver(a arrival, lost int) {
	switch a.kind {
	case speech:
		r.decoded = a // decoding from the copy keeps a off the heap
		r.speech(&r.decoded, lost)
	case event:
		// Every packet of one event has its timestamp (RFC 4733 2.5.1.2).
		if code := a.payload[0]; int64(a.timestamp) != r.eventAt && int(code) < len(analog.Digits) {
			r.eventAt = int64(a.timestamp)
			r.sink.Digit(analog.Digits[code])
		}
	case comfortNoise:
	}
}

func (r *receiver) speech(a *arrival, lost int) {
	// A gap in time with no gap in numbers is the peer's silence, not loss.
	if gap := a.timestamp - r.next; gap != 0 {
		missing := int(gap/analog.FrameSamples) + min(r.filled, 1)
		if r.filled = 0; lost > 0 && missing <= analog.MaxGap {
			for range missing {
				r.sink.Frame(&analog.Frame{Lost: true})
			}
		}
	}
	r.next = a.timestamp + uint32(a.size)
	pcm, err := r.s.coders[a.law].Decode(codec.Frame{Codec: a.law, Data: a.payload[:a.size]})
	if err != nil {
		r.s.drops.Add(drops.Malformed, err)
		return
	}
	for len(pcm) > 0 {
		n := copy(r.frame.PCM[r.filled:], pcm)
		if pcm, r.filled = pcm[n:], r.filled+n; r.filled == analog.FrameSamples {
			r.sink.Frame(&r.frame)
			r.filled = 0
		}
	}
}
