package front

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/core"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

const (
	defaultExpiry = time.Hour
	// maxExpiry is the 600,000 s of TS 24.229. An IMS core tells us of a client only that often.
	maxExpiry = 600_000 * time.Second
)

// register serves REGISTER, from a client or on its behalf (TS 24.379 §7.3.2).
func (f *Front) register(r *request) error {
	if f.fromIMS(r.Flow) && (r.parts.Has(body.TypeSIP) || address(r.From().Address) != address(r.To().Address)) {
		return f.registerThirdParty(r)
	}
	b := core.Binding{Contact: f.contactOf(r, address(r.To().Address))}
	var err error
	if b.User, b.Contact.ByToken, err = f.registrant(r, b.Contact); err != nil {
		return err
	}
	contact, expiry := r.Contact(), r.expiry()
	switch {
	case contact == nil: // a query
	case contact.Address.Wildcard && expiry > 0:
		return mc.Refuse(mc.InvalidRequest, "Contact: * needs Expires: 0")
	case contact.Address.Wildcard:
		err = f.unbindAll(b.Contact.PublicID, func(other core.Binding) bool { return other.User == b.User })
	default:
		err = f.bind(b, cmp.Or(r.info.Client, instanceOf(contact)), expiry)
	}
	if err != nil {
		return err
	}
	res := r.Response(sip.StatusOK)
	for _, other := range f.core.Bindings(b.Contact.PublicID) {
		left := time.Until(other.Expires).Round(time.Second) / time.Second
		if other.User == b.User {
			res.AppendHeader(sip.NewHeader("Contact", fmt.Sprintf("<%s>;expires=%d", other.Contact.URI, left)))
		}
	}
	if contact != nil {
		res.AppendHeader(sip.NewHeader("Expires", strconv.Itoa(int(expiry/time.Second))))
	}
	for _, hop := range b.Contact.Path {
		res.AppendHeader(sip.NewHeader("Path", hop))
	}
	return r.Respond(res)
}

// registrant returns the user who may bind a public identity.
func (f *Front) registrant(r *request, contact core.Contact) (user mc.UserID, byToken bool, err error) {
	named := mc.UserID(contact.PublicID)
	known, bound := f.boundSender(r)
	switch {
	case r.info.AccessToken != "" && (f.config.VerifyToken != nil || r.GetHeader("Authorization") == nil && !f.isUser(named)):
		user, err = f.verifyToken(r, r.info.AccessToken)
		byToken = true
	case bound && known.Contact.ByToken && known.Contact.PublicID == contact.PublicID:
		user, byToken = known.User, true // a refresh
	case f.fromIMS(r.Flow) && f.isUser(named) && slices.Contains(r.asserted(), contact.PublicID):
		user = named
	default:
		user, err = f.authenticate(r)
	}
	if err == nil && named != user && f.isUser(named) {
		err = mc.Refuse(mc.AuthorisationFailed, "%s cannot register as %s", user, named)
	}
	if err == nil {
		err = f.count(r, user)
	}
	return user, byToken, err
}

// registerThirdParty takes an S-CSCF's word for a client (TS 24.229 §5.4.1.7).
// A client that gave no token is bound if its public identity is its MCPTT ID,
// and otherwise when it publishes its settings.
func (f *Front) registerThirdParty(r *request) error {
	r.admitted = true
	publicID := address(r.To().Address)
	b := core.Binding{Contact: core.Contact{PublicID: publicID, URI: publicID, Flow: flowKey(r.Flow), CallID: r.CallID().Value()}}
	if scscf := r.Contact(); scscf != nil {
		b.Contact.Path = []string{looseRoute(scscf.Address)}
	}
	expiry := r.expiry()
	var info body.Info
	var id mc.ClientID
	if r.parts.Has(body.TypeSIP) {
		original, err := r.parts.Register()
		if err != nil {
			return err
		}
		inner := &request{Request: &sipx.Request{Request: original}}
		if err := inner.read(); err != nil {
			return err
		}
		if info, id = inner.info, inner.info.Client; original.Contact() != nil {
			id = cmp.Or(id, instanceOf(original.Contact()))
			b.Contact.Host = hostAddress(original.Contact().Address.Host).String()
		}
	}
	var err error
	b.User, err = f.thirdPartyUser(r, publicID, info.AccessToken)
	switch {
	case expiry == 0:
		err = f.unbindAll(publicID, func(other core.Binding) bool {
			return f.fromIMS(flowOf(other.Contact)) && (id == "" || other.Key == id || other.ID == id)
		})
	case err == nil && b.User != "":
		err = f.bind(b, id, expiry)
	}
	if err != nil {
		return err
	}
	return r.Reply(sip.StatusOK, sip.NewHeader("Expires", strconv.Itoa(int(expiry/time.Second))))
}

func (f *Front) thirdPartyUser(r *request, publicID, token string) (mc.UserID, error) {
	named := mc.UserID(publicID)
	if token != "" {
		user, err := f.verifyToken(r, token)
		if err == nil && user != named && f.isUser(named) {
			err = mc.Refuse(mc.AuthorisationFailed, "%s cannot register as %s", user, named)
		}
		return user, err
	}
	if f.isUser(named) {
		return named, nil
	}
	for _, b := range f.core.Bindings(publicID) {
		if f.fromIMS(flowOf(b.Contact)) {
			return b.User, nil
		}
	}
	return "", nil
}

// bind makes, refreshes or, with no expiry, removes a binding. A client that gives no ID is known by its contact.
func (f *Front) bind(b core.Binding, id mc.ClientID, expiry time.Duration) error {
	b.Key, b.Expires = cmp.Or(id, mc.ClientID(b.Contact.URI)), time.Now().Add(expiry)
	if len(b.Key)+len(b.Contact.URI)+len(b.Contact.PublicID)+len(b.Contact.CallID)+len(strings.Join(b.Contact.Path, "")) > 4096 {
		return mc.Refuse(mc.InvalidRequest, "the contact is too long")
	}
	for _, old := range f.core.BindingsOf(b.User) {
		sameContact := old.Contact.URI == b.Contact.URI && (id == "" || old.Key == mc.ClientID(old.Contact.URI))
		if old.Key == b.Key || id != "" && old.ID == id || sameContact {
			b.Key = old.Key
			b.Contact.Host = cmp.Or(b.Contact.Host, old.Contact.Host)
			break
		}
	}
	if expiry == 0 {
		return f.core.Deregister(b.ClientKey)
	}
	defer f.lanes.requests.wait(f.ctx) // one commit frees many
	return f.core.Register(b)
}

func (f *Front) unbindAll(publicID string, match func(core.Binding) bool) error {
	for _, b := range f.core.Bindings(publicID) {
		if match(b) {
			if err := f.core.Deregister(b.ClientKey); err != nil {
				return err
			}
		}
	}
	return nil
}

// contactOf describes the way back to a request's sender.
func (f *Front) contactOf(r *request, publicID string) core.Contact {
	contact := core.Contact{
		PublicID: publicID, URI: publicID, Flow: flowKey(r.Flow), CallID: r.CallID().Value(),
		Path: sipx.List(r.Request.Request, "Path"), Host: f.clientHost(r).String(), NAT: true,
	}
	if header := r.Contact(); header != nil && !header.Address.Wildcard {
		uri := header.Address
		contact.URI = uri.String()
		contact.NAT = hostAddress(uri.Host).String() != contact.Host ||
			r.direct() && r.Flow.Transport == sipx.UDP && cmp.Or(uri.Port, 5060) != int(r.Flow.Remote.Port())
	}
	if !r.direct() && len(contact.Path) == 0 { // a proxy that does not say how to come back
		contact.Path = []string{looseRoute(sip.Uri{Scheme: "sip", Host: r.Via().Host, Port: r.Via().Port})}
	}
	return contact
}

func looseRoute(uri sip.Uri) string {
	text := uri.String()
	if !strings.Contains(text, ";lr") {
		text += ";lr"
	}
	return "<" + text + ">"
}

func instanceOf(contact *sip.ContactHeader) mc.ClientID {
	instance, _ := contact.Params.Get("+sip.instance")
	return mc.ClientID(strings.Trim(instance, `"<>`))
}

func (r *request) expiry() time.Duration {
	text := sipx.Header(r.Request.Request, "Expires")
	if contact := r.Contact(); contact != nil {
		if own, ok := contact.Params.Get("expires"); ok {
			text = own
		}
	}
	seconds, err := strconv.ParseUint(strings.TrimSpace(text), 10, 32)
	if err != nil {
		return defaultExpiry
	}
	return min(time.Duration(seconds)*time.Second, maxExpiry)
}

// authoriseByPublish is service authorisation with the settings (§7.3.3).
func (f *Front) authoriseByPublish(r *request) error {
	if _, err := readSettings(r); err != nil {
		return err
	}
	user, err := f.verifyToken(r, r.info.AccessToken)
	if err != nil {
		return err
	}
	publicID := address(r.From().Address)
	if asserted := r.asserted(); f.fromIMS(r.Flow) && len(asserted) > 0 {
		publicID = asserted[0]
	}
	known, bound := f.boundSender(r)
	named := mc.UserID(publicID)
	if bound && known.User != user || named != user && f.isUser(named) || r.info.RequestURI != "" && r.info.RequestURI.User() != user {
		return mc.Refuse(mc.AuthorisationFailed, "the token is that of another user")
	}
	if !bound || r.info.Client != "" && known.ID != r.info.Client && f.fromIMS(r.Flow) {
		b := core.Binding{ClientKey: core.ClientKey{User: user}, Contact: f.contactOf(r, publicID)}
		b.Contact.ByToken = true
		if err := f.bind(b, r.info.Client, maxExpiry); err != nil {
			return err
		}
		bindings := f.core.BindingsOf(user)
		if len(bindings) == 0 {
			return mc.Refuse(mc.UnknownUser, "%s is not registered", user)
		}
		known = r.choose(bindings)
	}
	r.binding = known
	return f.publish(r)
}
