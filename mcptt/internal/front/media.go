package front

import (
	"bytes"
	"cmp"
	"math/rand/v2"
	"net/netip"
	"slices"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/payload"
	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/core"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/sdp"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/voice"
)

// A session's offers and answers (RFC 3264). All of it runs under session.mu.

var offeredFormats = sdp.Formats(codec.AMRWB, codec.Opus, codec.PCMU, codec.PCMA)

func termsOf(d *sdp.Description) core.FloorTerms {
	return core.FloorTerms{
		Enabled: d.HasFloorControl(), Queueing: d.Params.Queueing,
		Priority: d.Params.Priority.Value, Implicit: d.Params.ImplicitRequest,
	}
}

// listen opens the leg's ports and describes our side. A peer whose packets may
// come from ports that we cannot foresee gets ports of its own.
func (s *session) listen(flow sipx.Flow, terms core.FloorTerms, private bool) error {
	ports, err := s.leg.Stream().Listen(private)
	if err != nil {
		return mc.Refuse(mc.NoResources, "media ports: %v", err)
	}
	address := s.front.config.MediaAddress
	if !address.IsValid() || address.IsUnspecified() {
		address = flow.Local.Addr().Unmap()
	}
	s.private, s.origin = private, sdp.Origin{Session: uint64(rand.Uint32()), Version: 1}
	s.local = sdp.Description{Audio: netip.AddrPortFrom(address, ports.Audio), Formats: offeredFormats}
	if terms.Enabled {
		s.local.Floor = netip.AddrPortFrom(address, ports.Floor)
		s.local.Params = sdp.FloorParams{Queueing: terms.Queueing, Priority: floor.Some(terms.Priority)}
	}
	return nil
}

// answer moves the media to where an offer says, and returns our answer.
func (s *session) answer(flow sipx.Flow, offer *sdp.Description) ([]byte, error) {
	format, err := offer.Choose()
	if err != nil {
		return nil, err
	}
	if err := s.connect(flow, offer, format, offer.Formats); err != nil {
		return nil, err
	}
	s.local.Formats = []payload.Format{format}
	return s.describe(func() []byte { return s.local.Answer(offer, s.origin) }), nil
}

func (s *session) reoffer() []byte {
	return s.describe(func() []byte { return s.local.Reoffer(s.remote, s.origin) })
}

// describe writes our description, under a new version if it has changed (RFC 3264 §8).
func (s *session) describe(write func() []byte) []byte {
	text := write()
	if s.offered != nil && !bytes.Equal(text, s.offered) {
		s.origin.Version++
		text = write()
	}
	s.offered = text
	s.settleFloorParams()
	return text
}

// settleFloorParams forgets the parameters that belong to one offer or answer only.
func (s *session) settleFloorParams() {
	s.local.Params = sdp.FloorParams{Queueing: s.local.Params.Queueing, Priority: s.local.Params.Priority}
}

func (s *session) takeAnswer(parts body.Parts) error {
	s.settleFloorParams()
	answer, err := sdp.Parse(parts.Get(body.TypeSDP))
	if err != nil {
		return err
	}
	format, err := answer.Choose()
	if err != nil {
		return err
	}
	if s.remote == nil {
		s.leg.Agree(termsOf(answer))
	}
	// The peer sends under the payload types of our offer, unless it has given them another meaning.
	return s.connect(s.dialog.Flow(), answer, format, slices.Concat(answer.Formats, s.local.Formats))
}

func (s *session) connect(flow sipx.Flow, peer *sdp.Description, format payload.Format, accept []payload.Format) error {
	remote := voice.Remote{
		Audio: s.pin(flow, peer.Audio), Format: format, Accept: accept, FloorSSRC: peer.Params.FloorSSRC,
		Hold: !peer.Direction.Receives() || peer.Audio.Addr().IsUnspecified(),
	}
	remote.Latch = s.private && (s.partner == nil || remote.Audio != peer.Audio)
	if peer.HasFloorControl() && s.local.Floor.IsValid() {
		remote.Floor = s.pin(flow, peer.Floor)
	}
	if err := s.leg.Stream().Connect(remote); err != nil {
		return mc.Refuse(mc.MediaNotAcceptable, "%v", err)
	}
	s.remote = peer
	return nil
}

// pin keeps media to the peer's own addresses. Any other in its SDP is either a
// private one behind NAT or a third party's, and gives way to the one that it signals from.
func (s *session) pin(flow sipx.Flow, named netip.AddrPort) netip.AddrPort {
	ip, source := named.Addr().Unmap(), flow.Remote.Addr().Unmap()
	switch {
	case ip == source:
	case s.partner != nil && (s.partner.isAt(ip) || within(s.partner.Media, ip)):
	case s.partner == nil && s.front.fromIMS(flow):
		if !within(s.front.config.IMS.Media, ip) {
			ip = cmp.Or(s.host, source)
		}
	default:
		ip = source
	}
	return netip.AddrPortFrom(ip, named.Port())
}

// clientHost returns a client's IP address: where its request came from or, behind the IMS core, where that saw it come from.
func (f *Front) clientHost(r *request) netip.Addr {
	source := r.Flow.Remote.Addr().Unmap()
	vias := sipx.List(r.Request.Request, "Via")
	if len(vias) < 2 || !f.fromIMS(r.Flow) {
		return source
	}
	hop, params := sipx.Params(vias[len(vias)-1])
	fields := bytes.Fields([]byte(hop))
	if len(fields) == 0 {
		return source
	}
	sentBy := string(fields[len(fields)-1])
	withPort, _ := netip.ParseAddrPort(sentBy)
	return cmp.Or(hostAddress(params["received"]), withPort.Addr().Unmap(), hostAddress(sentBy), source)
}
