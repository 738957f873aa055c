package p25

import (
	"fmt"

	"github.com/crosspatch-iwf/crosspatch/codec"
)

const (
	// FrameSize is the length of an IMBE frame without error coding.
	FrameSize = 11
	// FramesPerLDU is how many frames an LDU holds.
	FramesPerLDU = 9
	// LDUTime is how long they last.
	LDUTime = FramesPerLDU * codec.FrameTime
)

// Frames is the speech of one LDU.
type Frames [FramesPerLDU][FrameSize]byte

// ServiceOptions qualify a call.
type ServiceOptions uint8

// The options.
const (
	Emergency      ServiceOptions = 0x80
	Encrypted      ServiceOptions = 0x40
	NormalPriority ServiceOptions = 0x04
)

// LinkControl is the word that every LDU1 repeats. The last three fields have
// these meanings only if it is [LinkControl.Valid].
type LinkControl struct {
	Opcode      Opcode
	MFID        MFID
	Options     ServiceOptions
	Destination Address
	Source      Address
}

// Valid reports whether the word describes a voice call. On a weak signal a
// station may send one with destination 0.
func (lc LinkControl) Valid() bool {
	return (lc.Opcode == GroupVoice || lc.Opcode == PrivateVoice) && lc.Destination != 0
}

// Algorithm is an encryption algorithm ID.
type Algorithm uint8

// The algorithms. Clear speech is not 0.
const (
	Clear  Algorithm = 0x80
	AES256 Algorithm = 0x84
)

// Encryption is the encryption sync word. All zeros says nothing either way:
// the word is absent or was lost, since no cipher runs on a zero MI.
type Encryption struct {
	MI        [9]byte // message indicator
	Algorithm Algorithm
	Key       uint16
}

// Known reports whether the word is present.
func (e Encryption) Known() bool { return e != Encryption{} }

// Encrypted reports whether anything in an LDU says that its speech is encrypted.
func (m *Message) Encrypted() bool {
	return m.Encryption.Known() && m.Encryption.Algorithm != Clear ||
		m.LinkControl.Valid() && m.LinkControl.Options&Encrypted != 0
}

// An LDU is nine records, each a type byte and a frame. Records 2 to 7 also
// hold three bytes each of a Reed-Solomon word: link control in an LDU1,
// encryption sync in an LDU2.
var records = [FramesPerLDU]struct{ start, frame int }{
	{24, 34}, {46, 47}, {60, 65}, {77, 82}, {94, 99}, {111, 116}, {128, 133}, {145, 150}, {162, 166},
}

const (
	firstWordRecord = 2
	wordPart        = 3

	// An LDU1 stands for the header unit when this byte is 1. The algorithm,
	// key ID and MI follow.
	headerFlagAt  = 180
	headerUnitEnd = headerFlagAt + 13
)

func (d DUID) firstRecordType() byte {
	if d == LDU1 {
		return 0x62
	}
	return 0x6B
}

func (m *Message) parseLDU(b []byte) error {
	for i, r := range records {
		if want := m.DUID.firstRecordType() + byte(i); b[r.start] != want {
			return fmt.Errorf("%w: voice record %d has type %#x, not %#x", ErrMalformed, i+1, b[r.start], want)
		}
		copy(m.Frames[i][:], b[r.frame:])
	}
	// Parity is not checked: sites have corrected the word, and some senders leave parity zero.
	var w word
	for i := range len(w) / wordPart {
		copy(w[i*wordPart:][:wordPart], b[records[firstWordRecord+i].start+1:])
	}
	if m.DUID == LDU2 {
		m.Encryption = Encryption{[9]byte(w[:]), Algorithm(w[9]), be.Uint16(w[10:])}
		return nil
	}
	m.LinkControl = LinkControl{Opcode(w[0]), MFID(w[1]), ServiceOptions(w[2]), get24(w[3:]), get24(w[6:])}
	if len(b) >= headerUnitEnd && b[headerFlagAt] == 1 {
		h := b[headerFlagAt+1:]
		m.Encryption = Encryption{[9]byte(h[3:]), Algorithm(h[0]), be.Uint16(h[1:])}
	}
	return nil
}

func (m *Message) putLDU(b []byte) {
	for i, r := range records {
		b[r.start] = m.DUID.firstRecordType() + byte(i)
		copy(b[r.frame:], m.Frames[i][:])
	}
	var w word
	if e := m.Encryption; m.DUID == LDU2 {
		copy(w[:], e.MI[:])
		w[9] = byte(e.Algorithm)
		be.PutUint16(w[10:], e.Key)
		w.addParity(encryptionGenerator)
	} else {
		lc := m.LinkControl
		w[0], w[1], w[2] = byte(lc.Opcode), byte(lc.MFID), byte(lc.Options)
		put24(w[3:], lc.Destination)
		put24(w[6:], lc.Source)
		w.addParity(linkControlGenerator)
		if e.Known() {
			b[headerFlagAt], b[headerFlagAt+1] = 1, byte(e.Algorithm)
			be.PutUint16(b[headerFlagAt+2:], e.Key)
			copy(b[headerFlagAt+4:], e.MI[:])
		}
	}
	for i := range len(w) / wordPart {
		copy(b[records[firstWordRecord+i].start+1:][:wordPart], w[i*wordPart:])
	}
}
