package mc

import (
	"errors"
	"fmt"
	"strings"
)

// Reason says why a request was refused or a call ended. The same value
// appears in the SIP Warning, the REST error, the event and the log.
type Reason string

// Reasons for a refusal.
const (
	AuthorisationFailed   Reason = "service-authorisation-failed"
	TooManyAffiliations   Reason = "too-many-affiliations"
	TooManyCalls          Reason = "too-many-calls"
	BroadcastSubscription Reason = "subscription-in-broadcast-call"
	MayNotCallPrivately   Reason = "not-authorised-for-private-calls"
	Declined              Reason = "declined"
	RequiredMissing       Reason = "required-members-missing"
	UnknownGroup          Reason = "unknown-group"
	GroupDisabled         Reason = "group-disabled"
	NotMember             Reason = "not-a-member"
	GroupIsPrearranged    Reason = "group-is-prearranged"
	GroupIsChat           Reason = "group-is-chat"
	MayNotInitiate        Reason = "not-authorised-to-initiate"
	NotAffiliated         Reason = "not-affiliated"
	TooManyParticipants   Reason = "too-many-participants"
	TooManyPrivateCalls   Reason = "too-many-private-calls"
	MayNotBeCalled        Reason = "not-authorised-to-be-called"
	NoSuchCall            Reason = "no-such-call"
	MayNotSubscribe       Reason = "not-authorised-to-subscribe"
	Undecryptable         Reason = "unable-to-decrypt"
	UnknownUser           Reason = "unknown-user"
	UnknownSystem         Reason = "unknown-system"
	MayNotForceAnswer     Reason = "not-authorised-to-force-answer"
	UnknownCallee         Reason = "unknown-called-party"
	NotRegistered         Reason = "not-registered"
	AlreadyRegrouped      Reason = "group-already-regrouped"
	InvalidCombination    Reason = "invalid-combination"
	MayNotRegroup         Reason = "not-authorised-to-regroup"
	MayNotRemoveRegroup   Reason = "not-authorised-to-remove-regroup"
	UnknownRegroup        Reason = "unknown-regroup"
	TooManyClients        Reason = "too-many-clients"
	RegroupIDInUse        Reason = "regroup-id-in-use"
	PreconfiguredOnly     Reason = "preconfigured-group-only"
	AlertOnPreconfigured  Reason = "alert-on-preconfigured-group"
	RegroupInEmergency    Reason = "regroup-in-emergency"
	MayNotUseAlias        Reason = "not-authorised-for-alias"

	// These have no warning code of their own.
	NotAuthorised      Reason = "not-authorised"
	MayNotDeclare      Reason = "not-authorised-for-emergency"
	GroupInEmergency   Reason = "group-in-emergency"
	LinkDoesNotRegroup Reason = "link-does-not-regroup"
	RegroupCancelled   Reason = "regroup-cancelled"
	ForeignDomain      Reason = "outside-partner-domain"
	InvalidRequest     Reason = "invalid-request"
	MediaNotAcceptable Reason = "media-not-acceptable"
	TooFewAffiliated   Reason = "too-few-affiliated"
	AlreadyInCall      Reason = "already-in-call"
	Unreachable        Reason = "unreachable"
	PartnerSilent      Reason = "partner-unreachable"
	PeerRefused        Reason = "refused-by-peer"
	StoreUnavailable   Reason = "store-unavailable"
	NoResources        Reason = "no-resources"
	ShuttingDown       Reason = "shutting-down"
)

// Further reasons for the end of a call or of one of its legs.
const (
	HangTime        Reason = "hang-time"
	MaxDuration     Reason = "maximum-duration"
	LastLeft        Reason = "last-participant-left"
	SecondLastLeft  Reason = "second-last-participant-left"
	InitiatorLeft   Reason = "initiator-left"
	Left            Reason = "left"
	Cancelled       Reason = "cancelled"
	Merged          Reason = "merged"
	Replaced        Reason = "replaced"
	ControllerEnded Reason = "released-by-controller"
	Administrator   Reason = "administrator"
)

// Deliberate reports whether a call was ended or refused by somebody's wish or by
// its group's rules, so that a talker must not start it again.
func (r Reason) Deliberate() bool {
	switch r {
	case Administrator, SecondLastLeft, InitiatorLeft, MaxDuration, TooFewAffiliated,
		GroupDisabled, PreconfiguredOnly, MayNotInitiate, TooManyParticipants, LinkDoesNotRegroup:
		return true
	default:
		return false
	}
}

// WarningCode is a number from TS 24.379 §4.4.
type WarningCode int

// Warnings that go with a success.
const (
	ProceededWithoutRequired WarningCode = 111
	ProceededWithFewer       WarningCode = 122
	SessionExists            WarningCode = 123
	MayInitiateTemporary     WarningCode = 147
)

// notAllowed is the code whose text ends in a reason of the sender's choosing.
const notAllowed WarningCode = 100

var warningTexts = map[WarningCode]string{
	100: "function not allowed due to",
	101: "service authorisation failed",
	102: "too many simultaneous affiliations",
	103: "maximum simultaneous MCPTT group calls reached",
	105: "subscription not allowed in a broadcast group call",
	107: "user not authorised to make private calls",
	110: "user declined the call invitation",
	111: "group call proceeded without all required group members",
	112: "group call abandoned due to required group members not part of the group session",
	113: "group document does not exist",
	115: "group is disabled",
	116: "user is not part of the MCPTT group",
	117: "the group identity indicated in the request is a prearranged group",
	118: "the group identity indicated in the request is a chat group",
	119: "user is not authorised to initiate the group call",
	120: "user is not affiliated to this group",
	122: "too many participants",
	123: "MCPTT session already exists",
	124: "maximum number of private calls reached",
	127: "user not authorised to be called in private call",
	137: "the indicated group call does not exist",
	138: "subscription of conference events not allowed",
	140: "unable to decrypt XML content",
	141: "user unknown to the participating function",
	142: "unable to determine the controlling function",
	143: "not authorised to force auto answer",
	145: "unable to determine called party",
	146: "T-PF unable to determine the service settings for the called user",
	147: "user is authorized to initiate a temporary group call",
	148: "group is regrouped",
	150: "invalid combinations of data received in MIME body",
	160: "user not authorised to request creation of a regroup",
	161: "user not authorised to request removal of a regroup",
	163: "the group identity indicated in the request does not exist",
	164: "maximum number of service authorizations reached",
	165: "group ID for regroup already in use",
	167: "call is not allowed on the preconfigured group",
	168: "alert is not allowed on the preconfigured group",
	169: "user not authorised to remove regroup in an emergency state",
	201: "user not authorized to change the functional alias status",
}

// Text returns the wording that TS 24.379 §4.4 gives the code.
func (c WarningCode) Text() string { return warningTexts[c] }

type wireForm struct {
	status int
	code   WarningCode
}

// wireForms holds every reason that is not a plain 403 with warning 100.
var wireForms = map[Reason]wireForm{
	AuthorisationFailed: {403, 101}, TooManyAffiliations: {486, 102}, TooManyCalls: {486, 103},
	BroadcastSubscription: {480, 105}, MayNotCallPrivately: {403, 107}, Declined: {480, 110},
	RequiredMissing: {480, 112}, UnknownGroup: {404, 113}, GroupDisabled: {403, 115},
	NotMember: {403, 116}, GroupIsPrearranged: {404, 117}, GroupIsChat: {404, 118},
	MayNotInitiate: {403, 119}, NotAffiliated: {403, 120}, TooManyParticipants: {486, 122},
	TooManyPrivateCalls: {486, 124}, MayNotBeCalled: {403, 127}, NoSuchCall: {404, 137},
	MayNotSubscribe: {403, 138}, Undecryptable: {403, 140}, UnknownUser: {404, 141},
	UnknownSystem: {404, 142}, MayNotForceAnswer: {403, 143}, UnknownCallee: {403, 145},
	NotRegistered: {480, 146}, AlreadyRegrouped: {403, 148}, InvalidCombination: {403, 150},
	MayNotRegroup: {403, 160}, MayNotRemoveRegroup: {403, 161}, UnknownRegroup: {403, 163},
	TooManyClients: {486, 164}, RegroupIDInUse: {403, 165}, PreconfiguredOnly: {403, 167},
	AlertOnPreconfigured: {403, 168}, RegroupInEmergency: {403, 169}, MayNotUseAlias: {403, 201},

	// No code is known for a call to a removed regroup, so it reads as an unknown group.
	RegroupCancelled: {404, 113},

	InvalidRequest: {400, 100}, MediaNotAcceptable: {488, 100}, AlreadyInCall: {486, 100},
	TooFewAffiliated: {480, 100}, Unreachable: {480, 100}, PartnerSilent: {480, 100},
	Cancelled: {487, 100}, StoreUnavailable: {500, 100}, NoResources: {500, 100}, ShuttingDown: {503, 100},
}

// Refusal is the error for a request that was understood and turned down.
type Refusal struct {
	Reason Reason
	// Detail names what stood in the way.
	Detail string
	// Status is the SIP status where it is not the reason's usual one, as when a peer refused.
	Status int
	// Code is a peer's warning code for which there is no Reason.
	Code WarningCode
}

// Refuse returns a refusal whose detail is formatted as by [fmt.Sprintf].
func Refuse(reason Reason, format string, args ...any) *Refusal {
	return &Refusal{Reason: reason, Detail: fmt.Sprintf(format, args...)}
}

func (r *Refusal) Error() string {
	if r.Detail == "" {
		return string(r.Reason)
	}
	return string(r.Reason) + ": " + r.Detail
}

// RefusalOf returns the refusal in err. Any other error is a peer that could not be reached.
func RefusalOf(err error) *Refusal {
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		return refusal
	}
	return &Refusal{Reason: Unreachable, Detail: err.Error()}
}

// Is reports whether err is a refusal for this reason.
func (r Reason) Is(err error) bool { return err != nil && RefusalOf(err).Reason == r }

// Wire returns the SIP status and the warning that stand for a refusal.
func Wire(r *Refusal) (status int, code WarningCode, text string) {
	form, ok := wireForms[r.Reason]
	if !ok {
		form = wireForm{403, notAllowed}
	}
	if r.Status != 0 {
		form.status = r.Status
	}
	switch {
	case r.Code != 0:
		return form.status, r.Code, r.Detail
	case form.code == notAllowed:
		return form.status, form.code, form.code.Text() + " " + strings.ReplaceAll(string(r.Reason), "-", " ")
	default:
		return form.status, form.code, form.code.Text()
	}
}

// uncoded are the reasons that a peer can name in the text of warning 100.
var uncoded = []Reason{
	NotAuthorised, MayNotDeclare, GroupInEmergency, LinkDoesNotRegroup, ForeignDomain, InvalidRequest,
	MediaNotAcceptable, TooFewAffiliated, AlreadyInCall, Unreachable, PartnerSilent, StoreUnavailable,
	NoResources, ShuttingDown, Cancelled,
}

// FromWire is the inverse of [Wire]. Code is zero for a response with no warning.
func FromWire(status int, code WarningCode, text string) *Refusal {
	for _, reason := range uncoded {
		if _, known, wording := Wire(&Refusal{Reason: reason}); code == known && text == wording {
			return &Refusal{Reason: reason, Status: status}
		}
	}
	for reason, form := range wireForms {
		if form.code == code && code != notAllowed && reason != RegroupCancelled {
			return &Refusal{Reason: reason, Status: status}
		}
	}
	refusal := &Refusal{Reason: PeerRefused, Status: status, Code: code, Detail: text}
	switch {
	case code != 0 && status/100 != 5:
	case status == 486 || status == 600 || status == 603:
		refusal.Reason = Declined
	case status == 408 || status == 480 || status/100 == 5:
		refusal.Reason = Unreachable
	}
	return refusal
}

// Passing reports whether the same request may yet succeed, so that it is worth repeating.
func Passing(err error) bool {
	switch RefusalOf(err).Reason {
	case Unreachable, PartnerSilent, NotRegistered, StoreUnavailable, NoResources, ShuttingDown:
		return true
	default:
		return false
	}
}
