package arbiter

import (
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// The rules of the machine for each participant, TS 24.380 §6.3.5.

func TestJoinerIsToldIdleOrTaken_6_3_5(t *testing.T) {
	r := idleServer(t, plain(1))
	r.join(plain(2)).want("2 Idle")
	r.request(1).join(plain(3)).want("3 Taken u1")
}

func TestReleaseWithAckBitIsAcknowledgedFirst_6_3_5(t *testing.T) {
	r := takenServer(t, plain(1), plain(2))
	r.from(1, floor.Message{Type: floor.Release, AckRequired: true}).want("1 Ack", "mute 1", "all Idle")
	equal(t, "source", r.message(floor.Ack).Source, floor.Some(floor.FromControlling))
	equal(t, "message type", r.message(floor.Ack).Acknowledges, floor.Some(floor.Release))
}

func TestReleaseWithoutTheFloorIsToldWhatIsTrue_6_3_5(t *testing.T) {
	r := idleServer(t, plain(1), queuing(2))
	r.release(2).want("2 Idle")
	r.request(1).request(2).release(2).want("2 Taken u1")
	r.release(1).want("mute 1", "all Idle")
}

func TestMediaInIdleIsRevokedOnlyAfterARelease_6_3_5(t *testing.T) {
	r := idleServer(t, plain(1), plain(2))
	r.speech(1).want()
	r.request(1).release(1).speech(1).want() // the burst's tail
	r.wait(time.Second).speech(1).want("1 Revoke 3")
}

func TestMediaWhileAnotherTalksIsRevokedEachT8_6_3_5(t *testing.T) {
	r := takenServer(t, plain(1), plain(2))
	r.speech(2).want("2 Revoke 3")
	r.wait(900 * time.Millisecond).speech(2).want()
	r.wait(100 * time.Millisecond).speech(2).want("2 Revoke 3")
	r.release(2).want("2 Taken u1")
}

func TestRequestWhileTaken_6_3_5_4_4(t *testing.T) {
	r := takenServer(t, plain(1), queuing(2).with(listener), plain(3), queuing(4), queuing(5), queuing(6))
	r.request(2).want("2 Deny 5")
	r.request(3).want("3 Deny 1")
	r.request(4).want("4 Position 1")
	r.request(5).want("5 Position 2")
	r.request(6).want("6 Deny 7")
	r.request(4).want("4 Position 1")
}

func TestGroupWithoutQueueingDenies_6_3_5_4_4(t *testing.T) {
	r := newRig(t, NewServer(Config{TalkTime: time.Minute}), queuing(1), queuing(2))
	r.start(Standing{}).request(1).request(2).want("2 Deny 1")
}

func TestQueuePositionRequest_6_3_5(t *testing.T) {
	r := takenServer(t, plain(1), queuing(2))
	r.says(2, floor.QueuePositionRequest).want("2 Position 254")
	r.request(2).says(2, floor.QueuePositionRequest).want("2 Position 1")
}

func TestQueueIsByPriorityThenArrival_6_3_5_4_4(t *testing.T) {
	r := takenServer(t, plain(1), queuing(2), queuing(3))
	r.requestAt(2, 3).requestAt(3, 3).want("3 Position 2")
	r.release(3).requestAt(3, 4).want("3 Position 1")
}

func TestRequestClaimsNoMoreThanWasNegotiated_6_3_5_4_4(t *testing.T) {
	r := takenServer(t, plain(1), queuing(2))
	r.from(2, floor.Message{Type: floor.Request, Priority: floor.Some[floor.Priority](255), Indicator: floor.Some(floor.Emergency)}).want("2 Position 1")
	equal(t, "priority", r.message(floor.QueuePositionInfo).Queue.Value.Priority, mc.DefaultPriority)
}

func TestOnlyAHigherRankPreempts_6_3_5_4_4(t *testing.T) {
	ranks := []func(*Participant){func(*Participant) {}, chief, imperilled, distressed}
	for held, holder := range ranks {
		for asked, asker := range ranks {
			r := idleServer(t, plain(1).with(holder), plain(2).with(asker)).requestAt(1, 9).requestAt(2, 9)
			if asked > held {
				r.want("1 Revoke 4")
			} else {
				r.want("2 Deny 1")
			}
		}
	}
}

func TestOnePreemptorWaitsAtATime_6_3_5_4_4(t *testing.T) {
	r := takenServer(t, plain(1), plain(2).with(chief), plain(3).with(chief), plain(4).with(distressed))
	r.requestAt(2, 9).want("1 Revoke 4")
	r.requestAt(3, 9).want("3 Deny 1")
	r.request(4).want("2 Deny 1")
	r.release(1).want(granted(4, "mute 1")...)
	r.release(4).want("mute 4", "all Idle")
}

func TestQueuedRequestMovesUpInAnEmergency_6_3_5_4_4(t *testing.T) {
	r := takenServer(t, plain(1).with(distressed), queuing(2), queuing(3))
	r.request(2).request(3).want("3 Position 2")
	r.m.Update(queuing(3).with(distressed))
	r.request(3).want("3 Position 1")
}

func TestQueuedParticipantWhoLeavesOrMayNoLongerTalkIsSkipped_6_3_5(t *testing.T) {
	r := takenServer(t, plain(1), queuing(2), queuing(3))
	r.request(2).request(3).leave(2).want()
	r.m.Update(queuing(3).with(listener))
	r.release(1).want("mute 1", "3 Deny 5", "all Idle")
}

func TestOneLegHoldsSeveralRequestsByTrackInfo_6_5(t *testing.T) {
	r := idleServer(t, queuing(1))
	ask := func(user string, reference uint32) *rig {
		return r.from(1, floor.Message{Type: floor.Request, UserID: user, Track: track(reference)})
	}
	ask("a", 7).want("permit 1", "1 Granted [7]", "all-1 Taken a")
	ask("b", 8).want("1 Position 1 [8]")
	ask("c", 9).want("1 Position 2 [9]")
	r.from(1, floor.Message{Type: floor.Release, Track: track(8)}).want()
	r.from(1, floor.Message{Type: floor.Release, Track: track(7)}).want("mute 1", "permit 1", "1 Granted [9]", "all-1 Taken c")
}

func TestGatewaysNextRadioEndsTheLastOnesBurst(t *testing.T) {
	r := takenServer(t, plain(1), plain(2))
	r.from(1, floor.Message{Type: floor.Request, UserID: "next"}).want("mute 1", "all Idle", "permit 1", "1 Granted", "all-1 Taken next")
}
