package floor

import (
	"encoding/binary"
	"strings"
)

// AppendTo appends the message's wire form to dst. A phrase too long for its
// field is cut short; any other value that does not fit is left out.
func (m *Message) AppendTo(dst []byte) []byte {
	start := len(dst)
	first := version2 | byte(m.Type)&typeMask
	if m.AckRequired {
		first |= ackBit
	}
	dst = append(dst, first, packetTypeApp, 0, 0)
	dst = binary.BigEndian.AppendUint32(dst, m.SSRC)
	dst = append(dst, appName...)

	// One order satisfies the tables of §8.2.4 to §8.2.13, but for the audio SSRC.
	// In Floor Taken the MCOP client cannot read that before field 5.
	dst = appendNumber(dst, fieldDuration, m.Duration)
	if m.Type != Taken {
		dst = m.appendAudioSSRC(dst)
	}
	dst = appendOctets(dst, fieldPriority, m.Priority.Set, byte(m.Priority.Value), 0)
	dst = m.appendCause(dst)
	dst = appendText(dst, fieldGrantedParty, m.GrantedParty)
	dst = appendOctets(dst, fieldMayRequest, m.MayRequest.Set, 0, flag(m.MayRequest.Value))
	dst = appendText(dst, fieldUserID, m.UserID)
	dst = appendNumber(dst, fieldSequence, m.Sequence)
	dst = appendOctets(dst, fieldQueue, m.Queue.Set, m.Queue.Value.Position, byte(m.Queue.Value.Priority))
	dst = appendNumber(dst, fieldSource, m.Source)
	dst = appendOctets(dst, fieldAcknowledges, m.Acknowledges.Set, byte(m.Acknowledges.Value), 0)
	dst = m.Track.appendTo(dst)
	dst = appendNumber(dst, fieldIndicator, m.Indicator)
	if m.Type == Taken {
		dst = m.appendAudioSSRC(dst)
	}
	dst = appendText(dst, fieldAlias, m.Alias)
	if l := m.Location; l != nil {
		dst = endField(append(append(dst, byte(fieldLocation), 0, l.Type), l.Value...), len(dst))
	}

	binary.BigEndian.PutUint16(dst[start+2:], uint16((len(dst)-start)/word-1))
	return dst
}

func (m *Message) appendAudioSSRC(dst []byte) []byte {
	if !m.AudioSSRC.Set {
		return dst
	}
	dst = binary.BigEndian.AppendUint32(append(dst, byte(fieldAudioSSRC), 6), m.AudioSSRC.Value)
	return append(dst, 0, 0)
}

func (m *Message) appendCause(dst []byte) []byte {
	if !m.Cause.Set {
		return dst
	}
	start, phrase := len(dst), m.Phrase
	if len(phrase) > maxValue-2 {
		phrase = strings.ToValidUTF8(phrase[:maxValue-2], "")
	}
	dst = binary.BigEndian.AppendUint16(append(dst, byte(fieldCause), 0), uint16(m.Cause.Value))
	return endField(append(dst, phrase...), start)
}

func (t *TrackInfo) appendTo(dst []byte) []byte {
	if t == nil {
		return dst
	}
	start := len(dst)
	dst = append(dst, byte(fieldTrack), 0, flag(t.Queueing), byte(len(t.ParticipantType)))
	dst = pad(append(dst, t.ParticipantType...), start)
	for _, reference := range t.References {
		dst = binary.BigEndian.AppendUint32(dst, reference)
	}
	return endField(dst, start)
}

func appendNumber[T ~uint16](dst []byte, id fieldID, field Optional[T]) []byte {
	return appendOctets(dst, id, field.Set, byte(field.Value>>8), byte(field.Value))
}

func appendOctets(dst []byte, id fieldID, present bool, first, second byte) []byte {
	if !present {
		return dst
	}
	return append(dst, byte(id), 2, first, second)
}

func appendText(dst []byte, id fieldID, text string) []byte {
	if text == "" {
		return dst
	}
	return endField(append(append(dst, byte(id), 0), text...), len(dst))
}

// endField fills in the length of the field that begins at start, and pads it.
func endField(dst []byte, start int) []byte {
	size := len(dst) - start - 2
	if size > maxValue {
		return dst[:start]
	}
	dst[start+1] = byte(size)
	return pad(dst, start)
}

func pad(dst []byte, start int) []byte {
	for (len(dst)-start)%word != 0 {
		dst = append(dst, 0)
	}
	return dst
}

func flag(set bool) byte {
	if set {
		return 1
	}
	return 0
}
