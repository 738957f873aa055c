package core

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

func TestOnlyTheLatestRemovedRegroupsAreRemembered(t *testing.T) {
	simulate(t, []mc.Domain{north}, func(w *world) {
		s := w.systems[north]
		for i := range maxTombstones + 2 {
			id, err := s.regroup(fmt.Sprint(i), northFire)
			w.must(err)
			w.must(s.cancel(id))
			time.Sleep(time.Millisecond)
		}
		w.pass(time.Second)
		stored := s.stored(string(regroupTable))
		equal(w, "regroups in the store", len(stored), maxTombstones)
		equal(w, "the second is kept", slices.Contains(stored, string(gid("1", north))), false)
		equal(w, "the third is kept", slices.Contains(stored, string(gid("2", north))), true)
	})
}

func TestAPartnersAffiliatedUsersAreBounded(t *testing.T) {
	simulate(t, twoSystems, func(w *world) {
		c := w.systems[north].core()
		c.locked(func() { c.partners[south].users = maxPartnerUsers - 1 })
		affiliate := func(name string, g mc.GroupID, ids ...mc.ClientID) error {
			return c.AffiliateRemote(south, uid(name, south), g, ids)
		}
		w.must(affiliate("ann", northFire, "phone"))
		equal(w, "one more is refused", mc.TooManyAffiliations.Is(affiliate("bob", northFire, "phone")), true)
		w.must(affiliate("ann", northFire, "phone", "tablet"))
		w.must(affiliate("ann", northFire))
		w.must(affiliate("bob", northFire, "phone"))
	})
}
