package front

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/core"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/sdp"
)

// refuse sends the response that an error stands for.
func (f *Front) refuse(r *request, err error) {
	if errors.Is(err, sipx.ErrCancelled) || errors.Is(err, sipx.ErrAnswered) {
		return
	}
	if c, ok := errors.AsType[challenge](err); ok {
		_ = r.Respond(f.auth.Challenge(r.Request, c.cause))
		return
	}
	res := f.refusalResponse(r, err)
	f.log.Debug().Str("method", string(r.Method)).Stringer("from", r.Flow).Int("status", res.StatusCode).Err(err).Msg("refused")
	_ = r.Respond(res)
}

func (f *Front) refusalResponse(r *request, err error) *sip.Response {
	if redirect, ok := errors.AsType[*core.Redirect](err); ok {
		res := r.Response(sip.StatusMovedTemporarily, sip.NewHeader("Contact", "<"+redirect.URI+">"))
		body.Set(res, redirectInfo(*redirect).Part())
		return res
	}
	if handover, ok := errors.AsType[*core.Handover](err); ok {
		res := r.Response(sip.StatusForbidden, sip.NewHeader(refusedList, "<"+string(r.info.RequestURI)+">"))
		body.Set(res, body.ResourceList(handover.Members...))
		return res
	}
	if t, ok := errors.AsType[throttled](err); ok {
		res := f.refusalResponse(r, mc.Refuse(mc.AuthorisationFailed, "%v", t))
		res.AppendHeader(sip.NewHeader("Retry-After", strconv.Itoa(int(t.wait/time.Second)+1)))
		return res
	}
	refusal := classify(err)
	status, code, text := mc.Wire(refusal)
	res := r.Response(status, f.warning(code, text))
	if refusal.Detail != "" && refusal.Detail != text {
		res.AppendHeader(f.warning(0, fmt.Sprintf("%.300s", refusal.Detail)))
	}
	if errors.Is(err, errTooFast) { // not a 503, at which a proxy would stop sending us anybody's requests
		res.AppendHeader(sip.NewHeader("Retry-After", "1"))
	}
	if refusal.Reason == mc.MayNotDeclare { // §6.3.3.1.14 states what is true instead
		opposite := map[body.Flag]body.Flag{body.True: body.False, body.False: body.True}
		info := body.Info{Emergency: opposite[r.info.Emergency], ImminentPeril: opposite[r.info.ImminentPeril], Alert: opposite[r.info.Alert]}
		if r.info.Emergency == body.True || r.info.ImminentPeril == body.True {
			info.Alert = body.False
		}
		body.Set(res, info.Part())
	}
	return res
}

// refusedList marks a trusted partner's list of members (RFC 5318). Its use here is unconfirmed.
const refusedList = "P-Refused-URI-List"

func redirectInfo(to core.Redirect) body.Info {
	return body.Info{Session: body.SessionType(to.Kind), RequestURI: body.URI(to.Group)}
}

func classify(err error) *mc.Refusal {
	refusal := &mc.Refusal{Reason: mc.InvalidRequest, Detail: err.Error()}
	switch {
	case errors.Is(err, body.ErrEncrypted):
		refusal.Reason = mc.Undecryptable
	case errors.Is(err, body.ErrTooLarge):
		refusal.Status = sip.StatusRequestEntityTooLarge
	case errors.Is(err, sdp.ErrNoAudio), errors.Is(err, sdp.ErrNoCodec), errors.Is(err, sdp.ErrProtected):
		refusal.Reason = mc.MediaNotAcceptable
	case errors.Is(err, body.ErrMalformed), errors.Is(err, body.ErrMissing), errors.Is(err, sdp.ErrMalformed):
	default:
		return mc.RefusalOf(err)
	}
	return refusal
}

func (f *Front) warning(code mc.WarningCode, text string) sip.Header {
	return body.Warning{Code: int(code), Text: text}.Header(string(f.core.Domain))
}

// diversion returns the redirect or handover in a refusal, if any. Only a group's home
// may give one: a called user's would reach the caller, and send it anywhere.
func diversion(res *sip.Response, from core.Address) error {
	if res == nil || res.IsSuccess() || from.Partner == "" || from.Role == core.Participating {
		return nil
	}
	parts, _ := body.Of(res)
	if info, err := body.ParseInfo(parts.Get(body.TypeInfo)); err == nil && res.IsRedirection() && info.RequestURI != "" && res.Contact() != nil {
		return &core.Redirect{URI: res.Contact().Address.String(), Group: info.RequestURI.Group(), Kind: core.CallKind(info.Session)}
	}
	if members, err := body.ParseResourceList[mc.UserID](parts.Get(body.TypeResourceList)); err == nil && res.GetHeader(refusedList) != nil {
		return &core.Handover{Members: members}
	}
	return nil
}

// outcome returns nil for a 2xx, and otherwise the error that a response stands for.
func outcome(res *sip.Response, err error) error {
	if err != nil || res.IsSuccess() {
		return err
	}
	warning, _ := body.WarningOf(res)
	refusal := mc.FromWire(res.StatusCode, mc.WarningCode(warning.Code), warning.Text)
	for _, header := range res.GetHeaders("Warning") {
		if detail, ok := body.ParseWarning(header.Value()); ok && detail.Code == 0 && refusal.Code == 0 {
			refusal.Detail = detail.Text
		}
	}
	if refusal.Detail == "" && warning.Code == 0 {
		refusal.Detail = fmt.Sprintf("SIP %d %.100s", res.StatusCode, res.Reason)
	}
	if refusal.Reason == mc.PeerRefused && res.StatusCode == sip.StatusForbidden && statesIndicators(res) {
		refusal.Reason = mc.MayNotDeclare
	}
	if res.StatusCode < 400 || res.StatusCode == sip.StatusUnauthorized || res.StatusCode == sip.StatusProxyAuthRequired {
		refusal.Status = sip.StatusTemporarilyUnavailable // these would mean something else to whoever hears it from us
	}
	return refusal
}

// statesIndicators recognises the refusal of an emergency or its cancellation, which has no warning code (§6.3.3.1.14).
func statesIndicators(res *sip.Response) bool {
	parts, _ := body.Of(res)
	info, err := body.ParseInfo(parts.Get(body.TypeInfo))
	return err == nil && cmp.Or(info.Emergency, info.ImminentPeril, info.Alert) != body.Absent
}
