package voice

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/pion/rtp"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/payload"
	"github.com/crosspatch-iwf/crosspatch/internal/udp"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

const (
	rtpVersion = 2
	stunCookie = "\x21\x12\xa4\x42" // RFC 8489 §5
)

var errTooLong = fmt.Errorf("a datagram of over %d octets", udp.MaxDatagram)

// arrival is the memory in which a socket's packets are taken apart.
type arrival struct {
	rtp    rtp.Packet
	packet packet
}

// isKeepAlive recognises the keep-alives of RFC 6263 §4 that are neither RTP nor RTCP.
func isKeepAlive(datagram []byte) bool {
	if len(datagram) <= 4 {
		return len(bytes.Trim(datagram, "\x00\r\n")) == 0
	}
	return len(datagram) >= 20 && datagram[0]>>6 == 0 && string(datagram[4:8]) == stunCookie
}

// rtcpSender returns the SSRC in an RTCP packet's header, if it is one (RFC 5761 §4).
func rtcpSender(datagram []byte) floor.Optional[uint32] {
	if len(datagram) < 8 || datagram[0]>>6 != rtpVersion || datagram[1] < 192 || datagram[1] > 223 {
		return floor.Optional[uint32]{}
	}
	return floor.Some(binary.BigEndian.Uint32(datagram[4:]))
}

// screen returns the peer that a datagram is worth parsing for.
func (pair *portPair) screen(p *port, datagram []byte, from netip.AddrPort) *peer {
	peer := p.find(from)
	switch {
	case peer == nil:
		pair.plane.drops.Add(drops.WrongSource, nil)
	case len(datagram) > udp.MaxDatagram:
		pair.plane.drops.Add(drops.Malformed, errTooLong)
		return nil
	}
	return peer
}

func (pair *portPair) receiveAudio(datagram []byte, from netip.AddrPort) {
	defer pair.plane.contain()
	peer := pair.screen(&pair.audio, datagram, from)
	if peer == nil {
		return
	}
	if sender := rtcpSender(datagram); sender.Set || isKeepAlive(datagram) {
		peer.admit(from, sender, true)
		return
	}
	in := &pair.arrival
	if cause, err := in.parse(datagram, peer.formats); err != nil {
		pair.plane.drops.Add(cause, err)
		return
	}
	idle := len(in.rtp.Payload) == 0
	if ok, _ := peer.admit(from, floor.Some(in.rtp.SSRC), idle); idle {
		return
	} else if !ok {
		pair.plane.drops.Add(drops.WrongSource, nil)
		return
	}
	l := peer.stream.leg.Load()
	defer l.board.leave()
	now := l.board.enter()
	l.hear(&in.packet, now)
	l.board.run(now)
}

// parse fills in the packet, unless it has no payload.
func (in *arrival) parse(datagram []byte, formats []payload.Format) (drops.Cause, error) {
	if err := in.rtp.Unmarshal(datagram); err != nil {
		return drops.Malformed, err
	}
	if in.rtp.Version != rtpVersion {
		return drops.Malformed, errors.New("not RTP version 2")
	}
	if len(in.rtp.Payload) == 0 {
		return "", nil
	}
	i := slices.IndexFunc(formats, func(f payload.Format) bool { return f.PayloadType == in.rtp.PayloadType })
	if i < 0 {
		return unknownType, fmt.Errorf("payload type %d was not agreed", in.rtp.PayloadType)
	}
	p := &in.packet
	p.format, p.ssrc, p.seq, p.timestamp, p.marker = formats[i], in.rtp.SSRC, in.rtp.SequenceNumber, in.rtp.Timestamp, in.rtp.Marker
	return drops.Malformed, p.speech.Unpack(formats[i], in.rtp.Payload)
}

func (pair *portPair) receiveFloor(datagram []byte, from netip.AddrPort) {
	defer pair.plane.contain()
	peer := pair.screen(&pair.floor, datagram, from)
	if peer == nil {
		return
	}
	messages, err := floor.Parse(datagram)
	if err != nil && !isKeepAlive(datagram) {
		pair.plane.drops.Add(drops.Malformed, err)
		return
	}
	s := peer.stream
	ok, learnt := peer.admit(from, rtcpSender(datagram), len(messages) == 0)
	if learnt {
		s.post((*leg).repeatState)
	}
	if !ok && len(messages) > 0 {
		pair.plane.drops.Add(drops.WrongSource, nil)
		return
	}
	for i, m := range messages {
		if endsSpeech(m.Type) || m.Type == floor.Taken {
			pair.audio.socket.Drain()
			s.post(func(l *leg, now time.Time) { l.relayed(m.Type, now) })
		}
		s.events.put(&messages[i])
	}
}
