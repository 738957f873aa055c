// Package configs is the schema of Crosspatch's configuration file, with its
// defaults and checks. The commented crosspatch.yaml in this folder is the reference.
//
// A field's json tag is its key, in the file and in the REST API alike.
package configs

import "net/netip"

// Config is a whole configuration. One built in Go takes its defaults from [Config.Checked].
type Config struct {
	Domain  Domain  `json:"domain"`
	DataDir Path    `json:"data_dir"`
	Log     Log     `json:"log"`
	SIP     SIP     `json:"sip"`
	IMS     IMS     `json:"ims"`
	Media   Media   `json:"media"`
	API     API     `json:"api"`
	Login   Login   `json:"login"`
	History History `json:"history"`
	Store   Store   `json:"store"`

	Users           []User           `json:"users,omitempty"`
	Groups          []Group          `json:"groups,omitempty"`
	Links           []Link           `json:"links,omitempty"`
	Partners        []Partner        `json:"partners,omitempty"`
	Radios          []Radio          `json:"radios,omitempty"`
	RegroupMappings []RegroupMapping `json:"regroup_mappings,omitempty"`

	source   source
	warnings Problems
}

// Log says what is logged, and how.
type Log struct {
	Level  LogLevel  `json:"level"`
	Format LogFormat `json:"format"`
}

// LogLevel is trace, debug, info, warn or error.
type LogLevel string

// LogFormat is the form of a log line.
type LogFormat string

// The log formats.
const (
	LogAuto LogFormat = "auto" // text on a terminal, JSON elsewhere
	LogText LogFormat = "text"
	LogJSON LogFormat = "json"
)

// SIP is the side that clients and partners reach.
type SIP struct {
	Listen           []string  `json:"listen,omitempty"`
	Advertise        string    `json:"advertise"`
	TLS              ServerTLS `json:"tls"`
	PSI              PSIs      `json:"psi"`
	PartnerTimeout   Duration  `json:"partner_timeout"`
	LocationInterval Duration  `json:"location_interval"`
}

// PSIs are the public service identities of a system's three roles.
type PSIs struct {
	Participating  string `json:"participating"`
	Controlling    string `json:"controlling"`
	NonControlling string `json:"non_controlling"`
}

// ServerTLS names the PEM files of a listener.
type ServerTLS struct {
	Cert     Path `json:"cert"`
	Key      Path `json:"key"`
	ClientCA Path `json:"client_ca"`
}

// ClientTLS names the PEM files with which a connection is dialled.
type ClientTLS struct {
	CA         Path   `json:"ca"`
	Cert       Path   `json:"cert"`
	Key        Path   `json:"key"`
	ServerName string `json:"server_name"`
}

// IMS names the core that clients come through.
type IMS struct {
	Trusted []Source  `json:"trusted,omitempty"`
	Media   []Network `json:"media,omitempty"`
}

// Media is where RTP and floor control are served.
type Media struct {
	Address   netip.Addr `json:"address"`
	Advertise netip.Addr `json:"advertise"`
	Ports     PortRange  `json:"ports,omitzero"`
}

// API is the HTTP side.
type API struct {
	Listen string    `json:"listen"`
	TLS    ServerTLS `json:"tls"`
	Tokens []Token   `json:"tokens,omitempty"`
}

// Token is a bearer token of the REST API.
type Token struct {
	Name  string `json:"name"`
	Role  Role   `json:"role"`
	Token Secret `json:"token"`
	// Links limits a console's token to the talkgroups of these links.
	Links []LinkName `json:"links,omitempty"`
}

// Role is what a token may do.
type Role string

// The roles.
const (
	Admin   Role = "admin"
	Console Role = "console"
	Viewer  Role = "viewer"
)

// History bounds what is kept of past calls and of the audit trail.
type History struct {
	Calls  int      `json:"calls"`
	Audit  int      `json:"audit"`
	MaxAge Duration `json:"max_age"`
}

// Store moves the state from a file in DataDir to etcd, when Etcd lists its members.
type Store struct {
	Etcd     []string  `json:"etcd,omitempty"`
	Prefix   string    `json:"prefix"`
	Username string    `json:"username"`
	Password Secret    `json:"password"`
	TLS      ClientTLS `json:"tls"`
	Node     string    `json:"node"`
	Takeover Duration  `json:"takeover"`
}

// Partner is another MCPTT system.
type Partner struct {
	Domain        Domain    `json:"domain"`
	Address       string    `json:"address"`
	PSI           PSIs      `json:"psi"`
	TLS           ClientTLS `json:"tls"`
	Sources       []Network `json:"sources,omitempty"`
	Media         []Network `json:"media,omitempty"`
	ProbeInterval Duration  `json:"probe_interval"`
	Trusted       bool      `json:"trusted"`
	MaxPriority   *uint8    `json:"max_priority"`
	PlainFloor    bool      `json:"plain_floor"`
}
