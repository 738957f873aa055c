package configs

import (
	"cmp"
	"slices"
	"strconv"
)

// Identities. The first three are SIP URIs, such as sip:alice@county.example.org.
type (
	// UserID is an MCPTT ID.
	UserID string
	// GroupID is an MCPTT group ID. Its domain is the group's home.
	GroupID string
	// AliasID is a functional alias.
	AliasID string
	// Domain names an MCPTT system.
	Domain string
	// LinkName names a link.
	LinkName string
	// UnitID is a radio's number.
	UnitID uint32
	// TalkgroupID is a talkgroup's number.
	TalkgroupID uint32
)

// User is an MCPTT user's profile. A limit of zero leaves only the server's own bound.
type User struct {
	ID       UserID `json:"id,omitempty"`
	Name     string `json:"name,omitempty"`
	Password Secret `json:"password,omitempty"`
	RadioID  UnitID `json:"radio_id,omitempty"`
	// Allow adds to the default permissions, and Deny takes from them.
	Allow      []Permission `json:"allow,omitempty"`
	Deny       []Permission `json:"deny,omitempty"`
	Priority   *uint8       `json:"priority,omitempty"`
	PlainFloor bool         `json:"plain_floor,omitempty"`

	ImplicitAffiliations []GroupID `json:"implicit_affiliations,omitempty"`
	Aliases              []AliasID `json:"aliases,omitempty"`

	MaxClients      int `json:"max_clients,omitempty"`
	MaxAffiliations int `json:"max_affiliations,omitempty"`
	MaxCalls        int `json:"max_calls,omitempty"`
	MaxPrivateCalls int `json:"max_private_calls,omitempty"`
}

// EntryKey returns the user's ID.
func (u User) EntryKey() string { return string(u.ID) }

// Permission is something that a user may do.
type Permission string

var (
	defaultPermissions = []Permission{"private-call", "receive-private-call", "broadcast", "conference-state"}
	permissions        = append([]Permission{"regroup", "emergency", "cancel-emergency", "remote-affiliation", "force-answer", "share-location"}, defaultPermissions...)
)

// Permissions returns all that the user may do, the defaults included.
func (u User) Permissions() []Permission {
	return slices.DeleteFunc(slices.Clone(permissions), func(p Permission) bool {
		return slices.Contains(u.Deny, p) || !slices.Contains(u.Allow, p) && !slices.Contains(defaultPermissions, p)
	})
}

// GroupType says whether members are invited to a call or join it themselves.
type GroupType string

// The group types.
const (
	Prearranged GroupType = "prearranged"
	Chat        GroupType = "chat"
)

// Group is one of our groups, or a partner's that our talkgroups take part in.
type Group struct {
	ID   GroupID   `json:"id,omitempty"`
	Name string    `json:"name,omitempty"`
	Type GroupType `json:"type,omitempty"`

	PreconfiguredOnly bool `json:"preconfigured_only,omitempty"`
	Broadcast         bool `json:"broadcast,omitempty"`
	Disabled          bool `json:"disabled,omitempty"`

	// Members may hold sip:*@DOMAIN for every user of a system.
	Members     []UserID    `json:"members,omitempty"`
	ReceiveOnly []UserID    `json:"receive_only,omitempty"`
	Required    []UserID    `json:"required,omitempty"`
	Talkgroups  []Talkgroup `json:"talkgroups,omitempty"`

	AckTimeout             Duration `json:"ack_timeout,omitempty"`
	AbandonWithoutRequired bool     `json:"abandon_without_required,omitempty"`
	TalkTime               Duration `json:"talk_time,omitempty"`
	EmergencyTimeout       Duration `json:"emergency_timeout,omitempty"`
	Queueing               *bool    `json:"queueing,omitempty"`
	QueueDepth             int      `json:"queue_depth,omitempty"`
	MaxParticipants        int      `json:"max_participants,omitempty"`
	Release                Release  `json:"release,omitzero"`
}

// EntryKey returns the group's ID.
func (g Group) EntryKey() string { return string(g.ID) }

// Release says when a group's call ends (TS 23.379 §10.6.2.4.1.2).
type Release struct {
	HangTime            Duration `json:"hang_time,omitempty"`
	MaxDuration         Duration `json:"max_duration,omitempty"`
	KeepLastParticipant bool     `json:"keep_last_participant,omitempty"`
	EndWithInitiator    bool     `json:"end_with_initiator,omitempty"`
	MinAffiliated       int      `json:"min_affiliated,omitempty"`
}

// Talkgroup is a talkgroup of one link.
type Talkgroup struct {
	Link LinkName    `json:"link"`
	ID   TalkgroupID `json:"id,omitempty"`
}

// Radio names or bars a radio. One that is not listed is carried all the same.
type Radio struct {
	Link LinkName `json:"link,omitempty"`
	ID   UnitID   `json:"id,omitempty"`
	Name string   `json:"name,omitempty"`
	// MCPTTID replaces sip:LINK-UNIT@DOMAIN.
	MCPTTID  UserID `json:"mcptt_id,omitempty"`
	Disabled bool   `json:"disabled,omitempty"`
}

// EntryKey returns LINK-UNIT, as in town-1001.
func (r Radio) EntryKey() string { return string(r.Link) + "-" + strconv.Itoa(int(r.ID)) }

// RegroupMapping says which regroup a console's patch stands for, in both directions.
type RegroupMapping struct {
	Name string `json:"name,omitempty"`
	// Link is empty for any link.
	Link               LinkName    `json:"link,omitempty"`
	Patch              string      `json:"patch,omitempty"`
	Supergroup         TalkgroupID `json:"supergroup,omitempty"`
	Regroup            GroupID     `json:"regroup,omitempty"`
	PreconfiguredGroup GroupID     `json:"preconfigured_group,omitempty"`
	Groups             []GroupID   `json:"groups,omitempty"`
}

// EntryKey returns the mapping's name, which defaults to its patch or else its supergroup.
func (m RegroupMapping) EntryKey() string {
	if name := cmp.Or(m.Name, m.Patch); name != "" || m.Supergroup == 0 {
		return name
	}
	return strconv.Itoa(int(m.Supergroup))
}
