package core

import (
	"cmp"
	"context"
	"crypto/rand"
	"slices"
	"strings"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// CreateRegroup forms a regroup, wholly or not at all (TS 24.379 §16.2.3.1).
// With dryRun it only says what this system would refuse.
func (c *Core) CreateRegroup(ctx context.Context, want Regroup, dryRun bool) (Regroup, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	want.ID = cmp.Or(want.ID, mc.GroupID("sip:regroup-"+strings.ToLower(rand.Text()[:8])+"@"+string(c.Domain)))
	want.Groups, want.Users = unique(want.Groups), unique(want.Users)
	want.Broadcast = want.Broadcast || c.policy(want.Preconfigured).Broadcast
	want.State, want.Since = Forming, time.Now()
	err := c.checkRegroup(want)
	switch {
	case dryRun:
		return want, err
	case err != nil:
	case c.isHome(want.ID):
		want, err = c.form(want)
	default:
		want.State = Active
		err = c.askHome(ctx, Notice{ID: want.ID, Preconfigured: want.Preconfigured, Groups: want.Groups, Users: want.Users, By: want.Owner})
	}
	if err != nil {
		c.reportRefusal(want, err)
	}
	return want, err
}

func (c *Core) reportRefusal(r Regroup, err error) {
	refusal := mc.RefusalOf(err)
	c.emit(Event{Kind: RegroupRefused, Group: r.ID, User: r.Owner, Reason: refusal.Reason, Detail: refusal.Detail})
}

// askHome passes a request on to the controlling function of a regroup homed in a partner (§16.2.2.2).
func (c *Core) askHome(ctx context.Context, n Notice) (err error) {
	// The home may itself wait for a third system.
	ctx, cancel := context.WithTimeout(ctx, 2*c.PartnerTimeout)
	defer cancel()
	n.From = Participating
	c.unlocked(func() { err = c.network.Notify(ctx, Address{Partner: n.ID.Domain(), Role: Controlling}, n) })
	return blame(n.ID.Domain(), err)
}

// form reserves the constituents, asks every other home, and then makes the regroup active or rolls it back.
func (c *Core) form(want Regroup) (Regroup, error) {
	r := c.reserve(want)
	for _, g := range r.Groups {
		if !c.isHome(g) {
			r.awaited[noticeTo{g.Domain(), NonControlling}] = true
		}
	}
	for _, user := range r.Users {
		if user.Domain() != c.Domain {
			r.awaited[noticeTo{user.Domain(), Participating}] = true
		}
	}
	var err error
	if len(r.awaited) > 0 {
		err = c.consult(r)
	}
	if err == nil {
		err = c.activate(r)
	}
	if err != nil {
		c.end(r, mc.RefusalOf(err).Reason)
		c.flush()
		return want, err
	}
	c.mergeAtHome(r)
	return r.Regroup, nil
}

func (c *Core) reserve(want Regroup) *regroup {
	r := &regroup{
		regroupRecord: regroupRecord{Regroup: want, Serial: rand.Text()},
		awaited:       map[noticeTo]bool{}, ruled: make(chan struct{}, 1), settled: make(chan struct{}),
	}
	c.regroups[r.ID] = r
	return r
}

// consult waits for the other homes. The asker's going away does not stop it,
// so that the outcome never depends on who was still listening.
func (c *Core) consult(r *regroup) error {
	if err := c.commit(regroupTable.Put(string(r.ID), r.regroupRecord)); err != nil {
		return err
	}
	c.tellPartners()
	ctx, cancel := context.WithTimeout(c.ctx, c.PartnerTimeout)
	defer cancel()
	c.wait(ctx, r.ruled)
	for to := range r.awaited {
		if r.refusal == nil && r.State == Forming {
			r.refusal = mc.Refuse(mc.PartnerSilent, "%s did not answer within %v", to.partner, c.PartnerTimeout)
		}
	}
	return r.refusal
}

// rule takes one home's answer to a regroup of ours.
func (c *Core) rule(r *regroup, from noticeTo, refusal *mc.Refusal) {
	switch {
	case r.State == Active && refusal != nil && from.role == NonControlling && !mc.Passing(refusal):
		c.end(r, refusal.Reason) // it has lost the regroup and will not take it again
	case r.State != Forming || r.refusal != nil:
	case refusal != nil:
		// §16.2.3.1 has 480, and TS 23.283 §10.3.7.4 wants the reason passed on.
		r.refusal = &mc.Refusal{Reason: refusal.Reason, Code: refusal.Code, Status: 480, Detail: string(from.partner) + " refused: " + cmp.Or(refusal.Detail, string(refusal.Reason))}
		r.wake()
	default:
		if delete(r.awaited, from); len(r.awaited) == 0 {
			r.wake()
		}
	}
}

func (r *regroup) wake() {
	select {
	case r.ruled <- struct{}{}:
	default:
	}
}

// activate makes a forming regroup durable, and then tells its members.
func (c *Core) activate(r *regroup) error {
	if err := c.checkStillForming(r); err != nil {
		return err
	}
	record := r.regroupRecord
	record.State = Active
	if err := cmp.Or(c.commit(regroupTable.Put(string(r.ID), record)), c.checkStillForming(r)); err != nil {
		return err
	}
	c.begin(r)
	return nil
}

// checkStillForming looks for what has come in the way while the lock was let go.
func (c *Core) checkStillForming(r *regroup) error {
	switch i := slices.IndexFunc(r.Groups, c.inEmergency); {
	case r.State != Forming:
		return mc.Refuse(mc.RegroupCancelled, "%s was removed while it formed", r.ID)
	case i >= 0:
		return mc.Refuse(mc.GroupInEmergency, "%s is in an emergency", r.Groups[i])
	default:
		return r.refusal
	}
}

// begin puts a regroup in force.
func (c *Core) begin(r *regroup) {
	r.State = Active
	close(r.settled)
	c.dropTombstone(r.ID)
	c.emit(Event{Kind: RegroupFormed, Group: r.ID, User: r.Owner, By: r.Origin})
	c.tellMembers(r)
}
