// Package media is the SDP and RTP of a BSI call: G.711 and RFC 4733 events.
package media

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/pion/sdp/v3"

	"github.com/crosspatch-iwf/crosspatch/codec"
)

// ContentType is that of a session description.
const ContentType = "application/sdp"

// Payload types: the static ones of RFC 3551, and the one that we offer for events.
const (
	typePCMU         = 0
	typePCMA         = 8
	typeComfortNoise = 13
	typeEvents       = 101
	noEvents         = 0xff
)

const eventEncoding = "telephone-event/8000"

// Remote is what the peer's description says of its audio.
type Remote struct {
	Port   uint16
	Sends  bool // it will send to us
	Hears  bool // we may send to it
	speech []format
	events uint8

	all   []*sdp.MediaDescription
	index int // of the audio in all
}

type format struct {
	payloadType uint8
	codec       codec.Codec
}

// Parse finds the first G.711 stream in a description. Its address is not kept,
// since media goes only to the host that signals.
func Parse(description []byte) (Remote, error) {
	var s sdp.SessionDescription
	if err := s.UnmarshalString(strings.TrimSpace(string(description)) + "\r\n"); err != nil {
		return Remote{}, fmt.Errorf("malformed SDP: %w", err)
	}
	for i, m := range s.MediaDescriptions {
		port := m.MediaName.Port.Value
		if m.MediaName.Media != "audio" || port <= 0 || port > 0xffff || strings.Join(m.MediaName.Protos, "/") != "RTP/AVP" {
			continue
		}
		r := Remote{Port: uint16(port), events: noEvents, all: s.MediaDescriptions, index: i}
		if r.readFormats(m); len(r.speech) > 0 {
			r.readDirection(&s, m)
			return r, nil
		}
	}
	return Remote{}, errors.New("the SDP has no G.711 audio over RTP/AVP")
}

func (r *Remote) readFormats(m *sdp.MediaDescription) {
	encodings := map[string]string{strconv.Itoa(typePCMU): "pcmu/8000", strconv.Itoa(typePCMA): "pcma/8000"}
	for _, a := range m.Attributes {
		if number, encoding, ok := strings.Cut(a.Value, " "); ok && a.Key == "rtpmap" {
			encodings[number] = strings.TrimSuffix(strings.ToLower(strings.TrimSpace(encoding)), "/1")
		}
	}
	for _, number := range m.MediaName.Formats {
		n, err := strconv.ParseUint(number, 10, 7)
		if err != nil {
			continue
		}
		switch encodings[number] {
		case "pcmu/8000":
			r.speech = append(r.speech, format{uint8(n), codec.PCMU})
		case "pcma/8000":
			r.speech = append(r.speech, format{uint8(n), codec.PCMA})
		case eventEncoding:
			r.events = uint8(n)
		}
	}
}

// readDirection follows RFC 3264 5.1, and 8.4 for the older way to hold a call.
func (r *Remote) readDirection(s *sdp.SessionDescription, m *sdp.MediaDescription) {
	r.Sends, r.Hears = true, true
	for _, a := range slices.Concat(s.Attributes, m.Attributes) {
		if d, err := sdp.NewDirection(a.Key); err == nil {
			r.Sends = d == sdp.DirectionSendRecv || d == sdp.DirectionSendOnly
			r.Hears = d == sdp.DirectionSendRecv || d == sdp.DirectionRecvOnly
		}
	}
	connection := m.ConnectionInformation
	if connection == nil {
		connection = s.ConnectionInformation
	}
	if connection != nil && connection.Address != nil && connection.Address.Address == "0.0.0.0" {
		r.Hears = false
	}
}

// Local writes our descriptions for one call. It is for one goroutine at a time.
type Local struct {
	Address netip.AddrPort
	ID      uint32

	version uint64
	text    []byte
}

// Offer returns the last description, or at first an offer of both laws and events.
func (l *Local) Offer() []byte {
	if l.text == nil {
		l.describe([]*sdp.MediaDescription{l.audio(Remote{
			Sends: true, Hears: true, events: typeEvents,
			speech: []format{{typePCMU, codec.PCMU}, {typePCMA, codec.PCMA}},
		})})
	}
	return l.text
}

// Answer accepts the offer's first G.711 format and refuses its other streams (RFC 3264 6).
func (l *Local) Answer(offer Remote) []byte {
	streams := make([]*sdp.MediaDescription, len(offer.all))
	for i, m := range offer.all {
		streams[i] = &sdp.MediaDescription{MediaName: m.MediaName}
		streams[i].MediaName.Port = sdp.RangedPort{}
	}
	offer.speech = offer.speech[:1]
	streams[offer.index] = l.audio(offer)
	l.describe(streams)
	return l.text
}

func (l *Local) audio(peer Remote) *sdp.MediaDescription {
	m := &sdp.MediaDescription{MediaName: sdp.MediaName{
		Media: "audio", Port: sdp.RangedPort{Value: int(l.Address.Port())}, Protos: []string{"RTP", "AVP"},
	}}
	for _, f := range peer.speech {
		m.WithCodec(f.payloadType, f.codec.String(), 8000, 0, "")
	}
	if peer.events != noEvents {
		m.WithCodec(peer.events, "telephone-event", 8000, 0, "0-15")
	}
	direction := sdp.DirectionInactive
	switch {
	case peer.Sends && peer.Hears:
		direction = sdp.DirectionSendRecv
	case peer.Sends:
		direction = sdp.DirectionRecvOnly
	case peer.Hears:
		direction = sdp.DirectionSendOnly
	}
	return m.WithValueAttribute("ptime", "20").WithPropertyAttribute(direction.String())
}

// describe raises the version only if the description changes (RFC 3264 8).
func (l *Local) describe(streams []*sdp.MediaDescription) {
	if !slices.Equal(l.marshal(streams), l.text) {
		l.version++
		l.text = l.marshal(streams)
	}
}

func (l *Local) marshal(streams []*sdp.MediaDescription) []byte {
	family, ip := "IP4", l.Address.Addr().WithZone("").String()
	if l.Address.Addr().Is6() {
		family = "IP6"
	}
	text, _ := (&sdp.SessionDescription{ // Marshal never fails
		Origin: sdp.Origin{
			Username: "-", SessionID: uint64(l.ID), SessionVersion: l.version,
			NetworkType: "IN", AddressType: family, UnicastAddress: ip,
		},
		SessionName:           "-",
		ConnectionInformation: &sdp.ConnectionInformation{NetworkType: "IN", AddressType: family, Address: &sdp.Address{Address: ip}},
		TimeDescriptions:      []sdp.TimeDescription{{}},
		MediaDescriptions:     streams,
	}).Marshal()
	return text
}
