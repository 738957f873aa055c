package sdp

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	pion "github.com/pion/sdp/v3"
)

// Parse reads an offer or an answer. It takes the first audio stream that we
// can use, so the result has at least one format.
func Parse(data []byte) (*Description, error) {
	session, err := unmarshal(data)
	if err != nil {
		return nil, err
	}
	d := new(Description)
	var whyNoAudio error
	for _, media := range session.MediaDescriptions {
		l, s := line{name: media.MediaName}, stream{session, media}
		switch {
		case l.name.Port.Value == 0:
		case strings.EqualFold(l.name.Media, "audio") && !d.Audio.IsValid():
			if err := d.readAudio(s); err != nil {
				whyNoAudio = cmp.Or(whyNoAudio, err)
			} else {
				l.use = forAudio
			}
		case s.isFloor() && !d.Floor.IsValid():
			if d.Floor, err = s.address(); err != nil {
				return nil, err
			}
			d.Params, l.use = parseFloorParams(s.formatAttribute("fmtp", "MCPTT")), forFloor
		}
		d.lines = append(d.lines, l)
	}
	if !d.Audio.IsValid() {
		return nil, cmp.Or(whyNoAudio, ErrNoAudio)
	}
	return d, nil
}

func (d *Description) readAudio(s stream) error {
	transport := s.transport()
	if strings.Contains(transport, "SAVP") {
		return fmt.Errorf("%w: the audio is %.40s", ErrProtected, transport)
	}
	if _, ok := s.attribute("key-mgmt"); ok {
		return fmt.Errorf("%w: the SDP has a=key-mgmt", ErrProtected)
	}
	if transport != "RTP/AVP" && transport != "RTP/AVPF" {
		return fmt.Errorf("%w: its transport is %.40q", ErrNoAudio, transport)
	}
	address, err := s.address()
	if err != nil {
		return err
	}
	var refused []string
	for _, number := range s.media.MediaName.Formats {
		format, err := parseFormat(number, s.formatAttribute("rtpmap", number), s.formatAttribute("fmtp", number))
		if err != nil {
			refused = append(refused, err.Error())
		} else {
			d.Formats = append(d.Formats, format)
		}
	}
	if len(d.Formats) == 0 {
		return fmt.Errorf("%w: we have AMR-WB, Opus, PCMU and PCMA, and the peer has %.200s", ErrNoCodec, strings.Join(refused, ", "))
	}
	d.Audio, d.Direction = address, s.direction()
	if address.Addr().IsUnspecified() { // the old way to hold (RFC 3264 §8.4)
		d.Direction = direction(d.Direction.Sends(), false)
	}
	ptime, _ := s.attribute("ptime")
	if ms, err := strconv.ParseUint(ptime, 10, 16); err == nil {
		d.PacketTime = time.Duration(ms) * time.Millisecond
	}
	return nil
}

// stream is an m-line with the session that gives its defaults.
type stream struct {
	session *pion.SessionDescription
	media   *pion.MediaDescription
}

func (s stream) transport() string {
	return strings.ToUpper(strings.Join(s.media.MediaName.Protos, "/"))
}

func (s stream) isFloor() bool {
	name := s.media.MediaName
	return strings.EqualFold(name.Media, "application") && s.transport() == "UDP" && strings.EqualFold(name.Formats[0], "MCPTT")
}

func (s stream) address() (netip.AddrPort, error) {
	name := s.media.MediaName
	connection := cmp.Or(s.media.ConnectionInformation, s.session.ConnectionInformation)
	if connection == nil || connection.Address == nil {
		return netip.AddrPort{}, fmt.Errorf("%w: m=%s has no c= line", ErrMalformed, name.Media)
	}
	ip, err := netip.ParseAddr(strings.Trim(connection.Address.Address, "[]"))
	if err != nil || ip.Unmap().IsMulticast() {
		return netip.AddrPort{}, fmt.Errorf("%w: c= has %.60q, not a unicast IP address", ErrMalformed, connection.Address.Address)
	}
	return netip.AddrPortFrom(ip.Unmap().WithZone(""), uint16(name.Port.Value)), nil
}

// attributes returns the stream's attributes and then the session's.
func (s stream) attributes() []pion.Attribute {
	return slices.Concat(s.media.Attributes, s.session.Attributes)
}

func (s stream) attribute(key string) (string, bool) {
	for _, a := range s.attributes() {
		if strings.EqualFold(a.Key, key) {
			return strings.TrimSpace(a.Value), true
		}
	}
	return "", false
}

// formatAttribute returns the rest of a=key:format.
func (s stream) formatAttribute(key, format string) string {
	for _, a := range s.media.Attributes {
		name, value, _ := strings.Cut(strings.TrimSpace(a.Value), " ")
		if strings.EqualFold(a.Key, key) && strings.EqualFold(name, format) {
			return value
		}
	}
	return ""
}

func (s stream) direction() Direction {
	for _, a := range s.attributes() {
		if i := slices.Index(directionNames, strings.ToLower(a.Key)); i >= 0 {
			return Direction(i)
		}
	}
	return SendRecv
}
