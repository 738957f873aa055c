package p25sip

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/pion/sdp/v3"
)

// Format is an RTP payload format that carries full-rate IMBE.
type Format struct {
	Type uint8
	Name string
}

// IMBE is the format that we offer.
var IMBE = Format{100, "X-TIA-P25-IMBE"}

// fullRateNames has the name in the 2010 edition, and the one that summaries of BACA-B give.
var fullRateNames = []string{IMBE.Name, "X-TIA-P25-FullRate"}

// Media is the session description of a group call.
type Media struct {
	// Address has port 0 while the sender has no RTP resources.
	Address netip.AddrPort
	Format  Format
	// Session is the origin's session ID. It is only written.
	Session uint32
}

func parseMedia(body []byte) (Media, error) {
	var session sdp.SessionDescription
	if err := session.UnmarshalString(strings.TrimSpace(string(body)) + "\r\n"); err != nil {
		return Media{}, fmt.Errorf("session description: %w", err)
	}
	for _, m := range session.MediaDescriptions {
		format, ok := fullRate(m)
		if !ok {
			continue
		}
		connection := m.ConnectionInformation
		if connection == nil {
			connection = session.ConnectionInformation
		}
		if connection == nil || connection.Address == nil {
			return Media{}, errors.New("the session description has no connection address")
		}
		ip, err := netip.ParseAddr(connection.Address.Address)
		port := m.MediaName.Port.Value
		if err != nil || ip.IsMulticast() || port > math.MaxUint16 {
			return Media{}, fmt.Errorf("media address %q port %d is not a unicast IP address and port", connection.Address.Address, port)
		}
		if ip.IsUnspecified() {
			port = 0
		}
		return Media{Address: netip.AddrPortFrom(ip.Unmap(), uint16(port)), Format: format}, nil
	}
	return Media{}, NoFullRate
}

func fullRate(m *sdp.MediaDescription) (Format, bool) {
	for _, a := range m.Attributes {
		number, encoding, _ := strings.Cut(a.Value, " ")
		name, _, _ := strings.Cut(strings.TrimSpace(encoding), "/")
		known := slices.IndexFunc(fullRateNames, func(n string) bool { return strings.EqualFold(n, name) })
		payloadType, err := strconv.ParseUint(number, 10, 7)
		if a.Key == "rtpmap" && known >= 0 && err == nil && slices.Contains(m.MediaName.Formats, number) {
			return Format{uint8(payloadType), fullRateNames[known]}, true
		}
	}
	return Format{}, false
}

func (m Media) marshal() []byte {
	ip, family := m.Address.Addr().String(), "IP4"
	if m.Address.Addr().Is6() {
		family = "IP6"
	}
	number := strconv.Itoa(int(m.Format.Type))
	session := sdp.SessionDescription{
		Origin: sdp.Origin{
			Username: "-", SessionID: uint64(m.Session), SessionVersion: uint64(m.Session),
			NetworkType: "IN", AddressType: family, UnicastAddress: ip,
		},
		SessionName:           groupCallName,
		ConnectionInformation: &sdp.ConnectionInformation{NetworkType: "IN", AddressType: family, Address: &sdp.Address{Address: ip}},
		TimeDescriptions:      []sdp.TimeDescription{{}},
		MediaDescriptions: []*sdp.MediaDescription{{
			MediaName: sdp.MediaName{
				Media: "audio", Port: sdp.RangedPort{Value: int(m.Address.Port())},
				Protos: []string{"RTP", "AVP"}, Formats: []string{number},
			},
			Attributes: []sdp.Attribute{{Key: "rtpmap", Value: number + " " + m.Format.Name + "/8000"}},
		}},
	}
	body, _ := session.Marshal() // it has no way to fail
	return body
}
