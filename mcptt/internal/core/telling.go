package core

import (
	"cmp"
	"slices"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// A telling is one partner's word to our participating function that a regroup
// exists (TS 24.379 §16.2.2.4, §16.3.2.4); its Origin is that partner. The home
// of each constituent speaks for itself, in no order with the others, and an ID
// may be used again. So each one's word is kept until it takes it back, and the
// regroup that our users see is worked out from all of them.

func tellingKey(t *Regroup) string { return string(t.ID) + " " + t.Origin.Name }

func deletions(tellings []*Regroup) (ops []store.Op) {
	for _, t := range tellings {
		ops = append(ops, tellingTable.Delete(tellingKey(t)))
	}
	return ops
}

func (c *Core) tellingBy(teller mc.Domain, id mc.GroupID) *Regroup {
	for _, t := range c.tellings[id] {
		if t.Origin.domain() == teller {
			return t
		}
	}
	return nil
}

// tellingsOf returns the tellings that describe r, rather than another regroup with its ID.
func (c *Core) tellingsOf(r *regroup) []*Regroup {
	return slices.DeleteFunc(slices.Clone(c.tellings[r.ID]), func(t *Regroup) bool { return !r.sameAs(*t) })
}

func (c *Core) toldOf(known *regroup, t Regroup) (err error) {
	teller := t.Origin.domain()
	earlier := c.tellingBy(teller, t.ID)
	if len(t.Groups) == 0 && known != nil && (known.Held || earlier != nil) { // a later notice need not list them again
		t.Kind, t.Preconfigured, t.Groups = known.Kind, known.Preconfigured, known.Groups
	}
	if t.Users, err = c.namedUsers(t); err != nil {
		return err
	}
	if earlier != nil && earlier.sameAs(t) {
		if t.Users = unique(slices.Concat(earlier.Users, t.Users)); len(t.Users) == len(earlier.Users) {
			return nil
		}
	} else if len(t.Groups) == 0 && (known == nil || !known.sameAs(t)) {
		// Only a user regroup is ours to refuse. Of groups we are merely told, and
		// a link that stays out must not keep the notice from our clients.
		if err := c.gateway.Admit(t); err != nil {
			return err
		}
	}
	if err := c.commit(tellingTable.Put(tellingKey(&t), t)); err != nil {
		return err
	}
	c.tellings[t.ID] = append(without(c.tellings[t.ID], c.tellingBy(teller, t.ID)), &t)
	c.reconcile(t.ID)
	return nil
}

// namedUsers returns the users who take part only because a notice names them.
// The rest do so by affiliation, and stop when that ends.
func (c *Core) namedUsers(t Regroup) ([]mc.UserID, error) {
	var named []mc.UserID
	for _, user := range t.Users {
		switch {
		case slices.ContainsFunc(t.Groups, func(g mc.GroupID) bool { return c.publications[membership{user, g}] != nil }):
		case c.users[user] != nil || len(t.Groups) == 0 && c.gateway.Serves(user):
			named = append(named, user)
		case len(t.Groups) == 0:
			return nil, mc.Refuse(mc.UnknownUser, "there is no user %s", user)
		}
	}
	return named, nil
}

// untoldOf lets a partner take its word back (§16.2.2.5).
func (c *Core) untoldOf(id mc.GroupID, teller mc.Domain) error {
	t := c.tellingBy(teller, id)
	if t == nil {
		return c.confirm(tellingTable.Delete(tellingKey(&Regroup{ID: id, Origin: Origin{Name: string(teller)}})))
	}
	if err := c.commit(tellingTable.Delete(tellingKey(t))); err != nil {
		return err
	}
	c.forgetTellings(id, []*Regroup{t})
	return nil
}

// disown ends a regroup that its home says does not exist, whoever else still says that it does.
func (c *Core) disown(r *regroup) {
	if r.State == Active {
		stale := c.tellingsOf(r)
		c.save(deletions(stale)...)
		c.end(r, mc.RegroupCancelled)
		c.forgetTellings(r.ID, stale)
	}
}

func (c *Core) forgetTellings(id mc.GroupID, stale []*Regroup) {
	c.tellings[id] = slices.DeleteFunc(c.tellings[id], func(t *Regroup) bool { return slices.Contains(stale, t) })
	if len(c.tellings[id]) == 0 {
		delete(c.tellings, id)
	}
	c.reconcile(id)
}

// believed returns the home's telling, or else the latest.
func (c *Core) believed(id mc.GroupID) *Regroup {
	all := c.tellings[id]
	if len(all) == 0 {
		return nil
	}
	return cmp.Or(c.tellingBy(id.Domain(), id), all[len(all)-1])
}

// reconcile makes a partner's regroup what the tellings say. One that holds groups of ours needs none.
func (c *Core) reconcile(id mc.GroupID) {
	r, t := c.regroups[id], c.believed(id)
	if c.isHome(id) || r != nil && r.State == Forming {
		return
	}
	if r != nil && !r.Held && (t == nil || !r.sameAs(*t)) {
		c.end(r, mc.Cancelled)
		r = nil
	}
	if r == nil && t == nil {
		return
	}
	if r == nil {
		r = c.reserve(*t)
		r.State = Forming
	}
	before := r.Users
	r.Users = nil
	for _, t := range c.tellingsOf(r) {
		r.Users = unique(slices.Concat(r.Users, t.Users))
	}
	switch {
	case r.State == Forming:
		c.begin(r)
	case slices.Equal(before, r.Users):
		return
	default:
		c.tellUsers(slices.Concat(before, r.Users))
	}
	c.save(regroupTable.Put(string(id), r.regroupRecord))
}
