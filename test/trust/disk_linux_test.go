package trust

import (
	"fmt"
	"net/http"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// limitFiles fails the process's writes beyond an offset of any file (RLIMIT_FSIZE).
func (p *process) limitFiles(offset string) {
	p.t.Helper()
	if output, err := exec.Command("prlimit", "--pid", strconv.Itoa(p.cmd.Process.Pid), "--fsize="+offset+":").CombinedOutput(); err != nil {
		p.t.Skipf("cannot play a full disk without util-linux's prlimit: %v %s", err, output)
	}
}

func TestFullDiskRefusesChangesWhileVoiceGoesOn(t *testing.T) {
	t.Parallel()
	county, town := rig.NewSystem(t, "county.example.org"), rig.NewTown(t)
	config := county.ConfigFile(usersOf(county, "alice") + groupsOf(county, nil, "fire=town/101", "ems", "day", "night") + "links: [" + town.AsLink("town", "") + "]")
	process := serve(t, config)
	county.Await("/v1/links", rig.Object{"state": "up"})
	fire := county.ID("fire")
	alice := county.Phone("alice").Join(fire)
	shifts := county.Regroup("shifts", county.ID("day"), county.ID("night"))
	process.limitFiles("0")

	for path, body := range map[string]rig.Object{
		"/v1/users":    {"id": county.ID("bob")},
		"/v1/regroups": {"preconfigured_group": county.ID("incident"), "groups": []string{fire, county.ID("ems")}},
	} {
		problem := county.Expect(http.StatusServiceUnavailable, http.MethodPost, path, body)
		if problem["reason"] != "store-unavailable" || !strings.Contains(fmt.Sprint(problem["detail"]), "not saved: write "+storeOf(config)+": file too large") {
			t.Errorf("POST %s is refused with %v", path, problem)
		}
	}
	if status := removeRegroup(t.Context(), county, "shifts"); status != http.StatusServiceUnavailable {
		t.Errorf("removing a regroup: %d", status)
	}
	if groups, err := alice.Affiliate(rig.Context(t), fire, county.ID("ems")); err == nil {
		t.Errorf("alice is affiliated to %v", groups)
	}

	rig.Must(t, alice.Register(rig.Context(t))) // a refresh
	town.Say(1001, 101, speech.Engine)
	alice.Say(alice.Hears(county.ID("town-1001"), speech.Engine).Call, speech.Dispatch)
	town.Hears(101, rig.GatewayRadio, speech.Dispatch)

	process.limitFiles("unlimited")
	county.Expect(http.StatusCreated, http.MethodPost, "/v1/users", rig.Object{"id": county.ID("carol")})
	process.kill()
	county.Stop()
	serve(t, config)
	equal(t, "users", column(county.List("/v1/users", nil), "id"), alice.User(), county.ID("carol"))
	equal(t, "regroups", column(county.List("/v1/regroups", nil), "id"), shifts)
	equal(t, "alice's groups", groupsOfUser(county, alice.User()), fire)
}
