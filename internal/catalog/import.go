package catalog

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/internal/imports"
)

// Import says how rows are imported. They are applied wholly or not at all.
type Import struct {
	Link configs.LinkName
	// DryRun reports what would happen, and changes nothing.
	DryRun bool
	// Progress, if set, is told now and then how many rows have been checked. It must not block.
	Progress func(done, total int)
}

// Report counts an import's rows by what became of them.
type Report struct {
	Created   int `json:"created"`
	Updated   int `json:"updated"`
	Unchanged int `json:"unchanged"`
	// ReadOnly counts those of the unchanged that the configuration declares.
	ReadOnly int `json:"read_only"`
	// Changes are the first hundred creations and updates, as a preview.
	Changes []Change `json:"changes,omitempty"`
}

// Change is what one row does.
type Change struct {
	Line    int    `json:"line"`
	Key     string `json:"key"`
	Name    string `json:"name"`
	Created bool   `json:"created"`
}

const (
	previewSize  = 100
	progressStep = 5000
)

// ImportTalkgroups makes each talkgroup a group, sip:LINK-tgID-group@DOMAIN, with no
// other members. One that has a group only renames it, if it is that group's first.
func (c *Catalog) ImportTalkgroups(ctx context.Context, job Import, rows []imports.Talkgroup) (Report, error) {
	return upsert(ctx, c.Groups, job, rows, func(row imports.Talkgroup) outcome[configs.Group] {
		talkgroup := configs.Talkgroup{Link: job.Link, ID: configs.TalkgroupID(row.ID)}
		out := outcome[configs.Group]{line: row.Line, name: row.Name, old: c.Groups.live[string(c.plan.Routes[planned(talkgroup)].Group)]}
		switch old := out.old; {
		case old == nil:
			out.name = cmp.Or(row.Name, fmt.Sprintf("Talkgroup %d", row.ID))
			out.next = &record[configs.Group]{Value: configs.Group{
				ID:   configs.GroupID(fmt.Sprintf("sip:%s-tg%d-group@%s", job.Link, row.ID, c.settings.Domain)),
				Name: out.name, Disabled: !row.Active, Talkgroups: []configs.Talkgroup{talkgroup},
			}}
		case row.Name != "" && row.Name != old.Value.Name && old.Value.Talkgroups[0] == talkgroup && c.Groups.aside[old.Value.EntryKey()] == nil:
			out.next = &record[configs.Group]{Value: old.Value, Revision: old.Revision + 1}
			out.next.Value.Name = row.Name
		}
		return out
	})
}

// ImportRadios names radios and bars those that are not enabled. It lifts only a bar that an import set.
func (c *Catalog) ImportRadios(ctx context.Context, job Import, rows []imports.Radio) (Report, error) {
	return upsert(ctx, c.Radios, job, rows, func(row imports.Radio) outcome[configs.Radio] {
		next := record[configs.Radio]{Value: configs.Radio{Link: job.Link, ID: configs.UnitID(row.ID)}}
		out := outcome[configs.Radio]{line: row.Line, old: c.Radios.live[next.Value.EntryKey()]}
		if out.old != nil {
			next = *out.old
			next.Revision++
		}
		next.Value.Name = cmp.Or(row.Name, next.Value.Name)
		if !next.Value.Disabled || next.BarredByImport {
			next.Value.Disabled, next.BarredByImport = !row.Enabled, !row.Enabled
		}
		if out.old == nil || next.Value != out.old.Value {
			out.next, out.name = &next, next.Value.Name
		}
		return out
	})
}

// An outcome is what one row asks for. It has no next record if that is nothing.
type outcome[T Value] struct {
	line      int
	name      string
	old, next *record[T]
}

func upsert[T Value, Row any](ctx context.Context, c *Collection[T], job Import, rows []Row, decide func(Row) outcome[T]) (Report, error) {
	c.catalog.writing.Lock()
	defer c.catalog.writing.Unlock()
	if !slices.ContainsFunc(c.catalog.settings.Links, func(l configs.Link) bool { return l.Name == job.Link }) {
		return Report{}, refuse(NotFound, "there is no link named %.60q", job.Link)
	}
	b := c.begin()
	defer b.rollBack()
	var report Report
	for i, row := range rows {
		if err := b.take(decide(row), &report); err != nil {
			return Report{}, err
		}
		if done := i + 1; done%progressStep == 0 || done == len(rows) {
			if job.Progress != nil {
				job.Progress(done, len(rows))
			}
			if err := ctx.Err(); err != nil {
				return Report{}, err
			}
		}
	}
	if !job.DryRun {
		if err := b.commit(); err != nil {
			return Report{}, err
		}
	}
	return report, nil
}

func (b *batch[T]) take(row outcome[T], report *Report) error {
	if row.old != nil && row.old.declared {
		report.ReadOnly++
		row.next = nil
	}
	if row.next == nil {
		report.Unchanged++
		return nil
	}
	problems := b.catalog.index.Settle(asEntry(&row.next.Value))
	if problems == nil {
		problems = b.stage(row.old, row.next)
	}
	for i := range problems {
		problems[i].Line = row.line
	}
	switch {
	case problems != nil:
		return invalid(problems)
	case row.old == nil:
		report.Created++
	default:
		report.Updated++
	}
	if len(report.Changes) < previewSize {
		report.Changes = append(report.Changes, Change{row.line, row.next.Value.EntryKey(), row.name, row.old == nil})
	}
	return nil
}
