package floor

import "fmt"

// A message is an RTCP APP packet (§8.1.2):
//
//	|V=2|P|A|subtype|    PT=204     |  length in words, less one    |
//	|                             SSRC                              |
//	|                         name = "MCPT"                         |
//	|   field ID    | value length  | value, padded to a word ...
const (
	word       = 4
	headerSize = 3 * word

	versionMask = 0xc0
	version2    = 0x80
	paddingBit  = 0x20
	ackBit      = 0x10
	typeMask    = 0x0f

	packetTypeApp = 204
	appName       = "MCPT"

	maxValue = 255
)

// fieldID names a field (§8.2.3.1).
type fieldID uint8

const (
	fieldPriority     fieldID = 0
	fieldDuration     fieldID = 1
	fieldCause        fieldID = 2
	fieldQueue        fieldID = 3
	fieldGrantedParty fieldID = 4
	fieldMayRequest   fieldID = 5
	fieldUserID       fieldID = 6
	fieldSequence     fieldID = 8
	fieldSource       fieldID = 10
	fieldTrack        fieldID = 11
	fieldAcknowledges fieldID = 12
	fieldIndicator    fieldID = 13
	fieldAudioSSRC    fieldID = 14
	fieldAlias        fieldID = 17
	fieldLocation     fieldID = 19

	firstLongField fieldID = 192 // from here on the length takes two octets (§8.1.3)
)

// current translates the IDs of TS 24.380 V13.0, which old clients still send.
func (id fieldID) current() fieldID {
	switch {
	case id >= 102 && id <= 106:
		return id - 102
	case id >= 108 && id <= 116:
		return id - 103
	}
	return id
}

func padded(size int) int { return (size + word - 1) / word * word }

var typeNames = map[Type]string{
	Request: "Floor Request", Granted: "Floor Granted", Taken: "Floor Taken", Deny: "Floor Deny",
	Release: "Floor Release", Idle: "Floor Idle", Revoke: "Floor Revoke", Ack: "Floor Ack",
	QueuePositionRequest: "Floor Queue Position Request", QueuePositionInfo: "Floor Queue Position Info",
}

// String returns the message's name in the specification.
func (t Type) String() string {
	if name, ok := typeNames[t]; ok {
		return name
	}
	return fmt.Sprintf("floor message %d", uint8(t))
}
