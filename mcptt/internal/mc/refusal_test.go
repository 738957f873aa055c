package mc

import (
	"context"
	"fmt"
	"maps"
	"strings"
	"testing"
)

// standard is TS 24.379 §4.4, for the reasons that it has a code for.
var standard = map[Reason]string{
	AuthorisationFailed:   "403 101 service authorisation failed",
	TooManyAffiliations:   "486 102 too many simultaneous affiliations",
	TooManyCalls:          "486 103 maximum simultaneous MCPTT group calls reached",
	BroadcastSubscription: "480 105 subscription not allowed in a broadcast group call",
	MayNotCallPrivately:   "403 107 user not authorised to make private calls",
	Declined:              "480 110 user declined the call invitation",
	RequiredMissing:       "480 112 group call abandoned due to required group members not part of the group session",
	UnknownGroup:          "404 113 group document does not exist",
	GroupDisabled:         "403 115 group is disabled",
	NotMember:             "403 116 user is not part of the MCPTT group",
	GroupIsPrearranged:    "404 117 the group identity indicated in the request is a prearranged group",
	GroupIsChat:           "404 118 the group identity indicated in the request is a chat group",
	MayNotInitiate:        "403 119 user is not authorised to initiate the group call",
	NotAffiliated:         "403 120 user is not affiliated to this group",
	TooManyParticipants:   "486 122 too many participants",
	TooManyPrivateCalls:   "486 124 maximum number of private calls reached",
	MayNotBeCalled:        "403 127 user not authorised to be called in private call",
	NoSuchCall:            "404 137 the indicated group call does not exist",
	MayNotSubscribe:       "403 138 subscription of conference events not allowed",
	Undecryptable:         "403 140 unable to decrypt XML content",
	UnknownUser:           "404 141 user unknown to the participating function",
	UnknownSystem:         "404 142 unable to determine the controlling function",
	MayNotForceAnswer:     "403 143 not authorised to force auto answer",
	UnknownCallee:         "403 145 unable to determine called party",
	NotRegistered:         "480 146 T-PF unable to determine the service settings for the called user",
	AlreadyRegrouped:      "403 148 group is regrouped",
	InvalidCombination:    "403 150 invalid combinations of data received in MIME body",
	MayNotRegroup:         "403 160 user not authorised to request creation of a regroup",
	MayNotRemoveRegroup:   "403 161 user not authorised to request removal of a regroup",
	UnknownRegroup:        "403 163 the group identity indicated in the request does not exist",
	TooManyClients:        "486 164 maximum number of service authorizations reached",
	RegroupIDInUse:        "403 165 group ID for regroup already in use",
	PreconfiguredOnly:     "403 167 call is not allowed on the preconfigured group",
	AlertOnPreconfigured:  "403 168 alert is not allowed on the preconfigured group",
	RegroupInEmergency:    "403 169 user not authorised to remove regroup in an emergency state",
	MayNotUseAlias:        "403 201 user not authorized to change the functional alias status",
}

// ours are the statuses of the reasons that go in the text of warning 100.
var ours = map[Reason]int{
	NotAuthorised: 403, MayNotDeclare: 403, GroupInEmergency: 403, LinkDoesNotRegroup: 403, ForeignDomain: 403,
	InvalidRequest: 400, MediaNotAcceptable: 488, AlreadyInCall: 486, TooFewAffiliated: 480, Unreachable: 480,
	PartnerSilent: 480, Cancelled: 487, StoreUnavailable: 500, NoResources: 500, ShuttingDown: 503,
}

func onWire(r *Refusal) string {
	status, code, text := Wire(r)
	return fmt.Sprint(status, " ", int(code), " ", text)
}

func TestWireFormAndRoundTrip_4_4(t *testing.T) {
	all := maps.Clone(standard)
	for reason, status := range ours {
		all[reason] = fmt.Sprint(status, " 100 function not allowed due to ", strings.ReplaceAll(string(reason), "-", " "))
	}
	for reason, want := range all {
		sent := &Refusal{Reason: reason, Detail: "not for the warning"}
		if got := onWire(sent); got != want {
			t.Errorf("%s is sent as %q, want %q", reason, got, want)
		}
		if back := FromWire(Wire(sent)); back.Reason != reason || onWire(back) != want {
			t.Errorf("%s comes back as %s, and is passed on as %q", reason, back.Reason, onWire(back))
		}
	}
	for reason := range wireForms {
		if all[reason] == "" && reason != RegroupCancelled {
			t.Errorf("%s is not in this test", reason)
		}
	}
}

func TestCancelledRegroupReadsAsUnknownGroup(t *testing.T) {
	if back := FromWire(Wire(&Refusal{Reason: RegroupCancelled})); back.Reason != UnknownGroup || back.Status != 404 {
		t.Errorf("got %+v", back)
	}
}

func TestPeersOwnRefusals(t *testing.T) {
	for _, c := range []struct {
		status  int
		code    WarningCode
		text    string
		want    Reason
		passing bool
	}{
		{480, 148, "MCPTT group is regrouped", AlreadyRegrouped, false},
		{403, 179, "service not authorized with the interconnected system", PeerRefused, false},
		{403, 100, "function not allowed due to local policy", PeerRefused, false},
		{503, 100, "function not allowed due to overload", Unreachable, true},
		{403, 0, "", PeerRefused, false},
		{603, 0, "", Declined, false},
		{408, 0, "", Unreachable, true},
		{500, 0, "", Unreachable, true},
	} {
		got := FromWire(c.status, c.code, c.text)
		if got.Reason != c.want || Passing(got) != c.passing {
			t.Errorf("%d %d: got %s, passing %v", c.status, c.code, got.Reason, Passing(got))
		}
		if status, code, _ := Wire(got); status != c.status || c.code != 0 && code != c.code {
			t.Errorf("%d %d is passed on as %d %d", c.status, c.code, status, code)
		}
	}
}

func TestAnyOtherErrorIsAPeerThatWasNotReached(t *testing.T) {
	wrapped := fmt.Errorf("dialling: %w", Refuse(NotMember, "no"))
	if !NotMember.Is(wrapped) || !Unreachable.Is(context.DeadlineExceeded) || Unreachable.Is(nil) {
		t.Error("a reason is misread")
	}
}
