// Package lmr describes a link to a land mobile radio system in radio terms:
// units, talkgroups, transmissions and patches. Each protocol that implements
// [Link] has a folder below this one.
package lmr

import (
	"context"
	"errors"

	"github.com/crosspatch-iwf/crosspatch/codec"
)

// UnitID identifies a radio within its system. Zero means unknown, as on most
// analog channels.
type UnitID uint32

// TalkgroupID identifies a talkgroup within its system.
type TalkgroupID uint32

// Channel is the one talkgroup of a link that carries a single analog channel.
const Channel TalkgroupID = 1

// Link is a connection to one radio system. Its methods may be called from any
// goroutine, also before Run and after it has returned.
type Link interface {
	// Run serves the link until ctx ends, reconnecting for as long as it
	// takes. It then ends every transmission in both directions and returns
	// nil. It returns early only when it cannot start at all, such as when its
	// port is taken.
	Run(ctx context.Context, h Handler) error

	// Traits says what the link can do. They never change.
	Traits() Traits

	// Carry replaces the set of talkgroups that the gateway serves. It does not block.
	Carry(talkgroups []TalkgroupID)

	// Transmit keys up. It returns once the radio system is ready for speech,
	// or with [ErrDown], [ErrBusy], [ErrDenied] or [ErrUnsupported]. ctx bounds
	// only that wait. The caller writes one frame each [codec.FrameTime].
	Transmit(ctx context.Context, t Transmission) (Stream, error)

	// Status reports the link's health as judged by what the peer has sent.
	Status() Status
}

// Traits are the properties in which links differ.
type Traits struct {
	// Codec is the coding of the frames in both directions: [codec.IMBE] or [codec.Linear].
	Codec codec.Codec
	// Arbitrates reports whether the radio system has the last word on who
	// talks on a talkgroup. Nil means that it never has.
	Arbitrates func(TalkgroupID) bool
	// Affiliates reports whether a talkgroup has listeners only while the radio
	// system as a whole is [Affiliated] to it. Nil means that it may always have.
	Affiliates func(TalkgroupID) bool
	// UnitToUnit is set when the link carries calls to a single radio.
	UnitToUnit bool
}

// Handler is the gateway's side of a link. A link calls it from any goroutine,
// and it never blocks.
type Handler interface {
	// Receive announces that a radio has keyed up. The link writes its frames
	// to the stream in order, as they arrive, and closes the stream on every
	// path, silence included. After an error, from here or from Write, the rest
	// of that transmission is not wanted: a link that grants the floor denies
	// it, and any other drops the frames.
	Receive(t Transmission) (Stream, error)

	// Notify reports anything else that the radio system has said.
	Notify(e Event)
}

// Transmission describes one press of a push-to-talk switch.
type Transmission struct {
	Source    UnitID
	Alias     string      // the talker's name, where the link carries one
	Talkgroup TalkgroupID // zero in a unit-to-unit call
	Target    UnitID      // the called radio of a unit-to-unit call
	Emergency bool
}

// Stream carries the speech of one transmission, in either direction.
type Stream interface {
	// Write passes on one frame and does not block. It fails once the
	// transmission has lost the channel, with [ErrPreempted], [ErrDenied],
	// [ErrBusy] or [ErrDown].
	Write(f codec.Frame) error
	// Close sends what is still held and unkeys. It may wait for that, briefly.
	// Calling it again does nothing.
	Close() error
}

// Why a transmission cannot start or go on.
var (
	ErrDown        = errors.New("the link is down")
	ErrBusy        = errors.New("another talker holds the talkgroup")
	ErrDenied      = errors.New("the transmission was denied")
	ErrPreempted   = errors.New("the transmission was pre-empted")
	ErrUnsupported = errors.New("the link does not carry this")
)

// State says whether a link carries traffic.
type State string

// The states of a link.
const (
	Down State = "down"
	Up   State = "up"
)

// Status is a link's health.
type Status struct {
	State State
	// Detail says why the link is down, or what is amiss while it is up.
	Detail string
	// Drops counts discarded packets by cause. Causes are few and fixed.
	Drops map[string]uint64
}
