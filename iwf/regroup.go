package iwf

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// The regroup mapper (TS 23.283 §10.3.7.2.2, §10.3.7.3.2). It does not react to
// events one by one: each time, it compares the consoles' patches with the
// regroups and mends the difference, so that it needs nothing special after a
// refusal, an outage or a restart.

// remapInterval is how often a partner's refusal is tried again.
const remapInterval = 10 * time.Second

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
