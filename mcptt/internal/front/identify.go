package front

import (
	"context"
	"encoding/json"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/backoff"
	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/core"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// sender is who a request has been shown to come from: a partner, or else a client.
type sender struct {
	partner *partner
	binding core.Binding
}

// isSelf reports whether an ID is a client's own user, under either of its names.
func (s sender) isSelf(id mc.UserID) bool {
	return s.partner == nil && (id == s.binding.User || id == mc.UserID(s.binding.Contact.PublicID))
}

// identify fills in the sender. A request counts if it comes down the flow that
// a client registered, is asserted by a partner or the IMS core, or carries credentials.
func (f *Front) identify(r *request) error {
	if b, ok := f.boundSender(r); ok {
		r.binding = b
		return f.countSender(r)
	}
	if p, err := f.sendingPartner(r); err != nil {
		return err
	} else if r.partner = p; p != nil {
		return f.countSender(r)
	}
	if asserted := r.asserted(); f.fromIMS(r.Flow) && len(asserted) > 0 && r.GetHeader("Authorization") == nil {
		if f.awaitThirdParty(r) {
			return f.countSender(r)
		}
		return mc.Refuse(mc.UnknownUser, "%s is not authorised for the service", asserted[len(asserted)-1])
	}
	user, err := f.authenticate(r)
	if err != nil {
		return err
	}
	bindings := f.core.BindingsOf(user)
	if from := mc.UserID(address(r.From().Address)); from != user && f.isUser(from) {
		return mc.Refuse(mc.NotAuthorised, "%s cannot act as %s", user, from)
	}
	if len(bindings) == 0 {
		return mc.Refuse(mc.UnknownUser, "%s is not registered", user)
	}
	r.binding = r.choose(bindings)
	return nil
}

// thirdPartyLag is how far a third-party REGISTER may trail its client's next request.
const thirdPartyLag = 2 * time.Second

// awaitThirdParty fills in the binding of a client that the IMS core is about to tell us of.
// An S-CSCF answers the client's REGISTER without waiting for us (TS 24.229 §5.4.1.7).
func (f *Front) awaitThirdParty(r *request) (bound bool) {
	ctx, cancel := context.WithTimeout(r.Context(), thirdPartyLag)
	defer cancel()
	for retry := (backoff.Backoff{Min: 10 * time.Millisecond, Max: thirdPartyLag / 10}); !bound && retry.Wait(ctx); {
		r.binding, bound = f.boundSender(r)
	}
	return bound
}

// boundSender finds the client that needs no credentials for this request.
func (f *Front) boundSender(r *request) (core.Binding, bool) {
	var bindings []core.Binding
	if f.fromIMS(r.Flow) {
		for _, id := range r.asserted() {
			bindings = append(bindings, slices.DeleteFunc(f.core.Bindings(id), func(b core.Binding) bool {
				return !f.fromIMS(flowOf(b.Contact))
			})...)
		}
	}
	if len(bindings) == 0 && r.direct() { // behind a proxy, many share one flow
		flow := flowKey(r.Flow)
		bindings = slices.DeleteFunc(f.core.Bindings(address(r.From().Address)), func(b core.Binding) bool {
			return b.Contact.Flow != flow || len(b.Contact.Path) > 0
		})
	}
	if len(bindings) == 0 {
		return core.Binding{}, false
	}
	return r.choose(bindings), true
}

// choose picks among one user's clients: the one named, else the one at this address, else the latest.
func (r *request) choose(bindings []core.Binding) core.Binding {
	likeness := func(b core.Binding) (score int) {
		if id := r.info.Client; id != "" && (b.ID == id || b.Key == id) {
			score += 4
		}
		if contact := r.Contact(); contact != nil && b.Contact.URI == contact.Address.String() {
			score += 2
		}
		if b.Contact.Host == r.Flow.Remote.Addr().String() {
			score++
		}
		return score
	}
	slices.Reverse(bindings)
	return slices.MaxFunc(bindings, func(a, b core.Binding) int { return likeness(a) - likeness(b) })
}

func (f *Front) isUser(id mc.UserID) bool {
	_, ok := f.core.User(id)
	return ok
}

func (f *Front) may(user mc.UserID, p mc.Permission) bool {
	profile, ok := f.core.User(user)
	return ok && profile.May(p)
}

// challenge is the error for a request that is to be sent again with credentials.
type challenge struct{ cause error }

func (c challenge) Error() string { return c.cause.Error() }

// throttled is the error for a sender that has guessed wrong too often.
type throttled struct{ wait time.Duration }

func (throttled) Error() string { return "too many failed logins" }

// authenticate checks digest credentials, whose user name is the MCPTT ID's user part.
func (f *Front) authenticate(r *request) (mc.UserID, error) {
	var user mc.UserID
	_, err := f.auth.Verify(r.Request, func(name string) (string, bool) {
		user = f.digestUser(name)
		profile, ok := f.core.User(user)
		return profile.Password, ok && profile.Password != ""
	})
	wrong := errors.Is(err, sipx.ErrBadCredentials)
	// Once a password has been compared, even a challenge would show that it was right.
	if user != "" {
		if wait := f.guesses.Attempt(r.Flow.Remote.Addr(), string(user), !wrong); wait > 0 {
			return "", throttled{wait}
		}
	}
	switch {
	case wrong:
		return "", mc.Refuse(mc.AuthorisationFailed, "wrong user name or password")
	case err != nil:
		return "", challenge{err}
	default:
		return user, f.count(r, user)
	}
}

// digestUser also takes name@domain, as IMS clients send it.
func (f *Front) digestUser(name string) mc.UserID {
	domain := "@" + string(f.core.Domain)
	return mc.UserID("sip:" + strings.TrimSuffix(name, domain) + domain)
}

// verifyToken returns the user whose access token this is (TS 24.379 §7.3.2).
func (f *Front) verifyToken(r *request, token string) (mc.UserID, error) {
	if f.config.VerifyToken == nil {
		return "", mc.Refuse(mc.AuthorisationFailed, "this server takes no access tokens")
	}
	user, err := f.config.VerifyToken(r.Context(), token)
	if err != nil {
		return "", mc.Refuse(mc.AuthorisationFailed, "access token: %v", err)
	}
	return user, f.count(r, user)
}

func (f *Front) fromIMS(flow sipx.Flow) bool {
	return slices.ContainsFunc(f.config.IMS.Trusted, func(s Source) bool {
		return s.Network.Contains(flow.Remote.Addr().Unmap()) && (s.Port == 0 || s.Port == flow.Remote.Port())
	})
}

// direct reports whether a request has passed no proxy.
func (r *request) direct() bool { return len(sipx.List(r.Request.Request, "Via")) == 1 }

// asserted returns the addresses in P-Asserted-Identity.
func (r *request) asserted() []string {
	var ids []string
	for _, uri := range addresses(r.Request.Request, "P-Asserted-Identity") {
		ids = append(ids, address(uri))
	}
	return ids
}

func addresses(m sip.Message, header string) []sip.Uri {
	var uris []sip.Uri
	for _, value := range sipx.List(m, header) {
		var uri sip.Uri
		params := sip.NewParams()
		if _, err := sip.ParseAddressValue(value, &uri, &params); err == nil {
			uris = append(uris, uri)
		}
	}
	return uris
}

// address returns the one spelling under which a URI names somebody.
func address(uri sip.Uri) string {
	if uri.User == "" {
		return "sip:" + strings.ToLower(uri.Host)
	}
	return "sip:" + uri.User + "@" + strings.ToLower(uri.Host)
}

func hostAddress(host string) netip.Addr {
	ip, _ := netip.ParseAddr(strings.Trim(host, "[]"))
	return ip.Unmap()
}

func flowKey(flow sipx.Flow) string {
	key, _ := json.Marshal(flow) // nothing in a flow can fail to encode
	return string(key)
}

// AddressOf returns where a client's requests come from.
func AddressOf(contact core.Contact) string { return flowOf(contact).String() }

// flowOf returns the zero flow, on which sending fails, if the stored one is damaged.
func flowOf(contact core.Contact) (flow sipx.Flow) {
	_ = json.Unmarshal([]byte(contact.Flow), &flow)
	return flow
}
