package iwf

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// The regroup mapper (TS 23.283 §10.3.7.2.2, §10.3.7.3.2). It does not react to
// events one by one: each time, it compares the consoles' patches with the
// regroups and mends the difference, so that it needs nothing special after a
// refusal, an outage or a restart.

// remapInterval is how often a partner's refusal is tried again.
const remapInterval = 10 * time.Second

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

func (g *Gateway) mapRegroups(ctx context.Context) {
	for {
		g.tasks.contain(func() {
			g.mapPatches(ctx)
			g.publishRegroups()
		})
		select {
		case <-g.remap:
		case <-time.After(remapInterval):
		case <-ctx.Done():
			return
		}
	}
}

func (g *Gateway) mapPatches(ctx context.Context) {
	d := g.directory()
	records, regroups := map[patchKey]*patchRecord{}, map[patchKey]mcptt.Regroup{}
	for _, l := range d.links {
		patches := l.echoes.current()
		for _, p := range patches {
			key, regroup := patchKey{l.name, p.Key}, d.regroupFor(l, p)
			regroups[key] = regroup
			records[key] = &patchRecord{
				patchKey: key, Name: p.Name, Supergroup: p.Supergroup, Talkgroups: p.Talkgroups, OneWay: p.OneWay,
				Repeated: p.Repeated, Fleeting: p.Fleeting, Regroup: regroup.ID, Groups: regroup.Groups,
			}
		}
	}
	g.mu.Lock()
	old := maps.Clone(g.patches)
	maps.DeleteFunc(g.refused, func(key patchKey, _ RefusedPatch) bool { return records[key] == nil })
	g.mu.Unlock()
	for key, was := range old {
		if want := records[key]; want != nil && want.sameAs(was) {
			want.Formed = was.Formed
		} else if !g.release(ctx, was) {
			delete(records, key) // its successor waits
		}
	}
	for _, key := range slices.SortedFunc(maps.Keys(records), func(a, b patchKey) int { return cmp.Compare(a.String(), b.String()) }) {
		g.form(ctx, records[key], regroups[key])
	}
}

// regroupFor returns the regroup that a patch stands for.
func (d *directory) regroupFor(l *link, p lmr.Patch) mcptt.Regroup {
	mapping, _ := d.mappingFor(l.name, p.Name, p.Supergroup)
	r := d.mapped(l, mapping, p.Key)
	for _, id := range append([]lmr.TalkgroupID{p.Supergroup}, p.Talkgroups...) {
		if route, ok := d.Routes[Talkgroup{l.name, id}]; ok {
			r.Groups = append(r.Groups, route.Group)
		}
	}
	if len(r.Groups) == len(mapping.Groups) && len(p.Talkgroups) > 0 {
		r.Groups = nil // none of its talkgroups concerns us
	}
	slices.Sort(r.Groups)
	r.Groups = slices.Compact(r.Groups)
	if r.Broadcast = p.OneWay; len(p.Talkgroups) > 0 && (p.OneWay || d.Routes[Talkgroup{l.name, p.Talkgroups[0]}] != Route{}) {
		r.Owner = d.talkgroupUser(Talkgroup{l.name, p.Talkgroups[0]})
	}
	return r
}

// mapped starts a regroup from its mapping. An ID that is made up is the same each time.
func (d *directory) mapped(l *link, m Mapping, reference string) mcptt.Regroup {
	madeUp := fmt.Sprintf("sip:patch-%s-%.4x@%s", l.name, sha256.Sum256([]byte(reference)), d.domain)
	return mcptt.Regroup{
		ID: cmp.Or(m.Regroup, mcptt.GroupID(madeUp)), Kind: mcptt.GroupRegroup, Groups: slices.Clone(m.Groups),
		Preconfigured: cmp.Or(m.PreconfiguredGroup, l.settings().PreconfiguredGroup),
		Origin:        mcptt.Origin{Kind: mcptt.FromConsole, Name: string(l.name), Reference: reference},
	}
}

// standing reports whether the regroup with a record's ID is the record's own.
func (g *Gateway) standing(record *patchRecord) bool {
	return slices.ContainsFunc(g.server.Regroups(), func(r mcptt.Regroup) bool {
		ours := r.Origin == mcptt.Origin{Kind: mcptt.FromConsole, Name: string(record.Link), Reference: record.Key}
		return r.ID == record.Regroup && (ours || record.Formed && r.ID.Domain() != g.server.Domain())
	})
}

// release cancels the regroup of a patch that has gone or changed, and reports whether that is done.
func (g *Gateway) release(ctx context.Context, record *patchRecord) bool {
	if foreign := record.Regroup.Domain() != g.server.Domain(); g.standing(record) || foreign && record.Formed {
		err := g.server.RemoveRegroup(ctx, record.Regroup, mcptt.Origin{Kind: mcptt.FromConsole, Name: string(record.Link)}, false)
		if err != nil && !mcptt.UnknownRegroup.Is(err) {
			g.log.Warn().Str("link", string(record.Link)).Str("group", string(record.Regroup)).Err(err).Msg("a released patch stays regrouped for now")
			return false
		}
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	delete(g.patches, record.patchKey)
	delete(g.refused, record.patchKey)
	g.store.Submit(patchTable.Delete(record.String()))
	return true
}

func (g *Gateway) keep(record patchRecord) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if old := g.patches[record.patchKey]; old == nil || old.Formed != record.Formed || !slices.Equal(old.Talkgroups, record.Talkgroups) {
		g.store.Submit(patchTable.Put(record.String(), record))
	}
	g.patches[record.patchKey] = &record
}

// form makes a patch a regroup, or lists it as refused: a radio system that
// merely announces a patch cannot be told no.
func (g *Gateway) form(ctx context.Context, record *patchRecord, want mcptt.Regroup) {
	g.keep(*record)
	d := g.directory()
	unrouted := slices.IndexFunc(record.Talkgroups, func(id lmr.TalkgroupID) bool { return d.Routes[Talkgroup{record.Link, id}] == Route{} })
	var err error
	switch {
	case g.standing(record):
		record.Formed = true
	case record.Formed && want.ID.Domain() == d.domain:
		err = refuse(mcptt.RegroupCancelled, "it was cancelled here; release the patch and make it again")
	case record.Formed, len(want.Groups) == 0, len(want.Groups) == 1 && unrouted < 0:
	case len(want.Groups) == 1:
		err = refuse(mcptt.UnknownGroup, "%s belongs to no group", Talkgroup{record.Link, record.Talkgroups[unrouted]})
	default:
		err = g.create(ctx, want)
		record.Formed = err == nil
	}
	g.keep(*record)
	if ctx.Err() == nil {
		g.noteRefusal(record.patchKey, want, err)
	}
}

// create asks the server, but not for what it is sure to refuse, since that is asked again and again.
func (g *Gateway) create(ctx context.Context, want mcptt.Regroup) error {
	if want.Preconfigured == "" {
		return refuse(mcptt.UnknownGroup, "neither link %s nor a regroup mapping names a preconfigured group", want.Origin.Name)
	}
	_, err := g.server.CheckRegroup(ctx, want)
	if err == nil {
		_, err = g.server.CreateRegroup(ctx, want)
	}
	return err
}

func refusalOf(err error) mcptt.Refusal {
	if refusal, ok := errors.AsType[*mcptt.Refusal](err); ok {
		return *refusal
	}
	return mcptt.Refusal{Reason: mcptt.Unreachable, Detail: err.Error()}
}

func (g *Gateway) noteRefusal(key patchKey, want mcptt.Regroup, err error) {
	g.mu.Lock()
	before, listed := g.refused[key]
	delete(g.refused, key)
	if err == nil {
		g.mu.Unlock()
		return
	}
	if want.Since = before.Regroup.Since; !listed {
		want.Since = time.Now()
	}
	refusal := refusalOf(err)
	g.refused[key] = RefusedPatch{Regroup: want, Refusal: refusal}
	g.mu.Unlock()
	if refusal != before.Refusal {
		g.emit(Event{Kind: PatchRefused, Link: key.Link, Group: want.ID, Reason: refusal.Reason, Detail: refusal.Detail})
	}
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

// obey starts or cancels the mapped regroup that a console names.
func (g *Gateway) obey(ctx context.Context, l *link, command lmr.Command) {
	d := g.directory()
	mapping, ok := d.mappingFor(l.name, command.Name, 0)
	want := d.mapped(l, mapping, command.Name)
	if own, routed := d.Routes[Talkgroup{l.name, lmr.Channel}]; routed && !slices.Contains(want.Groups, own.Group) {
		want.Groups = append(want.Groups, own.Group)
	}
	var err error
	switch {
	case !ok:
		err = refuse(mcptt.UnknownRegroup, "no regroup mapping has the patch name %q", command.Name)
	case command.Cancel:
		err = g.server.RemoveRegroup(ctx, want.ID, want.Origin, false)
	default:
		err = g.create(ctx, want)
	}
	if err != nil {
		refusal := refusalOf(err)
		g.emit(Event{Kind: PatchRefused, Link: l.name, Group: want.ID, Reason: refusal.Reason, Detail: refusal.Detail})
	}
}

// publishRegroups shows consoles the regroups that they did not make themselves.
func (g *Gateway) publishRegroups() {
	d, regroups := g.directory(), g.server.Regroups()
	for _, l := range d.links {
		publisher, ok := l.radio.(lmr.Publisher)
		if !ok {
			continue
		}
		var patches []lmr.Patch
		for _, r := range regroups {
			if patch := d.patchFor(l, r); len(patch.Talkgroups) > 1 && r.State == mcptt.Active && !g.madeBy(l, r) {
				patches = append(patches, patch)
			}
		}
		publisher.Publish(patches)
	}
}

func (g *Gateway) madeBy(l *link, r mcptt.Regroup) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	for key, record := range g.patches {
		if key.Link == l.name && record.Regroup == r.ID && record.Formed {
			return true
		}
	}
	return false
}

// patchFor is the inverse of regroupFor.
func (d *directory) patchFor(l *link, r mcptt.Regroup) lmr.Patch {
	patch := lmr.Patch{Key: string(r.ID), Name: mcptt.UserID(r.ID).Name()}
	for _, m := range d.Mappings {
		if m.Regroup == r.ID && (m.Link == l.name || m.Link == "") {
			patch.Name, patch.Supergroup = cmp.Or(m.Patch, patch.Name), m.Supergroup
		}
	}
	for _, group := range r.Groups {
		for _, t := range d.talkgroups[group] {
			if t.Link == l.name {
				patch.Talkgroups = append(patch.Talkgroups, t.ID)
			}
		}
	}
	slices.Sort(patch.Talkgroups)
	return patch
}
