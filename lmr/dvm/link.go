// Package dvm links the gateway to a DVM network as a peer of its FNE, and
// carries P25 voice, affiliations, alarms and console patches.
//
// DVM's authors disclaim public-safety use of DVM. This link is for labs and
// for networks where no life depends on it.
package dvm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/backoff"
	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/fne"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/p25"
)

// Link is a connection to one FNE.
type Link struct {
	cfg   Config
	log   zerolog.Logger
	wire  fne.Wire
	drops *drops.Counter
	dial  dialer

	// changed wakes the session when carried or published has been replaced.
	changed chan struct{}

	// These outlast a session, and belong to Run's goroutine.
	patches  *patchSet
	sequence uint32 // of the last publication

	mu        sync.Mutex
	running   bool
	session   *session // nil while down
	whyDown   string
	troubles  map[trouble]string
	carried   []lmr.TalkgroupID // sorted
	published []fne.Patch
}

var (
	_ lmr.Link      = (*Link)(nil)
	_ lmr.Publisher = (*Link)(nil)
	_ lmr.Restorer  = (*Link)(nil)
	_ lmr.Alarmer   = (*Link)(nil)
)

// trouble is something that can be amiss while the link is up.
type trouble uint8

const (
	modeTrouble trouble = iota
	registryTrouble
	publishTrouble
	restTrouble
)

var errStopped = errors.New("not running")

// New checks cfg and returns a link that is down until Run.
func New(cfg Config, log zerolog.Logger) (*Link, error) {
	cfg = cfg.withDefaults()
	if err := cfg.check(); err != nil {
		return nil, err
	}
	wire, err := fne.NewWire(cfg.Key)
	if err != nil {
		return nil, err
	}
	return &Link{
		cfg:      cfg,
		log:      log,
		wire:     wire,
		drops:    drops.New(log),
		dial:     udpDialer(cfg.Address),
		changed:  make(chan struct{}, 1),
		patches:  newPatchSet(),
		whyDown:  errStopped.Error(),
		troubles: map[trouble]string{},
	}, nil
}

// Run implements [lmr.Link].
func (l *Link) Run(ctx context.Context, h lmr.Handler) error {
	l.mu.Lock()
	already := l.running
	if !already {
		l.running, l.whyDown = true, "logging in"
	}
	l.mu.Unlock()
	if already {
		return errors.New("the link is already running")
	}

	retry := backoff.Backoff{Min: l.cfg.PingInterval / 5, Max: 4 * l.cfg.PingInterval}
	for ctx.Err() == nil {
		if answered := l.attempt(ctx, h); answered {
			retry.Reset()
		}
		retry.Wait(ctx)
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	l.running, l.whyDown = false, errStopped.Error()
	return nil
}

// attempt logs in and serves until the login is lost. It reports whether the FNE ever answered a ping.
func (l *Link) attempt(ctx context.Context, h lmr.Handler) (answered bool) {
	sock, err := l.open(ctx)
	if err != nil {
		l.setDown(ctx, h, err)
		return false
	}
	defer sock.close()
	early, err := login(ctx, sock, l.cfg)
	if err != nil {
		l.setDown(ctx, h, err)
		return false
	}

	s := newSession(l, sock, h)
	l.setUp(s)
	l.setDown(ctx, h, s.serve(ctx, early))
	s.endCalls()
	// Not after a failure: the ID may by now be another node's, whom this would log out.
	if ctx.Err() != nil {
		sock.send(fne.PeerClosing, fne.Empty())
	}
	return s.answered
}

func (l *Link) setUp(s *session) {
	l.mu.Lock()
	l.session, l.whyDown = s, ""
	clear(l.troubles)
	l.mu.Unlock()
	l.log.Info().Stringer("fne", s.sock.fne).Msg("link up")
	s.handler.Notify(lmr.StateChanged{State: lmr.Up})
}

func (l *Link) setDown(ctx context.Context, h lmr.Handler, why error) {
	level := zerolog.WarnLevel
	if ctx.Err() != nil {
		why, level = errStopped, zerolog.InfoLevel
	}
	l.mu.Lock()
	wasUp, news := l.session != nil, l.whyDown != why.Error()
	l.session, l.whyDown = nil, why.Error()
	l.mu.Unlock()
	if news {
		l.log.WithLevel(level).Err(why).Msg("link down")
	}
	if wasUp {
		h.Notify(lmr.StateChanged{State: lmr.Down, Detail: why.Error()})
	}
}

// setTrouble records what is amiss. An empty text says that it is mended.
func (l *Link) setTrouble(t trouble, text string) {
	l.mu.Lock()
	news := text != "" && l.troubles[t] != text
	if l.troubles[t] = text; text == "" {
		delete(l.troubles, t)
	}
	l.mu.Unlock()
	if news {
		l.log.Warn().Str("detail", text).Msg("link impaired")
	}
}

// Status implements [lmr.Link].
func (l *Link) Status() lmr.Status {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.session == nil {
		return lmr.Status{State: lmr.Down, Detail: l.whyDown, Drops: l.drops.Totals()}
	}
	detail := strings.Join(slices.Sorted(maps.Values(l.troubles)), "; ")
	return lmr.Status{State: lmr.Up, Detail: detail, Drops: l.drops.Totals()}
}

// Traits implements [lmr.Link]. An FNE grants nothing, so it never arbitrates.
func (*Link) Traits() lmr.Traits { return lmr.Traits{Codec: codec.IMBE, UnitToUnit: true} }

// Carry implements [lmr.Link]. The link affiliates to those of the talkgroups
// that need it. It reports transmissions on any talkgroup.
func (l *Link) Carry(talkgroups []lmr.TalkgroupID) {
	carried := slices.Compact(slices.Sorted(slices.Values(talkgroups)))
	l.change(func() { l.carried = carried })
}

// Publish implements [lmr.Publisher].
func (l *Link) Publish(patches []lmr.Patch) {
	published := make([]fne.Patch, len(patches))
	for i, p := range patches {
		published[i] = fne.NewPatch(cmp.Or(p.Name, p.Key), l.cfg.Identity, p.OneWay, p.Talkgroups)
	}
	l.change(func() { l.published = published })
}

func (l *Link) change(apply func()) {
	l.mu.Lock()
	apply()
	l.mu.Unlock()
	select {
	case l.changed <- struct{}{}:
	default:
	}
}

// wanted returns what Carry and Publish were last given. The slices are never altered.
func (l *Link) wanted() ([]lmr.TalkgroupID, []fne.Patch) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.carried, l.published
}

// Restore implements [lmr.Restorer]. It does nothing while the link runs.
func (l *Link) Restore(patches []lmr.Patch) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.running {
		l.patches.supergroups.restore(patches)
	}
}

// Transmit implements [lmr.Link]. The FNE acknowledges nothing, so it returns
// as soon as the grant demand is sent.
func (l *Link) Transmit(ctx context.Context, t lmr.Transmission) (lmr.Stream, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	t.Source = cmp.Or(t.Source, l.cfg.RadioID)
	call, err := p25.NewCall(l.cfg.network(), t)
	if err != nil {
		return nil, err
	}
	s, err := l.current()
	if err != nil {
		return nil, err
	}
	if err := s.lists.permit(t); err != nil {
		return nil, err
	}
	return transmit(s.sock, s.floor, t, call)
}

// Alarm implements [lmr.Alarmer]. DVM has no message that cancels one.
func (l *Link) Alarm(a lmr.Alarm) error {
	a.Unit = cmp.Or(a.Unit, l.cfg.RadioID)
	switch {
	case a.Cancel:
		return fmt.Errorf("%w: DVM cannot cancel an alarm", lmr.ErrUnsupported)
	case a.Unit > p25.MaxUnit || a.Talkgroup > p25.MaxTalkgroup:
		return fmt.Errorf("%w: radio %d or talkgroup %d is too large for P25", lmr.ErrUnsupported, a.Unit, a.Talkgroup)
	}
	s, err := l.current()
	if err != nil {
		return err
	}
	if err := s.lists.permit(lmr.Transmission{Source: a.Unit}); err != nil {
		return err
	}
	s.sock.sendP25(fne.NewStreamID(), fne.NoSeq, l.cfg.network().Alarm(a.Unit, a.Talkgroup))
	return nil
}

func (l *Link) current() (*session, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.session == nil {
		return nil, fmt.Errorf("%w: %s", lmr.ErrDown, l.whyDown)
	}
	return l.session, nil
}
