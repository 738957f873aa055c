package api

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/crosspatch-iwf/crosspatch/api/internal/page"
	"github.com/crosspatch-iwf/crosspatch/api/internal/problem"
	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// refusedState is that of a console's patch which could not become a regroup.
const refusedState mcptt.RegroupState = "refused"

type regroup struct {
	ID            mcptt.GroupID       `json:"id"`
	Kind          mcptt.RegroupKind   `json:"kind" enum:"groups,users,temporary"`
	State         mcptt.RegroupState  `json:"state" enum:"forming,active,refused"`
	Preconfigured mcptt.GroupID       `json:"preconfigured_group,omitempty"`
	Groups        []mcptt.GroupID     `json:"groups" nullable:"false"`
	Users         []mcptt.UserID      `json:"users,omitempty"`
	Talkgroups    []configs.Talkgroup `json:"talkgroups,omitempty" doc:"Those of its groups."`
	Merged        []mcptt.GroupID     `json:"merged,omitempty" doc:"The groups whose running calls became the regroup's."`
	Broadcast     bool                `json:"broadcast,omitempty"`
	Owner         mcptt.UserID        `json:"owner,omitempty"`
	Origin        mcptt.OriginKind    `json:"origin" enum:"client,partner,console,api"`
	OriginName    string              `json:"origin_name" doc:"The user's ID, the partner's domain, the link's name or the token's name."`
	Patch         string              `json:"patch,omitempty" doc:"What the console calls it."`
	Since         time.Time           `json:"since"`
	Reason        mcptt.Reason        `json:"reason,omitempty" doc:"Why it is refused."`
	Detail        string              `json:"detail,omitempty"`
}

// key tells a refused patch from the regroup whose ID it wanted, and puts the regroup first.
func (r regroup) key() string {
	if r.State != refusedState {
		return string(r.ID)
	}
	return page.Key(string(r.ID), r.OriginName, r.Patch)
}

func (a *API) showRegroup(r mcptt.Regroup) regroup {
	shown := regroup{
		ID: r.ID, Kind: r.Kind, State: r.State, Preconfigured: r.Preconfigured, Groups: append([]mcptt.GroupID{}, r.Groups...), Users: r.Users,
		Merged: r.Merged, Broadcast: r.Broadcast, Owner: r.Owner, Origin: r.Origin.Kind, OriginName: r.Origin.Name, Patch: r.Origin.Reference, Since: r.Since,
	}
	for _, g := range r.Groups {
		shown.Talkgroups = append(shown.Talkgroups, a.talkgroupsOf(g)...)
	}
	return shown
}

func (a *API) talkgroupsOf(g mcptt.GroupID) []configs.Talkgroup {
	entry, _ := a.catalog.Groups.Get(string(g)) // a partner's group need not be listed
	return entry.Value.Talkgroups
}

// regroups lists the regroups and the refused patches, by key.
func (a *API) regroups() []regroup {
	all := []regroup{}
	for _, r := range a.server.Regroups() {
		all = append(all, a.showRegroup(r))
	}
	for _, patch := range a.gateway.RefusedPatches() {
		r := a.showRegroup(patch.Regroup)
		r.State, r.Reason, r.Detail = refusedState, patch.Refusal.Reason, patch.Refusal.Detail
		all = append(all, r)
	}
	slices.SortFunc(all, func(a, b regroup) int { return cmp.Compare(a.key(), b.key()) })
	return all
}

// regroupSet serves the regroups of one kind, or of all.
type regroupSet struct {
	*API
	only mcptt.RegroupKind
}

func (a *API) regroupRoutes(r router) {
	// A dry run answers 200 with the body of a 201.
	creation := func(op *huma.Operation) {
		created(op)
		op.Responses["200"] = &huma.Response{Description: "What a dry run would make", Content: map[string]*huma.MediaType{
			"application/json": {Schema: r.huma.OpenAPI().Components.Schemas.Schema(reflect.TypeFor[regroup](), true, "")},
		}}
	}
	handle(r, route{pattern: "POST /v1/regroups", role: configs.Console, summary: "Form a regroup, wholly or not at all", adjust: creation}, a.createRegroup)
	handle(r, route{pattern: "POST /v1/temporary-groups", role: configs.Console, summary: "Form a temporary group (TS 23.379 §10.6.2.4.1)", adjust: creation}, a.createTemporaryGroup)

	all, temporary := regroupSet{a, ""}, regroupSet{a, mcptt.TemporaryGroup}
	handle(r, route{pattern: "GET /v1/regroups", role: configs.Viewer, summary: "List the regroups of every kind, and the refused patches"}, all.list)
	handle(r, route{pattern: "GET /v1/regroups/{id}", role: configs.Viewer, summary: "Read a regroup"}, all.read)
	handle(r, route{pattern: "DELETE /v1/regroups/{id}", role: configs.Console, summary: "Remove a regroup"}, all.remove)
	handle(r, route{pattern: "GET /v1/temporary-groups", role: configs.Viewer, summary: "List the temporary groups"}, temporary.list)
	handle(r, route{pattern: "GET /v1/temporary-groups/{id}", role: configs.Viewer, summary: "Read a temporary group"}, temporary.read)
	handle(r, route{pattern: "DELETE /v1/temporary-groups/{id}", role: configs.Console, summary: "Remove a temporary group"}, temporary.remove)
}

func (s regroupSet) members() []regroup {
	return slices.DeleteFunc(s.regroups(), func(r regroup) bool { return s.only != "" && r.Kind != s.only })
}

func (s regroupSet) find(id mcptt.GroupID) (regroup, error) {
	for _, r := range s.members() {
		if r.ID == id {
			return r, nil
		}
	}
	return regroup{}, refuse(mcptt.UnknownRegroup, "there is no such regroup as %.255s", id)
}

func (s regroupSet) list(_ context.Context, in *paged) (*reply[page.List[regroup]], error) {
	return replyWith(page.Cut(in.Query, s.members(), regroup.key, func(r regroup) regroup { return r }))
}

func (s regroupSet) read(_ context.Context, in *byID) (*reply[regroup], error) {
	return replyWith(s.find(spelt[mcptt.GroupID](in.ID)))
}

type regroupRemoval struct {
	ID    string `path:"id" doc:"URL-escaped."`
	Force bool   `query:"force" doc:"For an admin: override an emergency, or a home that refuses or is silent."`
}

func (s regroupSet) remove(ctx context.Context, in *regroupRemoval) (*nothing, error) {
	who, id := askerOf(ctx), spelt[mcptt.GroupID](in.ID)
	if in.Force && !who.Is(configs.Admin) {
		return nil, problem.New(http.StatusForbidden, problem.Forbidden, "only an admin may force a removal")
	}
	switch r, err := s.find(id); {
	case err != nil && (s.only != "" || who.Limited() || id.Domain() == s.server.Domain()):
		return nil, err // a partner may have a regroup of which it has not told us
	case r.State == refusedState:
		return nil, refuse(problem.PatchStands, "%s is a patch that was refused; release it at the console of %s", id, r.OriginName)
	}
	if err := s.checkReach(who, id); err != nil {
		return nil, err
	}
	defer s.inbox.settle()
	if err := s.server.RemoveRegroup(ctx, id, mcptt.Origin{Kind: mcptt.FromAPI, Name: who.Name}, in.Force); err != nil {
		return nil, err
	}
	detail := ""
	if in.Force {
		detail = "forced"
	}
	s.note(ctx, regroupRemoved, string(id), detail)
	return nil, nil
}

type regroupReply struct {
	Status   int
	Location string `header:"Location"`
	Body     regroup
}

func (a *API) form(ctx context.Context, want mcptt.Regroup, dryRun bool) (*regroupReply, error) {
	want.Origin.Kind, want.Origin.Name = mcptt.FromAPI, askerOf(ctx).Name
	if dryRun {
		r, err := a.server.CheckRegroup(ctx, want)
		return &regroupReply{Status: http.StatusOK, Body: a.showRegroup(r)}, err
	}
	r, err := a.server.CreateRegroup(ctx, want)
	if err != nil {
		return nil, err
	}
	a.note(ctx, regroupFormed, string(r.ID), constituents(r))
	return &regroupReply{http.StatusCreated, "/v1/regroups/" + url.PathEscape(string(r.ID)), a.showRegroup(r)}, nil
}

func constituents(r mcptt.Regroup) string {
	if r.Kind == mcptt.UserRegroup {
		return strings.Trim(fmt.Sprint(r.Users), "[]")
	}
	return strings.Trim(fmt.Sprint(r.Groups), "[]")
}
