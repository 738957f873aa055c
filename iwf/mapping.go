package iwf

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// Which regroup a patch stands for, and which patch a regroup.

// MappingFor returns what a patch of this name stands for, on a link or with "" on any.
// If no mapping names it, that is only the link's preconfigured group.
func (g *Gateway) MappingFor(link LinkName, patch string) Mapping {
	mapping, _ := g.directory().mappingFor(link, patch, 0)
	return mapping
}

// mappingFor returns the mapping that names a patch, preferring one for its own
// link. The preconfigured group defaults to the link's, also when there is none.
func (d *directory) mappingFor(link LinkName, name string, supergroup lmr.TalkgroupID) (found Mapping, ok bool) {
	for _, m := range d.Mappings {
		named := m.Patch != "" && strings.EqualFold(m.Patch, name) || m.Supergroup != 0 && m.Supergroup == supergroup
		if named && (m.Link == link || !ok && (m.Link == "" || link == "")) {
			found, ok = m, true
		}
	}
	if l := d.links[cmp.Or(link, found.Link)]; l != nil {
		found.PreconfiguredGroup = cmp.Or(found.PreconfiguredGroup, l.settings().PreconfiguredGroup)
	}
	return found, ok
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
		Preconfigured: m.PreconfiguredGroup,
		Origin:        mcptt.Origin{Kind: mcptt.FromConsole, Name: string(l.name), Reference: reference},
	}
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
