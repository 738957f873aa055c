package dvm

import (
	"fmt"
	"slices"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/p25"
)

const (
	maxSupergroups = 256
	maxMembers     = 64
)

// supergroups are the patches that Harris and Motorola TSBKs build, a few members at a time.
type supergroups map[lmr.TalkgroupID]supergroup

type supergroup struct {
	members  []lmr.TalkgroupID
	oneWay   bool
	sequence uint8
	restored bool // so its sequence is not known
}

func (s supergroups) apply(r p25.Regroup) error {
	g, exists := s[r.Supergroup]
	members := slices.Clone(g.members)
	if r.Remove {
		g.members = slices.DeleteFunc(members, func(tg lmr.TalkgroupID) bool { return slices.Contains(r.Members, tg) })
		if s[r.Supergroup] = g; len(g.members) == 0 {
			delete(s, r.Supergroup)
		}
		return nil
	}
	if r.Sequence != g.sequence && !g.restored {
		members = nil
	}
	for _, tg := range r.Members {
		if !slices.Contains(members, tg) {
			members = append(members, tg)
		}
	}
	if !exists && len(s) >= maxSupergroups || len(members) > maxMembers {
		return fmt.Errorf("supergroup %d passes the limit of %d supergroups of %d talkgroups", r.Supergroup, maxSupergroups, maxMembers)
	}
	s[r.Supergroup] = supergroup{members: members, oneWay: r.OneWay, sequence: r.Sequence}
	return nil
}

func (s supergroups) restore(patches []lmr.Patch) {
	for _, p := range patches {
		if p.Fleeting && p.Supergroup != 0 {
			s[p.Supergroup] = supergroup{members: slices.Clone(p.Talkgroups), oneWay: p.OneWay, restored: true}
		}
	}
}

// patches leaves out a supergroup of one, which joins nothing yet.
func (s supergroups) patches() (patches []lmr.Patch) {
	for id, g := range s {
		if len(g.members) > 1 {
			patches = append(patches, lmr.Patch{
				Key: fmt.Sprintf("supergroup/%d", id), Supergroup: id, Talkgroups: g.members, OneWay: g.oneWay, Fleeting: true,
			})
		}
	}
	return patches
}
