// Package rfss is one end of an ISSI: it registers groups, sets up their calls
// and carries their speech, as the home of some and a serving RFSS for the rest.
// The link and its simulator are each one of these.
package rfss

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/internal/udp"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/internal/p25sip"
)

// ErrCrash stops the RFSS without a word to its peer, when it is the cause that ends Run's context.
var ErrCrash = errors.New("the RFSS crashed")

var errStopped = errors.New("the link is not running")

// The usual values of [Config].
const (
	DefaultPriority  = 4
	DefaultHangTime  = 30 * time.Second
	DefaultHeartbeat = 10 * time.Second
	DefaultKeepalive = 10 * time.Second
	DefaultRefresh   = time.Minute
	DefaultTimeout   = 4 * time.Second
)

// Config has been checked and filled in by its maker. See issi.Config for the meanings.
type Config struct {
	// Address is the peer's. If it is empty, the peer is whoever sends first.
	Address      string
	Listen       string
	Local, Peer  p25sip.RFSS
	Home         func(lmr.TalkgroupID) bool
	MediaAddress netip.Addr // zero for that of Listen
	Ports        udp.Range
	Confirmed    bool
	Priority     int

	Heartbeat, HangTime, Keepalive, Refresh, Timeout time.Duration

	// Delay, if set, says how long to make the request at hand wait.
	Delay func(lmr.TalkgroupID) time.Duration
	// Listening, if set, is told the SIP address once Run has it.
	Listening func(netip.AddrPort)
}

// RFSS has the methods of an [lmr.Link] but for Traits.
type RFSS struct {
	cfg   Config
	log   zerolog.Logger
	drops *drops.Counter
	peer  atomic.Pointer[sipx.Flow] // nil until its address is known
	wake  chan struct{}             // for supervise
	news  chan struct{}             // for announce

	mu      sync.Mutex
	listen  string // once bound, the same for every run
	run     *run   // nil unless Run is serving
	state   lmr.State
	detail  string
	groups  map[lmr.TalkgroupID]*group
	leaving map[lmr.TalkgroupID]*group // no longer carried, and yet to be deregistered
	events  []lmr.Event
}

// run is what lasts as long as one call of Run.
type run struct {
	ctx     context.Context
	sip     *sipx.Endpoint
	ports   *udp.Pool
	handler lmr.Handler
	calls   sync.WaitGroup
}

// New returns an RFSS that carries no talkgroup.
func New(cfg Config, log zerolog.Logger) *RFSS {
	return &RFSS{
		cfg: cfg, listen: cfg.Listen, log: log, drops: drops.New(log),
		wake: make(chan struct{}, 1), news: make(chan struct{}, 1),
		state: lmr.Down, detail: errStopped.Error(),
		groups: map[lmr.TalkgroupID]*group{}, leaving: map[lmr.TalkgroupID]*group{},
	}
}

// Run implements [lmr.Link].
func (r *RFSS) Run(ctx context.Context, h lmr.Handler) error {
	run, err := r.start(ctx, h)
	if err != nil {
		return err
	}
	stopped := make(chan struct{})
	var announcer sync.WaitGroup
	announcer.Go(func() { r.announce(h, stopped) })
	r.supervise(run)

	r.mu.Lock()
	r.run = nil
	registered := slices.Collect(maps.Values(r.leaving))
	clear(r.leaving)
	for _, g := range r.groups {
		if g.registered && !g.home {
			registered = append(registered, g)
		}
		r.setRegistered(g, false)
	}
	r.setState(lmr.Down, errStopped.Error())
	r.mu.Unlock()

	run.calls.Wait()
	if !errors.Is(context.Cause(ctx), ErrCrash) {
		r.farewell(run, registered)
	}
	_ = run.sip.Close() // always nil
	close(stopped)
	announcer.Wait()
	return nil
}

func (r *RFSS) start(ctx context.Context, h lmr.Handler) (*run, error) {
	// Requests wait on the lock until there is a run to serve them.
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.run != nil {
		return nil, errors.New("the link is already running")
	}
	advertise := r.cfg.Local.Host()
	if listen, _ := sipx.ParseAddress(r.listen); listen.Port == 5060 { // Listen reports a bad address
		advertise += ":0" // equipment leaves the usual port out
	}
	endpoint, err := sipx.Listen(sipx.Config{
		Listen: []string{r.listen}, Advertise: advertise,
		Screen: r.screen, Handler: r.serve, Log: r.log, Drops: r.drops,
	})
	if err != nil {
		return nil, err
	}
	bound := endpoint.Addrs()[0]
	local := netip.AddrPortFrom(netip.MustParseAddr(bound.Host), bound.Port)
	media := r.cfg.MediaAddress
	if !media.IsValid() {
		media = local.Addr()
	}
	r.run = &run{ctx: ctx, sip: endpoint, ports: udp.NewPool(media, r.cfg.Ports), handler: h}
	r.listen, r.detail = local.String(), "the peer has not answered yet"
	if r.cfg.Listening != nil {
		r.cfg.Listening(local)
	}
	return r.run, nil
}

// screen admits only the peer's datagrams. Answers go to its configured port,
// since equipment sends from a port on which it does not listen.
func (r *RFSS) screen(flow sipx.Flow) (sipx.Flow, bool) {
	if first := flow; r.cfg.Address == "" && r.peer.CompareAndSwap(nil, &first) {
		signal(r.wake)
	}
	peer := r.peer.Load()
	if peer == nil || peer.Remote.Addr() != flow.Remote.Addr() {
		return flow, false
	}
	flow.Remote = peer.Remote
	return flow, true
}

// Status implements [lmr.Link].
func (r *RFSS) Status() lmr.Status {
	r.mu.Lock()
	defer r.mu.Unlock()
	status := lmr.Status{State: r.state, Detail: r.detail, Drops: r.drops.Totals()}
	var refused []lmr.TalkgroupID
	for id, g := range r.groups {
		if g.refusal != "" {
			refused = append(refused, id)
		}
	}
	if r.state == lmr.Up && len(refused) > 0 {
		first := slices.Min(refused)
		status.Detail = fmt.Sprintf("%d of %d talkgroups are not registered; %d: %s",
			len(refused), len(r.groups), first, r.groups[first].refusal)
	}
	return status
}

// setState is called with r.mu held. Whatever the peer knew before it came up may be forgotten.
func (r *RFSS) setState(state lmr.State, detail string) {
	if state == r.state && detail == r.detail {
		return
	}
	r.state, r.detail = state, detail
	r.log.Info().Str("state", string(state)).Str("detail", detail).Msg("ISSI link")
	r.notify(lmr.StateChanged{State: state, Detail: detail})
	for _, g := range r.groups {
		g.due, g.refusal = time.Time{}, ""
		switch {
		case !g.home:
			g.registered = false
		case g.registered && state == lmr.Up:
			r.notify(lmr.Affiliated{Talkgroup: g.id.ID})
		}
		g.probe()
		g.announce()
	}
}

// notify queues an event, with r.mu held. The handler gets it with no lock held, and in order.
func (r *RFSS) notify(e lmr.Event) {
	r.events = append(r.events, e)
	signal(r.news)
}

func (r *RFSS) announce(h lmr.Handler, stopped <-chan struct{}) {
	for last := false; !last; {
		select {
		case <-r.news:
		case <-stopped:
			last = true
		}
		r.mu.Lock()
		events := r.events
		r.events = nil
		r.mu.Unlock()
		for _, e := range events {
			h.Notify(e)
		}
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func down(cause error) error { return fmt.Errorf("%w: %w", lmr.ErrDown, cause) }
