package p25

import (
	"slices"

	"github.com/crosspatch-iwf/crosspatch/lmr"
)

// TSBK is a trunking signalling block. The comments below give the fields of
// Arguments from the high end, with their widths in bits.
type TSBK struct {
	Opcode    Opcode
	MFID      MFID
	Arguments uint64
}

const (
	opEmergencyAlarm       Opcode = 0x27 // special information 16, spare 8, group 16, radio 24
	opAffiliation          Opcode = 0x28 // global 1, spare 5, result 2, announcement group 16, group 16, radio 24
	opLocationRegistration Opcode = 0x2B // spare 6, result 2, group 16, RFSS 8, site 8, radio 24
	opDeregistration       Opcode = 0x2F // spare 8, WACN 20, system 12, radio 24

	opMotorolaAdd    Opcode = 0x00 // supergroup 16, three groups of 16
	opMotorolaDelete Opcode = 0x01 // the same
	opMotorolaAlarm  Opcode = 0x0A // spare 24, group 16, radio 24

	// GRG_EXENC_CMD: T 1, G 1, A 1, sequence 5, supergroup 16, key ID 16, algorithm 8, group 16
	opHarrisRegroup Opcode = 0x30
	harrisOneWay           = 1 << 63
	harrisGroup            = 1 << 62
	harrisActivate         = 1 << 61
	harrisSequence         = 0x1F
)

func (t TSBK) is(op Opcode, m MFID) bool { return t.Opcode == op && t.MFID == m }
func (t TSBK) unit() lmr.UnitID          { return lmr.UnitID(t.Arguments & MaxUnit) }
func (t TSBK) accepted() bool            { return t.Arguments>>56&3 == 0 }

func (t TSBK) group(shift int) lmr.TalkgroupID {
	return lmr.TalkgroupID(t.Arguments >> shift & MaxTalkgroup)
}

// answers matches a site's answer, which repeats the MFID of the radio's request.
func (t TSBK) answers(op Opcode) bool { return t.is(op, Standard) || t.is(op, Motorola) }

// Affiliation reads a site's acceptance of a radio on a talkgroup.
func (t TSBK) Affiliation() (lmr.Affiliated, bool) {
	a := lmr.Affiliated{Unit: t.unit()}
	switch {
	case t.answers(opAffiliation):
		a.Talkgroup = t.group(24)
	case t.is(opLocationRegistration, Standard):
		a.Talkgroup = t.group(40)
	}
	return a, t.accepted() && a.Unit != 0 && a.Talkgroup != 0
}

// Deregistration reads a site's acknowledgement that a radio has left.
func (t TSBK) Deregistration() (lmr.UnitID, bool) {
	return t.unit(), t.answers(opDeregistration) && t.unit() != 0
}

// Alarm reads a radio's emergency alarm. Toward a radio, opcode 0x27 is a
// denial, which is told apart by the reason in its second byte.
func (t TSBK) Alarm() (lmr.Alarm, bool) {
	denial := byte(t.Arguments>>48) != 0
	alarm := t.is(opEmergencyAlarm, Standard) && !denial || t.is(opMotorolaAlarm, Motorola)
	return lmr.Alarm{Unit: t.unit(), Talkgroup: t.group(24)}, alarm && t.unit() != 0
}

// Regroup adds talkgroups to a supergroup, or removes them.
type Regroup struct {
	Supergroup lmr.TalkgroupID
	Members    []lmr.TalkgroupID
	Remove     bool
	OneWay     bool  // Harris only
	Sequence   uint8 // Harris only: tells one use of a supergroup from the next
}

// Regroup reads a Motorola or Harris regroup of talkgroups.
func (t TSBK) Regroup() (r Regroup, ok bool) {
	switch {
	case t.is(opMotorolaAdd, Motorola), t.is(opMotorolaDelete, Motorola):
		r = Regroup{Supergroup: t.group(48), Remove: t.Opcode == opMotorolaDelete}
		for _, shift := range []int{32, 16, 0} {
			if g := t.group(shift); g != 0 && !slices.Contains(r.Members, g) {
				r.Members = append(r.Members, g)
			}
		}
	case t.is(opHarrisRegroup, Harris) && t.Arguments&harrisGroup != 0 && t.group(0) != 0:
		r = Regroup{
			Supergroup: t.group(40),
			Members:    []lmr.TalkgroupID{t.group(0)},
			Remove:     t.Arguments&harrisActivate == 0,
			OneWay:     t.Arguments&harrisOneWay != 0,
			Sequence:   uint8(t.Arguments>>56) & harrisSequence,
		}
	}
	return r, r.Supergroup != 0 && len(r.Members) > 0
}

func (n Network) tsdu(source, destination Address, t TSBK) Message {
	h := Header{DUID: TSDU, Opcode: t.Opcode, MFID: t.MFID, Source: source, Destination: destination, Network: n}
	return Message{Header: h, Block: t}
}

// Alarm returns a radio's emergency alarm.
func (n Network) Alarm(unit lmr.UnitID, tg lmr.TalkgroupID) Message {
	return n.tsdu(Address(unit), Address(tg), TSBK{opEmergencyAlarm, Standard, uint64(tg)<<24 | uint64(unit)})
}

// Affiliation returns a site's acceptance of a radio on a talkgroup.
func (n Network) Affiliation(unit lmr.UnitID, tg lmr.TalkgroupID) Message {
	const global, noAnnouncementGroup = 1 << 63, 0xFFFE << 40
	return n.tsdu(Address(unit), Address(tg),
		TSBK{opAffiliation, Standard, global | noAnnouncementGroup | uint64(tg)<<24 | uint64(unit)})
}

// Deregistration returns a site's acknowledgement that a radio has left.
func (n Network) Deregistration(unit lmr.UnitID) Message {
	return n.tsdu(FNEUnit, Address(unit),
		TSBK{opDeregistration, Standard, uint64(n.WACN)<<36 | uint64(n.System)<<24 | uint64(unit)})
}

// HarrisRegroup returns one message for each member.
func (n Network) HarrisRegroup(r Regroup) (messages []Message) {
	arguments := harrisGroup | uint64(r.Sequence&harrisSequence)<<56 | uint64(r.Supergroup)<<40 | uint64(Clear)<<16
	if !r.Remove {
		arguments |= harrisActivate
	}
	if r.OneWay {
		arguments |= harrisOneWay
	}
	for _, member := range r.Members {
		messages = append(messages, n.tsdu(0, Address(r.Supergroup), TSBK{opHarrisRegroup, Harris, arguments | uint64(member)}))
	}
	return messages
}

// MotorolaRegroup returns one message for every three members. It is for the
// simulator only: an FNE takes an add for a voice grant. See [TSBK.GrantedGroup].
func (n Network) MotorolaRegroup(r Regroup) (messages []Message) {
	t := TSBK{Opcode: opMotorolaAdd, MFID: Motorola}
	if r.Remove {
		t.Opcode = opMotorolaDelete
	}
	for members := range slices.Chunk(r.Members, 3) {
		t.Arguments = uint64(r.Supergroup)
		for _, member := range slices.Concat(members, members[:1], members[:1])[:3] {
			t.Arguments = t.Arguments<<16 | uint64(member)
		}
		messages = append(messages, n.tsdu(0, Address(r.Supergroup), t))
	}
	return messages
}

// GrantedGroup reads the block as an FNE does, to whom opcode 0 is a group
// voice grant whatever its MFID.
func (t TSBK) GrantedGroup() (lmr.TalkgroupID, bool) { return t.group(24), t.Opcode == 0 }
