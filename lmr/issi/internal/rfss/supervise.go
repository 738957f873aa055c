package rfss

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
	"golang.org/x/sync/errgroup"

	"github.com/crosspatch-iwf/crosspatch/internal/backoff"
	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/internal/p25sip"
)

const (
	// batch bounds the REGISTERs that are outstanding together.
	batch = 16
	// gather is how early a group may be sent, to share a batch.
	gather     = 250 * time.Millisecond
	firstRetry = 500 * time.Millisecond
	// lease is the registration that we ask for, and the longest that we grant.
	lease = 24 * time.Hour
	// farewellTime bounds deregistration when the link stops.
	farewellTime = time.Second
)

// errand is one request that keeps the peer in step with us.
type errand func(*run) error

// supervise registers, refreshes and queries groups until the run ends. The
// answers are what show that the peer is up.
func (r *RFSS) supervise(run *run) {
	retry := backoff.Backoff{Min: min(firstRetry, r.cfg.Keepalive), Max: r.cfg.Keepalive}
	var probe time.Time
	for run.ctx.Err() == nil {
		errands, next := r.errands(time.Now(), probe)
		if len(errands) == 0 {
			select {
			case <-time.After(time.Until(next)):
			case <-r.wake:
			case <-run.ctx.Done():
			}
			continue
		}
		err := r.perform(run, errands)
		r.mu.Lock()
		switch {
		case run.ctx.Err() != nil:
		case err == nil:
			retry.Reset()
			probe = time.Now().Add(r.cfg.Keepalive)
		default:
			r.setState(lmr.Down, err.Error())
			probe = time.Now().Add(retry.Next())
		}
		r.mu.Unlock()
	}
}

// errands returns what is to be sent now, or else when to ask again. Once probe
// has come there is always something. It is about a group where there is one,
// as the 2010 edition has no OPTIONS.
func (r *RFSS) errands(now, probe time.Time) (errands []errand, next time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	first, next := r.survey(now, probe)
	if r.state == lmr.Up {
		for id, g := range r.leaving {
			if len(errands) < batch {
				delete(r.leaving, id)
				errands = append(errands, func(run *run) error { return r.deregister(run.ctx, run, g) })
			}
		}
	}
	var groups []*group
	switch {
	case len(errands) > 0 || now.Before(next):
	case first == nil:
		errands = append(errands, r.options)
	case r.state == lmr.Up && !now.Before(first.due):
		groups = r.dueBy(now.Add(gather))
	default:
		groups = append(groups, first)
	}
	for _, g := range groups {
		g.due = now.Add(r.cfg.Timeout) // stands if there is no answer
		errands = append(errands, func(run *run) error { return r.maintain(run, g) })
	}
	return errands, next
}

// survey ends the peer's registrations that have lapsed. It returns the group
// that is due first, and when there is next something to do. r.mu is held.
func (r *RFSS) survey(now, probe time.Time) (first *group, next time.Time) {
	next = probe
	for _, g := range r.groups {
		switch {
		case !g.home || !g.registered:
		case !now.Before(g.expires):
			r.setRegistered(g, false)
		case g.expires.Before(next):
			next = g.expires
		}
		if first == nil || byDue(g, first) < 0 {
			first = g
		}
	}
	if r.state == lmr.Up && first != nil && first.due.Before(next) {
		next = first.due
	}
	return first, next
}

// dueBy returns a batch of the groups that are due first. r.mu is held.
func (r *RFSS) dueBy(t time.Time) (groups []*group) {
	for _, g := range r.groups {
		if g.due.Before(t) {
			groups = append(groups, g)
		}
	}
	slices.SortFunc(groups, byDue)
	return groups[:min(len(groups), batch)]
}

func byDue(a, b *group) int { return cmp.Or(a.due.Compare(b.due), cmp.Compare(a.id.ID, b.id.ID)) }

// perform fails only if no errand was answered.
func (r *RFSS) perform(run *run, errands []errand) error {
	if r.cfg.Address != "" {
		ctx, cancel := context.WithTimeout(run.ctx, r.cfg.Timeout)
		defer cancel()
		// While DNS is away, the last address serves.
		if flow, err := run.sip.Resolve(ctx, r.cfg.Address); err == nil {
			r.peer.Store(&flow)
		} else if r.peer.Load() == nil {
			return err
		}
	}
	errs := make([]error, len(errands))
	var all sync.WaitGroup
	for i, e := range errands {
		all.Go(func() { errs[i] = e(run) })
	}
	all.Wait()
	if slices.Contains(errs, nil) {
		return nil
	}
	return errs[0]
}

// ask sends a request outside a call. Any answer but 503 shows that the peer is up.
func (r *RFSS) ask(ctx context.Context, run *run, req *sip.Request) (*sip.Response, error) {
	peer := r.peer.Load()
	if peer == nil {
		return nil, errors.New("no peer has made itself known")
	}
	ctx, cancel := context.WithTimeoutCause(ctx, r.cfg.Timeout, fmt.Errorf("%s does not answer", peer))
	defer cancel()
	res, err := run.sip.Do(ctx, *peer, req)
	if err != nil {
		return nil, err
	}
	if res.StatusCode == sip.StatusServiceUnavailable {
		return nil, fmt.Errorf("%s answers %s", peer, describe(res))
	}
	r.heard()
	return res, nil
}

// heard notes that the peer has sent something.
func (r *RFSS) heard() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.run != nil && r.state != lmr.Up {
		r.setState(lmr.Up, "")
		signal(r.wake)
	}
}

func (r *RFSS) options(run *run) error {
	_, err := r.ask(run.ctx, run, newRequest(sip.OPTIONS, r.cfg.Peer.URI(), r.cfg.Local.URI(), r.cfg.Peer.URI()))
	return err
}

func (r *RFSS) maintain(run *run, g *group) error {
	if g.home {
		return r.query(run, g)
	}
	r.mu.Lock()
	wasUp := r.state == lmr.Up
	r.mu.Unlock()
	res, err := r.ask(run.ctx, run, r.register(g, lease))
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	granted := expires(res)
	accepted, wait := res.IsSuccess() && granted > 0, min(granted/2, r.cfg.Refresh)
	if accepted {
		g.refusal = ""
		g.retry.Reset()
	} else {
		if g.refusal == "" {
			r.log.Warn().Uint32("talkgroup", uint32(g.id.ID)).Str("answer", describe(res)).Msg("registration refused")
		}
		g.refusal, wait = describe(res), g.retry.Next()
	}
	// A request for another registration that came meanwhile stands.
	if !wasUp || !g.due.IsZero() {
		g.due = time.Now().Add(wait)
	}
	r.setRegistered(g, accepted)
	return nil
}

// query is the home query. Its force makes the peer register a group that we
// have forgotten, and its 404 shows that the peer has forgotten one.
func (r *RFSS) query(run *run, g *group) error {
	req := newRequest(sip.REGISTER, r.cfg.Peer.URI(), g.id.URI(), g.id.URI())
	r.mu.Lock()
	before := g.expires
	if !g.registered {
		sipx.SetBody(req, p25sip.ParamsType, []byte(p25sip.ForceRegister))
	}
	r.mu.Unlock()
	res, err := r.ask(run.ctx, run, req)
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if res.StatusCode == sip.StatusNotFound && g.expires.Equal(before) {
		r.setRegistered(g, false)
	}
	g.due = time.Now().Add(r.cfg.Refresh)
	return nil
}

func (r *RFSS) register(g *group, lease time.Duration) *sip.Request {
	return newRequest(sip.REGISTER, r.cfg.Peer.URI(), g.id.URI(), g.id.URI(), r.contact(g), expiresHeader(lease))
}

func (r *RFSS) deregister(ctx context.Context, run *run, g *group) error {
	_, err := r.ask(ctx, run, r.register(g, 0))
	return err
}

// farewell deregisters groups for as long as a prompt stop allows. The rest lapse.
func (r *RFSS) farewell(run *run, groups []*group) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(run.ctx), farewellTime)
	defer cancel()
	var all errgroup.Group
	all.SetLimit(batch)
	for _, g := range groups {
		all.Go(func() error { return r.deregister(ctx, run, g) })
	}
	if err := all.Wait(); err != nil {
		r.log.Debug().Err(err).Msg("not every talkgroup was deregistered")
	}
}

// expires reads the length of a registration (RFC 3261 10.2.1.1), up to lease.
func expires(m interface {
	sip.Message
	Contact() *sip.ContactHeader
},
) time.Duration {
	text := sipx.Header(m, "Expires")
	if contact := m.Contact(); contact != nil {
		text = contact.Params.GetOr("expires", text)
	}
	seconds, err := strconv.ParseUint(strings.TrimSpace(text), 10, 32)
	if err != nil {
		return lease
	}
	return min(time.Duration(seconds)*time.Second, lease)
}
