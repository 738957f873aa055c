// Package packet reads and writes the datagrams of the USRP protocol.
//
//	offset 0       4         8       12      16         20    24         28        32
//	       "USRP"  sequence  memory  key-up  talkgroup  type  multiplex  reserved  body
//
// The fields are big-endian, except the type, which most peers send little-endian.
package packet

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"unicode"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/internal/analog"
)

const (
	magic      = "USRP"
	headerSize = 32
)

// wireType is the header's type field.
type wireType uint32

const (
	typeVoice wireType = iota
	typeDTMF
	typeText
	typePing
	typeTLV
	typeADPCM
	typeMuLaw
)

// DVSwitch's talker metadata is the body of a text datagram:
//
//	offset 0    1       2       5         9          12    13           14
//	       tag  length  source  repeater  talkgroup  slot  colour code  callsign, NUL
const (
	tagSetInfo     = 8
	callsignOffset = 14
	maxCallsign    = 64
	maxSource      = 1<<24 - 1
)

// Why a datagram cannot be used.
var (
	ErrMalformed   = errors.New("malformed USRP datagram")
	ErrUnsupported = errors.New("unsupported USRP datagram")
)

// Kind is what a datagram means.
type Kind uint8

// The kinds of datagram.
const (
	Other  Kind = iota // a ping or text that asks nothing of us
	Voice              // Frame is set
	Unkey              // the end of a transmission
	Talker             // Source and Callsign are set
	DTMF               // Digits is set
)

// Packet is one datagram. It shares no memory with what it was read from.
type Packet struct {
	Kind     Kind
	Seq      uint32
	Frame    analog.Frame
	Source   lmr.UnitID
	Callsign string
	Digits   string
}

// Parse reads a datagram. dvmbridge leaves most of its header uninitialised, so
// the type counts only if the unused fields are zero; otherwise size decides.
func Parse(datagram []byte) (Packet, error) {
	if len(datagram) < headerSize || string(datagram[:len(magic)]) != magic {
		return Packet{}, fmt.Errorf("%w: %d octets with no header", ErrMalformed, len(datagram))
	}
	p, body := Packet{Seq: binary.BigEndian.Uint32(datagram[4:])}, datagram[headerSize:]
	switch t := typeOf(datagram); {
	case t == typePing:
	case len(body) == 0:
		p.Kind = Unkey
	case (t == typeText || t == typeTLV) && body[0] == tagSetInfo:
		return p, p.parseTalker(body)
	case t == typeTLV, t == typeText && isText(body):
	case t == typeDTMF && isText(body):
		p.Kind, p.Digits = DTMF, strings.ToUpper(untilNUL(body))
	case len(body) == analog.FrameBytes:
		p.Kind, p.Frame = Voice, analog.ParseFrame(body)
	case t == typeADPCM || t == typeMuLaw:
		return Packet{}, fmt.Errorf("%w: compressed voice; set the peer to 8 kHz PCM", ErrUnsupported)
	default:
		return Packet{}, fmt.Errorf("%w: type %d with a body of %d octets", ErrMalformed, t, len(body))
	}
	return p, nil
}

func typeOf(header []byte) wireType {
	word := func(offset int) uint32 { return binary.BigEndian.Uint32(header[offset:]) }
	t := wireType(min(word(20), binary.LittleEndian.Uint32(header[20:])))
	if word(8) != 0 || word(12) > 1 || word(24) != 0 || word(28) != 0 || t > typeMuLaw {
		return typeVoice
	}
	return t
}

func (p *Packet) parseTalker(body []byte) error {
	if len(body) < callsignOffset {
		return fmt.Errorf("%w: talker metadata of %d octets, not %d", ErrMalformed, len(body), callsignOffset)
	}
	p.Kind = Talker
	p.Source = lmr.UnitID(binary.BigEndian.Uint32(body[1:]) & maxSource)
	p.Callsign = printable(untilNUL(body[callsignOffset:]))
	return nil
}

func untilNUL(b []byte) string {
	text, _, _ := bytes.Cut(b, []byte{0})
	return string(text)
}

// isText tells ASCII, which may be padded to the size of a frame, from sound.
func isText(body []byte) bool {
	text := untilNUL(body)
	return len(text) >= min(2, len(bytes.TrimRight(body, "\x00"))) && text != "" &&
		!strings.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxASCII || r < ' ' && !unicode.IsSpace(r) })
}

// printable makes a name safe to pass on.
func printable(name string) string {
	name = strings.ToValidUTF8(name[:min(len(name), maxCallsign)], "")
	return strings.TrimSpace(strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return -1
	}, name))
}

// Append appends the datagram. A source that does not fit 24 bits is sent as unknown.
func (p *Packet) Append(dst []byte) []byte {
	var header [headerSize]byte
	copy(header[:], magic)
	binary.BigEndian.PutUint32(header[4:], p.Seq)
	switch p.Kind {
	case Voice:
		header[15] = 1
		return p.Frame.Append(append(dst, header[:]...))
	case Talker:
		header[20] = byte(typeText)
		callsign := printable(p.Callsign)
		var info [callsignOffset]byte
		if p.Source <= maxSource {
			binary.BigEndian.PutUint32(info[1:], uint32(p.Source))
		}
		info[0], info[1] = tagSetInfo, byte(callsignOffset-2+len(callsign)+1)
		return append(append(append(append(dst, header[:]...), info[:]...), callsign...), 0)
	case DTMF:
		header[20] = byte(typeDTMF)
		return append(append(dst, header[:]...), p.Digits...)
	case Other:
		header[20] = byte(typePing)
	case Unkey:
	}
	return append(dst, header[:]...)
}
