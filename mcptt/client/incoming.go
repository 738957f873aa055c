package client

import (
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
)

// Invitation is an incoming call that waits for [Config.OnCall] to decide.
type Invitation struct {
	CallInfo
	request *sipx.Request
}

// Ring tells the caller that the user is being alerted.
func (i Invitation) Ring() { reply(i.request, sip.StatusRinging) }

func (c *Client) handleInvite(r *sipx.Request) {
	offer, info, err := readSession(r)
	if err == nil {
		_, err = c.cfg.Media.choose(offer)
	}
	if err != nil {
		c.refuse(r, sip.StatusNotAcceptableHere, err)
		return
	}
	about := CallInfo{
		Type: CallType(info.Session), Incoming: true, Group: string(info.CallingGroup), Caller: string(info.CallingUser),
		Alias: string(info.Alias), AnswerMode: answerModeOf(r), Broadcast: info.Broadcast == body.True,
		Urgency: Normal.after(info), Session: sessionIdentity(r.Contact()),
	}
	if about.Type == Private {
		about.Called = c.cfg.User
	}
	c.events.add(Invited{Info: about})
	if decision := ask(r, c.cfg.OnCall, Invitation{CallInfo: about, request: r}); decision != Accept {
		c.turnDown(r, decision)
		return
	}

	call, err := c.newCall(about, c.cfg.Media)
	if err != nil {
		c.refuse(r, sip.StatusInternalServerError, err)
		return
	}
	call.session.wantsFloor = true
	answer, err := call.answer(offer)
	if err != nil {
		call.abandon()
		c.refuse(r, sip.StatusNotAcceptableHere, err)
		return
	}
	res := r.Response(sip.StatusOK, c.contact(), allowHeader(), sip.NewHeader("Recv-Info", body.PackageInfo))
	body.Set(res, body.SDP(answer))
	dialog, err := r.Accept(res, call.dialogOptions())
	if err != nil { // the caller gave up first
		call.abandon()
		return
	}
	c.fault(call.start(dialog, func() {}))
}

// answerModeOf reads RFC 5373's headers.
func answerModeOf(r *sipx.Request) AnswerMode {
	says := func(header, mode string) bool {
		value, _ := sipx.Params(sipx.Header(r, header))
		return strings.EqualFold(value, mode)
	}
	switch {
	case says("Priv-Answer-Mode", "Auto"):
		return Forced
	case says("Answer-Mode", "Manual"):
		return Manual
	}
	return Automatic
}
