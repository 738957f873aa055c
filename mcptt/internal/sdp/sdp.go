// Package sdp reads and writes the session descriptions of MCPTT calls: one
// audio stream and, usually, one floor control channel (TS 24.379 §6.2.1,
// TS 24.380 §14).
package sdp

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	pion "github.com/pion/sdp/v3"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/payload"
)

// Every error of this package wraps one of these.
var (
	ErrMalformed = errors.New("malformed SDP")
	ErrNoAudio   = errors.New("the SDP has no audio stream over RTP/AVP")
	ErrNoCodec   = errors.New("no codec in common")
	ErrProtected = errors.New("end-to-end media protection is not supported")
)

// Description is one side's offer or answer.
type Description struct {
	Audio      netip.AddrPort
	Formats    []payload.Format // in order of preference; only those that we support
	Direction  Direction
	PacketTime time.Duration // a=ptime; written as one frame when zero

	Floor  netip.AddrPort // the zero value when there is no floor channel
	Params FloorParams

	lines []line // of a parsed description, for a reply to mirror
}

// line is an m-line and what we use it for.
type line struct {
	name pion.MediaName
	use  use
}

type use uint8

const (
	unused use = iota
	forAudio
	forFloor
)

// HasFloorControl reports whether this side wants floor control.
func (d *Description) HasFloorControl() bool { return d.Floor.IsValid() && !d.Params.NoFloorControl }

// Choose returns the peer's most preferred format among the given codecs, or
// among all when none is given.
func (d *Description) Choose(codecs ...codec.Codec) (payload.Format, error) {
	var offered []codec.Codec
	for _, format := range d.Formats {
		if len(codecs) == 0 || slices.Contains(codecs, format.Codec) {
			return format, nil
		}
		offered = append(offered, format.Codec)
	}
	return payload.Format{}, fmt.Errorf("%w: the peer has %v and we need one of %v", ErrNoCodec, offered, codecs)
}

// Direction is which way audio flows, as seen by the description's author.
type Direction uint8

// The directions.
const (
	SendRecv Direction = iota
	SendOnly
	RecvOnly
	Inactive
)

var directionNames = []string{"sendrecv", "sendonly", "recvonly", "inactive"}

// String returns the direction's attribute.
func (d Direction) String() string { return directionNames[d] }

// Sends reports whether the author will send audio.
func (d Direction) Sends() bool { return d == SendRecv || d == SendOnly }

// Receives reports whether the author wants audio.
func (d Direction) Receives() bool { return d == SendRecv || d == RecvOnly }

// Reverse returns the direction as the other side sees it.
func (d Direction) Reverse() Direction { return direction(d.Receives(), d.Sends()) }

func direction(sends, receives bool) Direction {
	switch {
	case sends && receives:
		return SendRecv
	case sends:
		return SendOnly
	case receives:
		return RecvOnly
	}
	return Inactive
}
