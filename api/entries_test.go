package api_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
)

func TestEntriesAreKeptAndGuardedByETags(t *testing.T) {
	r := start(t)
	for _, kind := range []struct{ path, body, old, next string }{
		{"/v1/users", `{"id": "sip:a/b%41@county.test", "name": "One"}`, "One", "Two"},
		{"/v1/groups", `{"id": "sip:works@county.test", "talk_time": "45s", "talkgroups": [{"link": "town", "id": 5}]}`, "45s", "50s"},
		{"/v1/radios", `{"link": "town", "id": 5, "name": "One"}`, "One", "Twö"},
		{"/v1/regroup-mappings", `{"patch": "North side / 1", "regroup": "sip:north@county.test"}`, "sip:north", "sip:south"},
	} {
		made := r.ask("admin", "POST "+kind.path, kind.body).is(201).has("%s", kind.body)
		at, first := made.header.Get("Location"), made.header.Get("ETag")
		r.ask("admin", "POST "+kind.path, kind.body).refused(409, "already-exists")

		// What was read can be put back.
		edited := strings.Replace(r.get(at).body, kind.old, kind.next, 1)
		second := r.ask("admin", "PUT "+at, edited, "If-Match", first).is(200).header.Get("ETag")
		r.ask("admin", "PUT "+at, kind.body, "If-Match", first).refused(412, "precondition-failed")
		r.ask("admin", "DELETE "+at, "", "If-Match", first).refused(412, "precondition-failed")

		r.restart()
		r.get(at).has("%s", strings.Replace(kind.body, kind.old, kind.next, 1)).has(`{"etag": %q}`, second)
		r.ask("admin", "DELETE "+at, "", "If-Match", second).is(204)
		r.ask("admin", "GET "+at, "").refused(404, "not-found")
	}
	r.get("/v1/audit?limit=3").has(`{"items": [
		{"action": "regroup-mapping-deleted", "target": "North side / 1", "origin": "api", "actor": "admin", "address": "127.0.0.1"},
		{"action": "regroup-mapping-updated", "detail": "regroup"}, {"action": "regroup-mapping-created"}]}`)
	r.get("/v1/groups/" + fire).has(`{"name": "Fire", "read_only": true}`)
	r.ask("admin", "DELETE /v1/groups/"+fire, "").refused(409, "read-only")
}

func TestANewUserCanLogInAndIsBackedUp(t *testing.T) {
	r := start(t)
	const eve = "sip:eve@county.test"
	r.ask("admin", "POST /v1/users", `{"id": "sip:eve@county.test", "password": "old-secret"}`).is(201)
	r.ask("admin", "PUT /v1/users/"+eve, `{"password": "eve-secret"}`).is(200)
	r.ask("admin", "PUT /v1/users/"+eve, `{"name": "Eve"}`).is(200)
	r.phone(eve, police)
	r.get("/v1/registrations").has(`{"items": [{"user": %q, "user_name": "Eve"}]}`, eve)
	r.get("/v1/audit").has(`{"items": [{"detail": "name"}, {"detail": "password"}, {"action": "user-created"}]}`)
	if c, err := client.Dial(r.ctx, client.Config{Server: r.node.SIPAddresses()[0], User: eve, Password: "old-secret"}); err == nil {
		c.Close()
		t.Error("the old password still works")
	}

	restored, users := store.NewMemory(), []string{}
	r.must(store.Restore(r.ctx, strings.NewReader(r.ask("admin", "GET /v1/backup", "").is(200).body), restored))
	r.must(restored.Scan(r.ctx, "users", func(key string, _ []byte) error {
		users = append(users, key)
		return nil
	}))
	if diff := cmp.Diff([]string{eve}, users); diff != "" {
		t.Error(diff)
	}
}

func TestPagesHoldEveryItemOnce(t *testing.T) {
	r := start(t)
	r.awaitLinks()
	for i := range 5 {
		r.ask("admin", "POST /v1/radios", fmt.Sprintf(`{"link": "town", "id": %d}`, 8+i)).is(201)
	}
	r.get("/v1/radios?q=ENGINE").has(`{"items": [{"key": "town-1001"}], "next_cursor": null}`)
	r.get("/v1/partners").has(`{"items": []}`)
	for path, count := range map[string]int{"/v1/radios": 6, "/v1/audit": 5, "/v1/affiliations": 3} {
		type page struct {
			Items []map[string]any
			Next  string `json:"next_cursor"`
		}
		var whole, joined page
		r.get(path).decode(&whole)
		for pages := 0; pages == 0 || joined.Next != ""; pages++ {
			var p page
			r.get(path + "?limit=2&cursor=" + joined.Next).decode(&p)
			if joined = (page{append(joined.Items, p.Items...), p.Next}); len(p.Items) != min(2, count-2*pages) || len(p.Items) == 0 {
				t.Fatalf("page %d of %s has %d items", pages, path, len(p.Items))
			}
		}
		if diff := cmp.Diff(whole, joined); diff != "" {
			t.Errorf("%s (-whole +in pages):\n%s", path, diff)
		}
	}
}

func TestImports(t *testing.T) {
	r := start(t)
	const talkgroups = "\ufeffDecimal;Alpha Tag\r\n101;Renamed\r\n300;Parks\r\n"
	r.ask("admin", "POST /v1/imports/talkgroups?link=town&dry_run=true", talkgroups).is(200).
		has(`{"dry_run": true, "rows": 2, "created": 1, "read_only": 1, "changes": [{"line": 3, "name": "Parks"}]}`)
	r.ask("admin", "POST /v1/imports/talkgroups?link=town", talkgroups+"30x;Bad\r\n").refused(422, "invalid-row").has(`{"line": 4, "column": "Decimal", "value": "30x"}`)
	r.ask("admin", "POST /v1/imports/talkgroups?link=town", talkgroups+"70000;Wide\r\n").refused(422, "invalid-row").has(`{"line": 4}`)
	r.ask("admin", "POST /v1/imports/talkgroups?link=town", "Decimal,Alpha Tag\n").refused(422, "invalid-file")
	r.ask("admin", "POST /v1/imports/talkgroups?link=nowhere", talkgroups).refused(404, "not-found")
	r.get("/v1/groups?q=parks").has(`{"items": []}`)

	r.ask("admin", "POST /v1/imports/talkgroups?link=town", talkgroups).is(200).has(`{"created": 1}`)
	r.ask("admin", "POST /v1/imports/talkgroups?link=town", talkgroups).is(200).has(`{"created": 0, "updated": 0, "unchanged": 2}`)
	r.ask("limited", "POST /v1/regroups", `{"talkgroups": [101, 300]}`).is(201)

	events := r.events("viewer")
	r.ask("admin", "POST /v1/imports/radios?link=town", "RADIO_ID,CALLSIGN\n2001,Medic 1\n2002,Medic 2\n").is(200).has(`{"created": 2}`)
	events.next("import-progress").has(`{"link": "town", "detail": "radios", "done": 2, "total": 2}`)
	r.get("/v1/radios/town-2002").has(`{"name": "Medic 2"}`)
	r.get("/v1/audit?limit=1").has(`{"items": [{"action": "radios-imported", "target": "town", "detail": "2 created, 0 updated, 0 unchanged"}]}`)
}
