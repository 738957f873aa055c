// Package p25rtp reads and writes the RTP payload of the ISSI (TIA-102.BACA):
// push-to-talk control and IMBE voice, in the layout that NIST's ISSI Test
// Tools document.
package p25rtp

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/crosspatch-iwf/crosspatch/lmr"
)

// ErrMalformed is wrapped by every error of [Packet.Unmarshal].
var ErrMalformed = errors.New("malformed P25 payload")

// Type is the push-to-talk packet type.
type Type uint8

// The packet types.
const (
	Request Type = iota
	Grant
	Progress
	End
	Start
	Mute
	Unmute
	Wait
	Deny
	Heartbeat
	HeartbeatQuery
)

var typeNames = [...]string{
	"request", "grant", "progress", "end", "start", "mute", "unmute", "wait", "deny", "heartbeat", "query",
}

func (t Type) String() string {
	if int(t) < len(typeNames) {
		return typeNames[t]
	}
	return fmt.Sprintf("type %d", uint8(t))
}

// NamesTalker reports whether packets of this type carry a [ControlWord].
func (t Type) NamesTalker() bool { return t == Request || t == Start || t == Progress }

// TSN is the transmission sequence number, which tells talk spurts apart. Zero
// stands for the connection as a whole.
type TSN uint8

// ServiceOptions is the octet of the same name on the air interface.
type ServiceOptions uint8

// The parts of [ServiceOptions].
const (
	Emergency     ServiceOptions = 0x80
	Protected     ServiceOptions = 0x40
	PriorityLevel ServiceOptions = 0x07
)

// TransmitPriority has a type in its high four bits and a level in the low four.
type TransmitPriority uint8

// Preemptive is the type of priority that takes the floor from any other.
const Preemptive TransmitPriority = 2 << 4

// ControlWord names a talker.
type ControlWord struct {
	WACN     uint32
	System   uint16
	Unit     lmr.UnitID
	Priority TransmitPriority
}

// Algorithm is an encryption algorithm ID.
type Algorithm uint8

// Clear is the [Algorithm] of speech that is not encrypted.
const Clear Algorithm = 0x80

// HeaderWord is the part of the ISSI header word that matters without encryption.
type HeaderWord struct {
	Algorithm Algorithm
	Group     uint16
}

// Packet is one RTP payload.
type Packet struct {
	Type     Type
	Muted    bool // the sender is withholding audio, as it was told to
	Options  ServiceOptions
	TSN      TSN
	Losing   bool  // another spurt has won over this one
	Interval uint8 // seconds between the sender's heartbeats

	Talker    ControlWord // where Type.NamesTalker
	HasHeader bool
	Header    HeaderWord
	Voice     []Voice
}

// A payload is a control octet, a header for each block, then the blocks.
//
//	control octet  S:1 C:1 blocks:6
//	block header   E:1 type:7 timestamp offset:14 length:10
//	packet type    M:1 type:7 service options:8 TSN:7 L:1 interval:8
//	control word   WACN:20 system:12 unit:24 transmit priority:8
//	header word    MI:72 algorithm:8 key:16 MFID:8 group:16 NID:16 SF:2 VBB:2 reserved:4
const (
	signalBit  = 0x80
	compactBit = 0x40
	countMask  = 0x3f
	lengthMask = 0x3ff
	mutedBit   = 0x80

	blockHeaderSize = 4
	packetTypeSize  = 4
	controlWordSize = 8
	headerWordSize  = 18

	algorithmOffset = 9
	groupOffset     = 13
	anyNID          = 0xf7e0 // the network access code that every receiver accepts, then a header's data unit ID
)

// blockType includes the E bit, which is set for the types that P25 defines.
type blockType uint8

const (
	voiceBlock       blockType = 0x80
	packetTypeBlock  blockType = 0x80 | 1
	headerWordBlock  blockType = 0x80 | 5
	controlWordBlock blockType = 0x80 | 11
	consoleWordBlock blockType = 0x80 | 15 // begins as a control word does
)

var leastSize = map[blockType]int{
	voiceBlock: voiceSize, packetTypeBlock: packetTypeSize, headerWordBlock: headerWordSize,
	controlWordBlock: controlWordSize, consoleWordBlock: controlWordSize,
}

// Unmarshal replaces p with the payload b, reusing the memory of p.Voice and
// keeping none of b. Blocks of other types, a manufacturer's among them, are skipped.
func (p *Packet) Unmarshal(b []byte) error {
	*p = Packet{Voice: p.Voice[:0]}
	if len(b) == 0 {
		return fmt.Errorf("%w: it is empty", ErrMalformed)
	}
	if b[0]&compactBit != 0 {
		return fmt.Errorf("%w: compact block headers belong to the fixed station interface", ErrMalformed)
	}
	start := 1 + int(b[0]&countMask)*blockHeaderSize
	if len(b) < start {
		return fmt.Errorf("%w: %d octets, where the block headers need %d", ErrMalformed, len(b), start)
	}
	var typed, named bool
	for headers, blocks := b[1:start], b[start:]; len(headers) > 0; headers = headers[blockHeaderSize:] {
		kind, size := blockType(headers[0]), int(binary.BigEndian.Uint16(headers[2:])&lengthMask)
		if size > len(blocks) || size < leastSize[kind] {
			return fmt.Errorf("%w: block %#x claims %d octets, needs %d and has %d",
				ErrMalformed, uint8(kind), size, leastSize[kind], len(blocks))
		}
		if err := p.readBlock(kind, blocks[:size]); err != nil {
			return err
		}
		typed = typed || kind == packetTypeBlock
		named = named || kind == controlWordBlock || kind == consoleWordBlock
		blocks = blocks[size:]
	}
	switch {
	case !typed:
		return fmt.Errorf("%w: no packet type block", ErrMalformed)
	case p.Type > HeartbeatQuery:
		return fmt.Errorf("%w: unknown packet %v", ErrMalformed, p.Type)
	case p.Type.NamesTalker() && !named:
		return fmt.Errorf("%w: %v without a PTT control word", ErrMalformed, p.Type)
	}
	return nil
}

func (p *Packet) readBlock(kind blockType, b []byte) error {
	switch kind {
	case packetTypeBlock:
		p.Muted, p.Type = b[0]&mutedBit != 0, Type(b[0]&^mutedBit)
		p.Options = ServiceOptions(b[1])
		p.TSN, p.Losing = TSN(b[2]>>1), b[2]&1 != 0
		p.Interval = b[3]
	case controlWordBlock, consoleWordBlock:
		network, unit := binary.BigEndian.Uint32(b), binary.BigEndian.Uint32(b[4:])
		p.Talker = ControlWord{
			WACN: network >> 12, System: uint16(network & 0xfff),
			Unit: lmr.UnitID(unit >> 8), Priority: TransmitPriority(unit),
		}
	case headerWordBlock:
		p.HasHeader = true
		p.Header = HeaderWord{Algorithm(b[algorithmOffset]), binary.BigEndian.Uint16(b[groupOffset:])}
	case voiceBlock:
		v, err := readVoice(b)
		if err != nil {
			return err
		}
		p.Voice = append(p.Voice, v)
	}
	return nil
}

// Append adds the encoded packet to b.
func (p *Packet) Append(b []byte) []byte {
	control := len(b)
	b = append(b, bit(p.Type == Progress, signalBit))
	header := func(kind blockType, offset, size int) {
		b[control]++
		b = binary.BigEndian.AppendUint32(b, uint32(kind)<<24|uint32(offset)<<10|uint32(size))
	}
	header(packetTypeBlock, 0, packetTypeSize)
	if p.Type.NamesTalker() {
		header(controlWordBlock, 0, controlWordSize)
	}
	if p.HasHeader {
		header(headerWordBlock, 0, headerWordSize)
	}
	for i, v := range p.Voice {
		header(voiceBlock, i*FrameSamples, voiceSize+len(positions[v.Position].trailer))
	}

	b = append(b, bit(p.Muted, mutedBit)|byte(p.Type), byte(p.Options), byte(p.TSN<<1)|bit(p.Losing, 1), p.Interval)
	if p.Type.NamesTalker() {
		b = binary.BigEndian.AppendUint32(b, p.Talker.WACN<<12|uint32(p.Talker.System))
		b = binary.BigEndian.AppendUint32(b, uint32(p.Talker.Unit)<<8|uint32(p.Talker.Priority))
	}
	if p.HasHeader {
		b = append(b, make([]byte, algorithmOffset)...)
		b = append(b, byte(p.Header.Algorithm), 0, 0, 0)
		b = binary.BigEndian.AppendUint16(b, p.Header.Group)
		b = binary.BigEndian.AppendUint16(b, anyNID)
		b = append(b, byte(len(p.Voice)&3)<<4)
	}
	for _, v := range p.Voice {
		b = v.append(b)
	}
	return b
}

func bit(set bool, mask byte) byte {
	if set {
		return mask
	}
	return 0
}
