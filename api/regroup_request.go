package api

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"math"

	"github.com/danielgtaylor/huma/v2"

	"github.com/crosspatch-iwf/crosspatch/api/internal/problem"
	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/iwf"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

type regroupRequest struct {
	ID            mcptt.GroupID    `json:"id,omitempty" doc:"The mapping's, or made up, if left out."`
	Preconfigured mcptt.GroupID    `json:"preconfigured_group,omitempty" doc:"The mapping's or the link's, if left out."`
	Groups        []mcptt.GroupID  `json:"groups,omitempty"`
	Users         []mcptt.UserID   `json:"users,omitempty"`
	Talkgroups    []talkgroupName  `json:"talkgroups,omitempty"`
	Link          configs.LinkName `json:"link,omitempty" doc:"The link of bare talkgroup numbers and of the patch. A token that is limited to one link implies it."`
	Patch         string           `json:"patch,omitempty" maxLength:"255" doc:"The console's name for it. A regroup mapping of that patch supplies what is left out, and adds its groups."`
	Broadcast     bool             `json:"broadcast,omitempty" doc:"Only the owner talks or, with no owner, the users who may regroup."`
	Owner         mcptt.UserID     `json:"owner,omitempty"`
}

type temporaryGroupRequest struct {
	ID        mcptt.GroupID   `json:"id,omitempty" doc:"Made up if left out."`
	Groups    []mcptt.GroupID `json:"groups"`
	Broadcast bool            `json:"broadcast,omitempty"`
	Owner     mcptt.UserID    `json:"owner,omitempty"`
}

type creation[B any] struct {
	DryRun bool `query:"dry_run" doc:"Answer without acting. Partners are not asked."`
	Body   B
}

// talkgroupName is a talkgroup, written in full or as a bare number.
type talkgroupName configs.Talkgroup

func (t *talkgroupName) UnmarshalJSON(data []byte) error {
	if json.Unmarshal(data, &t.ID) == nil {
		return nil
	}
	return json.Unmarshal(data, (*configs.Talkgroup)(t))
}

// Schema implements [huma.SchemaProvider].
func (talkgroupName) Schema(huma.Registry) *huma.Schema {
	number := &huma.Schema{Type: huma.TypeInteger, Minimum: new(1.0), Maximum: new(float64(math.MaxUint32))}
	schema := &huma.Schema{OneOf: []*huma.Schema{number, {
		Type: huma.TypeObject, Required: []string{"id"}, AdditionalProperties: false,
		Properties: map[string]*huma.Schema{"link": {Type: huma.TypeString}, "id": number},
	}}}
	schema.PrecomputeMessages()
	return schema
}

func (a *API) createTemporaryGroup(ctx context.Context, in *creation[temporaryGroupRequest]) (*regroupReply, error) {
	if who := askerOf(ctx); who.Limited() {
		return nil, outsideLinks(who, "it may only regroup talkgroups")
	}
	want, err := regroupRequest{ID: in.Body.ID, Groups: in.Body.Groups, Broadcast: in.Body.Broadcast, Owner: in.Body.Owner}.parse()
	if err != nil {
		return nil, err
	}
	want.Kind = mcptt.TemporaryGroup
	return a.form(ctx, want, in.DryRun)
}

func (a *API) createRegroup(ctx context.Context, in *creation[regroupRequest]) (*regroupReply, error) {
	who, request := askerOf(ctx), &in.Body
	if who.Limited() && (len(request.Talkgroups) == 0 || len(request.Groups)+len(request.Users) > 0) {
		return nil, outsideLinks(who, "it may only regroup talkgroups")
	}
	want, err := request.parse()
	if err != nil {
		return nil, err
	}
	if err := request.nameLinks(who); err != nil {
		return nil, err
	}
	for _, name := range request.Talkgroups {
		t := radioSide(configs.Talkgroup(name))
		g, ok := a.catalog.GroupOf(t)
		if !ok {
			return nil, refuse(mcptt.UnknownGroup, "%.100s belongs to no group", t)
		}
		want.Groups = append(want.Groups, g)
	}
	a.complete(&want, *request)
	if len(want.Groups)+len(want.Users) == 0 {
		return nil, problem.Invalid("give one of groups, users and talkgroups, or a patch whose regroup mapping has groups")
	}
	if want.Preconfigured == "" {
		return nil, problem.Invalid("preconfigured_group: it is required, unless the link or a regroup mapping names one")
	}
	return a.form(ctx, want, in.DryRun)
}

func radioSide(t configs.Talkgroup) iwf.Talkgroup {
	return iwf.Talkgroup{Link: iwf.LinkName(t.Link), ID: lmr.TalkgroupID(t.ID)}
}

// parse reads all but the talkgroups.
func (r regroupRequest) parse() (mcptt.Regroup, error) {
	want := mcptt.Regroup{Kind: mcptt.GroupRegroup, Broadcast: r.Broadcast, Origin: mcptt.Origin{Reference: r.Patch}}
	if min(len(r.Groups), 1)+min(len(r.Users), 1)+min(len(r.Talkgroups), 1) > 1 {
		return want, problem.Invalid("give only one of groups, users and talkgroups")
	}
	if len(r.Users) > 0 {
		want.Kind = mcptt.UserRegroup
	}
	var errs [5]error
	want.ID, errs[0] = parseID("id", r.ID)
	want.Preconfigured, errs[1] = parseID("preconfigured_group", r.Preconfigured)
	want.Owner, errs[2] = parseID("owner", r.Owner)
	want.Groups, errs[3] = parseIDs("groups", r.Groups)
	want.Users, errs[4] = parseIDs("users", r.Users)
	return want, errors.Join(errs[:]...)
}

// nameLinks gives the request and each of its talkgroups a link, on which the asker may act.
func (r *regroupRequest) nameLinks(who asker) error {
	if r.Link == "" && len(who.Links) == 1 {
		r.Link = who.Links[0]
	}
	for i := range r.Talkgroups {
		t := &r.Talkgroups[i]
		if t.Link = cmp.Or(t.Link, r.Link); t.Link == "" {
			return problem.Invalid("talkgroups[%d]: name the link of talkgroup %d, there or in link", i, t.ID)
		}
		if !who.Covers(t.Link) {
			return outsideLinks(who, "talkgroup %d is of %.60s", t.ID, t.Link)
		}
	}
	if r.Link == "" && len(r.Talkgroups) > 0 {
		r.Link = r.Talkgroups[0].Link
	}
	if !who.Covers(r.Link) {
		return outsideLinks(who, "the request names %.60s", r.Link)
	}
	return nil
}

// complete fills in what a request leaves out, as for a patch that the link itself announces.
func (a *API) complete(want *mcptt.Regroup, r regroupRequest) {
	mapping := a.gateway.MappingFor(iwf.LinkName(r.Link), r.Patch)
	want.ID = cmp.Or(want.ID, mapping.Regroup)
	want.Preconfigured = cmp.Or(want.Preconfigured, mapping.PreconfiguredGroup)
	if want.Kind == mcptt.GroupRegroup {
		want.Groups = append(want.Groups, mapping.Groups...)
	}
}
