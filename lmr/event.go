package lmr

// Event is something that a radio system has said, other than speech.
type Event interface{ event() }

// StateChanged reports that the link has come up or gone down.
type StateChanged struct {
	State  State
	Detail string
}

// Affiliated reports that a radio has selected a talkgroup. A radio has one
// talkgroup at a time, so this replaces its last. Where a system affiliates as
// a whole, as an RFSS does, Unit is zero and any number may stand together.
type Affiliated struct {
	Unit      UnitID
	Talkgroup TalkgroupID
}

// Deaffiliated reports that a radio has left. Talkgroup matters only when Unit is zero.
type Deaffiliated struct {
	Unit      UnitID
	Talkgroup TalkgroupID
}

// Affiliations is the radio system's whole table. It replaces all that was known.
type Affiliations struct {
	Table []Affiliated
}

// Patches is every patch that consoles now hold. It replaces the last set. A
// link sends none until it knows, so that a restart or an outage does not read
// as a release.
type Patches struct {
	Active []Patch
}

// Patch is a console's joining of talkgroups.
type Patch struct {
	// Key tells patches apart within the link, and lasts as long as the patch.
	Key string
	// Name is the console's label for it, if any.
	Name string
	// Supergroup is the talkgroup on which the radio system carries the patched
	// speech. It is zero where speech stays on the members.
	Supergroup TalkgroupID
	// Talkgroups are the members. In a one-way patch the first is the source.
	Talkgroups []TalkgroupID
	OneWay     bool
	// Repeated is set when the console itself copies speech between the members.
	Repeated bool
	// Fleeting is set when the radio system says this once and never again, so
	// that a link that has restarted cannot know of it. See [Restorer].
	Fleeting bool
}

// Command is a console's request by name, such as a DTMF sequence, to start or
// cancel the regroup that a regroup mapping gives that name.
type Command struct {
	Name   string
	Cancel bool
}

// Alarm reports a radio's emergency alarm, or its cancellation.
type Alarm struct {
	Unit      UnitID
	Talkgroup TalkgroupID
	Cancel    bool
}

// Skipped reports a transmission whose speech cannot be carried, such as an
// encrypted one. The talkgroup is busy all the same.
type Skipped struct {
	Transmission Transmission
	Reason       string
}

func (StateChanged) event() {}
func (Affiliated) event()   {}
func (Deaffiliated) event() {}
func (Affiliations) event() {}
func (Patches) event()      {}
func (Command) event()      {}
func (Alarm) event()        {}
func (Skipped) event()      {}

// Publisher is a [Link] that can show the gateway's regroups on consoles.
type Publisher interface {
	// Publish replaces the gateway's set. It does not block, and the link
	// repeats the set after an outage.
	Publish(patches []Patch)
}

// Restorer is a [Link] that reports fleeting patches.
type Restorer interface {
	// Restore hands back, before Run, the fleeting patches of an earlier run.
	Restore(patches []Patch)
}

// Alarmer is a [Link] that can raise an emergency alarm in the radio system.
type Alarmer interface {
	// Alarm does not block.
	Alarm(a Alarm) error
}
