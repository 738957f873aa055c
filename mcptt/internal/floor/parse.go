package floor

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
)

// Why a datagram is refused.
var (
	ErrTruncated = errors.New("floor message is cut short")
	ErrNotFloor  = errors.New("not a floor control message")
)

// Parse reads the messages of a datagram; they share no memory with it. As
// §8.1.4 asks, it skips messages of unknown subtype and fields that are unknown
// or malformed. It also skips other RTCP packets, so the result may be empty.
func Parse(datagram []byte) ([]Message, error) {
	var messages []Message
	for {
		if len(datagram) < word {
			return nil, fmt.Errorf("%w: %d octets, and an RTCP header has %d", ErrTruncated, len(datagram), word)
		}
		if datagram[0]&versionMask != version2 {
			return nil, fmt.Errorf("%w: RTCP version %d", ErrNotFloor, datagram[0]>>6)
		}
		if kind := datagram[1]; kind < 192 || kind > 223 { // RFC 5761 §4
			return nil, fmt.Errorf("%w: packet type %d is not RTCP", ErrNotFloor, kind)
		}
		size := (int(binary.BigEndian.Uint16(datagram[2:])) + 1) * word
		if datagram[1] == packetTypeApp {
			size = max(size, headerSize)
		}
		if size > len(datagram) {
			return nil, fmt.Errorf("%w: %d octets of %d", ErrTruncated, len(datagram), size)
		}
		if m, ok := parseMessage(datagram[:size]); ok {
			messages = append(messages, m)
		}
		if datagram = datagram[size:]; len(datagram) == 0 {
			return messages, nil
		}
	}
}

func parseMessage(packet []byte) (Message, bool) {
	if packet[1] != packetTypeApp || string(packet[2*word:headerSize]) != appName {
		return Message{}, false
	}
	m := Message{
		Type:        Type(packet[0] & typeMask),
		AckRequired: packet[0]&ackBit != 0,
		SSRC:        binary.BigEndian.Uint32(packet[word:]),
	}
	if _, known := typeNames[m.Type]; !known {
		return Message{}, false
	}
	fields := packet[headerSize:]
	if packet[0]&paddingBit != 0 {
		fields = fields[:max(0, len(fields)-int(packet[len(packet)-1]))]
	}
	for len(fields) >= word {
		id, start, size := fieldID(fields[0]), 2, int(fields[1])
		if id >= firstLongField {
			start, size = 3, int(binary.BigEndian.Uint16(fields[1:]))
		}
		if start+size > len(fields) {
			break
		}
		m.readField(id.current(), fields[start:start+size])
		fields = fields[min(padded(start+size), len(fields)):]
	}
	return m, true
}

func (m *Message) readField(id fieldID, value []byte) {
	switch {
	case id == fieldGrantedParty:
		m.GrantedParty = text(value)
	case id == fieldUserID:
		m.UserID = text(value)
	case id == fieldAlias:
		m.Alias = text(value)
	case id == fieldTrack:
		m.Track = parseTrackInfo(value)
	case id == fieldCause && len(value) >= 2:
		m.Cause, m.Phrase = Some(Cause(binary.BigEndian.Uint16(value))), text(value[2:])
	case id == fieldAudioSSRC && len(value) >= word:
		m.AudioSSRC = Some(binary.BigEndian.Uint32(value))
	case id == fieldLocation && len(value) >= 1:
		m.Location = &Location{Type: value[0]}
		if len(value) > 1 {
			m.Location.Value = bytes.Clone(value[1:])
		}
	case len(value) == 2:
		m.readShortField(id, value)
	}
}

func (m *Message) readShortField(id fieldID, value []byte) {
	number := binary.BigEndian.Uint16(value)
	switch id {
	case fieldPriority:
		m.Priority = Some(Priority(value[0]))
	case fieldDuration:
		m.Duration = Some(number)
	case fieldQueue:
		m.Queue = Some(QueueInfo{Position: value[0], Priority: Priority(value[1])})
	case fieldMayRequest:
		m.MayRequest = Some(number != 0)
	case fieldSequence:
		m.Sequence = Some(number)
	case fieldSource:
		m.Source = Some(Source(number))
	case fieldAcknowledges:
		m.Acknowledges = Some(Type(value[0] & typeMask))
	case fieldIndicator:
		m.Indicator = Some(Indicator(number))
	}
}

func parseTrackInfo(value []byte) *TrackInfo {
	if len(value) < 2 {
		return nil
	}
	size, rest := int(value[1]), value[2:]
	if padded(size) > len(rest) || len(rest)%word != 0 {
		return nil
	}
	t := &TrackInfo{Queueing: value[0] != 0, ParticipantType: text(rest[:size])}
	for rest = rest[padded(size):]; len(rest) > 0; rest = rest[word:] {
		t.References = append(t.References, binary.BigEndian.Uint32(rest))
	}
	return t
}

// text forgives a sender that counts its padding in the length.
func text(value []byte) string { return strings.TrimRight(string(value), "\x00") }
