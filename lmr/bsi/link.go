// Package bsi links the gateway to an analog channel behind a radio-over-IP box,
// in the manner of the Bridging Systems Interface: one standing SIP call that
// carries G.711. The link is up while that call stands; silence on it is normal.
package bsi

import (
	"context"
	"net/netip"
	"sync"

	"github.com/emiago/sipgo/sip"
	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/internal/udp"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/internal/analog"
)

// Link is a channel behind a box. Its one talkgroup is [lmr.Channel].
type Link struct {
	cfg     Config
	log     zerolog.Logger
	drops   *drops.Counter
	wire    wire
	channel *analog.Channel
}

var _ lmr.Link = (*Link)(nil)

// New checks cfg and returns a link, which opens nothing until it runs.
func New(cfg Config, log zerolog.Logger) (*Link, error) {
	cfg, err := cfg.settle()
	if err != nil {
		return nil, err
	}
	l := &Link{cfg: cfg, log: log, drops: drops.New(log)}
	l.channel = analog.NewChannel(cfg.Analog, &l.wire, l.drops)
	return l, nil
}

// agent is one run of a link.
type agent struct {
	*Link
	sip      *sipx.Endpoint
	ports    *udp.Pool
	located  chan struct{} // closed once the box's name has first been looked up
	incoming chan *call

	mu  sync.Mutex
	box sipx.Flow // as last resolved
}

// Run implements [lmr.Link].
func (l *Link) Run(ctx context.Context, h lmr.Handler) error {
	a := &agent{Link: l, located: make(chan struct{}), incoming: make(chan *call)}
	cfg := sipx.Config{
		Listen: []string{"udp://" + l.cfg.Listen, "tcp://" + l.cfg.Listen}, Handler: a.handle,
		Credentials: func(*sip.Request) (string, string) { return l.cfg.Username, l.cfg.Password },
		MaxHandlers: 64, MaxConnections: 64, Log: l.log, Drops: l.drops,
	}
	if l.cfg.Advertise.IsValid() {
		cfg.Advertise = l.cfg.Advertise.String()
	}
	var err error
	if a.sip, err = sipx.Listen(cfg); err != nil {
		return err
	}
	defer a.sip.Close()
	own, _ := netip.ParseAddr(a.sip.Addrs()[0].Host) // a listener's address is an IP address
	a.ports = udp.NewPool(own, udp.Range{First: l.cfg.FirstPort, Last: l.cfg.LastPort})
	if l.cfg.Answer {
		return l.channel.Run(ctx, h, a.keepAnswering)
	}
	return l.channel.Run(ctx, h, a.keepCalling)
}

// Traits implements [lmr.Link].
func (l *Link) Traits() lmr.Traits { return analog.Traits() }

// Carry implements [lmr.Link]. The box sends its one channel unasked.
func (l *Link) Carry([]lmr.TalkgroupID) {}

// Transmit implements [lmr.Link]. It fails with [lmr.ErrBusy] while the channel is receiving.
func (l *Link) Transmit(ctx context.Context, t lmr.Transmission) (lmr.Stream, error) {
	return l.channel.Transmit(ctx, t)
}

// Status implements [lmr.Link].
func (l *Link) Status() lmr.Status { return l.channel.Status() }
