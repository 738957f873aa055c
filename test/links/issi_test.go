package links

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/speech"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

func inBothRoles(t *testing.T, test func(*testing.T, lmr.TalkgroupID)) {
	t.Parallel()
	t.Run("serving", func(t *testing.T) { test(t, theirs) })
	t.Run("home", func(t *testing.T) { test(t, ours) })
}

// patrol starts a site whose group patrol has one of the state's talkgroups, registered.
func patrol(t *testing.T, talkgroup lmr.TalkgroupID, keys string) (*site, *state) {
	t.Helper()
	s, p := newSite(t), newState(t)
	s.start(plan{links: []string{p.asLink(keys)}, groups: []string{fmt.Sprint("patrol state/", talkgroup)}})
	p.ready(s.System, talkgroup)
	return s, p
}

func TestISSIRadioCallsAndPhoneAnswers(t *testing.T) {
	inBothRoles(t, func(t *testing.T, talkgroup lmr.TalkgroupID) {
		s, p := patrol(t, talkgroup, "")
		alice := s.phone("alice", "patrol")
		p.say(talkgroup, speech.Trooper)
		alice.Say(alice.Hears(s.ID("state-3001"), speech.Trooper).Call, speech.Lookout)
		p.hears(talkgroup, aliceRadio, speech.Lookout)
	})
}

func TestISSIConfirmedCallsAreSetUpAndReleased(t *testing.T) {
	inBothRoles(t, func(t *testing.T, talkgroup lmr.TalkgroupID) {
		s, p := newSite(t), (&state{ends: newEnds(), t: t}).start(true)
		s.start(plan{links: []string{p.asLink("confirmed: true, hang_time: 1s")}, groups: []string{fmt.Sprint("patrol state/", talkgroup)}})
		p.ready(s.System, talkgroup)
		bob := s.phone("bob", "patrol")
		call := bob.Call(s.ID("patrol"))
		bob.Say(call, speech.Lookout)
		p.hears(talkgroup, rig.GatewayRadio, speech.Lookout)

		s.awaitLog("group call released", 1)
		err := p.talk(talkgroup, speech.Trooper)
		if errors.Is(err, lmr.ErrDown) { // the radio keyed up in the old call, ahead of our BYE
			err = p.talk(talkgroup, speech.Trooper)
		}
		rig.Must(t, err)
		if bob.Hears(s.ID("state-3001"), speech.Trooper).Call != call {
			t.Error("the release of the ISSI call ended the phone's")
		}
		p.Close()
		s.awaitLog("group call released", 2)
	})
}

func TestISSIRegistrationIsLateAffiliationToARegroup(t *testing.T) {
	s, p := newSite(t), newState(t)
	s.start(plan{links: []string{p.asLink("")}, groups: []string{"patrol state/202", "office"}})
	alice, bob := s.phone("alice", "office"), s.phone("bob", "office")
	regroup := s.Regroup("search", s.ID("patrol"), s.ID("office"))
	alice.Told(regroup)
	call := alice.Call(regroup)
	bob.Answered(regroup)
	if got := s.List("/v1/affiliations", rig.Object{"link": "state"}); len(got) > 0 {
		t.Fatalf("affiliated before it registered: %v", got)
	}

	p.ready(s.System, ours)
	s.Await("/v1/affiliations", rig.Object{"talkgroup": ours, "regroup": regroup})
	alice.Say(call, speech.Lookout)
	p.hears(ours, aliceRadio, speech.Lookout)
	p.say(ours, speech.Trooper)
	alice.Hears(s.ID("state-3001"), speech.Trooper)

	s.Await("/v1/affiliations", rig.Object{"radio_id": trooper})
	p.Deregister(ours)
	s.AwaitNone("/v1/affiliations", rig.Object{"link": "state"})
}

func TestISSIRegistersAgainAfterThePeersOutage(t *testing.T) {
	inBothRoles(t, func(t *testing.T, talkgroup lmr.TalkgroupID) {
		s, p := patrol(t, talkgroup, "keepalive: 500ms, timeout: 1500ms")
		alice := s.phone("alice", "patrol")
		call := alice.Call(s.ID("patrol"))
		rig.Must(t, p.Talk(rig.Context(t), lmr.Transmission{Source: trooper, Talkgroup: talkgroup}, rig.IMBE(speech.Trooper)[:10]))
		rig.Next[client.Burst](alice)

		p.Crash()
		s.Await("/v1/links", rig.Object{"state": "down"})
		rig.Must(t, p.Restart())
		s.Await("/v1/links", rig.Object{"state": "up"})
		p.ready(s.System, talkgroup)
		alice.Say(call, speech.Lookout)
		p.hears(talkgroup, aliceRadio, speech.Lookout)
	})
}

func TestISSIHomeGetsItsRegistrationsBackAfterARestart(t *testing.T) {
	s, p := patrol(t, ours, "")
	s.Restart()
	s.Await("/v1/affiliations", member(ours))
	alice := s.phone("alice", "patrol")
	alice.Say(alice.Call(s.ID("patrol")), speech.Lookout)
	p.hears(ours, aliceRadio, speech.Lookout)
}

func TestIMBEPassesUntouchedBetweenISSIAndDVM(t *testing.T) {
	s, p, town := newSite(t), newState(t), rig.NewTown(t)
	s.start(plan{links: []string{p.asLink("gain: {in: 6, out: -6}"), town.AsLink("town", "")}, groups: []string{"patrol state/201 town/101"}})
	p.ready(s.System, theirs)
	// Silence pads a DVM transmission, and fills in for frames that are late.
	speechOf := func(frames []codec.Frame) (data []string) {
		for _, f := range frames {
			if !slices.Equal(f.Data, codec.Silence(codec.IMBE).Data) {
				data = append(data, string(f.Data))
			}
		}
		return data
	}
	same := func(who string, got []codec.Frame, clip speech.Clip) {
		t.Helper()
		if got, want := speechOf(got), speechOf(rig.IMBE(clip)); !slices.Equal(got, want) || len(want) < 50 {
			t.Errorf("%s got %d frames that are not the %d sent", who, len(got), len(want))
		}
	}
	p.say(theirs, speech.Trooper)
	_, recording := town.Hears(101, trooper, speech.Trooper)
	same("DVM", recording.Frames, speech.Trooper)
	town.Say(1001, 101, speech.Lookout)
	same("the ISSI", p.hears(theirs, 1001, speech.Lookout).Frames(), speech.Lookout)
}

func TestISSIConsoleRegroupsItsOwnTalkgroupsByREST(t *testing.T) {
	const token = "the-state-console-token"
	s, p, hill := newSite(t), newState(t), newChannel(t, "usrp", false)
	s.Tokens = []string{"{name: state-console, role: console, links: [state], token: " + token + "}"}
	s.start(plan{
		links:  []string{p.asLink(fmt.Sprintf("preconfigured_group: %q", s.ID("incident"))), hill.asLink()},
		groups: []string{"patrol state/201", "roads state/202", "forestry usrp/1", "office"},
	})
	p.ready(s.System, theirs)
	p.ready(s.System, ours)
	want := func(status int, method, path string, body rig.Object) rig.Object {
		t.Helper()
		got, answer := s.RequestAs(token, method, path, body)
		if got != status {
			t.Fatalf("%s %v = %d %v, want %d", method, body, got, answer, status)
		}
		return answer
	}
	want(http.StatusForbidden, http.MethodPost, "/v1/regroups", rig.Object{"talkgroups": []any{theirs, rig.Object{"link": "usrp", "id": 1}}})
	want(http.StatusForbidden, http.MethodPost, "/v1/regroups", rig.Object{"groups": []string{s.ID("patrol"), s.ID("office")}})
	want(http.StatusForbidden, http.MethodDelete, "/v1/regroups/"+url.PathEscape(s.Regroup("other", s.ID("forestry"), s.ID("office"))), nil)

	alice := s.phone("alice", "roads")
	regroup := fmt.Sprint(want(http.StatusCreated, http.MethodPost, "/v1/regroups", rig.Object{"talkgroups": []any{theirs, ours}})["id"])
	alice.Told(regroup)
	p.say(theirs, speech.Trooper)
	alice.Hears(s.ID("state-3001"), speech.Trooper)
	p.hears(ours, trooper, speech.Trooper)
	want(http.StatusNoContent, http.MethodDelete, "/v1/regroups/"+url.PathEscape(regroup), nil)
	alice.ToldOfRemoval(regroup)
}
