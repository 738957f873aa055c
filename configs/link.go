package configs

import "net/netip"

// LinkType is a link's protocol.
type LinkType string

// The link types.
const (
	DVM  LinkType = "dvm"
	ISSI LinkType = "issi"
	USRP LinkType = "usrp"
	BSI  LinkType = "bsi"
	// Custom is a link that an embedding program supplies.
	Custom LinkType = "custom"
)

func (t LinkType) analog() bool { return t == USRP || t == BSI }

// Link is a connection to a radio system. A field with a "for" tag belongs to
// those types alone. Such a field is left zero for its link's own default.
type Link struct {
	Name               LinkName `json:"name"`
	Type               LinkType `json:"type"`
	RadioID            UnitID   `json:"radio_id"`
	PreconfiguredGroup GroupID  `json:"preconfigured_group"`
	Regroup            *bool    `json:"regroup"`
	Gain               Gain     `json:"gain"`
	MaxTalkTime        Duration `json:"max_talk_time"`
	JitterBuffer       Duration `json:"jitter_buffer"`

	Address    string    `json:"address" for:"dvm issi usrp bsi"`
	Listen     string    `json:"listen" for:"issi usrp bsi"`
	Password   Secret    `json:"password" for:"dvm bsi"`
	Keepalive  Duration  `json:"keepalive" for:"issi usrp bsi"`
	HangTime   Duration  `json:"hang_time" for:"issi usrp bsi"`
	MediaPorts PortRange `json:"media_ports,omitzero" for:"issi bsi"`

	PeerID       uint32   `json:"peer_id" for:"dvm"`
	Key          Secret   `json:"key" for:"dvm"`
	Identity     string   `json:"identity" for:"dvm"`
	SystemID     uint16   `json:"system_id" for:"dvm"`
	WACN         uint32   `json:"wacn" for:"dvm"`
	PingInterval Duration `json:"ping_interval" for:"dvm"`
	REST         REST     `json:"rest" for:"dvm"`

	LocalRFSS      string        `json:"local_rfss" for:"issi"`
	PeerRFSS       string        `json:"peer_rfss" for:"issi"`
	HomeTalkgroups []TalkgroupID `json:"home_talkgroups,omitempty" for:"issi"`
	MediaAddress   netip.Addr    `json:"media_address" for:"issi"`
	Confirmed      bool          `json:"confirmed" for:"issi"`
	Priority       int           `json:"priority" for:"issi"`
	Heartbeat      Duration      `json:"heartbeat" for:"issi"`
	Refresh        Duration      `json:"refresh" for:"issi"`
	Timeout        Duration      `json:"timeout" for:"issi"`

	Keying     string   `json:"keying" for:"usrp bsi"`
	VoiceLevel float64  `json:"voice_level" for:"usrp bsi"`
	PreRoll    Duration `json:"pre_roll" for:"usrp bsi"`
	TailTrim   Duration `json:"tail_trim" for:"usrp bsi"`
	LeadIn     Duration `json:"lead_in" for:"usrp bsi"`
	EchoGuard  Duration `json:"echo_guard" for:"usrp bsi"`
	DTMF       []DTMF   `json:"dtmf,omitempty" for:"usrp bsi"`

	Metadata *bool `json:"metadata" for:"usrp"`

	Answer    bool       `json:"answer" for:"bsi"`
	Resource  string     `json:"resource" for:"bsi"`
	Username  string     `json:"username" for:"bsi"`
	Advertise netip.Addr `json:"advertise" for:"bsi"`
	Options   *bool      `json:"options" for:"bsi"`
}

// Gain is in dB. In applies to speech from the radios, and Out to speech for them.
type Gain struct {
	In  float64 `json:"in"`
	Out float64 `json:"out"`
}

// REST is a DVM FNE's REST interface.
type REST struct {
	URL      string   `json:"url"`
	Password Secret   `json:"password"`
	Interval Duration `json:"interval"`
}

// DTMF holds the digits that start and cancel the regroup of the mapping called Name.
type DTMF struct {
	Name   string `json:"name"`
	Start  string `json:"start"`
	Cancel string `json:"cancel"`
}
