package arbiter

import (
	"testing"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

// Participants that have the last word on their own floor, TS 23.283 §10.5.5.

func askingServer(t *testing.T, more ...Participant) *rig {
	r := idleServer(t, append(more, plain(1), plain(2).with(arbitrating), plain(3).with(arbitrating))...)
	return r.request(1).want("2 Request", "3 Request")
}

func TestGrantWaitsForEveryConsent(t *testing.T) {
	r := askingServer(t)
	r.request(1).want()
	r.says(2, floor.Granted).want().says(2, floor.Granted).want()
	r.says(3, floor.Granted).want(granted(1)...)
}

func TestOneRefusalDenies(t *testing.T) {
	askingServer(t).says(2, floor.Granted).says(3, floor.Deny).want("1 Deny 1", "all Idle")
}

func TestOnlyAnArbitratingParticipantHasASay(t *testing.T) {
	askingServer(t, plain(4)).says(4, floor.Deny).want()
}

func TestSilenceOrLeavingIsConsent(t *testing.T) {
	askingServer(t).wait(consentTime - 1).want().wait(1).want(granted(1)...)
	askingServer(t).says(2, floor.Granted).leave(3).want(granted(1)...)
}

func TestRequesterMayGiveUpWhileItIsAskedFor(t *testing.T) {
	askingServer(t).release(1).want("all Idle").says(2, floor.Granted).says(3, floor.Granted).want()
}

func TestConsentWithdrawnRevokes(t *testing.T) {
	askingServer(t).wait(consentTime).says(2, floor.Revoke).want("1 Revoke 4")
}

func TestArbitratingParticipantsOwnTalkerGoesFirst(t *testing.T) {
	askingServer(t).request(2).want(granted(2, "1 Deny 1")...)
	askingServer(t).wait(consentTime).request(2).want("1 Revoke 4")
}

func TestEmergencyNeedsNoConsent(t *testing.T) {
	r := askingServer(t)
	r.m.Update(plain(1).with(distressed))
	r.request(1).want(granted(1)...)
	r.says(2, floor.Revoke).want()
}

func TestQueuedPreemptorIsNotGrantedTwice(t *testing.T) {
	r := askingServer(t, queuing(4).with(chief))
	r.request(4).want("4 Position 1")
	r.requestAt(4, 9).want(granted(4, "1 Deny 1")...)
	r.release(4).want("mute 4", "all Idle")
}

func TestLastBurstEndsBeforeTheNextIsAskedFor(t *testing.T) {
	r := askingServer(t, queuing(4)).wait(consentTime)
	r.request(4).release(1).want("mute 1", "2 Idle", "2 Request", "3 Idle", "3 Request")
}
