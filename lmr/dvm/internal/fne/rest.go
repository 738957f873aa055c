package fne

import (
	"crypto/sha256"
	"encoding/hex"

	"github.com/crosspatch-iwf/crosspatch/lmr"
)

// The parts of the FNE's REST interface that report affiliations.
const (
	AuthPath    = "/auth"
	ReportPath  = "/report-affiliations"
	TokenHeader = "X-DVM-Auth-Token"
)

// AuthRequest is the body of PUT [AuthPath].
type AuthRequest struct {
	Auth string `json:"auth"`
}

// NewAuthRequest returns the request for a password.
func NewAuthRequest(password string) AuthRequest {
	hash := sha256.Sum256([]byte(password))
	return AuthRequest{hex.EncodeToString(hash[:])}
}

// Reply is the body of either answer.
type Reply struct {
	Status       int                `json:"status"`
	Token        string             `json:"token,omitzero"`
	Affiliations []PeerAffiliations `json:"affiliations,omitzero"`
}

// PeerAffiliations is what one peer has announced.
type PeerAffiliations struct {
	Peer         PeerID        `json:"peerId"`
	Affiliations []Affiliation `json:"affiliations"`
}

// Affiliation is a radio's talkgroup. It converts to [lmr.Affiliated].
type Affiliation struct {
	Unit      lmr.UnitID      `json:"srcId"`
	Talkgroup lmr.TalkgroupID `json:"dstId"`
}
