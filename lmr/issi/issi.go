// Package issi links to a P25 system over the Inter-RF Subsystem Interface
// (TIA-102.BACA), on which the gateway appears as one more RFSS. It carries
// group registration, group calls and their push-to-talk control, in full-rate IMBE.
package issi

import (
	"context"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/internal/rfss"
)

// Link is an [lmr.Link] to one peer RFSS.
type Link struct {
	rfss *rfss.RFSS
	home func(lmr.TalkgroupID) bool
}

var _ lmr.Link = (*Link)(nil)

// New checks cfg and returns a link that has yet to open a socket.
func New(cfg Config, log zerolog.Logger) (*Link, error) {
	checked, err := cfg.check()
	if err != nil {
		return nil, err
	}
	return &Link{rfss.New(checked, log), checked.Home}, nil
}

// Run implements [lmr.Link].
func (l *Link) Run(ctx context.Context, h lmr.Handler) error { return l.rfss.Run(ctx, h) }

// Traits implements [lmr.Link]. The P25 system arbitrates on the talkgroups whose home it is,
// and registers for the rest.
func (l *Link) Traits() lmr.Traits {
	return lmr.Traits{Codec: codec.IMBE, Arbitrates: func(id lmr.TalkgroupID) bool { return !l.home(id) }, Affiliates: l.home}
}

// Carry implements [lmr.Link]. It gives the talkgroups to register with the
// peer, and those of [Config.Home] that the peer may register with us.
func (l *Link) Carry(talkgroups []lmr.TalkgroupID) { l.rfss.Carry(talkgroups) }

// Transmit implements [lmr.Link]. It sets up the group call if there is none.
// On a talkgroup homed in the P25 system it returns once the home has granted
// the floor. On one homed with us it fails with [lmr.ErrDown] unless the peer
// has registered it.
func (l *Link) Transmit(ctx context.Context, t lmr.Transmission) (lmr.Stream, error) {
	return l.rfss.Transmit(ctx, t)
}

// Status implements [lmr.Link].
func (l *Link) Status() lmr.Status { return l.rfss.Status() }
