package api_test

import (
	"encoding/base64"
	"encoding/csv"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/internal/testenv"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/dvmsim"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
)

func TestTheBoardShowsMembersRegroupsAndTheTalker(t *testing.T) {
	r := start(t)
	r.awaitLinks()
	phone := r.phone(alice, fire)
	r.town.Affiliate(1001, 101)
	r.await("/v1/affiliations?group="+fire, `{"items": [
		{"kind": "client", "user": %q, "user_name": "Alice", "state": "affiliated"},
		{"kind": "radio", "user_name": "Engine 1", "link": "town", "radio_id": 1001},
		{"kind": "talkgroup", "link": "town", "talkgroup": 101}]}`, alice)
	r.get("/v1/affiliations?user="+alice).has(`{"items": [{"group": %q, "group_name": "Fire"}]}`, fire)
	call, err := phone.CallGroup(r.ctx, fire, client.CallOptions{})
	r.must(err)
	r.must(call.RequestFloor(r.ctx))
	r.get("/v1/board").has(`{"regroups": [], "preconfigured_groups": [{"id": %q}], "groups": [
		{"name": "EMS", "phones": 0, "radios": 0, "call": null},
		{"name": "Fire", "type": "prearranged", "phones": 1, "radios": 1, "talkgroups": [{"link": "town", "id": 101, "state": "up"}], "call": {"talker_name": "Alice"}},
		{"name": "Police", "talkgroups": []}, {"name": "Roads"}]}`, incident)

	r.ask("console", "POST /v1/regroups", joining(storm, fire, ems)).is(201).has(`{"merged": [%q]}`, fire)
	r.get("/v1/board").has(`{"regroups": [{"regroup": {"id": %q}, "call": {"talker_name": "Alice"}}], "groups": [
		{"regroup": %[1]q, "call": {"talker_name": "Alice"}}, {"regroup": %[1]q}, {"regroup": null}, {}]}`, storm)
}

func TestACallIsFreedEndedAndRemembered(t *testing.T) {
	r := start(t)
	r.awaitLinks()
	events := r.events("viewer")
	r.phone(alice, police)
	phone := r.phone(bob, police)
	call, err := phone.CallGroup(r.ctx, police, client.CallOptions{})
	r.must(err)
	r.must(call.RequestFloor(r.ctx))
	id := events.next("floor-taken").has(`{"user": %q, "group_name": "Police"}`, bob).text("call")
	r.await("/v1/calls", `{"items": [{"id": %q, "state": "running", "talker": %q, "participants": [%q, %[2]q], "steps": null}]}`, id, bob, alice)
	r.get("/v1/calls/"+id).has(`{"bursts": [{"talker": %q}]}`, bob)

	r.ask("limited", "DELETE /v1/calls/"+id+"/floor", "").refused(403, "outside-token-links")
	r.ask("limited", "DELETE /v1/calls/"+id, "").refused(403, "outside-token-links")
	r.ask("console", "DELETE /v1/calls/"+id+"/floor", "").is(204)
	events.next("floor-idle")
	r.ask("console", "DELETE /v1/calls/"+id, "").is(204)
	events.next("call-ended").has(`{"reason": "administrator"}`)
	if _, err := phone.CallGroup(r.ctx, roads, client.CallOptions{}); err == nil {
		t.Fatal("a group was called by one who is no member")
	}
	refusal := events.next("call-refused").text("reason")
	frames, err := codec.Encode(codec.IMBE, speech.Engine.Samples()[:speech.Rate/5], speech.Rate)
	r.must(err)
	r.must(r.town.Talk(r.ctx, lmr.Transmission{Source: 1001, Talkgroup: 101}, frames, dvmsim.Encrypted))
	events.next("transmission-skipped").has(`{"link": "town", "talkgroup": 101, "radio_id": 1001}`)

	metrics := r.get("/metrics").body
	for _, line := range []string{
		`crosspatch_link_up{link="town",type="dvm"} 1`, `crosspatch_calls 0`, `crosspatch_registrations 2`, `crosspatch_call_setup_seconds_count 1`,
		`crosspatch_floor_grant_seconds_count 1`, `crosspatch_calls_ended_total{reason="administrator"} 1`,
		`crosspatch_calls_refused_total{reason="` + refusal + `"} 1`, `crosspatch_link_transmissions_skipped_total{link="town"} 1`,
	} {
		if !strings.Contains(metrics, "\n"+line+"\n") {
			t.Errorf("the metrics lack %s", line)
		}
	}

	r.restart()
	r.get("/v1/history").has(`{"items": [
		{"state": "skipped", "group": %q, "initiator": "sip:town-1001@county.test", "initiator_name": "Engine 1"},
		{"state": "refused", "group": %q, "reason": %q},
		{"state": "ended", "id": %q, "reason": "administrator", "talkers": [{"id": %q}], "steps": null}]}`, fire, roads, refusal, id, bob)
	r.get("/v1/history?state=refused&user="+bob).has(`{"items": [{"group": %q}]}`, roads)
	type step struct {
		Party, Protocol, Text string
		Inbound               bool
	}
	var past struct{ Steps []step }
	if r.get("/v1/history/" + id).decode(&past); !slices.Contains(past.Steps, step{bob, "floor", "Floor Request", true}) {
		t.Errorf("the steps lack the floor request: %v", past.Steps)
	}
	rows, err := csv.NewReader(strings.NewReader(r.get("/v1/history.csv?group=" + police).body)).ReadAll()
	r.must(err)
	if len(rows) != 2 || rows[1][slices.Index(rows[0], "talkers")] != "'=SUM(A1);'+2" {
		t.Errorf("a spreadsheet would compute the export: %q", rows)
	}
}

func TestAListenerFollowsItsGroupIntoARegroup(t *testing.T) {
	r := start(t)
	r.awaitLinks()
	phone := r.phone(alice, fire)
	conn, _, err := websocket.Dial(r.ctx, r.node.APIURL()+"/v1/groups/"+ems+"/listen", &websocket.DialOptions{ //nolint:bodyclose // the connection owns it
		Subprotocols: []string{"crosspatch", "bearer." + base64.RawURLEncoding.EncodeToString([]byte(secret("viewer")))},
	})
	r.must(err)
	defer func() { _ = conn.CloseNow() }()
	if conn.Subprotocol() != "crosspatch" {
		t.Errorf("the server chose %q", conn.Subprotocol())
	}
	var heard []codec.Frame
	// next returns the next text message, or the empty one for a frame.
	next := func() answer {
		kind, data, err := conn.Read(r.ctx)
		r.must(err)
		if kind == websocket.MessageBinary {
			heard, data = append(heard, codec.Frame{Codec: codec.Opus, Data: data}), nil
		}
		return answer{T: t, line: "a text message", body: string(data)}
	}
	expect := func(pattern string) {
		t.Helper()
		change := next()
		for change.body == "" {
			change = next()
		}
		change.has("%s", pattern)
	}
	expect(`{"talking": false}`)
	r.ask("console", "POST /v1/regroups", joining(storm, fire, ems)).is(201)
	call, err := phone.CallGroup(r.ctx, storm, client.CallOptions{})
	r.must(err)
	r.must(call.RequestFloor(r.ctx))
	expect(`{"talking": true, "talker_name": "Alice"}`)
	r.must(call.Talk(r.ctx, speech.Engine.Samples()[:speech.Rate], speech.Rate))
	r.must(call.ReleaseFloor(r.ctx))
	expect(`{"talking": false}`)
	for len(heard) < 40 {
		next()
	}
	pcm, err := codec.Decode(heard, speech.Rate)
	r.must(err)
	if slices.Max(pcm) < 1000 {
		t.Error("the listener heard only silence")
	}
}

// The source is searched because a series with labels is not served until it first counts.
func TestTheManualAndTheAlertsNameTheMetricsThatExist(t *testing.T) {
	names := func(pattern string, paths ...string) (found []string) {
		for _, path := range paths {
			text, err := os.ReadFile(filepath.Join(testenv.Root(), path))
			if err != nil {
				t.Fatal(err)
			}
			for _, match := range regexp.MustCompile(pattern).FindAllSubmatch(text, -1) {
				found = append(found, strings.TrimSuffix(string(match[1]), "_bucket"))
			}
		}
		slices.Sort(found)
		return slices.Compact(found)
	}
	defined := names(`(?:describe\(|counters\(|latency\(|prefix \+ )"(\w+)"`, "api/internal/metrics/metrics.go", "api/internal/metrics/state.go")
	if documented := names(`crosspatch_(\w+)`, "docs/metrics.md"); !slices.Equal(documented, defined) {
		t.Errorf("the manual has %v, and the code %v", documented, defined)
	}
	for _, name := range names(`crosspatch_(\w+)`, "configs/alerts.yml") {
		if !slices.Contains(defined, name) {
			t.Errorf("an alert uses crosspatch_%s, which does not exist", name)
		}
	}
}
