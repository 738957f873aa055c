package sipx

import (
	"errors"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/throttle"
)

const (
	// A request that has crossed an IMS core has about 40 headers in 4 KiB.
	maxHead    = 16 << 10
	maxHeaders = 256
	// maxDatagram is all that UDP can carry, whatever Content-Length promises.
	maxDatagram = 1<<16 - 1

	// Messages over ordinarySize that are being read or served take up at most
	// maxBulk for each owner, for all strangers together, and for UDP.
	ordinarySize = 16 << 10
	maxBulk      = 32 << 20

	// maxBacklog is the octets waiting for one peer, past which it counts as stalled.
	// While maxBacklogs wait for all together, a stranger may have only ordinarySize.
	maxBacklog  = 4 << 20
	maxBacklogs = 64 << 20

	// connectionsPerOwner is twice the clients that a user may have by default.
	connectionsPerOwner = 64

	// maxTransactions bounds the requests remembered for retransmission. Those in a
	// dialog may take as many again.
	maxTransactions = 1 << 17
)

var errNoRoom = errors.New("too many large messages are under way")

// Vouch says who has been shown to be at the far end. Until then, the request's
// connection gives way to newer ones, and shares its memory with all strangers'.
func (r *Request) Vouch(owner throttle.Owner) {
	if r.Flow.Transport != UDP {
		r.e.accepted.Vouch(r.Flow, owner)
	}
}

// Forget drops a request that has been answered, so that a stranger costs no memory
// and a forged source gets no repeats. A retransmission is served anew (RFC 3261 26.3.2.4).
func (r *Request) Forget() {
	select {
	case <-r.tx.answered:
		r.tx.fsm.Terminate()
	default:
	}
}

func (e *Endpoint) ownerOf(flow Flow) throttle.Owner {
	switch {
	case flow.Transport == UDP:
		return throttle.Owner(UDP)
	case flow.Host != "": // we chose whom to dial
		return throttle.Owner(flow.String())
	default:
		return e.accepted.Owner(flow)
	}
}

// makeRoom sets memory aside for a message.
func (e *Endpoint) makeRoom(flow Flow, size int64) (release func(), err error) {
	if size > int64(e.cfg.MaxMessageSize) {
		return nil, sip.ErrMessageTooLarge
	}
	if size <= ordinarySize {
		return func() {}, nil
	}
	release, ok := e.bulk.Hold(e.ownerOf(flow), int(size), maxBulk)
	if !ok {
		return nil, errNoRoom
	}
	return release, nil
}
