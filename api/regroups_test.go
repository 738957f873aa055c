package api_test

import (
	"fmt"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/dvmsim"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
)

const storm = "sip:storm@county.test"

func joining(id, first, second string) string {
	return fmt.Sprintf(`{"id": %q, "preconfigured_group": %q, "groups": [%q, %q]}`, id, incident, first, second)
}

func TestARegroupIsFormedRefusedAndRemoved(t *testing.T) {
	r := start(t)
	r.ask("console", "POST /v1/regroups?dry_run=true", joining(storm, fire, police)).is(200).has(`{"id": %q}`, storm)
	r.get("/v1/regroups").has(`{"items": []}`)
	at := r.ask("console", "POST /v1/regroups", joining(storm, "SIP:fire@County.Test", police)).is(201).header.Get("Location")

	for reason, body := range map[string]string{
		"group-already-regrouped": joining("", ems, fire),
		"regroup-id-in-use":       joining(storm, ems, roads),
		"unknown-group":           joining("", ems, "sip:none@county.test"),
		"link-does-not-regroup":   joining("", ems, roads),
	} {
		r.ask("console", "POST /v1/regroups", body).refused(409, reason)
		r.ask("console", "POST /v1/regroups?dry_run=true", body).refused(409, reason)
	}
	for _, body := range []string{
		joining("", ems, "roads"), `{"groups": ["sip:ems@county.test"]}`, `{"talkgroups": [102]}`, `{"talkgroups": ["102"], "link": "town"}`,
		`{"groups": ["sip:ems@county.test"], "talkgroups": [101], "link": "town"}`,
	} {
		r.ask("console", "POST /v1/regroups", body).refused(422, "invalid-request")
	}

	r.restart()
	r.get(at).has(`{"state": "active", "kind": "groups", "groups": [%q, %q], "talkgroups": [{"link": "town", "id": 101}], "origin": "api", "origin_name": "console"}`, fire, police)
	r.ask("console", "DELETE /v1/temporary-groups/"+storm, "").refused(404, "unknown-regroup")
	r.ask("console", "DELETE "+at, "").is(204)
	r.ask("console", "DELETE "+at, "").refused(404, "unknown-regroup")
	r.get("/v1/audit").has(`{"items": [{"action": "regroup-removed", "actor": "console"}, {"action": "regroup-formed", "actor": "console", "target": %q}]}`, storm)
}

func TestTemporaryGroupsAndUserRegroups(t *testing.T) {
	r := start(t)
	r.ask("console", "POST /v1/temporary-groups", fmt.Sprintf(`{"id": %q, "groups": [%q, %q]}`, storm, fire, ems)).is(201)
	r.ask("console", "POST /v1/regroups", joining("", fire, police)).refused(409, "group-already-regrouped")
	r.ask("console", "POST /v1/regroups", fmt.Sprintf(`{"preconfigured_group": %q, "users": [%q, %q], "broadcast": true, "owner": %[2]q}`, incident, alice, bob)).is(201)
	r.get("/v1/regroups").has(`{"items": [{"kind": "users", "groups": [], "broadcast": true, "owner": %q}, {"kind": "temporary"}]}`, alice)
	r.get("/v1/temporary-groups").has(`{"items": [{"id": %q}]}`, storm)
	r.ask("console", "DELETE /v1/temporary-groups/"+storm, "").is(204)
	r.get("/v1/temporary-groups").has(`{"items": []}`)
}

func TestALimitedConsoleActsOnlyOnItsLinks(t *testing.T) {
	r := start(t)
	for _, body := range []string{
		joining("", fire, ems), `{"talkgroups": [101, {"link": "state", "id": 7}]}`, `{"talkgroups": [7], "link": "state"}`,
		`{"talkgroups": [{"link": "town", "id": 101}], "link": "state"}`,
	} {
		r.ask("limited", "POST /v1/regroups", body).refused(403, "outside-token-links")
	}
	r.ask("limited", "POST /v1/temporary-groups", fmt.Sprintf(`{"groups": [%q, %q]}`, fire, ems)).refused(403, "outside-token-links")
	r.ask("limited", "POST /v1/regroups", `{"talkgroups": [101, 999]}`).refused(409, "unknown-group")
	own := r.ask("limited", "POST /v1/regroups", `{"talkgroups": [101, {"link": "town", "id": 102}]}`).is(201).
		has(`{"groups": [%q, %q], "preconfigured_group": %q}`, fire, ems, incident)
	r.ask("limited", "DELETE "+own.header.Get("Location"), "").is(204)

	r.ask("admin", "POST /v1/regroup-mappings", fmt.Sprintf(`{"patch": "Storm", "regroup": %q, "preconfigured_group": %q, "groups": [%q]}`, storm, roads, police)).is(201)
	r.ask("limited", "POST /v1/regroups?dry_run=true", `{"talkgroups": [101], "patch": "STORM"}`).is(200).
		has(`{"id": %q, "groups": [%q, %q], "preconfigured_group": %q}`, storm, fire, police, roads)

	r.ask("admin", "POST /v1/regroup-mappings", fmt.Sprintf(`{"patch": "Flood", "link": "town", "groups": [%q, %q]}`, ems, police)).is(201)
	r.ask("admin", "POST /v1/regroups?dry_run=true", `{"patch": "flood"}`).is(200).has(`{"groups": [%q, %q], "preconfigured_group": %q}`, ems, police, incident)
	r.ask("admin", "POST /v1/regroups?dry_run=true", `{"patch": "flood", "link": "state"}`).refused(422, "invalid-request")

	other := r.ask("admin", "POST /v1/regroups", fmt.Sprintf(`{"preconfigured_group": %q, "users": [%q, %q]}`, incident, alice, bob)).is(201)
	r.ask("limited", "DELETE "+other.header.Get("Location"), "").refused(403, "outside-token-links")
}

func TestAnEmergencyHoldsARegroup(t *testing.T) {
	r := start(t)
	r.must(r.phone(alice, fire).Alert(r.ctx, fire))
	r.get("/v1/emergencies").has(`{"items": [{"group": %q, "alerts": [{"user_name": "Alice"}]}]}`, fire)
	r.get("/v1/groups/"+fire).has(`{"emergency": {"alerts": [{"user": %q}]}}`, alice)
	r.ask("console", "POST /v1/regroups", joining(storm, fire, ems)).refused(409, "group-in-emergency")
	r.ask("limited", "DELETE /v1/emergencies/"+fire, "").is(204)
	r.get("/v1/emergencies").has(`{"items": []}`)

	r.awaitLinks()
	r.ask("console", "POST /v1/regroups", joining(storm, fire, ems)).is(201)
	events := r.events("viewer")
	r.town.Alarm(1001, 102)
	events.next("emergency-changed").has(`{"user_name": "Engine 1"}`)
	r.ask("admin", "DELETE /v1/regroups/"+storm, "").refused(409, "regroup-in-emergency")
	r.ask("console", "DELETE /v1/regroups/"+storm+"?force=true", "").refused(403, "forbidden")
	r.ask("admin", "DELETE /v1/regroups/"+storm+"?force=true", "").is(204)
}

func TestRegroupsOfClientsAndConsolesAreListedAndAudited(t *testing.T) {
	r := start(t)
	r.awaitLinks()
	phone, regroup := r.phone(alice, fire), client.Regroup{ID: storm, Preconfigured: incident, Groups: []string{fire, police}}
	r.must(phone.CreateRegroup(r.ctx, regroup))
	r.town.Patch(dvmsim.Patch{Name: "North", Talkgroups: []lmr.TalkgroupID{101, 102}})
	r.await("/v1/regroups", `{"items": [
		{"state": "refused", "reason": "group-already-regrouped", "origin": "console", "origin_name": "town"},
		{"state": "active", "origin": "client", "origin_name": %q}]}`, alice)
	var list struct{ Items []struct{ ID string } }
	r.get("/v1/regroups").decode(&list)
	r.ask("admin", "DELETE /v1/regroups/"+list.Items[0].ID, "").refused(409, "patch-stands-at-console")

	r.must(phone.RemoveRegroup(r.ctx, regroup))
	r.await("/v1/audit", `{"items": [
		{"action": "regroup-formed", "origin": "console", "actor": "town"},
		{"action": "regroup-removed", "target": %q},
		{"action": "regroup-formed", "origin": "client", "actor": %q}]}`, storm, alice)
}
