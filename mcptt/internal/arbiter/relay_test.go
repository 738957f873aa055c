package arbiter

import (
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

// The non-controlling function, TS 24.380 §6.5, and the participating function, §6.4.

const up ID = 9

func connectedRelay(t *testing.T, role floor.Source, members ...Participant) *rig {
	relay := NewRelay(role)
	return newRig(t, relay, members...).did(relay.Connect(up)).want("permit 9")
}

func (r *rig) answer(kind floor.Type, references ...uint32) *rig {
	m := floor.Message{Type: kind}
	if len(references) > 0 {
		m.Track = track(references...)
	}
	return r.from(up, m)
}

func TestRelayForwardsWithTrackInfo_6_5(t *testing.T) {
	r := connectedRelay(t, floor.FromNonControlling, queuing(1), plain(2))
	r.request(1).want("9 Request [1]")
	equal(t, "queueing", r.message(floor.Request).Track.Queueing, true)
	r.says(1, floor.QueuePositionRequest).want("9 Queue Position Request [1]")
	r.release(1).want("9 Release [1]")
	r.from(2, floor.Message{Type: floor.Request, Track: track(70)}).want("9 Request [70 2]")
}

func TestRelayRoutesByTheLastReference_6_5(t *testing.T) {
	r := connectedRelay(t, floor.FromNonControlling, queuing(1), queuing(2))
	r.request(1).from(2, floor.Message{Type: floor.Request, Track: track(70)})
	r.answer(floor.Deny, 70, 2).want("2 Deny [70]")
	r.answer(floor.Deny, 70, 2).want()
	r.from(up, floor.Message{Type: floor.QueuePositionInfo, Queue: floor.Some(floor.QueueInfo{Position: 3}), Track: track(1)}).want("1 Position 3")
}

func TestRelayGrantsAndTellsItsOtherMembers_6_5(t *testing.T) {
	r := connectedRelay(t, floor.FromNonControlling, plain(1), plain(2))
	r.request(1).answer(floor.Granted, 1).want(granted(1, "mute 9")...)
	r.answer(floor.Granted, 1).want("1 Granted")
	r.answer(floor.Revoke, 1).want("1 Revoke")
	r.join(plain(3)).want("3 Taken u1")
	r.release(1).want("mute 1", "permit 9", "9 Release [1]")
}

func TestRelayRenumbersTakenAndIdleAndAcknowledges_6_5(t *testing.T) {
	r := connectedRelay(t, floor.FromNonControlling, plain(1))
	r.from(up, floor.Message{Type: floor.Taken, GrantedParty: "far", Sequence: floor.Some[uint16](500), AckRequired: true}).want("9 Ack", "all Taken far")
	equal(t, "source", r.message(floor.Ack).Source.Value, floor.FromNonControlling)
	equal(t, "sequence", r.message(floor.Taken).Sequence.Value, 1)
	equal(t, "ack bit", r.message(floor.Taken).AckRequired, false)
	r.answer(floor.Idle).want("mute 9", "permit 9", "all Idle")
	equal(t, "sequence", r.message(floor.Idle).Sequence.Value, 2)
}

func TestRelayReleasesForAMemberWhoHasGone_6_5(t *testing.T) {
	r := connectedRelay(t, floor.FromNonControlling, plain(1), plain(2))
	r.request(1).leave(1).want("9 Release [1]")
	r.answer(floor.Granted, 1).want("9 Release [1]")
}

func TestRelayDeniesReceiveOnlyMembersItself_6_5(t *testing.T) {
	relay := NewRelay(floor.FromNonControlling)
	r := newRig(t, relay, plain(1).with(listener))
	r.start(Standing{Queue: []Request{{From: 1}}}).want("1 Deny 5")
	relay.Connect(up)
	r.did(relay.Submit(0)).want()
	r.request(1).want("1 Deny 5")
}

func TestRelayDeniesAQueuedMemberThatCannotQueue_6_5(t *testing.T) {
	r := connectedRelay(t, floor.FromNonControlling, plain(1))
	r.request(1).answer(floor.QueuePositionInfo, 1).want("1 Deny 1", "9 Release [1]")
}

func TestParticipatingFunctionSpeaksForOneClientAtATime_6_4(t *testing.T) {
	r := connectedRelay(t, floor.FromParticipating, queuing(1), queuing(2))
	r.request(1).want("9 Request")
	r.request(2).want("1 Deny 1", "9 Request")
	r.release(1).want() // it must not withdraw the other's request
	r.answer(floor.Granted).want(granted(2, "mute 9")...)
	r.request(1).want("1 Deny 1")
	r.release(1).want("1 Taken u2")
}

// mergingRelay has taken over a call in which 1 talks and 2 waits.
func mergingRelay(t *testing.T) *rig {
	members := []Participant{queuing(1), queuing(2)}
	standing := takenServer(t, members...).request(2).m.Standing()
	relay := NewRelay(floor.FromNonControlling)
	r := newRig(t, relay, members...).start(standing).want().did(relay.Connect(up)).want()
	return r.did(relay.Submit(0)).want("9 Request [1]", "9 Request [2]")
}

func TestMergedTalkerGoesOnUntilGranted_6_5_2_3(t *testing.T) {
	mergingRelay(t).answer(floor.Idle).want().answer(floor.Granted, 1).want(granted(1, "mute 9")...)
}

func TestMergedTalkerIsRevokedForAnother_6_5_2_3(t *testing.T) {
	mergingRelay(t).from(up, floor.Message{Type: floor.Taken, GrantedParty: "far"}).want("1 Revoke 4", "mute 1", "permit 9", "all Taken far")
	mergingRelay(t).answer(floor.Deny, 1).want("1 Revoke 4", "mute 1", "permit 9", "all Idle", "9 Release [1]")
}

func TestTalkerCarriesOverFromARelayToAServer_6_3_2_3(t *testing.T) {
	standing := mergingRelay(t).answer(floor.Granted, 1).m.Standing()
	newRig(t, NewServer(testConfig), queuing(1), queuing(2)).start(standing).want(append(granted(1), "2 Position 1")...)
}

// §6.3.5: a server answers the Release of one who does not talk with Floor Taken.
func TestRelayKeepsItsTalkerOnAFloorTakenThatNamesIt_6_5(t *testing.T) {
	burst := func(ssrc uint32) floor.Message {
		return floor.Message{Type: floor.Taken, GrantedParty: "u1", AudioSSRC: floor.Some(ssrc)}
	}
	r := connectedRelay(t, floor.FromNonControlling, queuing(1), queuing(2))
	r.request(1).from(up, floor.Message{Type: floor.Granted, AudioSSRC: floor.Some[uint32](7), Track: track(1)}).want(granted(1, "mute 9")...)
	r.request(2).release(2).want("2 Taken u1", "9 Release [2]")
	r.from(up, floor.Message{Type: floor.Taken, GrantedParty: "u1"}).want()
	r.from(up, burst(7)).want()
	r.from(up, burst(8)).want("mute 1", "permit 9", "all Taken u1") // the user's other client, elsewhere
}

func TestRelayKeepsItsTalkerOnTheIdleThatTheGrantOvertook(t *testing.T) {
	r := connectedRelay(t, floor.FromNonControlling, plain(1))
	r.request(1).answer(floor.Granted, 1)
	r.wait(60 * time.Millisecond).answer(floor.Idle).want()
	r.wait(time.Second).answer(floor.Idle).want("mute 1", "permit 9", "all Idle")
}
