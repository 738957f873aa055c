package core

import (
	"context"
	"fmt"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/arbiter"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Reach is how members are called and warned. Its methods run without the
// core's lock, and may block. A refusal is an [mc.Refusal].
type Reach interface {
	// Invite returns once the far side has answered and the leg's stream is
	// connected. It ends its dialog when the leg is done.
	Invite(ctx context.Context, to Address, inv Invitation, leg *Leg) (Answer, error)
	// Declare sends news of an emergency outside any call.
	Declare(ctx context.Context, to Address, d Declaration) error
}

// Network reaches SIP clients and partners.
type Network interface {
	Reach
	// Notify asks for a regroup's creation or removal, or tells of it (TS 24.379 §16).
	Notify(ctx context.Context, to Address, n Notice) error
	// Publish tells a group's home which of a user's clients are affiliated; none de-affiliates (§9.2.2.2.6).
	Publish(ctx context.Context, group mc.GroupID, user mc.UserID, clients []mc.ClientID) error
	// Authorise asks a constituent's home whether a user may start a temporary group call (§6.3.3.1.13.7).
	Authorise(ctx context.Context, constituent mc.GroupID, user mc.UserID) (Redirect, error)
}

// Gateway reaches users who are in this process, such as radios. Serves and
// Admit are called with the lock held: they must not block or call the core.
type Gateway interface {
	Reach
	// Serves reports whether it can put a call through to this one user.
	Serves(user mc.UserID) bool
	// Admit refuses a regroup in which the gateway's users cannot take part.
	Admit(r Regroup) error
}

type noGateway struct{ Reach }

func (noGateway) Serves(mc.UserID) bool { return false }
func (noGateway) Admit(Regroup) error   { return nil }

// Dialog is a connected leg's signalling. It is used without the lock.
type Dialog interface {
	// Update tells the far side of the call's group and of a change in its
	// urgency or, upstream, asks for that change.
	Update(ctx context.Context, d Declaration) error
	// ReportTalker tells a controlling function who holds the floor of a merging call (TS 24.379 F.5).
	ReportTalker(ctx context.Context, talker arbiter.Request, ssrc uint32) error
	// FollowRoster has a server report who is in the call, through [Leg.SetRoster].
	FollowRoster(ctx context.Context)
	// Follow moves to a client's new contact, and hangs up if the client has forgotten the call.
	Follow(ctx context.Context, to Contact)
}

// Role is a part that an MCPTT server plays (TS 24.379 §5).
type Role string

// The roles.
const (
	Participating  Role = "participating"
	Controlling    Role = "controlling"
	NonControlling Role = "non-controlling"
)

// Address is one of our clients, or else a function of a partner.
type Address struct {
	User    mc.UserID
	Owner   mc.UserID // whose client it is: User's, unless that shares another's
	Contact Contact

	Partner mc.Domain
	Role    Role
	URI     string // the Request-URI, where it is not the role's PSI
}

// Contact is how a registered client is reached. The core only keeps it.
type Contact struct {
	PublicID string   `json:"public_id,omitempty"`
	URI      string   `json:"uri,omitempty"`
	Flow     string   `json:"flow,omitempty"`
	CallID   string   `json:"call_id,omitempty"` // of its REGISTER; a new one means that it has restarted
	Path     []string `json:"path,omitempty"`
	Host     string   `json:"host,omitempty"` // the client's own IP address, as far as we can see it
	NAT      bool     `json:"nat,omitempty"`
	ByToken  bool     `json:"by_token,omitempty"`
}

// CallKind is the session type of TS 24.379 F.1.
type CallKind string

// The kinds of call.
const (
	PrearrangedCall = CallKind(mc.Prearranged)
	ChatCall        = CallKind(mc.Chat)
	PrivateCall     = CallKind("private")
)

// AnswerMode says whether the called user is asked first (RFC 5373).
type AnswerMode string

// The answer modes.
const (
	Automatic AnswerMode = "automatic"
	Manual    AnswerMode = "manual"
	Forced    AnswerMode = "forced"
)

// FloorTerms are the floor control parameters of an offer or an answer (TS 24.380 §14).
type FloorTerms struct {
	Enabled  bool
	Queueing bool
	Priority floor.Priority
	Implicit bool // the offer asks for the floor, or the answer accepts that request
}

// Invitation asks somebody into a call, whichever way it travels.
type Invitation struct {
	Kind  CallKind
	From  Role // the sender's; empty from a client
	Group mc.GroupID
	// Constituent is the group through which a member belongs to the regroup Group.
	Constituent mc.GroupID
	Caller      mc.UserID
	Client      mc.ClientID // the caller's
	Callee      mc.UserID
	Alias       mc.AliasID

	Rejoin  CallID // the running call of ours that it names, if any
	Session string // a partner's session identity: its own when it invites, or the one to rejoin

	Urgency    mc.Urgency
	Alert      bool
	Location   *mc.Location
	Broadcast  bool
	Required   bool
	AnswerMode AnswerMode
	Floor      FloorTerms
	// Running and Talking describe the call that a non-controlling function brings to merge.
	Running, Talking bool

	// Ringing, if set, is called when the called user is being alerted. It must not block.
	Ringing func()
}

// Answer accepts an [Invitation].
type Answer struct {
	Group   mc.GroupID
	Session string // a partner's session identity
	Floor   FloorTerms
	Urgency mc.Urgency
	Warning mc.WarningCode
	// Granted is set when the caller already holds the floor, under SSRC.
	Granted bool
	SSRC    uint32
	// Running and Talking describe the call that a non-controlling function brings to merge.
	Running, Talking bool
}

// Redirect sends a caller to the non-controlling function of its own group (TS 24.379 §6.3.2.1.10).
type Redirect struct {
	URI   string // empty for our own
	Group mc.GroupID
	Kind  CallKind
}

func (r *Redirect) Error() string { return fmt.Sprintf("redirected to %s", r.Group) }

// Unwrap says that this is an answer, where any other error would be a peer's silence.
func (r *Redirect) Unwrap() error {
	return &mc.Refusal{Reason: mc.PeerRefused, Status: 302, Detail: r.Error()}
}

// Handover is a trusted non-controlling function's answer: it declines, and
// names its affiliated members for the controlling function to invite (TS 23.379 §10.6.2.4.2).
type Handover struct{ Members []mc.UserID }

func (h *Handover) Error() string { return fmt.Sprintf("handed over %d members", len(h.Members)) }

// Unwrap says that this is an answer, where any other error would be a peer's silence.
func (h *Handover) Unwrap() error {
	return &mc.Refusal{Reason: mc.PeerRefused, Status: 403, Detail: h.Error()}
}

// AlertChange is what a [Declaration] does to an emergency alert.
type AlertChange uint8

// The changes.
const (
	NoAlert AlertChange = iota
	RaiseAlert
	CancelAlert
)

// Declaration raises or cancels a group's urgency, a user's alert, or both (TS 24.379 §6.2.8.1, §12.1).
type Declaration struct {
	Group       mc.GroupID
	Constituent mc.GroupID
	By          mc.UserID
	Client      mc.ClientID

	Urgency mc.Urgency // the state raised or cancelled; Routine for neither
	Cancel  bool

	Alert        AlertChange
	OriginatedBy mc.UserID // whose alert is cancelled, if not By's
	Location     *mc.Location
	Receipt      bool // tells By that the alert was received
}

// Notice is a regroup message.
type Notice struct {
	Remove        bool
	ID            mc.GroupID
	Preconfigured mc.GroupID // empty for a temporary group
	Groups        []mc.GroupID
	Users         []mc.UserID
	By            mc.UserID
	From          Role
}
