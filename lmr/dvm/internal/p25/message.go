// Package p25 codes the P25 payloads that a DVM network carries: voice in
// logical link data units (LDUs), terminators (TDUs) and trunking blocks (TSDUs).
package p25

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// Address is a radio or a talkgroup, in 24 bits.
type Address uint32

// The limits of the identifiers.
const (
	MaxUnit      = 1<<24 - 1
	MaxTalkgroup = 1<<16 - 1
	MaxSystem    = 1<<12 - 1
	MaxWACN      = 1<<20 - 1
)

// FNEUnit is the address that stands for the fixed network itself.
const FNEUnit = 0xFFFFFC

// DUID is the data unit ID.
type DUID uint8

// The data units.
const (
	TDU   DUID = 3
	LDU1  DUID = 5
	TSDU  DUID = 7
	LDU2  DUID = 10
	TDULC DUID = 15
)

// Opcode is a link control opcode or, in a TSDU, a TSBK opcode.
type Opcode uint8

// The link control opcodes of a voice call.
const (
	GroupVoice   Opcode = 0
	PrivateVoice Opcode = 3
)

// MFID is a manufacturer ID.
type MFID uint8

// The manufacturers whose messages are read.
const (
	Standard MFID = 0x00
	Motorola MFID = 0x90
	Harris   MFID = 0xA4
)

// Control holds the network's flags.
type Control uint8

// The flags.
const (
	GrantDemand Control = 0x80 // on a TDU: it starts a call and ends none
	SwitchOver  Control = 0x20 // on voice: take the talkgroup from its holder
	Private     Control = 0x01
)

// Network names a P25 system.
type Network struct {
	WACN   uint32
	System uint16
}

// DefaultNetwork is what DVM's programs use unless told otherwise.
var DefaultNetwork = Network{WACN: 0xBB800, System: 1}

// Header opens every payload:
//
//	0 "P25D"   4 Opcode   5 Source (3)   8 Destination (3)   11 System (2)   14 Control
//	15 MFID   16 WACN (3)   20 low-speed data (2)   22 DUID   23 length
type Header struct {
	DUID        DUID
	Opcode      Opcode
	Source      Address
	Destination Address
	Network     Network
	Control     Control
	MFID        MFID
}

// Private reports whether a voice call's destination is a radio.
func (h Header) Private() bool { return h.Opcode == PrivateVoice || h.Control&Private != 0 }

// Voice reports whether the message is an LDU.
func (h Header) Voice() bool { return h.DUID == LDU1 || h.DUID == LDU2 }

// Terminates reports whether the message ends its call.
func (h Header) Terminates() bool {
	return (h.DUID == TDU || h.DUID == TDULC) && h.Control&GrantDemand == 0
}

// Message is one payload. It holds no reference to the bytes that it came from.
type Message struct {
	Header
	Frames      Frames      // in an LDU
	LinkControl LinkControl // in an LDU1
	Encryption  Encryption  // in an LDU2, and in an LDU1 that stands for the header unit
	Block       TSBK        // in a TSDU
}

const (
	tag        = "P25D"
	headerSize = 24
	lduLength  = 178

	// MaxSize is the size of the largest payload.
	MaxSize = 201
)

// sizes gives a unit's length field, the bytes that hold meaning, and its padded size.
func (d DUID) sizes() (length byte, used, padded int) {
	switch d {
	case LDU1:
		return lduLength, lduLength, MaxSize
	case LDU2:
		return lduLength, lduLength, 189
	case TSDU:
		return airSize, headerSize + airSize, 77
	default:
		return headerSize, headerSize, 32
	}
}

// ErrMalformed is wrapped by the parser's errors.
var ErrMalformed = errors.New("malformed P25 payload")

var be = binary.BigEndian

func get24(b []byte) Address { return Address(b[0])<<16 | Address(b[1])<<8 | Address(b[2]) }

func put24(b []byte, a Address) { b[0], b[1], b[2] = byte(a>>16), byte(a>>8), byte(a) }

// Parse reads a payload. Of a unit that it does not know, it reads the header.
func Parse(b []byte) (Message, error) {
	if len(b) < headerSize || string(b[:len(tag)]) != tag {
		return Message{}, fmt.Errorf("%w: no header in %d bytes", ErrMalformed, len(b))
	}
	m := Message{Header: Header{
		DUID:        DUID(b[22]),
		Opcode:      Opcode(b[4]),
		Source:      get24(b[5:]),
		Destination: get24(b[8:]),
		Network:     Network{WACN: uint32(get24(b[16:])), System: be.Uint16(b[11:])},
		Control:     Control(b[14]),
		MFID:        MFID(b[15]),
	}}
	if _, used, _ := m.DUID.sizes(); len(b) < used {
		return Message{}, fmt.Errorf("%w: data unit %d has %d bytes, needs %d", ErrMalformed, m.DUID, len(b), used)
	}
	var err error
	switch m.DUID {
	case LDU1, LDU2:
		err = m.parseLDU(b)
	case TSDU:
		m.Block, err = parseAir(b[headerSize:])
	}
	return m, err
}

// Append adds the payload to out.
func (m *Message) Append(out []byte) []byte {
	var b [MaxSize]byte
	length, _, padded := m.DUID.sizes()
	copy(b[:], tag)
	b[4], b[14], b[15], b[22], b[23] = byte(m.Opcode), byte(m.Control), byte(m.MFID), byte(m.DUID), length
	put24(b[5:], m.Source)
	put24(b[8:], m.Destination)
	be.PutUint16(b[11:], m.Network.System)
	put24(b[16:], Address(m.Network.WACN))
	switch m.DUID {
	case LDU1, LDU2:
		m.putLDU(b[:])
	case TSDU:
		putAir(b[headerSize:], m.Block)
	}
	return append(out, b[:padded]...)
}
