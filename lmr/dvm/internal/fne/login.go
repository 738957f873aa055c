package fne

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"time"
)

// Most payloads from the FNE open with this many zeros.
const leadSize = 6

func lead() []byte { return make([]byte, leadSize, 32) }

// Empty returns the payload of a ping or a closing notice.
func Empty() []byte { return []byte{0} }

// Salt is the FNE's challenge.
type Salt [4]byte

// MarshalLogin returns the payload of the first step, RPTL.
func MarshalLogin(peer PeerID) []byte { return be.AppendUint32([]byte("RPTL"), uint32(peer)) }

// MarshalAuthorisation returns the payload of the second step, RPTK.
func MarshalAuthorisation(peer PeerID, salt Salt, password string) []byte {
	hash := sha256.Sum256(append(salt[:], password...))
	return append(be.AppendUint32([]byte("RPTK"), uint32(peer)), hash[:]...)
}

// PeerClass is the role that a peer declares. R05A04 ignores it.
type PeerClass uint8

// Console is exempt from affiliation gating and takes part in the patch registry.
const Console PeerClass = 4

// PeerConfig is the third step, RPTC.
type PeerConfig struct {
	Identity     string    `json:"identity"`
	Software     string    `json:"software"`
	Conventional bool      `json:"conventionalPeer,omitempty"` // exempt from affiliation gating
	Class        PeerClass `json:"peerClass,omitempty"`
}

const configTag = "RPTC\x00\x00\x00\x00"

// Marshal returns the payload.
func (c PeerConfig) Marshal() []byte { return appendJSON([]byte(configTag), c) }

// ParsePeerConfig reads an RPTC payload.
func ParsePeerConfig(b []byte) (c PeerConfig, err error) {
	err = parseJSON("the configuration", b, len(configTag), &c)
	return c, err
}

// appendJSON serves this package's own types, none of which can fail to encode.
func appendJSON(b []byte, v any) []byte {
	text, _ := json.Marshal(v)
	return append(b, text...)
}

func parseJSON(what string, b []byte, offset int, v any) error {
	if err := need(what, b, offset); err != nil {
		return err
	}
	if err := json.Unmarshal(b[offset:], v); err != nil {
		return malformed("%s: %v", what, err)
	}
	return nil
}

// MarshalACK returns the answer to a login step. Only that to [Login] holds the salt.
func MarshalACK(step Kind, peer PeerID, salt Salt) []byte {
	b := append(be.AppendUint32(nil, uint32(peer)), 0, 0)
	switch step {
	case Login:
		b = append(b, salt[:]...)
	case Configuration:
		b = append(b, 0x80)
	}
	return append(b, 0, 0, 0, 0)
}

// ParseSalt reads the ACK of [Login].
func ParseSalt(b []byte) (Salt, error) {
	if err := need("the salt's ACK", b, leadSize+len(Salt{})); err != nil {
		return Salt{}, err
	}
	return Salt(b[leadSize:]), nil
}

// MarshalPong returns the answer to a ping.
func MarshalPong(now time.Time) []byte { return be.AppendUint64(lead(), uint64(now.UnixMilli())) }

// Reason is why the FNE sent a NAK.
type Reason uint16

// The reasons.
const (
	GeneralFailure Reason = iota
	ModeDisabled
	IllegalPacket
	Unauthorised
	WrongState
	BadConfiguration
	PeerReset
	NotInPeerList
	Full
	DuplicatePeer
)

var reasonTexts = [...]string{
	GeneralFailure:   "general failure",
	ModeDisabled:     "the mode is disabled",
	IllegalPacket:    "illegal packet",
	Unauthorised:     "wrong password, or not logged in",
	WrongState:       "login step out of order",
	BadConfiguration: "bad configuration",
	PeerReset:        "the peer was reset",
	NotInPeerList:    "the peer ID is not in the peer list",
	Full:             "no room for more peers",
	DuplicatePeer:    "the peer ID is in use",
}

func (r Reason) Error() string {
	if int(r) < len(reasonTexts) {
		return fmt.Sprintf("NAK %d: %s", uint16(r), reasonTexts[r])
	}
	return fmt.Sprintf("NAK %d", uint16(r))
}

// MarshalNAK returns a refusal.
func MarshalNAK(peer PeerID, r Reason) []byte {
	return be.AppendUint16(be.AppendUint32(lead(), uint32(peer)), uint16(r))
}

// ParseNAK reads a refusal.
func ParseNAK(b []byte) (Reason, error) {
	if err := need("the NAK", b, leadSize+6); err != nil {
		return 0, err
	}
	return Reason(be.Uint16(b[leadSize+4:])), nil
}
