// Package floor reads and writes the floor control messages of TS 24.380 clause 8.
package floor

// Type is a message's subtype without the acknowledgement bit (§8.2.2).
type Type uint8

// The messages.
const (
	Request              Type = 0
	Granted              Type = 1
	Taken                Type = 2
	Deny                 Type = 3
	Release              Type = 4
	Idle                 Type = 5
	Revoke               Type = 6
	QueuePositionRequest Type = 8
	QueuePositionInfo    Type = 9
	Ack                  Type = 10
)

// Optional is a field that a message may lack.
type Optional[T any] struct {
	Value T
	Set   bool
}

// Some returns a field that is present.
func Some[T any](value T) Optional[T] { return Optional[T]{Value: value, Set: true} }

// Message is one floor control message (§8.2.3). Empty strings and nil
// pointers are absent fields.
type Message struct {
	Type        Type
	AckRequired bool
	SSRC        uint32 // of the RTCP header

	Priority     Optional[Priority]
	Duration     Optional[uint16] // seconds
	Cause        Optional[Cause]
	Phrase       string // goes with Cause
	Queue        Optional[QueueInfo]
	GrantedParty string
	MayRequest   Optional[bool]
	UserID       string
	Sequence     Optional[uint16]
	Source       Optional[Source]
	Track        *TrackInfo
	Acknowledges Optional[Type]
	Indicator    Optional[Indicator]
	AudioSSRC    Optional[uint32]
	Alias        string
	Location     *Location
}

// Priority ranks requests, from 0 (the default) to 255.
type Priority uint8

// Cause is why the floor was denied (§8.2.6.2) or revoked (§8.2.10.2).
type Cause uint16

// Causes in Floor Deny.
const (
	DenyTaken       Cause = 1
	DenyInternal    Cause = 2
	DenyAlone       Cause = 3
	DenyRetryAfter  Cause = 4
	DenyReceiveOnly Cause = 5
	DenyNoResources Cause = 6
	DenyQueueFull   Cause = 7
	DenyOther       Cause = 255
)

// Causes in Floor Revoke.
const (
	RevokeAlone        Cause = 1
	RevokeTooLong      Cause = 2
	RevokeNoPermission Cause = 3
	RevokePreempted    Cause = 4
	RevokeNoResources  Cause = 6
	RevokeOther        Cause = 255
)

// QueueInfo is a request's place in the queue; position 1 is next.
type QueueInfo struct {
	Position uint8
	Priority Priority
}

// NotQueued is the position of a participant with no request in the queue.
const NotQueued = 254

// Source is the role of a Floor Ack's sender.
type Source uint16

// The roles.
const (
	FromParticipant Source = iota
	FromParticipating
	FromControlling
	FromNonControlling
)

// TrackInfo routes messages through non-controlling functions (§8.2.3.13).
type TrackInfo struct {
	Queueing        bool
	ParticipantType string
	References      []uint32
}

// Indicator describes a call (§8.2.3.15).
type Indicator uint16

// The indicator's bits.
const (
	Normal        Indicator = 0x8000
	Broadcast     Indicator = 0x4000
	System        Indicator = 0x2000
	Emergency     Indicator = 0x1000
	ImminentPeril Indicator = 0x0800
	Queueing      Indicator = 0x0400
	DualFloor     Indicator = 0x0200
	Temporary     Indicator = 0x0100
	MultiTalker   Indicator = 0x0080
)

// Location is a talker's whereabouts as the wire has them (§8.2.3.21).
type Location struct {
	Type  uint8
	Value []byte
}
