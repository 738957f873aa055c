package sdp

import (
	"cmp"
	"net/netip"
	"slices"
	"strconv"

	pion "github.com/pion/sdp/v3"

	"github.com/crosspatch-iwf/crosspatch/codec"
)

// Origin identifies the descriptions that one side sends in a dialog. Session
// stays, and Version rises by one with each change (RFC 3264 §8).
type Origin struct{ Session, Version uint64 }

var (
	audioLine = line{pion.MediaName{Media: "audio", Protos: []string{"RTP", "AVP"}}, forAudio}
	floorLine = line{pion.MediaName{Media: "application", Protos: []string{"udp"}, Formats: []string{"MCPTT"}}, forFloor}
)

// Offer writes d as the first offer of a dialog.
func (d *Description) Offer(origin Origin) []byte { return d.Reoffer(&Description{}, origin) }

// Reoffer writes d as a later offer, which keeps the m-lines of the peer's
// last description in their places (RFC 3264 §8).
func (d *Description) Reoffer(peer *Description, origin Origin) []byte {
	lines := slices.Clone(peer.lines)
	if len(lines) == 0 {
		lines = append(lines, audioLine)
	}
	if d.Floor.IsValid() && !slices.ContainsFunc(lines, func(l line) bool { return l.use == forFloor }) {
		lines = append(lines, floorLine)
	}
	return d.write(lines, origin)
}

// Answer writes d as the answer to a parsed offer. Formats should hold the
// result of offer.Choose, which repeats its mode-set and packing. The direction
// and the floor parameters are cut down to what the offer allows, and streams
// that we do not use are refused with port 0.
func (d *Description) Answer(offer *Description, origin Origin) []byte {
	answer := *d
	answer.Direction = direction(d.Direction.Sends() && offer.Direction.Receives(), d.Direction.Receives() && offer.Direction.Sends())
	answer.Params = d.Params.within(offer.Params)
	return answer.write(offer.lines, origin)
}

func (d *Description) write(lines []line, origin Origin) []byte {
	c := connection(d.Audio.Addr())
	session := pion.SessionDescription{
		Origin: pion.Origin{
			Username: "-", SessionID: origin.Session, SessionVersion: origin.Version,
			NetworkType: c.NetworkType, AddressType: c.AddressType, UnicastAddress: c.Address.Address,
		},
		SessionName:           "-",
		ConnectionInformation: c,
		TimeDescriptions:      []pion.TimeDescription{{}},
	}
	for _, l := range lines {
		media := &pion.MediaDescription{MediaName: l.name}
		media.MediaName.Port = pion.RangedPort{}
		switch {
		case l.use == forAudio:
			d.writeAudio(media)
		case l.use == forFloor && d.Floor.IsValid():
			d.writeFloor(media)
		}
		session.WithMedia(media)
	}
	data, _ := session.Marshal() // it has no way to fail
	return data
}

func (d *Description) writeAudio(media *pion.MediaDescription) {
	media.MediaName.Port.Value, media.MediaName.Formats = int(d.Audio.Port()), nil
	media.MediaTitle = new(pion.Information("speech"))
	for _, format := range d.Formats {
		media.MediaName.Formats = append(media.MediaName.Formats, strconv.Itoa(int(format.PayloadType)))
		media.WithValueAttribute("rtpmap", rtpmap(format))
		if format.Codec == codec.AMRWB {
			media.WithValueAttribute("fmtp", amrFmtp(format))
		}
	}
	media.WithValueAttribute("ptime", strconv.FormatInt(cmp.Or(d.PacketTime, codec.FrameTime).Milliseconds(), 10))
	media.WithValueAttribute("maxptime", "240") // TS 26.179 §4.1.3
	media.WithPropertyAttribute(d.Direction.String())
}

func (d *Description) writeFloor(media *pion.MediaDescription) {
	media.MediaName.Port.Value = int(d.Floor.Port())
	if d.Floor.Addr() != d.Audio.Addr() {
		media.ConnectionInformation = connection(d.Floor.Addr())
	}
	if params := d.Params.String(); params != "" {
		media.WithValueAttribute("fmtp", "MCPTT "+params)
	}
}

func connection(ip netip.Addr) *pion.ConnectionInformation {
	ip = ip.Unmap().WithZone("")
	c := &pion.ConnectionInformation{NetworkType: "IN", AddressType: "IP4", Address: &pion.Address{Address: ip.String()}}
	if ip.Is6() {
		c.AddressType = "IP6"
	}
	return c
}
