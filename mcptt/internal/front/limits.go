package front

import (
	"context"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/internal/throttle"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// What one sender may take, so that it cannot fill what all share. The core has
// its own limits on calls, but lets emergencies pass them.
const (
	// A user's requests, each second and at once. One counts again for each requestUnit octets.
	requestRate  = 500
	requestBurst = 5000
	requestUnit  = 4 << 10

	// The calls, and apart from them the subscriptions, that a sender has begun and not ended.
	maxUserDialogs    = 1024
	maxPartnerDialogs = 32 << 10
)

var errTooFast = mc.Refuse(mc.NoResources, "a user may make %d requests a second", requestRate)

func (s sender) owner() throttle.Owner {
	if s.partner != nil {
		return throttle.Owner(s.partner.Domain)
	}
	return throttle.Owner(s.binding.User)
}

// trust takes a request as that of a configured peer, which has no rate.
func (r *request) trust(owner throttle.Owner) {
	r.Vouch(owner)
	r.admitted = true
}

// count takes a request as a user's, if that user has not been too quick.
func (f *Front) count(r *request, user mc.UserID) error {
	if !r.admitted && !f.requests.Take(user, 1+r.Size/requestUnit) {
		return errTooFast
	}
	r.trust(throttle.Owner(user))
	return nil
}

// countSender is for a request whose sender has been filled in.
func (f *Front) countSender(r *request) error {
	if r.partner != nil {
		r.trust(r.owner())
		return nil
	}
	return f.count(r, r.binding.User)
}

// countInDialog is for [sipx.DialogOptions.Admit].
func (f *Front) countInDialog(peer sender) func(*sipx.Request) *sip.Response {
	return func(raw *sipx.Request) *sip.Response {
		r := &request{Request: raw, sender: peer}
		if err := f.countSender(r); err != nil {
			return f.refusalResponse(r, err)
		}
		return nil
	}
}

type dialogKind struct {
	owner  throttle.Owner
	method sip.RequestMethod
}

// holdDialog makes room for the dialog that a request would begin.
func (f *Front) holdDialog(r *request) (release func(), err error) {
	limit := maxUserDialogs
	if r.partner != nil {
		limit = maxPartnerDialogs
	}
	release, ok := f.dialogs.Hold(dialogKind{r.owner(), r.Method}, 1, limit)
	switch {
	case ok:
		return release, nil
	case r.IsInvite():
		return nil, mc.Refuse(mc.TooManyCalls, "%s has begun %d calls", r.owner(), limit)
	default:
		return nil, mc.Refuse(mc.NoResources, "%s has %d subscriptions", r.owner(), limit)
	}
}

// releaseAfter gives the room back when the dialog ends, or now if none began.
func releaseAfter(dialog *sipx.Dialog, release func()) {
	if dialog == nil {
		release()
	} else {
		context.AfterFunc(dialog.Context(), release)
	}
}
