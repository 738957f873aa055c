package trust

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"flag"
	"fmt"
	"net/http"
	"os"
	"syscall"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/internal/store"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/dvmsim"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

var writeFixture = flag.Bool("write-fixture", false, "write testdata for the present store format")

// fixtureLists are read when a fixture is made, and must read the same when it is opened.
var fixtureLists = []string{
	"/v1/users", "/v1/groups", "/v1/radios", "/v1/regroup-mappings", "/v1/affiliations", "/v1/regroups", "/v1/emergencies", "/v1/history", "/v1/audit",
}

// fixtureList leaves out what a fixture cannot keep: the affiliations of clients, whose registrations expire,
// and the state of the others, which a partner confirms anew after a restart.
func fixtureList(s *rig.System, path string) (items []rig.Object) {
	for _, item := range s.List(path, nil) {
		if path == "/v1/affiliations" {
			delete(item, "state")
			delete(item, "regroup")
		}
		if item["kind"] != "client" {
			items = append(items, item)
		}
	}
	return items
}

func fixtureYAML(county, city *rig.System, town string) string {
	return usersOf(county, "alice") + groupsOf(county, city, "fire=town/101", "ems=town/102", "police=town/103", "roads=town/104", "office", "yard") + fmt.Sprintf(
		`  - {id: %q, talkgroups: [{link: town, id: 105}]}
links: [{name: town, type: dvm, address: %q, peer_id: 9000200, password: %s, preconfigured_group: %q}]
partners: [%s]
login: {built_in: true}
history: {max_age: 876000h}`, city.ID("market"), town, rig.Password, county.ID("incident"), city.AsPartner(""))
}

// TestFixtureRecipe has a real process fill every table. With -write-fixture, it saves the store and what the API said of it.
func TestFixtureRecipe(t *testing.T) {
	t.Parallel()
	county, city, town := rig.NewSystem(t, "county.example.org"), rig.NewSystem(t, "city.example.org"), rig.NewTown(t)
	city.Start(usersOf(city, "bob") + groupsOf(city, county, "transit", "parks", "market") + "partners: [" + county.AsPartner("") + "]")
	config := county.ConfigFile(fixtureYAML(county, city, town.Address()))
	process := serve(t, config)
	awaitLinks(county)
	for path, entry := range map[string]rig.Object{
		"/v1/users":            {"id": county.ID("carol"), "name": "Carol", "password": rig.Password, "radio_id": 7003, "allow": []string{"regroup"}},
		"/v1/groups":           {"id": county.ID("water"), "type": "chat", "members": []string{county.ID("carol")}, "talk_time": "45s"},
		"/v1/radios":           {"link": "town", "id": 1001, "name": "Engine 1"},
		"/v1/regroup-mappings": {"name": "wildfire", "regroup": county.ID("wildfire")},
	} {
		county.Expect(http.StatusCreated, http.MethodPost, path, entry)
	}
	alice := county.Phone("alice").Join(county.ID("fire"), county.ID("ems"))
	city.Phone("bob").Join(county.ID("ems"))
	rig.Must(t, town.Talk(rig.Context(t), lmr.Transmission{Source: 1001, Talkgroup: 101}, rig.IMBE(speech.Engine)[:18]))
	nextSpeech(t, alice)
	county.Expect(http.StatusNoContent, http.MethodDelete, fmt.Sprint("/v1/calls/", county.Await("/v1/calls", nil)["id"]), nil)
	county.Await("/v1/history", nil)
	rig.Must(t, alice.Alert(rig.Context(t), county.ID("fire")))
	town.Patch(dvmsim.Patch{Name: "Wildfire", Talkgroups: []lmr.TalkgroupID{103, 104}})
	county.Await("/v1/regroups", rig.Object{"id": county.ID("wildfire"), "state": "active"})
	county.Regroup("joint", county.ID("office"), city.ID("transit"))
	county.Await("/v1/affiliations", rig.Object{"group": city.ID("market"), "state": "affiliated"})
	county.Await("/v1/regroups", rig.Object{"id": city.Regroup("theirs", city.ID("market"), city.ID("parks"))})

	served := map[string][]rig.Object{}
	for _, path := range fixtureLists {
		served[path] = fixtureList(county, path)
	}
	rig.Must(t, process.cmd.Process.Signal(syscall.SIGTERM))
	if status := process.wait(); status != 0 {
		t.Fatalf("exit status %d", status)
	}
	equal(t, "tables", tablesOf(t, storeOf(config)), tables...)
	if *writeFixture && !t.Failed() {
		saveFixture(t, storeOf(config), served)
	}
}

func saveFixture(t *testing.T, path string, served map[string][]rig.Object) {
	content, err := os.ReadFile(path)
	rig.Must(t, err)
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	_, err = packer.Write(content)
	rig.Must(t, err)
	rig.Must(t, packer.Close())
	text, err := json.MarshalIndent(served, "", "\t")
	rig.Must(t, err)
	rig.Must(t, os.MkdirAll("testdata", 0o755))
	rig.Must(t, os.WriteFile(fixturePath(store.FormatVersion, "db.gz"), packed.Bytes(), 0o644))
	rig.Must(t, os.WriteFile(fixturePath(store.FormatVersion, "json"), append(text, '\n'), 0o644))
}
