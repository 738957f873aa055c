package rfss

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/backoff"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/internal/p25sip"
)

var errNotCarried = errors.New("the talkgroup is not carried")

// group is a carried talkgroup. [RFSS.mu] guards all but id and home.
type group struct {
	id   p25sip.Group
	home bool // we are its home

	registered bool      // we with its home, or the peer with us
	expires    time.Time // of the peer's registration
	refusal    string    // why its home would not register us
	due        time.Time // of the next REGISTER or home query; zero is urgent
	retry      backoff.Backoff

	call    *call
	dial    *dial         // our INVITE, while it is unanswered
	changed chan struct{} // closed and replaced when any of the above changes
}

func (g *group) announce() {
	close(g.changed)
	g.changed = make(chan struct{})
}

// current returns the group's call, unless that is ending.
func (g *group) current() *call {
	if g.call == nil || g.call.ctx.Err() != nil {
		return nil
	}
	return g.call
}

// probe has the group's call check that the peer still knows of it.
func (g *group) probe() {
	if g.call != nil {
		signal(g.call.probes)
	}
}

func (g *group) release(cause error) {
	if g.call != nil {
		g.call.stop(cause)
	}
	if g.dial != nil {
		g.dial.cancel(cause)
		g.dial = nil
	}
}

// Carry implements [lmr.Link].
func (r *RFSS) Carry(talkgroups []lmr.TalkgroupID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	old := r.groups
	r.groups = make(map[lmr.TalkgroupID]*group, len(talkgroups))
	for _, id := range talkgroups {
		switch {
		case id == 0 || id > p25sip.MaxTalkgroup:
			r.log.Warn().Uint32("talkgroup", uint32(id)).Msg("not carried: an ISSI talkgroup is 1 to 65535")
		case old[id] != nil:
			r.groups[id] = old[id]
		default:
			r.groups[id] = r.newGroup(id)
			delete(r.leaving, id)
		}
	}
	for id, g := range old {
		if r.groups[id] != nil {
			continue
		}
		if !g.home && r.run != nil { // its REGISTER may be on the way
			r.leaving[id] = g
		}
		g.release(errNotCarried)
		r.setRegistered(g, false)
	}
	signal(r.wake)
}

func (r *RFSS) newGroup(id lmr.TalkgroupID) *group {
	g := &group{
		id: p25sip.Group{System: r.cfg.Peer.System, ID: id}, home: r.cfg.Home(id),
		retry: backoff.Backoff{Min: firstRetry, Max: r.cfg.Refresh}, changed: make(chan struct{}),
	}
	if g.home {
		g.id.System = r.cfg.Local.System
	}
	return g
}

// setRegistered is called with r.mu held.
func (r *RFSS) setRegistered(g *group, registered bool) {
	switch {
	case !g.home || g.registered == registered:
	case registered:
		r.notify(lmr.Affiliated{Talkgroup: g.id.ID})
	default:
		r.notify(lmr.Deaffiliated{Talkgroup: g.id.ID})
		g.release(p25sip.NotRegistered)
	}
	g.registered = registered
	g.announce()
}

// Await waits until a carried talkgroup is registered and the peer is up, or until it is not registered.
// A home may take a registration before its own probe has been answered, and cannot call until then.
func (r *RFSS) Await(ctx context.Context, id lmr.TalkgroupID, registered bool) error {
	for {
		r.mu.Lock()
		g := r.groups[id]
		if g == nil {
			r.mu.Unlock()
			return fmt.Errorf("talkgroup %d: %w", id, errNotCarried)
		}
		done := g.registered == registered && (!registered || r.state == lmr.Up)
		changed, why := g.changed, cmp.Or(g.refusal, r.detail, "the peer is up")
		r.mu.Unlock()
		if done {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return fmt.Errorf("waiting on the registration of talkgroup %d (%s): %w", id, why, context.Cause(ctx))
		}
	}
}

// reregister has the group registered afresh, ahead of any other. r.mu is held.
func (r *RFSS) reregister(g *group) {
	g.due = time.Time{}
	signal(r.wake)
}
