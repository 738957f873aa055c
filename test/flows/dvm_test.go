package flows

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/dvmsim"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// replaceFNE shuts the town's FNE down, and starts another on its address.
func replaceFNE(t *testing.T, w *rig.World, config dvmsim.Config) {
	t.Helper()
	config.Address, config.Password = w.Town.Address(), rig.Password
	w.Town.Close()
	w.Server.Await("/v1/links", rig.Object{"state": "down"})
	network, err := dvmsim.Start(config)
	rig.Must(t, err)
	w.Town.Network = network
}

// withLinkKeys adds keys to the running link.
func withLinkKeys(w *rig.World, keys string) {
	w.Server.Reload(strings.Replace(w.Server.YAML(), "type: dvm", "type: dvm, "+keys, 1))
	w.AwaitReady()
}

func TestDVMLinkEncryption(t *testing.T) {
	w := world(t, rig.Setup{})
	secret := bytes.Repeat([]byte{0xA7}, 32)
	replaceFNE(t, w, dvmsim.Config{Key: secret})
	withLinkKeys(w, fmt.Sprintf("key: %x", secret))
	alice := phone(w, "alice", w.Fire)
	key(t, w, 1001, 101, short)
	hearAll(t, w.Radio(1001), short, alice)
	say(t, alice.Answered(w.Fire), short)
	whole(t, "the radios", onAir(t, w, 101, 7001), short)
}

func TestFieldFault9_ASilentFNEIsDownAndRejoinsTheCall(t *testing.T) {
	w := world(t, rig.Setup{})
	alice, bob := phone(w, "alice", w.Fire), phone(w, "bob", w.Fire)
	w.Town.Silence(true)
	w.Server.Await("/v1/links", rig.Object{"state": "down"})
	call := alice.Call(w.Fire)
	say(t, call, short)
	hearAll(t, alice.User(), short, bob)

	w.Town.Silence(false)
	rig.Eventually(t, "the talkgroup to be invited", func() bool {
		return strings.Contains(fmt.Sprint(w.Server.Await("/v1/calls", running)["participants"]), "town-tg101")
	})
	say(t, call, short)
	whole(t, "the radios", onAir(t, w, 101, 7001), short)
}

func TestFieldFault11_StartingBeforeTheNetwork(t *testing.T) {
	w := world(t, rig.Setup{})
	w.Town.Close()
	w.Server.Restart()
	w.Server.Expect(http.StatusOK, http.MethodGet, "/readyz", nil)
	w.Server.Await("/v1/links", rig.Object{"state": "down"})
	alice := phone(w, "alice", w.Fire)
	replaceFNE(t, w, dvmsim.Config{Gated: []lmr.TalkgroupID{101}}) // which wants an affiliation after each login
	w.AwaitReady()
	say(t, alice.Call(w.Fire), short)
	whole(t, "the radios", onAir(t, w, 101, 7001), short)
}

func TestTS23283_10_1_2_RadioAffiliations(t *testing.T) {
	w := world(t, rig.Setup{})
	on := func(unit lmr.UnitID, group string) rig.Object {
		return rig.Object{"user": w.Radio(unit), "group": group, "kind": "radio", "state": "affiliated"}
	}
	w.Town.Affiliate(1001, 101)
	w.Server.Await("/v1/affiliations", on(1001, w.Fire))
	w.Town.Affiliate(1001, 102)
	w.Server.Await("/v1/affiliations", on(1001, w.EMS))
	equal(t, "its affiliations", len(w.Server.List("/v1/affiliations", rig.Object{"radio_id": 1001})), 1)
	w.Town.Deregister(1001)
	w.Server.AwaitNone("/v1/affiliations", rig.Object{"radio_id": 1001})

	// What is said while the gateway is away, only the FNE's report can tell.
	w.Town.Affiliate(1002, 101)
	w.Server.Await("/v1/affiliations", on(1002, w.Fire))
	w.Server.Stop()
	w.Town.Deregister(1002)
	w.Town.Affiliate(1003, 103)
	w.Server.Start(w.Server.YAML())
	withLinkKeys(w, fmt.Sprintf("rest: {url: %q, password: %s}", w.Town.RESTURL(), rig.Password))
	w.Server.Await("/v1/affiliations", on(1003, w.Police))
	w.Server.AwaitNone("/v1/affiliations", rig.Object{"radio_id": 1002})
	equal(t, "radios", len(w.Server.List("/v1/affiliations", rig.Object{"kind": "radio"})), 1)
}

func TestEncryptedVoiceIsSkippedAndHoldsTheFloor(t *testing.T) {
	w := world(t, rig.Setup{})
	alice, bob := phone(w, "alice", w.Fire), phone(w, "bob", w.Fire)
	var call *client.Call
	for _, unit := range []lmr.UnitID{1001, 1002} { // before the call, and in it
		_, unkey := keyUp(t, w, unit, 101, ending, dvmsim.Encrypted)
		skipped := w.Server.Await("/v1/history", rig.Object{"state": "skipped", "initiator": w.Radio(unit)})
		if !strings.Contains(fmt.Sprint(skipped["detail"]), "encrypted") {
			t.Errorf("the reason for skipping is %q", skipped["detail"])
		}
		if call == nil {
			call = alice.Call(w.Fire)
		}
		err := call.RequestFloor(rig.Context(t))
		if _, denied := errors.AsType[client.FloorDenied](err); !denied {
			t.Fatalf("while radio %d talks, the floor request gave %v", unit, err)
		}
		unkey()
		rig.Eventually(t, "the floor", func() bool { return call.RequestFloor(rig.Context(t)) == nil })
		say(t, call, short)
		hearAll(t, alice.User(), short, bob)
		whole(t, "the radios", onAir(t, w, 101, 7001), short)
	}
}

func TestTS23283_10_5_ARadioAndAPhoneContend(t *testing.T) {
	w := world(t, rig.Setup{Users: map[string]string{"carol": "priority: 9"}})
	alice := phone(w, "alice", w.Fire)
	bob := w.Server.Phone("bob", coding(client.Media{Codecs: pcmu.Codecs, Queueing: true})).Join(w.Fire)
	carol := w.Server.Phone("carol", coding(client.Media{Codecs: pcmu.Codecs, Priority: 9})).Join(w.Fire)
	_, unkey := keyUp(t, w, 1001, 101, ending)
	denied, _ := errors.AsType[client.FloorDenied](taken(alice, w.Radio(1001)).RequestFloor(rig.Context(t)))
	equal(t, "the cause of alice's denial", denied.Cause, 1)
	bobs := taken(bob, w.Radio(1001))
	bobs.Press()
	rig.Next[client.FloorQueued](bob)
	unkey()
	say(t, bobs, short)
	whole(t, "the radios", onAir(t, w, 101, rig.GatewayRadio), short)

	// §10.5.4: a radio cannot be stopped, so its audio is gated.
	keyUp(t, w, 1002, 101, ending)
	say(t, taken(carol, w.Radio(1002)), short)
	whole(t, "alice", rig.Next(alice, spoken, func(b client.Burst) bool { return b.User == carol.User() }).Frames, short)
}

func TestFieldFault2_AFadedRadioFreesTheFloorAnd18_MayResume(t *testing.T) {
	w := world(t, rig.Setup{})
	alice := phone(w, "alice", w.Fire)
	id := w.Server.Regroup("incident1", w.Fire, w.EMS)
	key(t, w, 1001, 101, short, dvmsim.NoTerminator)
	hearAll(t, w.Radio(1001), short, alice)
	whole(t, "the other talkgroup", onAir(t, w, 102, 1001), short)

	key(t, w, 1001, 101, short, dvmsim.NoHeader, dvmsim.NoTerminator, dvmsim.IgnoreBusy)
	hearAll(t, w.Radio(1001), short, alice)
	whole(t, "the other talkgroup", onAir(t, w, 102, 1001), short)

	// Row 3: the FNE still keeps the talkgroup for the radio, yet the answer gets through.
	say(t, alice.Answered(id), short)
	whole(t, "the radios", onAir(t, w, 101, 7001), short)
}

func TestFieldFault4_EveryExitUnkeysTheRadios(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		link string
		exit func(t *testing.T, w *rig.World, call *client.Call, vanish func())
	}{
		"hanging up": {exit: func(t *testing.T, _ *rig.World, call *client.Call, _ func()) {
			rig.Must(t, call.HangUp(rig.Context(t)))
		}},
		"a vanished phone": {exit: func(_ *testing.T, _ *rig.World, _ *client.Call, vanish func()) { vanish() }},
		"the longest talk": {link: "max_talk_time: 1s", exit: func(*testing.T, *rig.World, *client.Call, func()) {}},
		"an administrator": {exit: func(_ *testing.T, w *rig.World, _ *client.Call, _ func()) {
			w.Server.Expect(http.StatusNoContent, http.MethodDelete, fmt.Sprintf("/v1/calls/%s/floor", w.Server.Await("/v1/calls", running)["id"]), nil)
		}},
		"shutdown": {exit: func(t *testing.T, w *rig.World, call *client.Call, _ func()) {
			w.Server.Stop()
			rig.Ends(t, call)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			w := world(t, rig.Setup{Link: c.link})
			call := phone(w, "alice", w.Fire).Call(w.Fire)
			_, vanish := hold(t, call)
			heard := keyed(t, w, 101, 7001)
			c.exit(t, w, call, vanish)
			if frames := unkeyed(t, heard); len(frames) > int(ending)/2 {
				t.Errorf("the radios were keyed for %d frames", len(frames))
			}
		})
	}
}

func TestFieldFault8_ABurstOfPacketsIsOnePacedKeyUp(t *testing.T) {
	w := world(t, rig.Setup{})
	alice := newHandset(t, w, "alice").register(600)
	alice.affiliate(w.Fire).is(200)
	alice.invite(w.Fire, amrWB, "mc_granted;mc_implicit_request").is(200).has("mc_granted")
	const frames = 54
	for n := range frames {
		alice.speak(97, n, efficientFrame)
	}
	heard := keyed(t, w, 101, 7001)
	alice.tell(floorRelease)
	recording, err := heard.Wait(rig.Context(t))
	rig.Must(t, err)
	// Load can only stretch it, or hold up the first LDU.
	if took := recording.Arrivals[len(recording.Arrivals)-1].Sub(recording.Arrivals[0]); len(recording.Frames) < frames || took < frames*codec.FrameTime/2 {
		t.Errorf("%d frames went out in %v", len(recording.Frames), took)
	}
	quiet(t, w, 101)
}

func TestARadioOutlastsTheTalkTimeWithoutLoss(t *testing.T) {
	w := world(t, rig.Setup{Groups: map[string]string{"fire": "talk_time: 1s"}})
	alice := phone(w, "alice", w.Fire)
	key(t, w, 1001, 101, long)
	hearInParts(t, alice, w.Radio(1001), long)
}
