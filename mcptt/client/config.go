package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/payload"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/sdp"
)

// Config describes a client. Server, User and one of Password and Token are enough.
type Config struct {
	Server string      // udp://, tcp:// or tls://host:port; every request goes there
	Proxy  bool        // Server is an outbound proxy, to be named in Route
	TLS    *tls.Config // for tls://; nil trusts the system's roots

	User           string // the MCPTT ID, such as sip:alice@county.example.org
	Password       string // for digest; the user name is PublicID's user part
	Token          string // an access token, sent in REGISTER
	TokenInPublish bool   // send the token with the service settings instead
	PublicID       string // the SIP identity; default User
	ClientID       string // default a random urn:uuid
	PSI            string // of the participating function; default sip:participating@ and User's domain

	// TokenSource, such as [Login.Token], takes the place of Token for a client that outlives one.
	TokenSource func(context.Context) (string, error)

	AnswerMode AnswerMode    // published on registering; if empty, only with a token and as Automatic
	Expires    time.Duration // of the registration, which is refreshed; default an hour
	Media      Media         // for incoming calls, and outgoing ones that do not say otherwise

	Local     netip.Addr    // for UDP sockets; default the address that reaches Server
	Advertise netip.Addr    // shown in Via, Contact and SDP in place of Local, as from behind a NAT
	KeepAlive time.Duration // between keep-alives on SIP and media; default 20 s with Advertise, otherwise none

	// The hooks decide on requests from the server; nil accepts. Each runs on a
	// goroutine of its own and may take its time, but must return when ctx ends.
	OnCall    func(ctx context.Context, invitation Invitation) Reply
	OnRegroup func(ctx context.Context, notice RegroupNotice) Reply
	OnCommand func(ctx context.Context, command AffiliationCommand) Reply

	Backlog int // events kept until they are taken; default 256
}

// Media is how a client takes part in a call.
type Media struct {
	Codecs          []codec.Codec // in order of preference; default AMR-WB, and any when called
	OctetAligned    bool          // the AMR-WB packing to offer, and to prefer when called
	FramesPerPacket int           // 1 (the default) to 12; Opus always has 1
	DTX             bool          // send little in pauses (AMR-WB and Opus)

	Priority     uint8 // of floor requests; 0 leaves it to the server
	Queueing     bool  // wait in the queue when the floor is taken
	SendLocation bool  // put the client's location in floor requests
	IgnoreFloor  bool  // to test a server: send without permission, and disregard Floor Revoke
}

// AnswerMode is how a called user's call starts.
type AnswerMode string

// The answer modes. They tell the server and the called client's hook; it is the hook that answers.
const (
	Automatic AnswerMode = "automatic"
	Manual    AnswerMode = "manual"
	Forced    AnswerMode = "forced" // automatic whatever the called user's setting; private calls only
)

// Reply is a hook's decision.
type Reply uint8

// The decisions.
const (
	Accept  Reply = iota
	Decline       // 480, and for a call warning 110
	Busy          // 486
	Ignore        // no final response, as from a client out of coverage
)

const maxFramesPerPacket = 12 // maxptime:240

var allCodecs = []codec.Codec{codec.AMRWB, codec.Opus, codec.PCMU, codec.PCMA}

func (cfg Config) complete() (Config, error) {
	user, err := mc.Parse[mc.UserID](cfg.User)
	if err != nil {
		return cfg, fmt.Errorf("user: %w", err)
	}
	cfg.User = string(user)
	cfg.PublicID = cmp.Or(cfg.PublicID, cfg.User)
	cfg.PSI = cmp.Or(cfg.PSI, "sip:participating@"+string(user.Domain()))
	cfg.ClientID = cmp.Or(cfg.ClientID, newClientID())
	cfg.Expires = cmp.Or(cfg.Expires, time.Hour)
	cfg.Backlog = cmp.Or(cfg.Backlog, 256)
	if cfg.Advertise.IsValid() {
		cfg.KeepAlive = cmp.Or(cfg.KeepAlive, 20*time.Second)
	}
	hasToken := cfg.Token != "" || cfg.TokenSource != nil
	if hasToken {
		cfg.AnswerMode = cmp.Or(cfg.AnswerMode, Automatic)
	}
	switch {
	case cfg.Expires < time.Second:
		return cfg, fmt.Errorf("a registration of %v is under a second", cfg.Expires)
	case cfg.Backlog < 0 || cfg.KeepAlive < 0:
		return cfg, errors.New("the backlog and the keep-alive interval cannot be negative")
	case cfg.TokenInPublish && !hasToken:
		return cfg, errors.New("there is no token to publish")
	}
	return cfg, errors.Join(cmp.Or(cfg.AnswerMode, Automatic).checkSetting(), cfg.Media.check())
}

func (m AnswerMode) checkSetting() error {
	if m != Automatic && m != Manual {
		return fmt.Errorf("the answer mode is %q, not automatic or manual", m)
	}
	return nil
}

// newClientID returns a version 4 UUID as a URN (TS 24.379 §4.10).
func newClientID() string {
	var b [16]byte
	rand.Read(b[:])
	b[6], b[8] = b[6]&0x0f|0x40, b[8]&0x3f|0x80
	return fmt.Sprintf("urn:uuid:%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}

func (m Media) check() error {
	if m.FramesPerPacket < 0 || m.FramesPerPacket > maxFramesPerPacket {
		return fmt.Errorf("%d frames per packet is not from 1 to %d", m.FramesPerPacket, maxFramesPerPacket)
	}
	for _, c := range m.Codecs {
		if !slices.Contains(allCodecs, c) {
			return fmt.Errorf("the codec %v is not one of %v", c, allCodecs)
		}
	}
	return nil
}

func (m Media) otherPacking(f payload.Format) bool {
	return f.Codec == codec.AMRWB && f.OctetAligned != m.OctetAligned
}

// formats returns what to offer.
func (m Media) formats() []payload.Format {
	if len(m.Codecs) == 0 {
		m.Codecs = allCodecs[:1]
	}
	return slices.DeleteFunc(sdp.Formats(m.Codecs...), m.otherPacking)
}

// choose picks from an offer by our own preference.
func (m Media) choose(offer *sdp.Description) (payload.Format, error) {
	if len(m.Codecs) == 0 {
		m.Codecs = allCodecs
	}
	for _, c := range m.Codecs {
		if i := slices.IndexFunc(offer.Formats, func(f payload.Format) bool { return f.Codec == c && !m.otherPacking(f) }); i >= 0 {
			return offer.Formats[i], nil
		}
		if format, err := offer.Choose(c); err == nil {
			return format, nil
		}
	}
	return offer.Choose(m.Codecs...)
}
