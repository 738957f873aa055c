package fne

import "github.com/crosspatch-iwf/crosspatch/lmr"

// RegistryType says what a [PatchStatus] message is for.
type RegistryType string

// The types of [RegistryMessage].
const (
	Request  RegistryType = "request"
	Publish  RegistryType = "publish"
	Registry RegistryType = "registry"
)

// RegistryMessage is a [PatchStatus] payload: 11 zeros, then JSON. The FNE's
// registry repeats Peers in two other arrangements, which are not needed.
type RegistryMessage struct {
	Type RegistryType `json:"type"`

	Sequence   uint32  `json:"sequence,omitzero"`
	TTLSeconds int     `json:"ttlSeconds,omitzero"`
	Patches    []Patch `json:"patches,omitzero"` // empty, but not nil, releases all

	Revision uint64        `json:"revision,omitzero"`
	Peers    []PeerPatches `json:"peers,omitzero"`
}

// PeerPatches is what one console has published.
type PeerPatches struct {
	Peer    PeerID  `json:"peerId"`
	Patches []Patch `json:"patches"`
}

// Patch is one console patch. In a one-way patch the first member is the source.
type Patch struct {
	ID      string   `json:"patchId"`
	Active  bool     `json:"active"`
	OneWay  bool     `json:"oneWay"`
	Members []Member `json:"members"`
}

// Member is a talkgroup in a patch.
type Member struct {
	System    string          `json:"system"` // the console's own label for an FNE
	Mode      string          `json:"mode"`
	Talkgroup lmr.TalkgroupID `json:"tgid"`
	Slot      uint8           `json:"slot"`
}

// ModeP25 is the Mode of a P25 talkgroup.
const ModeP25 = "p25"

const registryLead = 11

// NewPatch returns an active patch of P25 talkgroups.
func NewPatch(id, system string, oneWay bool, talkgroups []lmr.TalkgroupID) Patch {
	p := Patch{ID: id, Active: true, OneWay: oneWay, Members: make([]Member, len(talkgroups))}
	for i, tg := range talkgroups {
		p.Members[i] = Member{System: system, Mode: ModeP25, Talkgroup: tg}
	}
	return p
}

// RegistrySize estimates, from a captured registry, the bytes that the patch
// adds to the FNE's one datagram. A registry above [MaxPayload] is never sent.
func (p Patch) RegistrySize() int {
	const perPatch, perMember = 230, 400
	size := perPatch + 2*len(p.ID)
	for _, m := range p.Members {
		size += perMember + len(p.ID) + 3*len(m.System)
	}
	return size
}

// Marshal returns the payload.
func (m RegistryMessage) Marshal() []byte { return appendJSON(make([]byte, registryLead), m) }

// ParseRegistryMessage reads the payload.
func ParseRegistryMessage(b []byte) (m RegistryMessage, err error) {
	if err = parseJSON("the patch status", b, registryLead, &m); err != nil {
		return m, err
	}
	// Read as empty, such a registry would release every patch.
	if m.Type == Registry && m.Peers == nil {
		return m, malformed("the registry has no list of peers")
	}
	return m, nil
}
