package arbiter

import (
	"slices"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

// The rules of the general machine, TS 24.380 §6.3.4.

func TestStartWithImplicitRequest_6_3_4(t *testing.T) {
	r := newRig(t, NewServer(testConfig), plain(1), plain(2))
	r.request(2).want() // not started
	r.start(Standing{Queue: []Request{{From: 1, User: "u1"}}}).want(granted(1)...)
}

func TestIdleIsRepeatedUpToC7_6_3_4(t *testing.T) {
	r := idleServer(t, plain(1), plain(2))
	r.wait(999 * time.Millisecond).want()
	r.wait(20 * time.Second).want(slices.Repeat([]string{"all Idle"}, 9)...)
}

func TestT4ReportsInactivityAndRestarts_6_3_4(t *testing.T) {
	r := idleServer(t, plain(1), plain(2))
	r.wait(29 * time.Second)
	r.wait(time.Second).want("inactive")
	r.wait(30 * time.Second).want("inactive")
}

func TestRequestInIdleStopsT4AndT7_6_3_4(t *testing.T) {
	r := idleServer(t, plain(1), plain(2))
	r.wait(5 * time.Second)
	r.request(1).want(granted(1)...)
	equal(t, "duration", r.message(floor.Granted).Duration, floor.Some[uint16](30))
	equal(t, "SSRC in Taken", r.message(floor.Taken).AudioSSRC, r.message(floor.Granted).AudioSSRC)
	equal(t, "SSRC forwarded", r.actions[0].(Permit).SSRC, r.message(floor.Granted).AudioSSRC.Value)
	r.talk(1, 28).want()
}

func TestRequestInIdleIsDeniedAloneOrReceiveOnly_6_3_4(t *testing.T) {
	r := idleServer(t, plain(1))
	r.request(1).want("1 Deny 3")
	r.join(plain(2).with(listener))
	r.request(2).want("2 Deny 5")
	r.request(1).want(granted(1)...)
}

func TestBurstEndsByReleaseT1OrLeaving_6_3_4(t *testing.T) {
	for name, end := range map[string]func(*rig) *rig{
		"release": func(r *rig) *rig { return r.release(1) },
		"T1":      func(r *rig) *rig { return r.wait(3999 * time.Millisecond).want().wait(time.Millisecond) },
		"leaving": func(r *rig) *rig { return r.leave(1) },
	} {
		t.Run(name, func(t *testing.T) { end(takenServer(t, plain(1), plain(2), plain(3))).want("mute 1", "all Idle") })
	}
}

func TestT2RunsFromTheFirstPacket_6_3_4(t *testing.T) {
	r := takenServer(t, plain(1), plain(2))
	r.wait(3 * time.Second)
	r.talk(1, 29).want()
	r.talk(1, 1).want("1 Revoke 2")
}

func TestTalkersRequestIsGrantedWhatIsLeftOfT2_6_3_4(t *testing.T) {
	r := takenServer(t, plain(1), plain(2))
	r.talk(1, 12).request(1).want("1 Granted")
	equal(t, "duration", r.message(floor.Granted).Duration.Value, 18)
}

func TestQueueHeadIsGrantedWithNoIdleAndRepeatedUpToC20_6_3_4(t *testing.T) {
	r := takenServer(t, plain(1), queuing(2))
	r.request(2).release(1).want(granted(2, "mute 1")...)
	r.wait(3999*time.Millisecond).want("2 Granted", "2 Granted")
}

func TestSpeechStopsT20_6_3_4(t *testing.T) {
	r := takenServer(t, plain(1), queuing(2))
	r.request(2).release(1).talk(2, 3).want()
}

func TestPreemptionRevokesAndQueuesAtTheHead_6_3_4(t *testing.T) {
	r := takenServer(t, plain(1), queuing(2), queuing(3).with(chief))
	r.request(2).want("2 Position 1")
	r.requestAt(3, 9).want("1 Revoke 4", "3 Position 1")
	r.release(1).want(granted(3, "mute 1")...)
}

func TestPreemptorWithoutQueueingIsToldNoPosition_6_3_4(t *testing.T) {
	r := takenServer(t, plain(1), plain(2).with(chief))
	r.requestAt(2, 9).want("1 Revoke 4")
	r.requestAt(2, 9).want()
	r.release(1).want(granted(2, "mute 1")...)
}

func TestPendingRevokeRepeatsByT8AndEndsByT3_6_3_4(t *testing.T) {
	r := takenServer(t, plain(1), plain(2))
	r.talk(1, 30).want("1 Revoke 2")
	r.talk(1, 3).want("1 Revoke 2", "1 Revoke 2", "mute 1", "all Idle")
}

func TestTalkerLeftAloneIsRevoked_6_3_4(t *testing.T) {
	takenServer(t, plain(1), plain(2)).leave(2).want("1 Revoke 1")
}

func TestTakenAndIdleShareOneSequence_8_2_3(t *testing.T) {
	r := takenServer(t, plain(1), plain(2))
	first := r.message(floor.Taken).Sequence.Value
	equal(t, "Idle", r.release(1).message(floor.Idle).Sequence.Value, first+1)
	equal(t, "Taken", r.request(2).message(floor.Taken).Sequence.Value, first+2)
}

func TestFreeTakesTheFloorAtOnce(t *testing.T) {
	r := takenServer(t, plain(1), plain(2))
	r.did(r.m.Free(r.now)).want("1 Revoke 255", "mute 1", "all Idle")
}

func TestMergeGrantsOneTalkerAndKeepsTheQueues_6_3_4_8(t *testing.T) {
	r := newRig(t, NewServer(testConfig), plain(1), plain(2).with(chief), queuing(3), plain(4).with(listener))
	r.start(Standing{
		Rivals: []Request{{From: 1, User: "u1"}, {From: 2, User: "u2", Priority: 9}, {From: 4}, {From: 99}},
		Queue:  []Request{{From: 3, User: "u3"}, {From: 98}},
	}).want(append(granted(2, "4 Revoke 3", "1 Revoke 4"), "3 Position 1")...)
	r.release(2).want(granted(3, "mute 2")...)
}

func TestDuplexPermitsEverybody(t *testing.T) {
	r := newRig(t, Duplex{})
	r.join(plain(1)).want("permit 1").join(plain(2)).want("permit 2").request(1).want().wait(time.Hour).want()
}
