package trust

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/internal/store/etcd"
	"github.com/crosspatch-iwf/crosspatch/internal/store/etcd/etcdtest"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/dvmsim"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// pair is two processes on one etcd. Each has its own API address. They have the same
// address for SIP and the links, as with a floating one, since only the active node binds it.
type pair struct {
	*testing.T
	etcd            *etcdtest.Cluster
	uplink          *etcdtest.Link // from the first node to etcd
	first, second   *rig.System
	active, standby *process
	town            *rig.Town
	alice, bob      *rig.Phone
	storm           string
	before          []string
}

func newPair(t *testing.T, members int) *pair {
	t.Parallel()
	rig.Must(t, build())
	p := &pair{
		T: t, etcd: etcdtest.Start(t, etcdtest.Options{Members: members}), town: rig.NewTown(t),
		first: rig.NewSystem(t, "county.example.org"), second: rig.NewSystem(t, "county.example.org"),
	}
	s := p.first
	yaml := usersOf(s, "alice", "bob") + groupsOf(s, nil, "fire=town/101", "ems=town/102", "police=town/103", "roads=town/104", "patrol=issi/1", "ridge=usrp/1") +
		fmt.Sprintf("links: [%s, %s, %s]\n", p.town.AsLink("town", "preconfigured_group: "+s.ID("incident")), issiRadios(t, s.Host).link, usrpRadios(t, s.Host).link)
	stored := func(endpoints []string) string {
		return yaml + `store: {etcd: ["` + strings.Join(endpoints, `", "`) + `"]}`
	}
	var endpoints []string
	p.uplink, endpoints = p.etcd.Link()
	p.active = serve(t, s.ConfigFile(stored(endpoints)))

	config := p.second.ConfigFile(stored(p.etcd.Endpoints))
	text, err := os.ReadFile(config)
	rig.Must(t, err)
	rig.Must(t, os.WriteFile(config, []byte(strings.ReplaceAll(string(text), at(p.second.Host, 5060), at(s.Host, 5060))), 0o600))
	p.standby = launch(t, config).shown().await(standingBy)

	awaitLinks(s)
	p.alice, p.bob = s.Phone("alice").Join(s.ID("fire")), s.Phone("bob").Join(s.ID("ems"), s.ID("patrol"))
	p.town.Affiliate(1001, 101)
	s.Await("/v1/affiliations", rig.Object{"radio_id": 1001})
	p.town.Patch(dvmsim.Patch{Name: "Crash", Talkgroups: []lmr.TalkgroupID{103, 104}})
	s.Await("/v1/regroups", rig.Object{"origin": "console", "state": "active"})
	s.Expect(http.StatusCreated, http.MethodPost, "/v1/users", rig.Object{"id": s.ID("carol")})
	p.storm = s.Regroup("storm", s.ID("fire"), s.ID("ems"))
	p.alice.Told(p.storm)
	p.bob.Told(p.storm)
	p.before = stateOf(s)
	p.checkReady(p.first, p.second)
	return p
}

func awaitLinks(s *rig.System) { s.AwaitNone("/v1/links", rig.Object{"state": "down"}) }

// stateOf returns all that must outlive a node.
func stateOf(s *rig.System) (state []string) {
	for _, path := range []string{"/v1/users", "/v1/registrations", "/v1/affiliations", "/v1/regroups"} {
		for _, item := range s.List(path, nil) {
			state = append(state, fmt.Sprint(path, item))
		}
	}
	return state
}

func (p *pair) checkReady(active, standby *rig.System) {
	p.Helper()
	active.Expect(http.StatusOK, http.MethodGet, "/readyz", nil)
	standby.Expect(http.StatusOK, http.MethodGet, "/healthz", nil)
	if problem := standby.Expect(http.StatusServiceUnavailable, http.MethodGet, "/readyz", nil); problem["reason"] != "standby" {
		p.Errorf("the standby's /readyz says %v", problem)
	}
}

// takesOver checks that the second node serves with everything that the first had.
func (p *pair) takesOver(failure time.Time) {
	p.Helper()
	p.standby.await(serving)
	p.second.Expect(http.StatusOK, http.MethodGet, "/readyz", nil)
	ready := time.Since(failure)
	awaitLinks(p.second)
	p.Logf("ready after %.2f s, and the links up after %.2f s", ready.Seconds(), time.Since(failure).Seconds())
	equal(p.T, "state", stateOf(p.second), p.before...)
}

// speaks checks that the regroup works, with phones that have not registered again.
func (p *pair) speaks() {
	p.Helper()
	p.town.Say(1001, 101, speech.Engine)
	p.bob.Hears(p.first.ID("town-1001"), speech.Engine)
	p.town.Hears(102, 1001, speech.Engine)
}

func TestStandbyTakesOverFromAKilledNode(t *testing.T) {
	p := newPair(t, 1)
	failure := time.Now()
	p.active.kill()
	p.takesOver(failure)
	p.speaks()
}

func TestNodeCutOffFromEtcdStopsKeyingAndWriting(t *testing.T) {
	p := newPair(t, 1)
	call := p.alice.Call(p.storm)
	rig.Must(t, call.RequestFloor(rig.Context(t)))
	ctx, hush := context.WithCancel(t.Context())
	frames, talked := slices.Repeat(framesOf(t, call.Codec(), speech.Dispatch), 12), make(chan struct{})
	go func() {
		defer close(talked)
		_, _ = call.Send(ctx, frames) // until the call ends
	}()
	defer func() { hush(); <-talked }()
	var keyed []*dvmsim.Heard
	for _, talkgroup := range []lmr.TalkgroupID{101, 102} {
		heard, err := p.town.Next(rig.Context(t), talkgroup)
		rig.Must(t, err)
		keyed = append(keyed, heard)
	}

	failure := time.Now()
	p.uplink.Cut()
	late := make(chan int, 1) // its write stays in the cut link
	go func() {
		late <- attempt(t.Context(), p.first, http.MethodPost, "/v1/users", fmt.Sprintf(`{"id": %q}`, p.first.ID("late")))
	}()
	p.standby.await(serving)
	served, ended := time.Now(), rig.Context(t)
	p.takesOver(failure)
	for _, heard := range keyed {
		recording, err := heard.Wait(ended)
		if err != nil || !recording.Terminated || recording.Arrivals[len(recording.Arrivals)-1].After(served) {
			t.Errorf("talkgroup %d was not unkeyed before the standby served (%v)", heard.Talkgroup, err)
		}
	}
	if status := <-late; status != http.StatusServiceUnavailable {
		t.Errorf("a change on the node that was cut off: %d", status)
	}
	p.checkReady(p.second, p.first)
	p.uplink.Heal()
	nextSpeech(t, p.bob) // what alice got to say
	p.speaks()

	// The first node comes back as a standby, and its next term shows what etcd really holds.
	p.standby.kill()
	rig.Eventually(t, "the first node to serve again", func() bool { return p.active.count(serving) == 2 })
	equal(t, "state", stateOf(p.first), p.before...)
}

func TestVoiceGoesOnWhileEtcdHasNoQuorum(t *testing.T) {
	p := newPair(t, 3)
	p.etcd.Peers.Cut()
	cut := time.Now()
	dave := rig.Object{"id": p.first.ID("dave")}
	if problem := p.first.Expect(http.StatusServiceUnavailable, http.MethodPost, "/v1/users", dave); problem["reason"] != "store-unavailable" {
		t.Errorf("a change is refused with %v", problem)
	}
	t.Logf("a change was refused after %.1f s", time.Since(cut).Seconds())
	for spoken := false; !spoken || time.Since(cut) < 2*etcd.DefaultTakeover; spoken = true {
		p.speaks()
	}
	p.checkReady(p.first, p.second)
	if p.active.count(standingBy) != 1 {
		t.Error("the active node stood down")
	}

	// The refused change may yet be made, and then either node may be the one to serve.
	p.etcd.Peers.Heal()
	rig.Eventually(t, "changes to be taken again", func() bool {
		return slices.ContainsFunc([]*rig.System{p.first, p.second}, func(s *rig.System) bool {
			return attempt(t.Context(), s, http.MethodPost, "/v1/users", fmt.Sprintf(`{"id": %q}`, s.ID("erin"))) == http.StatusCreated
		})
	})
}
