package front

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/arbiter"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/core"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/sdp"
)

// sessionExpires is the RFC 4028 interval. A call is judged by it and never by
// its media, since silence is normal in push-to-talk.
const sessionExpires = 30 * time.Minute

// session is the SIP dialog of one leg. It implements [core.Dialog].
type session struct {
	front *Front
	sender
	leg *core.Leg
	// peer is the far side's user and role; user is the one of ours that it concerns.
	peer        core.Address
	user        mc.UserID
	peerSession sip.Uri
	focus       bool       // we are the far side's conference focus
	host        netip.Addr // a client's own address

	// mu is held from set-up until the dialog is complete, so that a request
	// which overtakes that waits; and then for each offer and answer.
	mu      sync.Mutex
	dialog  *sipx.Dialog
	private bool
	local   sdp.Description
	remote  *sdp.Description
	origin  sdp.Origin
	offered []byte // our latest description
}

func (s *session) options() sipx.DialogOptions {
	return sipx.DialogOptions{
		Admit:   s.front.countInDialog(s.sender),
		Handler: s.handle, OnAck: s.acknowledged, SessionExpires: sessionExpires, Fixed: s.peer.Partner != "",
		Offer: func() []byte {
			s.mu.Lock()
			defer s.mu.Unlock()
			return s.reoffer()
		},
	}
}

func (s *session) contact(flow sipx.Flow, call core.CallID) *sip.ContactHeader {
	contact := s.front.ep.Contact(flow, sessionPrefix+string(call))
	body.AddFeatureTags(contact)
	if s.focus {
		contact.Params.Add("isfocus", "")
	}
	return contact
}

// run ties the lives of the dialog and the leg together.
func (s *session) run() {
	untrack := func() {}
	if s.partner != nil {
		untrack = s.partner.track(s)
	}
	s.leg.Attach(s)
	context.AfterFunc(s.leg.Context(), func() {
		reason := s.leg.State().Reason
		if reason != mc.ShuttingDown {
			s.front.lanes.calls.wait(s.dialog.Context())
		}
		s.dialog.HangUp(sip.NewHeader("Reason", `SIP;text="`+string(reason)+`"`))
	})
	context.AfterFunc(s.dialog.Context(), func() {
		if untrack(); errors.Is(s.dialog.Err(), sipx.ErrPeerBye) {
			_, reason := sipx.Params(sipx.Header(s.dialog.PeerBye(), "Reason"))
			s.leg.LeaveFor(mc.Reason(reason["text"]))
		} else {
			s.leg.Lose()
		}
	})
}

func (s *session) handle(raw *sipx.Request) {
	s.mu.Lock()
	r := &request{Request: raw, sender: s.sender}
	s.mu.Unlock()
	err := r.read()
	switch {
	case err != nil:
	case r.Method == sip.INVITE || r.Method == sip.UPDATE:
		err = s.renegotiate(r)
	case r.Method == sip.INFO:
		err = s.inform(r)
	default:
		err = r.Reply(sip.StatusMethodNotAllowed, sip.NewHeader("Allow", "INVITE, ACK, BYE, UPDATE, INFO, OPTIONS"))
	}
	if err != nil {
		s.front.refuse(r, err)
	}
}

// renegotiate serves a re-INVITE or an UPDATE, which may move the media and change the call's urgency or group.
func (s *session) renegotiate(r *request) error {
	d, err := s.front.readDeclaration(r)
	if err != nil {
		return err
	}
	var offer *sdp.Description
	if r.parts.Has(body.TypeSDP) {
		if offer, err = sdp.Parse(r.parts.Get(body.TypeSDP)); err != nil {
			return err
		}
	}
	if err := s.leg.Update(r.Context(), d); err != nil {
		return err
	}
	// TS 24.379 §6.4: only an upgrade asks for the floor in a running dialog.
	asks := offer != nil && offer.Params.ImplicitRequest && d.Urgency != mc.Routine && !d.Cancel && s.focus
	s.mu.Lock()
	defer s.mu.Unlock()
	res := r.Response(sip.StatusOK, s.contact(r.Flow, s.leg.State().Call))
	if offer != nil {
		s.local.Params.ImplicitRequest = asks
		answer, err := s.answer(r.Flow, offer)
		if err != nil {
			return err
		}
		body.Set(res, body.SDP(answer))
	} else if r.Method == sip.INVITE {
		body.Set(res, body.SDP(s.reoffer()))
	}
	if err := r.Respond(res); err != nil {
		return err
	}
	if asks {
		s.leg.Floor(floor.Message{Type: floor.Request, Priority: offer.Params.Priority, UserID: string(d.By)})
	}
	return nil
}

// acknowledged takes the answer to an offer that went in a 200.
func (s *session) acknowledged(ack *sip.Request) {
	if parts, _ := body.Of(ack); parts.Has(body.TypeSDP) {
		s.mu.Lock()
		defer s.mu.Unlock()
		if err := s.takeAnswer(parts); err != nil {
			s.front.log.Warn().Str("user", string(s.user)).Err(err).Msg("the answer in an ACK is unusable; media stays where it was")
		}
	}
}

// inform takes the talker of a merging call (TS 24.379 F.5).
func (s *session) inform(r *request) error {
	if r.parts.Has(body.TypeFloorRequest) && s.peer.Role == core.NonControlling {
		talker, err := body.ParseFloorRequest(r.parts.Get(body.TypeFloorRequest))
		if err != nil {
			return err
		}
		s.leg.Floor(floor.Message{
			Type: floor.Request, Priority: floor.Some(talker.Priority), UserID: string(talker.User),
			Track: &talker.Track, Indicator: floor.Some(talker.Indicator),
		})
	}
	return r.Reply(sip.StatusOK)
}

// ReportTalker implements [core.Dialog].
func (s *session) ReportTalker(ctx context.Context, talker arbiter.Request, ssrc uint32) error {
	req := s.dialog.NewRequest(sip.INFO, sip.NewHeader("Info-Package", body.PackageFloorRequest), sip.NewHeader("Content-Disposition", "Info-Package"))
	body.Set(req, body.FloorRequest{
		SSRC: ssrc, Priority: talker.Priority, User: talker.User, Track: *talker.Track, Indicator: arbiter.Indicate(talker.Urgency),
	}.Part())
	return outcome(s.dialog.Do(ctx, req))
}

// Update implements [core.Dialog].
func (s *session) Update(ctx context.Context, d core.Declaration) error {
	req := s.dialog.NewRequest(sip.INVITE, s.contact(s.dialog.Flow(), s.leg.State().Call))
	for _, header := range resourcePriority(d.Urgency, d.Cancel) {
		req.AppendHeader(header)
	}
	s.mu.Lock()
	offer := s.reoffer()
	s.mu.Unlock()
	body.Set(req, append([]body.Part{body.SDP(offer)}, declarationParts(s.peer, d)...)...)
	res, err := s.dialog.Do(ctx, req)
	if err = outcome(res, err); err != nil {
		return err
	}
	if parts, _ := body.Of(res); parts.Has(body.TypeSDP) {
		s.mu.Lock()
		defer s.mu.Unlock()
		return s.takeAnswer(parts)
	}
	return nil
}

// Follow implements [core.Dialog].
func (s *session) Follow(ctx context.Context, to core.Contact) {
	flow := flowOf(to)
	if flow.Remote.Addr() != s.dialog.Flow().Remote.Addr() {
		s.leg.Lose() // its media has moved as well, so it needs a new invitation
		return
	}
	s.dialog.SetFlow(flow)
	s.probe(ctx)
}

// probe ends the dialog if the peer no longer knows it.
func (s *session) probe(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, s.front.core.PartnerTimeout)
	defer cancel()
	_, _ = s.dialog.Do(ctx, s.dialog.NewRequest(sip.OPTIONS))
}
