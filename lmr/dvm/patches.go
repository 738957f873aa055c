package dvm

import (
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/p25"
)

// patchSet joins the patches of the registry with those of supergroup TSBKs,
// and keeps both through an outage.
type patchSet struct {
	registry map[string]lmr.Patch
	// doubtful are an earlier login's. A restarted FNE's registry is empty until consoles publish again.
	doubtful    map[string]lmr.Patch
	supergroups supergroups

	dirty    bool
	reported []lmr.Patch // nil before the first report
}

func newPatchSet() *patchSet {
	return &patchSet{doubtful: map[string]lmr.Patch{}, supergroups: supergroups{}}
}

func (s *patchSet) loggedIn() { maps.Copy(s.doubtful, s.registry) }

func (s *patchSet) consolesHadTime() {
	s.dirty = s.dirty || len(s.doubtful) > 0
	clear(s.doubtful)
}

func (s *patchSet) setRegistry(patches map[string]lmr.Patch) {
	s.registry, s.dirty = patches, true
	for key := range patches {
		delete(s.doubtful, key)
	}
}

func (s *patchSet) regroup(r p25.Regroup) error {
	s.dirty = true
	return s.supergroups.apply(r)
}

// news returns the whole set if it has changed. The first report waits until
// the registry is settled, as one without it would release its patches.
func (s *patchSet) news(settled bool) (lmr.Patches, bool) {
	if !s.dirty || !settled && s.reported == nil {
		return lmr.Patches{}, false
	}
	s.dirty = false

	all := maps.Clone(s.doubtful)
	maps.Copy(all, s.registry)
	active := slices.AppendSeq([]lmr.Patch{}, maps.Values(all))
	active = append(active, s.supergroups.patches()...)
	slices.SortFunc(active, func(a, b lmr.Patch) int { return strings.Compare(a.Key, b.Key) })
	if reflect.DeepEqual(active, s.reported) {
		return lmr.Patches{}, false
	}
	s.reported = active

	var event lmr.Patches // the handler's to keep
	for _, p := range active {
		p.Talkgroups = slices.Clone(p.Talkgroups)
		event.Active = append(event.Active, p)
	}
	return event, true
}
