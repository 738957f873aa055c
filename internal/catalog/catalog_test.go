package catalog

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/iwf"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

const file = `
domain: a.example
users: [{id: sip:ann@a.example, name: Ann, password: x, radio_id: 7001}]
groups: [{id: sip:fire@a.example, name: Fire, talkgroups: [{link: town, id: 101}]}]
radios: [{link: town, id: 5, name: Chief, mcptt_id: sip:chief@a.example}]
links:
  - {name: town, type: dvm, address: 127.0.0.1:1, peer_id: 1, password: x, preconfigured_group: sip:lent@a.example}
  - {name: hill, type: usrp, address: 127.0.0.1:2, listen: 127.0.0.1:0, dtmf: [{name: storm, start: "1"}]}
`

// rig is a catalog with a record of what it has put into effect, and a disk that can fill.
type rig struct {
	*Catalog
	store.Store
	full     bool
	commits  int
	applied  []mcptt.Changes
	given    iwf.Plan
	regroups []mcptt.Regroup
	logged   bytes.Buffer
}

func (r *rig) Apply(changes mcptt.Changes) { r.applied = append(r.applied, changes) }
func (r *rig) Regroups() []mcptt.Regroup   { return r.regroups }
func (r *rig) SetPlan(plan iwf.Plan)       { r.given = plan }
func (r *rig) last() mcptt.Changes         { return r.applied[len(r.applied)-1] }

type diskFull struct{}

func (diskFull) Wait() error { return store.ErrDiskFull }

func (r *rig) Submit(ops ...store.Op) store.Pending {
	if r.full {
		return diskFull{}
	}
	r.commits++
	return r.Store.Submit(ops...)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func settings(text string) *configs.Config { return must(configs.Parse([]byte(text))) }

func openOn(t testing.TB, st store.Store, text string) *rig {
	r := &rig{Store: st}
	r.Catalog = must(Open(t.Context(), Config{Settings: settings(text), Store: r, Server: r, Gateway: r, Log: zerolog.New(&r.logged)}))
	return r
}

func open(t testing.TB) *rig {
	st := store.NewMemory()
	t.Cleanup(func() { st.Close() })
	return openOn(t, st, file)
}

func same[T any](t *testing.T, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got)\n%s", diff)
	}
}

func reasonOf(err error) Reason {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal.Reason
	}
	return ""
}

func refusal[T any](_ T, err error) Reason { return reasonOf(err) }

func TestUserLifeCycle(t *testing.T) {
	r := open(t)
	const bob = "sip:bob@a.example"
	created := must(r.Users.Create(configs.User{ID: "SIP:bob@A.example", Password: "one", RadioID: 7002, Deny: []configs.Permission{"broadcast"}}))
	same(t, r.last(), mcptt.Changes{Users: []mcptt.User{{
		ID: bob, Password: "one", Priority: 5, Allow: []mcptt.Permission{"private-call", "receive-private-call", "conference-state"},
	}}})
	same(t, r.given.Users[bob], iwf.User{RadioID: 7002})
	same(t, created.Value.Password, "")

	renamed := must(r.Users.Update(bob, configs.User{Name: "Bob"}, created.ETag))
	same(t, r.last().Users[0].Password, "one")
	rekeyed := must(r.Users.Update(bob, configs.User{Name: "Bob", Password: "two"}, "*"))
	same(t, refusal(r.Users.Update(bob, configs.User{}, renamed.ETag)), PreconditionFailed)
	same(t, reasonOf(r.Users.Delete(bob, created.ETag)), PreconditionFailed)

	r = openOn(t, r.Store, file)
	same(t, must(r.Users.Get("sip:bob@A.EXAMPLE")), rekeyed)
	same(t, r.last().Users[1].Password, "two")
	same(t, r.Users.Delete(bob, `"stale", `+rekeyed.ETag), nil)
	same(t, r.last(), mcptt.Changes{RemovedUsers: []mcptt.UserID{bob}})
	same(t, refusal(openOn(t, r.Store, file).Users.Get(bob)), NotFound)
}

func TestGroupReachesServerAndGateway(t *testing.T) {
	r := open(t)
	const s = configs.Duration(time.Second)
	must(r.Groups.Create(configs.Group{
		ID: "sip:g@a.example", Name: "G", Type: configs.Chat, Broadcast: true, Disabled: true, Talkgroups: []configs.Talkgroup{{Link: "hill"}},
		Members: []configs.UserID{"sip:m@a.example"}, ReceiveOnly: []configs.UserID{"sip:o@a.example"}, Required: []configs.UserID{"sip:r@a.example"},
		AckTimeout: s, AbandonWithoutRequired: true, TalkTime: 2 * s, EmergencyTimeout: 3 * s, Queueing: new(false), QueueDepth: 4, MaxParticipants: 5,
		Release: configs.Release{HangTime: 6 * s, MaxDuration: 7 * s, KeepLastParticipant: true, EndWithInitiator: true, MinAffiliated: 8},
	}))
	same(t, r.last().Groups, []mcptt.Group{{
		ID: "sip:g@a.example", Name: "G", Type: mcptt.Chat, Broadcast: true, Disabled: true,
		Members: []mcptt.UserID{"sip:m@a.example"}, ReceiveOnly: []mcptt.UserID{"sip:o@a.example"}, Required: []mcptt.UserID{"sip:r@a.example"},
		AckTimeout: time.Second, AbandonWithoutRequired: true, TalkTime: 2 * time.Second, EmergencyTimeout: 3 * time.Second,
		NoQueueing: true, QueueDepth: 4, MaxParticipants: 5,
		HangTime: 6 * time.Second, MaxDuration: 7 * time.Second, KeepLastParticipant: true, EndWithInitiator: true, MinAffiliated: 8,
	}})
	same(t, r.given.Routes[iwf.Talkgroup{Link: "hill", ID: 1}], iwf.Route{Group: "sip:g@a.example", Type: mcptt.Chat})
}

func TestRefusalsChangeNothing(t *testing.T) {
	r := open(t)
	must(r.Users.Create(configs.User{ID: "sip:bob@a.example", RadioID: 7002}))
	r.regroups = []mcptt.Regroup{{ID: "sip:standing@a.example"}}
	commits, applied := r.commits, len(r.applied)

	same(t, refusal(r.Users.Create(configs.User{ID: "sip:ann@a.example"})), AlreadyExists)
	same(t, refusal(r.Users.Create(configs.User{ID: "sip:town-9@a.example"})), Invalid)
	same(t, refusal(r.Users.Update("sip:ann@a.example", configs.User{}, "")), ReadOnly)
	same(t, reasonOf(r.Groups.Delete("sip:fire@a.example", "")), ReadOnly)
	same(t, refusal(r.Users.Update("sip:eve@a.example", configs.User{}, "")), NotFound)
	same(t, refusal(r.Users.Update("sip:bob@a.example", configs.User{ID: "sip:rob@a.example"}, "")), Invalid)
	same(t, refusal(r.Users.Update("sip:bob@a.example", configs.User{RadioID: 7001}, "")), Invalid)
	same(t, refusal(r.Users.Create(configs.User{ID: "sip:eve@a.example", RadioID: 7002})), Invalid) // still Bob's
	same(t, refusal(r.Groups.Create(configs.Group{ID: "sip:g@a.example", Talkgroups: []configs.Talkgroup{{Link: "town", ID: 101}}})), Invalid)
	same(t, refusal(r.Groups.Create(configs.Group{ID: "sip:standing@a.example"})), AlreadyExists)
	same(t, refusal(r.Users.Create(configs.User{ID: "sip:standing@a.example"})), AlreadyExists)
	same(t, refusal(r.Mappings.Create(configs.RegroupMapping{Patch: "p", PreconfiguredGroup: "sip:absent@a.example"})), Invalid)
	r.full = true
	same(t, refusal(r.Users.Create(configs.User{ID: "sip:eve@a.example", RadioID: 7003})), StoreUnavailable)
	same(t, reasonOf(r.Users.Delete("sip:bob@a.example", "")), StoreUnavailable)
	r.full = false

	same(t, []int{r.commits, len(r.applied), r.Users.Len()}, []int{commits, applied, 2})
	same(t, refusal(r.Users.Create(configs.User{ID: "sip:eve@a.example", RadioID: 7002})), Invalid)
	must(r.Users.Create(configs.User{ID: "sip:eve@a.example", RadioID: 7003}))
}

func TestGroupInUseIsKept(t *testing.T) {
	r := open(t)
	ids := []string{"sip:lent@a.example", "sip:mapped@a.example", "sip:regrouped@a.example"}
	for _, id := range ids {
		must(r.Groups.Create(configs.Group{ID: configs.GroupID(id)}))
	}
	must(r.Mappings.Create(configs.RegroupMapping{Supergroup: 9001, Groups: []configs.GroupID{"sip:mapped@a.example"}}))
	r.regroups = []mcptt.Regroup{{Groups: []mcptt.GroupID{"sip:regrouped@a.example"}}}
	for _, id := range ids {
		same(t, reasonOf(r.Groups.Delete(id, "")), InUse)
	}
	r.regroups = nil
	same(t, errors.Join(r.Mappings.Delete("9001", ""), r.Groups.Delete(ids[1], ""), r.Groups.Delete(ids[2], "")), nil)
}

func TestDTMFNamesAMappingWhateverItsPatch(t *testing.T) {
	r := open(t)
	must(r.Mappings.Create(configs.RegroupMapping{Name: "storm", Patch: "Storm Ops", Regroup: "sip:storm@a.example"}))
	same(t, r.given.Mappings, []iwf.Mapping{
		{Patch: "Storm Ops", Regroup: "sip:storm@a.example"}, {Link: "hill", Patch: "storm", Regroup: "sip:storm@a.example"},
	})
}

func TestListPagesInOrder(t *testing.T) {
	r := open(t)
	for _, id := range []configs.UnitID{100, 9, 20, 3} {
		must(r.Radios.Create(configs.Radio{Link: "town", ID: id}))
	}
	must(r.Radios.Create(configs.Radio{Link: "hill", ID: 777}))
	var keys []string
	for cursor, more := "", true; more; more = cursor != "" {
		var page []Entry[configs.Radio]
		page, cursor = r.Radios.List(cursor, 2, nil)
		for _, e := range page {
			keys = append(keys, e.Value.EntryKey())
		}
		if cursor == "town-3" { // a cursor outlives its entry
			same(t, r.Radios.Delete(cursor, ""), nil)
		}
	}
	same(t, keys, []string{"hill-777", "town-3", "town-5", "town-9", "town-20", "town-100"})
	page, next := r.Radios.List("", 1, func(radio configs.Radio) bool { return radio.Name != "" })
	same(t, []any{len(page), page[0].ReadOnly, next}, []any{1, true, ""})
}

func TestDisplayNames(t *testing.T) {
	r := open(t)
	must(r.Radios.Create(configs.Radio{Link: "town", ID: 6, Name: "Engine 6"}))
	for id, want := range map[string]string{
		"sip:ann@a.example": "Ann", "sip:fire@a.example": "Fire", "sip:chief@a.example": "Chief", "sip:town-6@a.example": "Engine 6",
		"sip:town-tg101@a.example": "Fire", "sip:town-6@b.example": "", "sip:town-7@a.example": "",
	} {
		same(t, r.DisplayName(id), want)
	}
}

func TestDeclareSendsOnlyWhatChanged(t *testing.T) {
	r := open(t)
	r.Declare(settings(file))
	same(t, len(r.applied), 1)
	r.Declare(settings(strings.ReplaceAll(file, "sip:ann@", "sip:amy@")))
	changes := r.last()
	same(t, []any{len(changes.Users), changes.RemovedUsers, len(changes.Groups)}, []any{1, []mcptt.UserID{"sip:ann@a.example"}, 0})
}

func TestTheFileWinsAndNothingStoredIsLost(t *testing.T) {
	r := open(t)
	bob := must(r.Users.Create(configs.User{ID: "sip:bob@a.example", Name: "Stored"}))
	group := must(r.Groups.Create(configs.Group{ID: "sip:g@a.example", Talkgroups: []configs.Talkgroup{{Link: "hill"}, {Link: "town", ID: 102}, {Link: "town", ID: 103}}}))
	radio := must(r.Radios.Create(configs.Radio{Link: "hill", ID: 1}))

	clashing := strings.NewReplacer("sip:ann@", "sip:bob@", "id: 101", "id: 102", "name: hill", "name: dale").Replace(file)
	r = openOn(t, r.Store, clashing)
	same(t, r.DisplayName("sip:bob@a.example"), "Ann")
	same(t, r.given.Routes, map[iwf.Talkgroup]iwf.Route{
		{Link: "town", ID: 102}: {Group: "sip:fire@a.example", Type: mcptt.Prearranged},
		{Link: "town", ID: 103}: {Group: "sip:g@a.example", Type: mcptt.Prearranged},
	})
	same(t, refusal(r.Radios.Get("hill-1")), NotFound)
	same(t, []int{strings.Count(r.logged.String(), `"warn"`), r.commits}, []int{3, 0})

	r.Declare(settings(file))
	same(t, must(r.Users.Get("sip:bob@a.example")), bob)
	same(t, must(r.Groups.Get("sip:g@a.example")), group)
	same(t, must(r.Radios.Get("hill-1")), radio)
}

// The configuration cannot import the server, so it spells IDs itself.
func TestConfigurationSpellsIDsAsTheServerDoes(t *testing.T) {
	r := open(t)
	var accepted []bool
	for _, text := range []string{"SIPS:A.b-c_d@A.Example", " sip:+1!~'()&=$,%41/@a.example ", "sip:a b@a.example", "sip:é@a.example", "sip:" + strings.Repeat("x", 250) + "@a.example"} {
		want, wantErr := mcptt.ParseID[mcptt.UserID](text)
		got, err := r.Users.Create(configs.User{ID: configs.UserID(text)})
		same(t, []any{string(got.Value.ID), err == nil}, []any{string(want), wantErr == nil})
		accepted = append(accepted, err == nil)
	}
	same(t, slices.Index(accepted, false), 2)
}
