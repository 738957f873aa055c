package core

import (
	"context"
	"maps"
	"slices"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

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
	Users   []mc.UserID        `json:"users,omitempty"`
	missing map[mc.UserID]bool // of those, the ones who may not know
	sent    bool               // a creation has left, and may have been acted on
}

// doubt has users named again.
func (n *partnerNotice) doubt(users ...mc.UserID) {
	if n.missing == nil {
		n.missing = map[mc.UserID]bool{}
	}
	for _, user := range users {
		n.missing[user] = true
	}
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
	n.Users = with(n.Users, user)
	n.doubt(user)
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
				n.doubt(user) // named again should it return
			} else if !n.missing[user] {
				delete(members, user)
			}
		}
	} else if n != nil { // start again, keeping everybody for the removal
		n.doubt(n.Users...)
		n.Acknowledged = true
	}
	users := slices.Sorted(maps.Keys(members))
	return users[:min(len(users), usersPerNotice)]
}

func (c *Core) sendCreation(p *partner, r *regroup, role Role, users []mc.UserID) errand {
	n := c.noticeFor(p, role, r)
	n.Users = unique(slices.Concat(n.Users, users))
	n.doubt(users...)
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
		if repeated && role == NonControlling && (mc.AlreadyRegrouped.Is(err) || mc.RegroupIDInUse.Is(err)) {
			// The warning does not name the regroup in the way, and it may be this very
			// one (TS 24.379 §16.2.4.1). So take that back, and ask as if for the first time.
			n.Serial = ""
			return nil
		}
		n.Acknowledged = true
		for _, user := range users {
			delete(n.missing, user)
		}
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
