package mcptt

import (
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/core"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/front"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Identities. Each is a SIP URI whose domain names its home, except the client's and the call's.
type (
	Domain   = mc.Domain
	UserID   = mc.UserID
	GroupID  = mc.GroupID
	AliasID  = mc.AliasID
	ClientID = mc.ClientID
	CallID   = core.CallID
)

// ParseID checks an identity and returns the one spelling under which it is compared.
func ParseID[ID UserID | GroupID | AliasID](text string) (ID, error) { return mc.Parse[ID](text) }

// The settings of the SIP side.
type (
	SIPConfig = front.Config
	PSIs      = front.PSIs
	IMS       = front.IMS
	Source    = front.Source
	Peering   = front.Peering
)

// The directory.
type (
	User       = mc.User
	Permission = mc.Permission
	Group      = mc.Group
	GroupType  = mc.GroupType
	Changes    = core.Changes
)

// The group types.
const (
	Prearranged = mc.Prearranged
	Chat        = mc.Chat
)

// Regroups.
type (
	Regroup      = core.Regroup
	RegroupKind  = core.RegroupKind
	RegroupState = core.RegroupState
	Origin       = core.Origin
	OriginKind   = core.OriginKind
)

// The kinds, states and origins of a regroup.
const (
	GroupRegroup   = core.GroupRegroup
	UserRegroup    = core.UserRegroup
	TemporaryGroup = core.TemporaryGroup

	Forming = core.Forming
	Active  = core.Active

	FromClient  = core.FromClient
	FromPartner = core.FromPartner
	FromConsole = core.FromConsole
	FromAPI     = core.FromAPI
)

// Live state.
type (
	Affiliation   = core.Affiliation
	MemberKind    = core.MemberKind
	Call          = core.Call
	Burst         = core.Burst
	Step          = core.Step
	Emergency     = core.Emergency
	Alert         = core.Alert
	Urgency       = mc.Urgency
	Location      = mc.Location
	PartnerStatus = core.PartnerStatus
)

// The kinds of member.
const (
	SIPMember     = core.SIPMember
	PartnerMember = core.PartnerMember
	GatewayMember = core.GatewayMember
)

// Events.
type (
	Event     = core.Event
	EventKind = core.EventKind
)

// The kinds of event.
const (
	Registered         = core.Registered
	Deregistered       = core.Deregistered
	AffiliationChanged = core.AffiliationChanged
	DirectoryChanged   = core.DirectoryChanged
	RegroupFormed      = core.RegroupFormed
	RegroupRefused     = core.RegroupRefused
	RegroupRemoved     = core.RegroupRemoved
	CallStarted        = core.CallStarted
	CallRefused        = core.CallRefused
	CallEnded          = core.CallEnded
	CallsMerged        = core.CallsMerged
	RosterChanged      = core.RosterChanged
	FloorTaken         = core.FloorTaken
	FloorIdle          = core.FloorIdle
	EmergencyChanged   = core.EmergencyChanged
	PartnerUp          = core.PartnerUp
	PartnerDown        = core.PartnerDown
)

// A Refusal is the error for a request that was understood and turned down, and its Reason says why.
type (
	Refusal = mc.Refusal
	Reason  = mc.Reason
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
