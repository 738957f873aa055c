package dvmsim

import (
	"fmt"
	"slices"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/p25"
)

// Vendor says whose trunking blocks announce a supergroup.
type Vendor uint8

// The vendors.
const (
	Harris Vendor = iota
	Motorola
)

// Regroup has a third-party console add talkgroups to a supergroup. It says so
// once, and the FNE merges no speech. The FNE misreads a Motorola add as a
// grant and drops it, with an error here, unless the talkgroup that it reads is
// active: all are when Config.Talkgroups is empty.
func (n *Network) Regroup(v Vendor, supergroup lmr.TalkgroupID, members ...lmr.TalkgroupID) (err error) {
	n.update(func() {
		g, ok := n.supergroups[supergroup]
		if !ok {
			n.sequence++
			g = p25.Regroup{Supergroup: supergroup, Sequence: n.sequence}
		}
		added := g
		added.Members = members
		for _, m := range v.messages(added) {
			if !n.signal(consoleID, m) {
				tg, _ := m.Block.GrantedGroup()
				err = fmt.Errorf("the FNE dropped the regroup: it reads as a grant for talkgroup %d, which is not active", tg)
			}
		}
		g.Members = slices.Concat(g.Members, members)
		n.supergroups[supergroup] = g
	})
	return err
}

// Ungroup has that console remove every member of a supergroup.
func (n *Network) Ungroup(v Vendor, supergroup lmr.TalkgroupID) {
	n.update(func() {
		g := n.supergroups[supergroup]
		g.Remove = true
		for _, m := range v.messages(g) {
			n.signal(consoleID, m)
		}
		delete(n.supergroups, supergroup)
	})
}

func (v Vendor) messages(r p25.Regroup) []p25.Message {
	if v == Motorola {
		return system.MotorolaRegroup(r)
	}
	return system.HarrisRegroup(r)
}
