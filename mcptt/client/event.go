package client

import "time"

// Event is something that happened to a client: one of the types below, or a
// [Burst], [RegroupNotice], [AffiliationCommand], [EmergencyNotice] or [DocumentChanged].
type Event interface{ event() }

// Registered follows each registration but for routine refreshes.
type Registered struct{}

// Disconnected says that the registration is in doubt. The client keeps trying to renew it.
type Disconnected struct{ Err error }

// Fault is a failure that no method could return, such as a malformed request from the server.
type Fault struct{ Err error }

// Affiliations is the server's word on this client's groups.
type Affiliations struct{ Groups []string }

// Aliases is the server's word on the user's active functional aliases.
type Aliases struct{ Active []string }

// LocationConfigured says that the server has set how often to report; zero is never.
type LocationConfigured struct{ Period time.Duration }

// LocationRequested says that the server has asked for one report.
type LocationRequested struct{}

// Invited is an incoming call, before the hook has decided on it.
type Invited struct{ Info CallInfo }

// Ringing says that an outgoing call is alerting the called user.
type Ringing struct{ Info CallInfo }

// CallStarted is a call that was answered, here or at the far end.
type CallStarted struct {
	Call *Call
	Info CallInfo
}

// CallChanged says that a call's group or urgency has changed.
type CallChanged struct {
	Call *Call
	Info CallInfo
}

// CallEnded is the last event of a call.
type CallEnded struct {
	Call *Call
	Err  error // wraps [ErrCallEnded], and says why
}

// Participants lists the users in a call; see [Call.WatchParticipants].
type Participants struct {
	Call  *Call
	Users []string
}

// FloorGranted is permission to talk.
type FloorGranted struct {
	Call     *Call
	At       time.Time
	Duration time.Duration // zero if the server did not say
}

// FloorQueued gives a request's place in the queue: 1 is next, 254 not queued, 255 unknown.
type FloorQueued struct {
	Call     *Call
	Position int
}

// FloorDenied is a refused floor request, and the error of [Call.RequestFloor].
type FloorDenied struct {
	Call   *Call
	Cause  int // TS 24.380 §8.2.6.2
	Phrase string
}

// FloorRevoked is permission withdrawn, and the error of [Call.Send].
type FloorRevoked struct {
	Call   *Call
	Cause  int // TS 24.380 §8.2.10.2
	Phrase string
}

// FloorTaken says that somebody else has begun to talk.
type FloorTaken struct {
	Call *Call
	At   time.Time
	Talker
	MayRequest bool
}

// FloorIdle says that the floor has become free.
type FloorIdle struct{ Call *Call }

func (Registered) event()         {}
func (Disconnected) event()       {}
func (Fault) event()              {}
func (Affiliations) event()       {}
func (AffiliationCommand) event() {}
func (Aliases) event()            {}
func (RegroupNotice) event()      {}
func (EmergencyNotice) event()    {}
func (LocationConfigured) event() {}
func (LocationRequested) event()  {}
func (Invited) event()            {}
func (Ringing) event()            {}
func (CallStarted) event()        {}
func (CallChanged) event()        {}
func (CallEnded) event()          {}
func (Participants) event()       {}
func (FloorGranted) event()       {}
func (FloorQueued) event()        {}
func (FloorDenied) event()        {}
func (FloorRevoked) event()       {}
func (FloorTaken) event()         {}
func (FloorIdle) event()          {}
func (Burst) event()              {}
