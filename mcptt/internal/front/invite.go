package front

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/core"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/sdp"
)

// invited serves an INVITE from a client or a partner.
func (f *Front) invited(r *request) error {
	if !r.parts.Has(body.TypeSDP) {
		return mc.Refuse(mc.MediaNotAcceptable, "the INVITE has no SDP offer")
	}
	offer, err := sdp.Parse(r.parts.Get(body.TypeSDP))
	if err != nil {
		return err
	}
	role, rejoin := f.target(r)
	if role == core.Controlling && rejoin == "" && f.invitesConstituent(r) {
		role = core.NonControlling
	}
	inv, err := f.readInvitation(r, role, rejoin)
	if err != nil {
		return err
	}
	inv.Floor = termsOf(offer)
	inv.Ringing = func() { _ = r.Reply(sip.StatusRinging) }

	s := &session{front: f, sender: r.sender, user: inv.Caller}
	release, err := f.holdDialog(r)
	if err != nil {
		return err
	}
	defer func() { releaseAfter(s.dialog, release) }()
	var answer core.Answer
	if r.partner != nil {
		s.leg, answer, err = f.core.Invited(r.Context(), r.partner.Domain, role, inv)
	} else {
		s.leg, answer, err = f.core.Dial(r.Context(), r.binding.ClientKey, inv)
	}
	if err != nil {
		return err
	}
	s.face(r, role, inv)
	if err := f.accept(r, s, offer, answer); err != nil {
		s.leg.Lose()
		return err
	}
	return nil
}

// invitesConstituent reports whether a partner's focus calls a group of ours into
// its temporary group. It may know one PSI for both of that group's functions (§6.3.1.1).
func (f *Front) invitesConstituent(r *request) bool {
	if contact := r.Contact(); r.partner == nil || contact == nil || !contact.Params.Has("isfocus") || r.info.CallingGroup == "" {
		return false
	}
	_, ordinary := f.core.Group(r.info.RequestURI.Group())
	return ordinary
}

// face works out what the sender of an INVITE is to us, for the requests that we will send it.
func (s *session) face(r *request, role core.Role, inv core.Invitation) {
	s.peer, s.focus = core.Address{User: inv.Caller}, true
	if contact := r.Contact(); contact != nil {
		s.peerSession = contact.Address
	}
	switch {
	case r.partner == nil:
		s.peer.User, s.user = r.binding.User, r.binding.User
		s.host = s.front.clientHost(r)
		if s.front.fromIMS(r.Flow) && !r.direct() && hostAddress(r.binding.Contact.Host).IsValid() {
			s.host = hostAddress(r.binding.Contact.Host)
		}
	case role == core.Participating:
		s.peer.Role, s.focus, s.user = core.Controlling, false, inv.Callee
	default:
		s.peer.Role = inv.From
	}
}

func (f *Front) readInvitation(r *request, role core.Role, rejoin core.CallID) (core.Invitation, error) {
	info := r.info
	d, err := f.readDeclaration(r)
	if err != nil {
		return core.Invitation{}, err
	}
	inv := core.Invitation{
		Kind: core.CallKind(info.Session), From: core.Participating, Rejoin: rejoin,
		Group: info.RequestURI.Group(), Constituent: info.AssociatedGroup,
		Caller: info.CallingUser, Client: info.Client, Alias: info.Alias,
		Alert: d.Alert == core.RaiseAlert, Location: d.Location, AnswerMode: answerModeOf(r),
		Broadcast: info.Broadcast == body.True, Required: info.Required == body.True, Running: info.FloorState != "",
	}
	if !d.Cancel {
		inv.Urgency = d.Urgency
	}
	if r.partner != nil {
		readServerRoles(r, role, &inv)
	}
	switch inv.Kind {
	case core.PrivateCall:
		return inv, readCallee(r, &inv)
	case "", core.PrearrangedCall, core.ChatCall:
		if inv.Group == "" && rejoin == "" {
			return inv, mc.Refuse(mc.InvalidRequest, "mcptt-info names no group")
		}
		return inv, nil
	default:
		return inv, &mc.Refusal{Reason: mc.InvalidRequest, Status: sip.StatusForbidden, Detail: "session type " + string(inv.Kind) + " is not supported"}
	}
}

// readServerRoles tells from the PSI, isfocus and the body which function is calling which (TS 24.379 §6.3.1.1).
func readServerRoles(r *request, role core.Role, inv *core.Invitation) {
	info, contact := r.info, r.Contact()
	if contact != nil {
		inv.Session = contact.Address.String()
	}
	switch focus := contact != nil && contact.Params.Has("isfocus"); {
	case role == core.Participating:
		inv.From, inv.Callee, inv.Group = core.Controlling, info.RequestURI.User(), info.CallingGroup
		inv.Kind = cmp.Or(inv.Kind, core.PrearrangedCall)
	case role == core.NonControlling && focus:
		inv.From, inv.Constituent, inv.Group = core.Controlling, info.RequestURI.Group(), info.CallingGroup
	case role == core.NonControlling:
	case info.CallingGroup != "":
		inv.From, inv.Constituent = core.NonControlling, info.CallingGroup
	case focus || r.assertsNonControlling(): // C1-163211 names the constituent as the calling user
		inv.From, inv.Constituent, inv.Caller = core.NonControlling, mc.GroupID(info.CallingUser), ""
	}
}

// assertsNonControlling reports whether a partner speaks under a PSI that only its non-controlling function has.
func (r *request) assertsNonControlling() bool {
	psi := address(r.partner.psis[core.NonControlling])
	return psi != address(r.partner.psis[core.Participating]) && slices.Contains(r.asserted(), psi)
}

func readCallee(r *request, inv *core.Invitation) error {
	inv.Group = ""
	if inv.Callee != "" {
		return nil
	}
	callees, err := body.ParseResourceList[mc.UserID](r.parts.Get(body.TypeResourceList))
	switch {
	case !r.parts.Has(body.TypeResourceList) && r.info.RequestURI != "":
		inv.Callee = r.info.RequestURI.User()
	case err != nil || len(callees) != 1:
		return mc.Refuse(mc.UnknownCallee, "a private call names one user in a resource list")
	default:
		inv.Callee = callees[0]
	}
	return nil
}

func answerModeOf(r *request) core.AnswerMode {
	mode := func(header string) string {
		value, _ := sipx.Params(sipx.Header(r.Request.Request, header))
		return strings.ToLower(value)
	}
	switch {
	case mode("Priv-Answer-Mode") == "auto":
		return core.Forced
	case mode("Answer-Mode") == "manual":
		return core.Manual
	default:
		return core.Automatic
	}
}

func answerModeHeader(mode core.AnswerMode) sip.Header {
	switch mode {
	case core.Forced:
		return sip.NewHeader("Priv-Answer-Mode", "Auto")
	case core.Manual:
		return sip.NewHeader("Answer-Mode", "Manual")
	default:
		return sip.NewHeader("Answer-Mode", "Auto")
	}
}

func (f *Front) accept(r *request, s *session, offer *sdp.Description, answer core.Answer) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	behindNAT := r.binding.Contact.NAT || offer.Audio.Addr().Unmap() != s.host
	if err := s.listen(r.Flow, answer.Floor, r.partner != nil || behindNAT); err != nil {
		return err
	}
	s.local.Params.ImplicitRequest = answer.Floor.Implicit
	if s.local.Params.Granted = answer.Granted && offer.Params.Granted; answer.Granted && answer.SSRC != 0 {
		s.local.Params.SSRC = floor.Some(answer.SSRC)
	}
	description, err := s.answer(r.Flow, offer)
	if err != nil {
		return err
	}
	state := s.leg.State()
	role := core.Participating
	if r.partner != nil {
		role = state.Role
	}
	res := r.Response(sip.StatusOK, s.contact(r.Flow, state.Call), f.identity(role), sip.NewHeader("Allow", allowed), sip.NewHeader("Recv-Info", body.PackageFloorRequest))
	if answer.Warning != 0 {
		res.AppendHeader(f.warning(answer.Warning, answer.Warning.Text()))
	}
	body.Set(res, append([]body.Part{body.SDP(description)}, answerInfo(r, answer)...)...)
	if s.dialog, err = r.Accept(res, s.options()); err != nil {
		return err
	}
	s.run()
	return nil
}

// answerInfo says what the caller could not have known: that it is in another
// group than it named, that the call is urgent, or that a running call merges.
func answerInfo(r *request, answer core.Answer) []body.Part {
	var info body.Info
	if answer.Group != r.info.RequestURI.Group() && answer.Group != r.info.CallingGroup {
		info.CallingGroup = answer.Group
	}
	setIndicators(&info, answer.Urgency, true)
	info.Alert = body.Absent // in an answer, false would refuse the caller's alert
	if answer.Running {
		info.FloorState = floorState(answer.Talking)
	}
	if info == (body.Info{}) {
		return nil
	}
	return []body.Part{info.Part()}
}

func floorState(taken bool) body.FloorState {
	if taken {
		return body.FloorTaken
	}
	return body.FloorIdle
}

// Invite implements [core.Network].
func (f *Front) Invite(ctx context.Context, to core.Address, inv core.Invitation, leg *core.Leg) (answer core.Answer, err error) {
	if to.User != "" {
		f.lanes.choose(inv.Urgency != mc.Routine, &f.lanes.calls).wait(ctx)
	}
	if err := ctx.Err(); err != nil {
		return answer, err
	}
	s := &session{front: f, leg: leg, peer: to, user: inv.Caller, host: hostAddress(to.Contact.Host)}
	// With isfocus, a partner would take a call on its group for one to its non-controlling function (§6.3.1.1).
	s.focus = to.Partner == "" || inv.From != core.Participating && to.Role != core.Controlling
	s.partner, s.binding = f.partner(to.Partner), core.Binding{ClientKey: core.ClientKey{User: to.User}, Contact: to.Contact}
	s.mu.Lock()
	defer s.mu.Unlock()
	var res *sip.Response
	err = f.deliver(ctx, sip.INVITE, to, inv.From, func(flow sipx.Flow, req *sip.Request) (err error) {
		if err := s.listen(flow, inv.Floor, to.Partner != "" || to.Contact.NAT); err != nil {
			return err
		}
		s.local.Params.ImplicitRequest = inv.Floor.Implicit
		s.writeInvitation(req, flow, inv)
		options := s.options()
		options.OnProvisional = func(res *sip.Response) {
			if res.StatusCode == sip.StatusRinging && inv.Ringing != nil {
				inv.Ringing()
			}
		}
		s.dialog, res, err = f.ep.Invite(ctx, flow, req, options)
		return cmp.Or(diversion(res, to), outcome(res, err))
	})
	if err != nil {
		return answer, err
	}
	if answer, err = s.readAnswer(res); err != nil {
		s.dialog.HangUp()
		return answer, classify(err)
	}
	s.run()
	return answer, nil
}

func (s *session) writeInvitation(req *sip.Request, flow sipx.Flow, inv core.Invitation) {
	info := addressInfo(s.peer, inv.From, inv.Group, inv.Constituent)
	info.Session, info.CallingUser, info.Alias = body.SessionType(inv.Kind), inv.Caller, inv.Alias
	setIndicators(&info, inv.Urgency, true)
	for flag, set := range map[*body.Flag]bool{&info.Alert: inv.Alert, &info.Broadcast: inv.Broadcast, &info.Required: inv.Required} {
		if set {
			*flag = body.True
		}
	}
	if inv.Running {
		info.FloorState = floorState(inv.Talking)
	}
	if !s.focus {
		info.Client = inv.Client
	}
	s.offered = s.local.Offer(s.origin)
	parts := []body.Part{body.SDP(s.offered), info.Part()}
	if inv.Urgency != mc.Routine || inv.Alert {
		parts = withLocation(parts, inv.Location, true)
	}
	headers := append(resourcePriority(inv.Urgency, false), s.contact(flow, s.leg.State().Call),
		sip.NewHeader("Allow", allowed), sip.NewHeader("Recv-Info", body.PackageFloorRequest))
	if inv.Kind == core.PrivateCall || s.partner == nil {
		headers = append(headers, answerModeHeader(inv.AnswerMode))
	}
	for _, header := range headers {
		req.AppendHeader(header)
	}
	body.Set(req, parts...)
}

func (s *session) readAnswer(res *sip.Response) (core.Answer, error) {
	parts, err := body.Of(res)
	if err != nil {
		return core.Answer{}, err
	}
	if err := s.takeAnswer(parts); err != nil {
		return core.Answer{}, err
	}
	info, _ := body.ParseInfo(parts.Get(body.TypeInfo)) // most answers have none
	warning, _ := body.WarningOf(res)
	answer := core.Answer{Floor: termsOf(s.remote), Group: info.CallingGroup, Running: info.FloorState != "", Warning: mc.WarningCode(warning.Code)}
	if info.Emergency == body.True {
		answer.Urgency = mc.Emergency
	} else if info.ImminentPeril == body.True {
		answer.Urgency = mc.ImminentPeril
	}
	if contact := res.Contact(); contact != nil {
		s.peerSession, answer.Session = contact.Address, contact.Address.String()
	}
	return answer, nil
}
