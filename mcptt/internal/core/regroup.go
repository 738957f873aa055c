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

// RegroupKind says what a regroup joins, and by which procedure.
type RegroupKind string

// The kinds of regroup.
const (
	GroupRegroup   RegroupKind = "groups"    // with a preconfigured group, TS 23.283 §10.3.7
	UserRegroup    RegroupKind = "users"     // with a preconfigured group, TS 23.283 §10.3.8
	TemporaryGroup RegroupKind = "temporary" // TS 23.379 §10.6.2.4.1
)

// RegroupState is where a regroup is in its life.
type RegroupState string

// The states of a regroup.
const (
	Forming RegroupState = "forming"
	Active  RegroupState = "active"
	Removed RegroupState = "removed"
)

// OriginKind is the kind of party that asked for a regroup.
type OriginKind string

// The kinds of origin.
const (
	FromClient  OriginKind = "client"
	FromPartner OriginKind = "partner"
	FromConsole OriginKind = "console"
	FromAPI     OriginKind = "api"
)

// Origin is who asked for a regroup.
type Origin struct {
	Kind OriginKind `json:"kind"`
	// Name is the user's ID, the partner's domain, the link's name or the token's name.
	Name string `json:"name"`
	// Reference is the asker's own name for it, such as a console's patch.
	Reference string `json:"reference,omitempty"`
}

// Regroup joins groups, or users, into one new group.
type Regroup struct {
	ID   mc.GroupID  `json:"id"`
	Kind RegroupKind `json:"kind"`
	// Preconfigured lends its configuration. A temporary group has that of its first constituent.
	Preconfigured mc.GroupID   `json:"preconfigured,omitempty"`
	Groups        []mc.GroupID `json:"groups,omitempty"`
	Users         []mc.UserID  `json:"users,omitempty"`
	Origin        Origin       `json:"origin"`
	// Broadcast lets only Owner talk or, with no owner, the users who may regroup.
	Broadcast bool      `json:"broadcast,omitempty"`
	Owner     mc.UserID `json:"owner,omitempty"`

	State RegroupState `json:"state"`
	Since time.Time    `json:"since"`
	// Merged are the constituents whose running calls became the regroup's.
	Merged []mc.GroupID `json:"-"`
}

type regroupRecord struct {
	Regroup
	// Serial tells apart the regroups that have had one ID.
	Serial string `json:"serial"`
	// Held is set when its home is a partner to which we have given groups of ours.
	Held bool `json:"held,omitempty"`
}

type regroup struct {
	regroupRecord
	// While forming:
	awaited map[noticeTo]bool
	refusal error
	ruled   chan struct{} // has a signal once every home has accepted, or one has refused
	settled chan struct{} // closed when it is active or removed
	// session is the identity of its home's call that we were last in, and excused those who declined or left it.
	session string
	excused map[seat]bool
}

// Limits on one regroup.
const (
	maxConstituents = 256
	maxRegroupUsers = 2000
	maxRegroups     = 2000
	// tombstoneTime is how long a removed regroup is remembered, to answer late callers.
	tombstoneTime = 24 * time.Hour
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

func unique[T comparable](list []T) []T {
	seen := map[T]bool{}
	return slices.DeleteFunc(slices.Clone(list), func(item T) bool {
		repeated := seen[item]
		seen[item] = true
		return repeated
	})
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

// blame turns a failure to reach a partner into a refusal that names it.
func blame(domain mc.Domain, err error) error {
	if unanswered(err) {
		return mc.Refuse(mc.PartnerSilent, "%s does not answer", domain)
	}
	return err
}

func unanswered(err error) bool { return mc.Unreachable.Is(err) && mc.RefusalOf(err).Status == 0 }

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
	delete(c.tombstones, r.ID)
	c.emit(Event{Kind: RegroupFormed, Group: r.ID, User: r.Owner, Detail: string(r.Origin.Kind) + " " + r.Origin.Name})
	c.tellMembers(r)
}

// RemoveRegroup cancels a regroup (§16.2.3.2). Force overrides an emergency
// and, for a regroup whose home refuses or is silent, forgets it here.
func (c *Core) RemoveRegroup(ctx context.Context, id mc.GroupID, by Origin, force bool) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	n := Notice{Remove: true, ID: id}
	if by.Kind == FromClient {
		n.By = mc.UserID(by.Name)
		if user := c.users[n.By]; user == nil || !user.May(mc.AllowRegroup) {
			return mc.Refuse(mc.MayNotRemoveRegroup, "%s may not remove a regroup", n.By)
		}
	}
	r := c.settledRegroup(ctx, id)
	if !c.isHome(id) && (r != nil || c.partners[id.Domain()] != nil) {
		return c.removeElsewhere(ctx, r, n, force)
	}
	switch {
	case r == nil:
		return mc.Refuse(mc.UnknownRegroup, "there is no regroup %s", id)
	case by.Kind == FromPartner && !r.involves(mc.Domain(by.Name)):
		return mc.Refuse(mc.MayNotRemoveRegroup, "%s has no part in %s", by.Name, id)
	case !force && c.regroupInEmergency(r):
		return mc.Refuse(mc.RegroupInEmergency, "%s is in an emergency", id)
	}
	return c.remove(r)
}

func (c *Core) removeElsewhere(ctx context.Context, r *regroup, n Notice, force bool) error {
	if r != nil {
		n.Preconfigured = r.Preconfigured
	}
	err := c.checkHome(n.ID)
	if err == nil {
		err = c.askHome(ctx, n)
	}
	if r != nil && (err == nil || force || mc.UnknownRegroup.Is(err)) {
		return c.remove(r)
	}
	return err
}

// remove makes a regroup's end durable, and then ends it.
func (c *Core) remove(r *regroup) error {
	if r.State == Removed {
		return nil
	}
	record := r.regroupRecord
	record.State, record.Since = Removed, time.Now()
	stale := c.tellingsOf(r)
	if err := c.commit(append(deletions(stale), regroupTable.Put(string(r.ID), record))...); err != nil {
		return err
	}
	c.end(r, mc.Cancelled)
	c.forgetTellings(r.ID, stale)
	return nil
}

// end takes a regroup out of force and has everybody told who may know of it.
func (c *Core) end(r *regroup, reason mc.Reason) {
	if r.State == Removed {
		return
	}
	wasActive := r.State == Active
	if !wasActive && r.settled != nil {
		close(r.settled)
		r.wake()
	}
	r.State, r.Since = Removed, time.Now()
	delete(c.regroups, r.ID)
	c.entomb(r)
	c.save(regroupTable.Put(string(r.ID), r.regroupRecord))
	c.forgetEmergency(r.ID)
	if wasActive {
		c.emit(Event{Kind: RegroupRemoved, Group: r.ID, Reason: reason})
	}
	c.tellMembers(r)
	c.split(r)
}

func (c *Core) entomb(r *regroup) {
	c.tombstones[r.ID] = r
	id, serial := r.ID, r.Serial
	c.after(new(timer), time.Until(r.Since.Add(tombstoneTime)), func() {
		if old := c.tombstones[id]; old != nil && old.Serial == serial {
			delete(c.tombstones, id)
			if c.regroups[id] == nil {
				c.save(regroupTable.Delete(string(id)))
			}
		}
	})
}

// settledRegroup returns the active regroup with this ID, waiting out its formation.
func (c *Core) settledRegroup(ctx context.Context, id mc.GroupID) *regroup {
	for {
		r := c.regroups[id]
		if r == nil || r.State == Active {
			return r
		}
		if !c.wait(ctx, r.settled) {
			return nil
		}
	}
}

// regroupOf returns the regroup, forming or active, that has a group as a
// constituent. What we have only been told may be stale, so it comes last.
func (c *Core) regroupOf(g mc.GroupID) (found *regroup) {
	for _, r := range c.regroups {
		switch {
		case !slices.Contains(r.Groups, g):
		case c.binds(r, g):
			return r
		case !c.isHome(g) && (found == nil || r.Since.After(found.Since)):
			found = r
		}
	}
	return found
}

// binds reports whether this system itself has committed a constituent to the regroup.
func (c *Core) binds(r *regroup, g mc.GroupID) bool { return c.isHome(r.ID) || r.Held && c.isHome(g) }

func (c *Core) activeRegroupOf(g mc.GroupID) *regroup {
	if r := c.regroupOf(g); r != nil && r.State == Active {
		return r
	}
	return nil
}

func (r *regroup) involves(d mc.Domain) bool {
	return r.Origin.Kind == FromPartner && r.Origin.Name == string(d) || hasGroupIn(r.Groups, d) ||
		slices.ContainsFunc(r.Users, func(u mc.UserID) bool { return u.Domain() == d })
}

func hasGroupIn(groups []mc.GroupID, d mc.Domain) bool {
	return slices.ContainsFunc(groups, func(g mc.GroupID) bool { return g.Domain() == d })
}

// takesPart reports whether a member belongs to a regroup, and through which
// constituent, if any. It does so until its last affiliation to one ends (TS 23.283 §10.3.7.2.2).
func (c *Core) takesPart(cl *client, r *regroup) (via mc.GroupID, ok bool) {
	for _, g := range r.Groups {
		if c.affiliated(cl, g) && (!c.isHome(g) || c.binds(r, g)) && (via == "" || c.isHome(g) && !c.isHome(via)) {
			via = g
		}
	}
	// A radio is named for itself, not for the talkgroup whose client it shares.
	return via, via != "" || cl.owner() == cl.User && slices.Contains(r.Users, cl.User)
}

// regroupPolicy is the configuration of a regroup's calls (TS 24.379 §16.1).
func (c *Core) regroupPolicy(r *regroup) mc.Group {
	from := r.Preconfigured
	if i := slices.IndexFunc(r.Groups, func(g mc.GroupID) bool { return c.groups[g] != nil }); from == "" && i >= 0 {
		from = r.Groups[i]
	}
	policy := c.policy(from)
	if policy.Type == mc.Chat { // a regroup's members are always invited
		policy.Type, policy.KeepLastParticipant = mc.Prearranged, false
	}
	if r.Kind == TemporaryGroup {
		policy.Required = nil
	}
	policy.ID, policy.Broadcast = r.ID, r.Broadcast
	return mc.WithDefaults(policy)
}
