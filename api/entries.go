package api

import (
	"bytes"
	"context"
	"encoding/json"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/crosspatch-iwf/crosspatch/api/internal/page"
	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/internal/catalog"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// An entry is shown as the configuration has it, with a few more fields. A
// request may hold those too, so that what was read can be edited and put back.
type (
	userEntry struct {
		configs.User
		ETag     string `json:"etag,omitempty" readOnly:"true"`
		ReadOnly bool   `json:"read_only,omitempty" readOnly:"true" doc:"The configuration file declares it."`
	}
	groupEntry struct {
		configs.Group
		Emergency *emergency `json:"emergency,omitempty" readOnly:"true"`
		ETag      string     `json:"etag,omitempty" readOnly:"true"`
		ReadOnly  bool       `json:"read_only,omitempty" readOnly:"true" doc:"The configuration file declares it."`
	}
	radioEntry struct {
		configs.Radio
		Key      string `json:"key,omitempty" readOnly:"true" doc:"LINK-UNIT, its ID in a path."`
		ETag     string `json:"etag,omitempty" readOnly:"true"`
		ReadOnly bool   `json:"read_only,omitempty" readOnly:"true" doc:"The configuration file declares it."`
	}
	mappingEntry struct {
		configs.RegroupMapping
		ETag     string `json:"etag,omitempty" readOnly:"true"`
		ReadOnly bool   `json:"read_only,omitempty" readOnly:"true" doc:"The configuration file declares it."`
	}
)

// entries serves one collection of the catalog, whose values T are shown as B.
type entries[T catalog.Value, B any] struct {
	api        *API
	noun       string
	collection *catalog.Collection[T]
	value      func(B) T
	// showing returns how to show entries, having read any live state once for all of them.
	showing func() func(catalog.Entry[T]) B
	name    func(T) string
}

func (a *API) entryRoutes(r router) {
	entries[configs.User, userEntry]{
		api: a, noun: "user", collection: a.catalog.Users,
		value: func(b userEntry) configs.User { return b.User }, name: func(u configs.User) string { return u.Name },
		showing: always(func(e catalog.Entry[configs.User]) userEntry { return userEntry{e.Value, e.ETag, e.ReadOnly} }),
	}.routes(r)
	entries[configs.Group, groupEntry]{
		api: a, noun: "group", collection: a.catalog.Groups,
		value: func(b groupEntry) configs.Group { return b.Group }, name: func(g configs.Group) string { return g.Name },
		showing: func() func(catalog.Entry[configs.Group]) groupEntry {
			emergencies := a.emergenciesByGroup()
			return func(e catalog.Entry[configs.Group]) groupEntry {
				return groupEntry{e.Value, emergencies[mcptt.GroupID(e.Value.ID)], e.ETag, e.ReadOnly}
			}
		},
	}.routes(r)
	entries[configs.Radio, radioEntry]{
		api: a, noun: "radio", collection: a.catalog.Radios,
		value: func(b radioEntry) configs.Radio { return b.Radio }, name: func(r configs.Radio) string { return r.Name },
		showing: always(func(e catalog.Entry[configs.Radio]) radioEntry {
			return radioEntry{e.Value, e.Value.EntryKey(), e.ETag, e.ReadOnly}
		}),
	}.routes(r)
	entries[configs.RegroupMapping, mappingEntry]{
		api: a, noun: "regroup-mapping", collection: a.catalog.Mappings,
		value: func(b mappingEntry) configs.RegroupMapping { return b.RegroupMapping }, name: func(m configs.RegroupMapping) string { return m.Patch },
		showing: always(func(e catalog.Entry[configs.RegroupMapping]) mappingEntry {
			return mappingEntry{e.Value, e.ETag, e.ReadOnly}
		}),
	}.routes(r)
}

func always[T any](value T) func() T { return func() T { return value } }

func (e entries[T, B]) path() string { return "/v1/" + e.noun + "s" }

func (e entries[T, B]) routes(r router) {
	all, one, noun := e.path(), e.path()+"/{id}", strings.ReplaceAll(e.noun, "-", " ")
	handle(r, route{pattern: "GET " + all, role: configs.Viewer, summary: "List " + noun + "s"}, e.list)
	handle(r, route{pattern: "POST " + all, role: configs.Admin, summary: "Create a " + noun, adjust: created}, e.create)
	handle(r, route{pattern: "GET " + one, role: configs.Viewer, summary: "Read a " + noun}, e.read)
	handle(r, route{pattern: "PUT " + one, role: configs.Admin, summary: "Replace a " + noun}, e.update)
	handle(r, route{pattern: "DELETE " + one, role: configs.Admin, summary: "Delete a " + noun}, e.remove)
}

type (
	entryQuery struct {
		page.Query
		Search string `query:"q" doc:"Only those whose ID or name holds this text, in any case."`
	}
	entryCreation[B any] struct{ Body B }
	entryUpdate[B any]   struct {
		ID      string `path:"id" doc:"URL-escaped."`
		IfMatch string `header:"If-Match"`
		Body    B
	}
	entryRemoval struct {
		ID      string `path:"id" doc:"URL-escaped."`
		IfMatch string `header:"If-Match"`
	}
	entryReply[B any] struct {
		ETag     string `header:"ETag"`
		Location string `header:"Location"`
		Body     B
	}
)

func (e entries[T, B]) list(_ context.Context, in *entryQuery) (*reply[page.List[B]], error) {
	after, err := in.After()
	if err != nil {
		return nil, err
	}
	search := strings.ToLower(in.Search)
	found, last := e.collection.List(after, in.Limit, func(value T) bool {
		return search == "" || strings.Contains(strings.ToLower(value.EntryKey()+"\n"+e.name(value)), search)
	})
	return replyWith(page.New(found, last, e.showing()), nil)
}

func (e entries[T, B]) reply(entry catalog.Entry[T]) *entryReply[B] {
	return &entryReply[B]{ETag: entry.ETag, Body: e.showing()(entry)}
}

func (e entries[T, B]) read(_ context.Context, in *byID) (*entryReply[B], error) {
	entry, err := e.collection.Get(in.ID)
	if err != nil {
		return nil, err
	}
	return e.reply(entry), nil
}

func (e entries[T, B]) create(ctx context.Context, in *entryCreation[B]) (*entryReply[B], error) {
	entry, err := e.collection.Create(e.value(in.Body))
	if err != nil {
		return nil, err
	}
	e.api.note(ctx, action(e.noun+"-created"), entry.Value.EntryKey(), "")
	out := e.reply(entry)
	out.Location = e.path() + "/" + url.PathEscape(entry.Value.EntryKey())
	return out, nil
}

func (e entries[T, B]) update(ctx context.Context, in *entryUpdate[B]) (*entryReply[B], error) {
	old, err := e.collection.Get(in.ID)
	if err != nil {
		return nil, err
	}
	value := e.value(in.Body)
	entry, err := e.collection.Update(in.ID, value, in.IfMatch)
	if err != nil {
		return nil, err
	}
	changed := changedKeys(old.Value, entry.Value)
	if user, ok := any(value).(configs.User); ok && user.Password != "" {
		changed = append(changed, "password")
	}
	e.api.note(ctx, action(e.noun+"-updated"), entry.Value.EntryKey(), strings.Join(changed, ", "))
	return e.reply(entry), nil
}

func changedKeys[T catalog.Value](old, next T) []string {
	fields := func(value T) (byKey map[string]json.RawMessage) {
		data, _ := json.Marshal(value) // no Value can fail either way
		_ = json.Unmarshal(data, &byKey)
		return byKey
	}
	before, after := fields(old), fields(next)
	either := maps.Clone(before)
	maps.Copy(either, after)
	return slices.DeleteFunc(slices.Sorted(maps.Keys(either)), func(key string) bool { return bytes.Equal(before[key], after[key]) })
}

func (e entries[T, B]) remove(ctx context.Context, in *entryRemoval) (*nothing, error) {
	if err := e.collection.Delete(in.ID, in.IfMatch); err != nil {
		return nil, err
	}
	e.api.note(ctx, action(e.noun+"-deleted"), in.ID, "")
	return nil, nil
}
