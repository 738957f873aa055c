package fne

import "github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/p25"

// Command is what in-call control asks for.
type Command uint8

// RejectTraffic tells a peer to stop sending.
const RejectTraffic Command = 1

// Control is an [InCallControl] payload: 6 zeros, Peer (4), Command, Destination (3), slot.
type Control struct {
	Peer        PeerID
	Command     Command
	Destination p25.Address
}

// Marshal returns the payload.
func (c Control) Marshal() []byte {
	b := append(be.AppendUint32(lead(), uint32(c.Peer)), byte(c.Command))
	return be.AppendUint32(b, uint32(c.Destination)<<8)
}

// ParseControl reads the payload.
func ParseControl(b []byte) (Control, error) {
	if err := need("in-call control", b, 15); err != nil {
		return Control{}, err
	}
	return Control{PeerID(be.Uint32(b[6:])), Command(b[10]), p25.Address(be.Uint32(b[11:]) >> 8)}, nil
}
