package mc

import (
	"cmp"
	"slices"
	"time"
)

// Permission is something that a user's profile allows.
type Permission string

// The permissions.
const (
	AllowRegroup            Permission = "regroup"
	AllowEmergency          Permission = "emergency"        // emergency and imminent peril calls and alerts, and cancelling one's own
	AllowCancelEmergency    Permission = "cancel-emergency" // cancelling those of others
	AllowRemoteAffiliation  Permission = "remote-affiliation"
	AllowForceAnswer        Permission = "force-answer"
	AllowShareLocation      Permission = "share-location"
	AllowPrivateCall        Permission = "private-call"
	AllowReceivePrivateCall Permission = "receive-private-call"
	AllowBroadcast          Permission = "broadcast"
	AllowConferenceState    Permission = "conference-state"
)

// Floor priorities. One digit, because the MCOP client reads no more.
const (
	DefaultPriority    = 5
	PreemptivePriority = 9 // a request at or above it takes the floor from an ordinary talker
)

// User is an MCPTT user's profile. A limit of zero is no limit.
type User struct {
	ID       UserID
	Name     string
	Password string // for SIP digest; empty where the user logs in only by token
	Allow    []Permission
	Priority uint8 // the highest floor priority that the user may ask for
	// PlainFloor leaves alias and location out of Floor Taken, for clients that
	// discard a message with a field that they do not know.
	PlainFloor bool

	ImplicitAffiliations []GroupID
	Aliases              []AliasID // the functional aliases that the user may activate

	MaxClients, MaxAffiliations, MaxCalls, MaxPrivateCalls int
}

// May reports whether the profile has a permission.
func (u *User) May(p Permission) bool { return slices.Contains(u.Allow, p) }

// GroupType says whether members are invited to a call or join it themselves.
type GroupType string

// The group types.
const (
	Prearranged GroupType = "prearranged"
	Chat        GroupType = "chat"
)

// Group is a group's configuration. Zero values take the defaults given here.
type Group struct {
	ID   GroupID
	Name string
	Type GroupType // Prearranged

	PreconfiguredOnly bool // it only lends its configuration to regroups
	Broadcast         bool // only a call's originator talks; in a regroup, only its owner
	Disabled          bool

	// Members may hold sip:*@DOMAIN for every user of a system.
	Members     []UserID
	ReceiveOnly []UserID
	Required    []UserID // members whose answer the caller waits for

	AckTimeout             time.Duration // TNG1, 5 s
	AbandonWithoutRequired bool

	HangTime         time.Duration // T4: 30 s, or none in a chat group
	TalkTime         time.Duration // T2, 30 s
	MaxDuration      time.Duration // TNG3, none
	EmergencyTimeout time.Duration // TNG2, none

	NoQueueing      bool
	QueueDepth      int // 10
	MaxParticipants int

	// The release conditions of TS 23.379 §10.6.2.4.1.2, besides hang time.
	KeepLastParticipant bool // the call outlives its second-last participant, as it always does in a chat group
	EndWithInitiator    bool
	MinAffiliated       int
}

// WithDefaults returns the group with its zero values filled in.
func WithDefaults(g Group) Group {
	g.Type = cmp.Or(g.Type, Prearranged)
	g.AckTimeout = cmp.Or(g.AckTimeout, 5*time.Second)
	g.TalkTime = cmp.Or(g.TalkTime, 30*time.Second)
	g.QueueDepth = cmp.Or(g.QueueDepth, 10)
	if g.Type == Chat {
		g.KeepLastParticipant = true
	} else {
		g.HangTime = cmp.Or(g.HangTime, 30*time.Second)
	}
	return g
}

// Everyone returns the member entry that stands for every user of a system.
func Everyone(d Domain) UserID { return UserID("sip:*@" + d) }

// Urgency ranks a call above routine traffic.
type Urgency uint8

// The urgencies, in rising order.
const (
	Routine Urgency = iota
	ImminentPeril
	Emergency
)

// ResourcePriority is the RFC 8101 value of each urgency, in SIP and in the service configuration.
var ResourcePriority = map[Urgency]string{Routine: "mcpttp.0", ImminentPeril: "mcpttp.8", Emergency: "mcpttp.15"}

func (u Urgency) String() string {
	return [...]string{"routine", "imminent-peril", "emergency"}[min(u, Emergency)]
}
