package relay

import (
	"encoding/binary"
	"math"
	"sync/atomic"

	"github.com/pion/rtp"
)

// RTP returns the datagram's RTP header, if it has one and is not RTCP (RFC 5761 §4).
func (d Datagram) RTP() (header rtp.Header, ok bool) {
	_, err := header.Unmarshal(d.Data)
	return header, err == nil && header.Version == 2 && (d.Data[1] < 192 || d.Data[1] > 223)
}

// Wraps counts how often the RTP from one side wraps around.
type Wraps struct {
	From Side
	// Soon shifts the numbers of each source, so that both wrap within its first half second.
	Soon bool

	Packets, Sequence, Timestamp atomic.Int64
	sources                      map[uint32]*source
}

type numbers struct {
	sequence  uint16
	timestamp uint32
}

type source struct{ shift, last numbers }

// Filter is a [Filter] that drops nothing.
func (w *Wraps) Filter(d Datagram) bool {
	header, ok := d.RTP()
	if !ok || d.From != w.From {
		return true
	}
	s := w.sources[header.SSRC]
	if s == nil {
		s = &source{}
		if w.Soon {
			s.shift = numbers{math.MaxUint16 - 10 - header.SequenceNumber, math.MaxUint32 - 3000 - header.Timestamp}
		}
		if w.sources == nil {
			w.sources = map[uint32]*source{}
		}
		w.sources[header.SSRC] = s
	}
	now := numbers{header.SequenceNumber + s.shift.sequence, header.Timestamp + s.shift.timestamp}
	binary.BigEndian.PutUint16(d.Data[2:], now.sequence)
	binary.BigEndian.PutUint32(d.Data[4:], now.timestamp)
	if now.sequence < s.last.sequence && int16(now.sequence-s.last.sequence) > 0 {
		w.Sequence.Add(1)
	}
	if now.timestamp < s.last.timestamp && int32(now.timestamp-s.last.timestamp) > 0 {
		w.Timestamp.Add(1)
	}
	s.last = now
	w.Packets.Add(1)
	return true
}
