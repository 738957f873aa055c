package core

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// told is a regroup of which a peer has been, or may have been, told. It is
// recorded before the notice leaves, so that the removal follows even if the
// acknowledgement is lost.
type told struct {
	Serial        string     `json:"serial"`
	Preconfigured mc.GroupID `json:"preconfigured,omitempty"`
	Acknowledged  bool       `json:"acknowledged,omitempty"`
}

// afterRefusal lets a refusal reach the caller ahead of the notice that explains it.
const afterRefusal = 50 * time.Millisecond

func (r *regroup) told() told { return told{Serial: r.Serial, Preconfigured: r.Preconfigured} }

func (r *regroup) notice() Notice {
	return Notice{ID: r.ID, Preconfigured: r.Preconfigured, Groups: r.Groups, By: r.Owner}
}

// tellMembers has everybody told who should, or no longer should, know of a regroup.
func (c *Core) tellMembers(r *regroup) {
	for _, g := range r.Groups {
		for cl := range c.affiliates[g] {
			if cl.Kind == SIPMember {
				c.tellClient(cl)
			}
		}
	}
	c.tellUsers(r.Users)
	c.tellPartners()
}

func (c *Core) tellUsers(users []mc.UserID) {
	for _, user := range users {
		for _, cl := range c.clients[user] {
			if cl.Kind == SIPMember {
				c.tellClient(cl)
			}
		}
	}
}

// tellClient brings a member's knowledge of regroups up to date. A gateway watches events instead.
func (c *Core) tellClient(cl *client) {
	switch cl.Kind {
	case SIPMember:
		c.pursue(&cl.notices, func() errand { return c.nextClientNotice(cl) })
	case PartnerMember:
		if p := c.partners[cl.User.Domain()]; p != nil {
			c.tellPartner(p)
		}
	}
}

// shouldKnow reports whether a client is told of a regroup. It learns of a
// temporary group from its group documents and from the call itself.
func (c *Core) shouldKnow(cl *client, r *regroup) bool {
	if r == nil || r.State != Active || r.Kind == TemporaryGroup {
		return false
	}
	_, ok := c.takesPart(cl, r)
	return ok
}

func (c *Core) nextClientNotice(cl *client) errand {
	if cl.removed {
		return nil
	}
	for id, t := range cl.Told {
		if r := c.regroups[id]; !c.shouldKnow(cl, r) || r.Serial != t.Serial {
			return c.sendToClient(cl, Notice{Remove: true, ID: id, Preconfigured: t.Preconfigured}, t)
		}
	}
	for id, r := range c.regroups {
		if t, known := cl.Told[id]; !t.Acknowledged && c.shouldKnow(cl, r) {
			if !known {
				c.setTold(cl, id, r.told())
			}
			return c.sendToClient(cl, r.notice(), r.told())
		}
	}
	return nil
}

func (c *Core) sendToClient(cl *client, n Notice, t told) errand {
	n.From = Participating
	return func(ctx context.Context) (err error) {
		if t.Acknowledged { // it may act on the removal and fail to say so
			t.Acknowledged = false
			c.setTold(cl, n.ID, t)
		}
		c.flush()
		to := cl.address()
		c.unlocked(func() { err = c.network.Notify(ctx, to, n) })
		switch {
		case err != nil:
			c.Log.Debug().Str("user", string(cl.User)).Str("group", string(n.ID)).Err(err).Msg("regroup notice not acknowledged")
		case cl.notices.hurried:
		case n.Remove:
			c.setTold(cl, n.ID, told{})
		default:
			t.Acknowledged = true
			c.setTold(cl, n.ID, t)
		}
		return err
	}
}

func (c *Core) setTold(cl *client, id mc.GroupID, t told) {
	all := map[mc.GroupID]told{}
	maps.Copy(all, cl.Told)
	if all[id] = t; t == (told{}) {
		delete(all, id)
	}
	cl.Told = all
	c.saveClient(cl)
}

// remind sends again the notice that a refused caller has evidently missed
// (TS 23.283 §10.3.7.5.1, §10.3.7.6.1).
func (c *Core) remind(cl *client, r *regroup) {
	c.after(new(timer), afterRefusal, func() {
		current := c.regroups[r.ID]
		if r.Kind == TemporaryGroup || current != nil && current != r {
			return
		}
		switch p := c.partners[cl.User.Domain()]; {
		case cl.Kind == PartnerMember && p != nil:
			c.remindPartner(p, cl.User, r)
		case cl.Kind == SIPMember && (r.State == Removed || c.shouldKnow(cl, r)):
			if t, known := cl.Told[r.ID]; !known || t.Serial == r.Serial {
				c.setTold(cl, r.ID, r.told())
			}
			cl.notices.hurry()
			c.tellClient(cl)
		}
	})
}

type noticeTo struct {
	partner mc.Domain
	role    Role
}

type noticeKey struct {
	role Role
	id   mc.GroupID
}

// partnerNotice is what one function of a partner has been told of one regroup.
type partnerNotice struct {
	told
	Partner mc.Domain    `json:"partner"`
	Role    Role         `json:"role"`
	ID      mc.GroupID   `json:"id"`
	Groups  []mc.GroupID `json:"groups,omitempty"`
	// Users have been named to its participating function.
	Users   []mc.UserID `json:"users,omitempty"`
	missing []mc.UserID // of those, the ones who have shown that they do not know
	sent    bool        // a creation has left, and may have been acted on
}

func (n *partnerNotice) storeKey() string {
	return string(n.Partner) + " " + string(n.Role) + " " + string(n.ID)
}

func (c *Core) tellPartners() {
	for _, p := range c.partners {
		c.tellPartner(p)
	}
}

func (c *Core) tellPartner(p *partner) {
	c.pursue(&p.notices, func() errand { return c.nextPartnerNotice(p) })
}

func (c *Core) remindPartner(p *partner, user mc.UserID, r *regroup) {
	n := c.noticeFor(p, Participating, r)
	n.Users, n.missing = with(n.Users, user), with(n.missing, user)
	p.notices.backoff.Reset()
	c.tellPartner(p)
}

func (c *Core) noticeFor(p *partner, role Role, r *regroup) *partnerNotice {
	key := noticeKey{role, r.ID}
	if p.told[key] == nil {
		p.told[key] = &partnerNotice{told: r.told(), Partner: p.Domain, Role: role, ID: r.ID, Groups: r.Groups}
	}
	return p.told[key]
}

// nextPartnerNotice sends removals first, so that a partner has let go of a
// group before it is asked for that group again, and then what somebody waits for.
func (c *Core) nextPartnerNotice(p *partner) errand {
	if c.partners[p.Domain] != p {
		return nil
	}
	for _, role := range []Role{NonControlling, Participating} {
		for key, n := range p.told {
			if r := c.regroups[key.id]; key.role == role && (r == nil || r.Serial != n.Serial) {
				return c.sendRemoval(p, n)
			}
		}
	}
	for _, r := range c.regroups {
		if n := p.told[noticeKey{NonControlling, r.ID}]; c.isHome(r.ID) && hasGroupIn(r.Groups, p.Domain) && (n == nil || !n.Acknowledged) && r.refusal == nil {
			return c.sendCreation(p, r, NonControlling, nil)
		}
	}
	for _, r := range c.regroups {
		if users := c.untold(p, r); len(users) > 0 && r.refusal == nil {
			return c.sendCreation(p, r, Participating, users)
		}
	}
	return nil
}

// usersPerNotice keeps a notice within one UDP datagram.
const usersPerNotice = 200

// untold returns users of a partner who take part in a regroup through us and have not been named to it.
func (c *Core) untold(p *partner, r *regroup) []mc.UserID {
	members := map[mc.UserID]bool{}
	for _, user := range r.Users {
		if c.isHome(r.ID) && user.Domain() == p.Domain {
			members[user] = true
		}
	}
	for _, g := range r.Groups {
		for cl := range c.affiliates[g] {
			if cl.User.Domain() == p.Domain && r.State == Active && r.Kind != TemporaryGroup && c.binds(r, g) {
				members[cl.User] = true
			}
		}
	}
	if n := p.told[noticeKey{Participating, r.ID}]; n != nil && n.Acknowledged {
		for _, user := range n.Users {
			if !members[user] {
				n.missing = with(n.missing, user) // named again should it return
			} else if !slices.Contains(n.missing, user) {
				delete(members, user)
			}
		}
	} else if n != nil { // start again, keeping everybody for the removal
		n.missing, n.Acknowledged = n.Users, true
	}
	users := slices.Sorted(maps.Keys(members))
	return users[:min(len(users), usersPerNotice)]
}

func (c *Core) sendCreation(p *partner, r *regroup, role Role, users []mc.UserID) errand {
	n := c.noticeFor(p, role, r)
	n.Users, n.missing = unique(slices.Concat(n.Users, users)), unique(slices.Concat(n.missing, users))
	notice := r.notice()
	notice.Users, notice.From = users, c.roleIn(r)
	return func(ctx context.Context) error {
		repeated := n.sent
		err := c.commit(noticeTable.Put(n.storeKey(), *n))
		if err == nil {
			n.sent = true
			c.unlocked(func() { err = c.network.Notify(ctx, Address{Partner: p.Domain, Role: role}, notice) })
		}
		var refusal *mc.Refusal
		if err != nil {
			if refusal = mc.RefusalOf(err); mc.Passing(err) && (refusal.Status == 0 || r.State != Forming) {
				return err
			}
		}
		n.Acknowledged = true
		n.missing = slices.DeleteFunc(slices.Clone(n.missing), func(u mc.UserID) bool { return slices.Contains(users, u) })
		if refusal != nil && role == NonControlling && !mc.Passing(err) && !repeated {
			c.forgetNotice(p, n) // it holds nothing to roll back
		}
		if c.isHome(r.ID) && (refusal != nil || role == NonControlling || len(c.untold(p, r)) == 0) {
			c.rule(r, noticeTo{p.Domain, role}, refusal)
		}
		return nil
	}
}

func (c *Core) sendRemoval(p *partner, n *partnerNotice) errand {
	return func(ctx context.Context) (err error) {
		users := n.Users[:min(len(n.Users), usersPerNotice)]
		notice := Notice{Remove: true, ID: n.ID, Preconfigured: n.Preconfigured, Groups: n.Groups, Users: users, From: NonControlling}
		if c.isHome(n.ID) {
			notice.From = Controlling
		}
		c.flush() // a crash must not bring back a regroup whose groups have been let go
		c.unlocked(func() { err = c.network.Notify(ctx, Address{Partner: p.Domain, Role: n.Role}, notice) })
		if err != nil && mc.Passing(err) {
			return err
		}
		if n.Users = n.Users[len(users):]; len(n.Users) == 0 {
			c.forgetNotice(p, n)
		}
		return nil
	}
}

func (c *Core) forgetNotice(p *partner, n *partnerNotice) {
	delete(p.told, noticeKey{n.Role, n.ID})
	c.save(noticeTable.Delete(n.storeKey()))
}

func (c *Core) roleIn(r *regroup) Role {
	if c.isHome(r.ID) {
		return Controlling
	}
	return NonControlling
}
