// Package usrp links the gateway to an analog channel by the USRP protocol, as
// AllStarLink, DVSwitch and dvmbridge speak it.
//
// The protocol has no login and nothing that must be answered. So the link is
// up unless ICMP says that the peer cannot be reached, which it finds out by
// sending an empty datagram now and then. A peer behind a firewall that drops
// datagrams silently shows as up.
package usrp

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/internal/analog"
)

// Link is a USRP channel, whose one talkgroup is [lmr.Channel].
type Link struct {
	cfg     Config
	drops   *drops.Counter
	peer    *peer
	channel *analog.Channel
	lookup  func(ctx context.Context, network, host string) ([]netip.Addr, error)
}

var _ lmr.Link = (*Link)(nil)

// New checks cfg and returns a link, which opens nothing until it runs.
func New(cfg Config, log zerolog.Logger) (*Link, error) {
	cfg, err := cfg.settle()
	if err != nil {
		return nil, err
	}
	l := &Link{cfg: cfg, drops: drops.New(log), lookup: net.DefaultResolver.LookupNetIP}
	l.peer = &peer{metadata: !cfg.NoMetadata, drops: l.drops, unreachable: make(chan error, 1)}
	l.channel = analog.NewChannel(cfg.Analog, l.peer, l.drops)
	return l, nil
}

// Run implements [lmr.Link].
func (l *Link) Run(ctx context.Context, h lmr.Handler) error {
	conn, err := listen(l.cfg.Listen)
	if err != nil {
		return fmt.Errorf("listening for USRP on %s: %w", l.cfg.Listen, err)
	}
	defer conn.Close()
	return l.channel.Run(ctx, h, func(ctx context.Context) {
		l.peer.attach(conn)
		var reader sync.WaitGroup
		reader.Go(func() { l.read(conn) })
		l.supervise(ctx, conn)
		conn.Close()
		reader.Wait()
	})
}

func listen(address string) (*net.UDPConn, error) {
	local, err := net.ResolveUDPAddr("udp", address)
	if err != nil {
		return nil, err
	}
	conn, err := net.ListenUDP("udp", local)
	if err != nil {
		return nil, err
	}
	if err := watchICMP(conn); err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

// Traits implements [lmr.Link].
func (l *Link) Traits() lmr.Traits { return analog.Traits() }

// Carry implements [lmr.Link]. The peer sends its one channel unasked.
func (l *Link) Carry([]lmr.TalkgroupID) {}

// Transmit implements [lmr.Link]. It fails with [lmr.ErrBusy] while the channel is receiving.
func (l *Link) Transmit(ctx context.Context, t lmr.Transmission) (lmr.Stream, error) {
	return l.channel.Transmit(ctx, t)
}

// Status implements [lmr.Link].
func (l *Link) Status() lmr.Status {
	status := l.channel.Status()
	if status.State == lmr.Up && status.Detail == "" && !l.peer.spoken.Load() {
		status.Detail = "the peer has sent nothing yet"
	}
	return status
}
