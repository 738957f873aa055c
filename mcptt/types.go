package mcptt

import (
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/core"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/front"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

type (
	// Domain names an MCPTT system.
	Domain = mc.Domain
	// UserID is an MCPTT ID, such as sip:alice@county.example.org.
	UserID = mc.UserID
	// GroupID is an MCPTT group ID. Its domain is the group's home.
	GroupID = mc.GroupID
	// AliasID is a functional alias.
	AliasID = mc.AliasID
	// ClientID identifies one of a user's devices.
	ClientID = mc.ClientID
	// CallID identifies a call on this system.
	CallID = core.CallID
)

// ParseID checks an identity and returns the one spelling under which it is compared.
func ParseID[ID UserID | GroupID | AliasID](text string) (ID, error) { return mc.Parse[ID](text) }

type (
	// SIPConfig is the SIP side's settings.
	SIPConfig = front.Config
	// PSIs are the public service identities of a system's three roles.
	PSIs = front.PSIs
	// IMS names the core that clients come through.
	IMS = front.IMS
	// Source is where requests may come from.
	Source = front.Source
	// Peering is how a partner is reached and recognised.
	Peering = front.Peering
)

type (
	// User is an MCPTT user's profile.
	User = mc.User
	// Permission is something that a user's profile allows.
	Permission = mc.Permission
	// Group is a group's configuration.
	Group = mc.Group
	// GroupType says whether members are invited to a call or join it themselves.
	GroupType = mc.GroupType
	// Changes are edits to the directory.
	Changes = core.Changes
)

// The group types.
const (
	Prearranged = mc.Prearranged
	Chat        = mc.Chat
)

type (
	// Regroup joins groups, or users, into one new group.
	Regroup = core.Regroup
	// RegroupKind says what a regroup joins, and by which procedure.
	RegroupKind = core.RegroupKind
	// RegroupState is where a regroup is in its life.
	RegroupState = core.RegroupState
	// Origin is who asked for a regroup.
	Origin = core.Origin
	// OriginKind is the kind of party that asked.
	OriginKind = core.OriginKind
)

// The kinds, states and origins of a regroup that a gateway or the API gives or acts on.
const (
	GroupRegroup   = core.GroupRegroup
	UserRegroup    = core.UserRegroup
	TemporaryGroup = core.TemporaryGroup

	Forming = core.Forming
	Active  = core.Active

	FromPartner = core.FromPartner
	FromConsole = core.FromConsole
	FromAPI     = core.FromAPI
)

type (
	// Affiliation ties one client of a user to a group.
	Affiliation = core.Affiliation
	// MemberKind says how a member is reached.
	MemberKind = core.MemberKind
	// Call describes a call that is running, has ended or was refused.
	Call = core.Call
	// Burst is one turn at the floor.
	Burst = core.Burst
	// Step is one message of a call.
	Step = core.Step
	// Emergency is a group's urgency and its open alerts.
	Emergency = core.Emergency
	// Alert is a user's call for help.
	Alert = core.Alert
	// Urgency ranks a call above routine traffic.
	Urgency = mc.Urgency
	// Location is a point in degrees north and east.
	Location = mc.Location
	// PartnerStatus says whether a partner answers.
	PartnerStatus = core.PartnerStatus
)

// GatewayMember is the kind of the members that a [Gateway] enrols.
const GatewayMember = core.GatewayMember

type (
	// Event is something that has happened.
	Event = core.Event
	// EventKind says what.
	EventKind = core.EventKind
)

// The kinds of event that a gateway or the API acts on.
const (
	DirectoryChanged = core.DirectoryChanged
	RegroupFormed    = core.RegroupFormed
	RegroupRefused   = core.RegroupRefused
	RegroupRemoved   = core.RegroupRemoved
	CallStarted      = core.CallStarted
	CallRefused      = core.CallRefused
	CallEnded        = core.CallEnded
	CallsMerged      = core.CallsMerged
	FloorTaken       = core.FloorTaken
	FloorIdle        = core.FloorIdle
	EmergencyChanged = core.EmergencyChanged
	PartnerUp        = core.PartnerUp
)

type (
	// Refusal is the error for a request that was understood and turned down.
	Refusal = mc.Refusal
	// Reason says why a request was refused or a call ended.
	Reason = mc.Reason
)

// The reasons that a gateway or the API gives or acts on. The manual lists them all.
const (
	AlreadyInCall      = mc.AlreadyInCall
	RegroupCancelled   = mc.RegroupCancelled
	AlreadyRegrouped   = mc.AlreadyRegrouped
	InvalidRequest     = mc.InvalidRequest
	LinkDoesNotRegroup = mc.LinkDoesNotRegroup
	NoSuchCall         = mc.NoSuchCall
	StoreUnavailable   = mc.StoreUnavailable
	UnknownGroup       = mc.UnknownGroup
	UnknownRegroup     = mc.UnknownRegroup
	Unreachable        = mc.Unreachable
)
