package client

import (
	"bytes"
	"cmp"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/payload"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/sdp"
)

// session is a call's offer and answer state (RFC 3264). The call's lock guards it.
type session struct {
	local      sdp.Description // without addresses
	peer       *sdp.Description
	format     payload.Format // what we send
	wantsFloor bool
	origin     sdp.Origin
	written    []byte // our last description
}

func (s *session) init(media Media) {
	s.peer, s.origin = new(sdp.Description), sdp.Origin{Session: uint64(rand.Uint32())}
	s.local.PacketTime = time.Duration(media.FramesPerPacket) * codec.FrameTime
	s.local.Params.Queueing = media.Queueing
	if media.Priority > 0 {
		s.local.Params.Priority = floor.Some(floor.Priority(media.Priority))
	}
}

func (s *session) hasFloorControl() bool { return s.wantsFloor && s.peer.HasFloorControl() }

// write raises the version only if the description has changed (RFC 3264 §8).
func (s *session) write(marshal func(sdp.Origin) []byte) []byte {
	if !bytes.Equal(marshal(s.origin), s.written) {
		s.origin.Version++
		s.written = marshal(s.origin)
	}
	return s.written
}

func (s *session) takeAnswer(answer *sdp.Description) error {
	var offered []codec.Codec
	for _, format := range s.local.Formats {
		offered = append(offered, format.Codec)
	}
	format, err := answer.Choose(offered...)
	if err == nil {
		s.peer, s.format = answer, format
	}
	return err
}

// formatOf finds a received payload type. Peers differ on whose numbers count.
func (s *session) formatOf(payloadType uint8) (payload.Format, bool) {
	for _, formats := range [][]payload.Format{s.peer.Formats, s.local.Formats} {
		if i := slices.IndexFunc(formats, func(f payload.Format) bool { return f.PayloadType == payloadType }); i >= 0 {
			return formats[i], true
		}
	}
	return payload.Format{}, false
}

// describe returns our side as it would be on some ports.
func (c *Call) describe(p *ports) sdp.Description {
	d, ip := c.session.local, cmp.Or(c.client.cfg.Advertise, c.client.cfg.Local)
	d.Audio = netip.AddrPortFrom(ip, portOf(p.audio))
	if c.session.wantsFloor {
		d.Floor = netip.AddrPortFrom(ip, portOf(p.floor))
	}
	return d
}

func (c *Call) offer(p *ports, implicitRequest bool) []byte {
	d := c.describe(p)
	d.Params.ImplicitRequest, d.Params.Granted = implicitRequest, implicitRequest
	return c.session.write(func(origin sdp.Origin) []byte { return d.Reoffer(c.session.peer, origin) })
}

func (c *Call) currentOffer() []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.offer(c.ports, false)
}

// answer takes an offer, keeping the present format if that is still in it.
func (c *Call) answer(offer *sdp.Description) (_ []byte, err error) {
	s := &c.session
	format := s.format
	if !slices.Contains(offer.Formats, format) {
		if format, err = c.media.choose(offer); err != nil {
			return nil, err
		}
	}
	s.peer, s.format, s.local.Formats = offer, format, []payload.Format{format}
	s.local.Params.Priority = offer.Params.Priority // a client echoes it (TS 24.380 §14.3.3)
	d := c.describe(c.ports)
	return s.write(func(origin sdp.Origin) []byte { return d.Answer(offer, origin) }), nil
}
