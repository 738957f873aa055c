package fne

import "github.com/crosspatch-iwf/crosspatch/lmr"

// Talkgroup is an entry of a talkgroup list.
type Talkgroup struct {
	ID    lmr.TalkgroupID
	Slot  uint8 // for DMR: one ID may be listed once for each slot
	Gated bool  // voice passes only to and from peers with an affiliation to it
}

const (
	slotMask  = 0x03
	gatedFlag = 0x40

	radioSize       = 4
	talkgroupSize   = 5
	affiliationSize = 8

	// MaxAffiliations is how many fit one [AffiliationTable].
	MaxAffiliations = (MaxPayload - 4) / affiliationSize
)

// parseList reads a count at offset, and then that many entries of one size.
func parseList[T any](what string, b []byte, offset, size int, parse func([]byte) T) ([]T, error) {
	if err := need(what, b, offset+4); err != nil {
		return nil, err
	}
	count, b := be.Uint32(b[offset:]), b[offset+4:]
	if uint64(count) > uint64(len(b)/size) {
		return nil, malformed("%s declares %d entries and has %d", what, count, len(b)/size)
	}
	list := make([]T, count)
	for i := range list {
		list[i] = parse(b[i*size:])
	}
	return list, nil
}

// ParseRadios reads [AllowedRadios] or [BarredRadios].
func ParseRadios(b []byte) ([]lmr.UnitID, error) {
	return parseList("the radio list", b, leadSize, radioSize, func(e []byte) lmr.UnitID {
		return lmr.UnitID(be.Uint32(e))
	})
}

// MarshalRadios is the inverse of [ParseRadios].
func MarshalRadios(radios []lmr.UnitID) []byte {
	b := be.AppendUint32(lead(), uint32(len(radios)))
	for _, radio := range radios {
		b = be.AppendUint32(b, uint32(radio))
	}
	return b
}

// ParseTalkgroups reads [ActiveTalkgroups] or [InactiveTalkgroups].
func ParseTalkgroups(b []byte) ([]Talkgroup, error) {
	return parseList("the talkgroup list", b, leadSize, talkgroupSize, func(e []byte) Talkgroup {
		return Talkgroup{ID: lmr.TalkgroupID(be.Uint32(e)), Slot: e[4] & slotMask, Gated: e[4]&gatedFlag != 0}
	})
}

// MarshalTalkgroups is the inverse of [ParseTalkgroups].
func MarshalTalkgroups(talkgroups []Talkgroup) []byte {
	b := be.AppendUint32(lead(), uint32(len(talkgroups)))
	for _, tg := range talkgroups {
		flags := tg.Slot
		if tg.Gated {
			flags |= gatedFlag
		}
		b = append(be.AppendUint32(b, uint32(tg.ID)), flags)
	}
	return b
}

// ParseAffiliations reads an [AffiliationTable], whose IDs have 24 bits and a zero after each.
func ParseAffiliations(b []byte) ([]lmr.Affiliated, error) {
	return parseList("the affiliation table", b, 0, affiliationSize, func(e []byte) lmr.Affiliated {
		return lmr.Affiliated{Unit: lmr.UnitID(be.Uint32(e) >> 8), Talkgroup: lmr.TalkgroupID(be.Uint32(e[4:]) >> 8)}
	})
}

// MarshalAffiliations is the inverse of [ParseAffiliations].
func MarshalAffiliations(table []lmr.Affiliated) []byte {
	b := be.AppendUint32(nil, uint32(len(table)))
	for _, a := range table {
		b = be.AppendUint32(be.AppendUint32(b, uint32(a.Unit)<<8), uint32(a.Talkgroup)<<8)
	}
	return b
}
