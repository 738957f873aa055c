package iwf

import (
	"cmp"
	"context"
	"slices"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// The record of consoles' patches, which outlives a restart.

const patchTable = store.Table[patchRecord]("patches")

type patchKey struct {
	Link LinkName `json:"link"`
	Key  string   `json:"key"`
}

func (k patchKey) String() string { return string(k.Link) + " " + k.Key }

// patchRecord is a console's patch and the regroup that stands for it. It is
// stored before that is asked for, so that no regroup is ever left without it.
type patchRecord struct {
	patchKey
	Name       string            `json:"name,omitempty"`
	Supergroup lmr.TalkgroupID   `json:"supergroup,omitempty"`
	Talkgroups []lmr.TalkgroupID `json:"talkgroups"`
	OneWay     bool              `json:"one_way,omitempty"`
	Repeated   bool              `json:"repeated,omitempty"`
	Fleeting   bool              `json:"fleeting,omitempty"`

	Regroup mcptt.GroupID   `json:"regroup,omitempty"`
	Groups  []mcptt.GroupID `json:"groups,omitempty"`
	Formed  bool            `json:"formed,omitempty"`
}

func (r *patchRecord) patch() lmr.Patch {
	return lmr.Patch{Key: r.Key, Name: r.Name, Supergroup: r.Supergroup, Talkgroups: r.Talkgroups, OneWay: r.OneWay, Repeated: r.Repeated, Fleeting: r.Fleeting}
}

func (r *patchRecord) sameAs(other *patchRecord) bool {
	return r.Regroup == other.Regroup && r.OneWay == other.OneWay && slices.Equal(r.Groups, other.Groups)
}

func (g *Gateway) loadPatches(ctx context.Context) error {
	byLink := map[LinkName][]lmr.Patch{}
	err := patchTable.Each(ctx, g.store, func(_ string, r patchRecord) {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.patches[r.patchKey] = &r
		byLink[r.Link] = append(byLink[r.Link], r.patch())
	})
	for name, l := range g.directory().links {
		l.echoes.setPatches(byLink[name]) // which stand until the link says otherwise
		l.align()
	}
	return err
}

func (g *Gateway) keep(record patchRecord) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if old := g.patches[record.patchKey]; old == nil || old.Formed != record.Formed || !slices.Equal(old.Talkgroups, record.Talkgroups) {
		g.store.Submit(patchTable.Put(record.String(), record))
	}
	g.patches[record.patchKey] = &record
}

// rivalPatch returns the name of a console's patch that keeps a talkgroup out of a regroup.
func (g *Gateway) rivalPatch(t Talkgroup, r mcptt.Regroup) (string, bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for key, record := range g.patches {
		own := r.Origin.Kind == mcptt.FromConsole || r.ID == record.Regroup && r.Origin.Kind == mcptt.FromPartner
		if key.Link == t.Link && !own && slices.Contains(record.Talkgroups, t.ID) {
			return cmp.Or(record.Name, record.Key), true
		}
	}
	return "", false
}
