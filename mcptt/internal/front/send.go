package front

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/core"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// newRequest builds a request in the name of one of our roles (TS 24.379 §6.3.2.1.3, §6.3.3.1.2).
func (f *Front) newRequest(method sip.RequestMethod, target sip.Uri, from core.Role, headers ...sip.Header) *sip.Request {
	psi := f.psis[from]
	req := sipx.NewRequest(method, target, psi, sip.Uri{Scheme: "sip", User: target.User, Host: target.Host}, headers...)
	req.AppendHeader(f.identity(from))
	req.AppendHeader(sip.NewHeader("P-Asserted-Service", body.ICSI))
	body.AddAcceptContact(req)
	return req
}

func (f *Front) identity(role core.Role) sip.Header {
	psi := f.psis[role]
	return sip.NewHeader("P-Asserted-Identity", "<"+psi.String()+">")
}

// deliver builds a request for a client or a partner, and has attempt send it down the right flow.
func (f *Front) deliver(ctx context.Context, method sip.RequestMethod, to core.Address, from core.Role, attempt func(sipx.Flow, *sip.Request) error) error {
	if to.Partner != "" {
		p := f.partner(to.Partner)
		if p == nil {
			return mc.Refuse(mc.UnknownSystem, "%s is not a partner", to.Partner)
		}
		target := p.psis[to.Role]
		if given, err := parseURI(to.URI); err == nil {
			target = given
		}
		flow, err := f.partnerFlow(ctx, p)
		if err != nil {
			return err
		}
		return attempt(flow, f.newRequest(method, target, from))
	}
	target, err := parseURI(to.Contact.URI)
	if err != nil {
		return err
	}
	build := func() *sip.Request {
		req := f.newRequest(method, target, core.Participating)
		if public, err := parseURI(to.Contact.PublicID); err == nil {
			req.To().Address = public
		}
		for _, hop := range to.Contact.Path {
			req.AppendHeader(sip.NewHeader("Route", hop))
		}
		return req
	}
	flow := flowOf(to.Contact)
	if err = attempt(flow, build()); errors.Is(err, sipx.ErrFlowClosed) {
		if flow, ok := f.redial(ctx, to.Contact); ok {
			return attempt(flow, build())
		}
	}
	return err
}

// redial returns a new TCP flow to a client, or its proxy, whose connection has
// closed, as all have after a restart. It goes only to the address that the old one came from.
func (f *Front) redial(ctx context.Context, contact core.Contact) (sipx.Flow, bool) {
	old, next := flowOf(contact), contact.URI
	if len(contact.Path) > 0 {
		next = contact.Path[0]
	}
	var uri sip.Uri
	params := sip.NewParams()
	if _, err := sip.ParseAddressValue(next, &uri, &params); err != nil || old.Transport != sipx.TCP || hostAddress(uri.Host) != old.Remote.Addr().Unmap() {
		return sipx.Flow{}, false
	}
	flow, err := f.ep.Resolve(ctx, "tcp://"+netip.AddrPortFrom(old.Remote.Addr(), uint16(cmp.Or(uri.Port, 5060))).String())
	return flow, err == nil
}

func parseURI(text string) (uri sip.Uri, err error) {
	if text == "" {
		return uri, errors.New("no URI")
	}
	err = sip.ParseUri(text, &uri)
	return uri, err
}

// send sends a request that starts no dialog. A response other than 2xx is an error too.
func (f *Front) send(ctx context.Context, method sip.RequestMethod, to core.Address, from core.Role, headers []sip.Header, parts ...body.Part) (res *sip.Response, err error) {
	if to.User != "" {
		urgent := slices.ContainsFunc(parts, func(p body.Part) bool { return isUrgent(p.Data) })
		f.lanes.choose(urgent, &f.lanes.notices).wait(ctx)
	}
	err = f.deliver(ctx, method, to, from, func(flow sipx.Flow, req *sip.Request) (err error) {
		for _, header := range headers {
			req.AppendHeader(header)
		}
		if len(parts) > 0 {
			body.Set(req, parts...)
		}
		res, err = f.ep.Do(ctx, flow, req)
		return outcome(res, err)
	})
	return res, err
}

// Publish implements [core.Network].
func (f *Front) Publish(ctx context.Context, group mc.GroupID, user mc.UserID, clients []mc.ClientID) error {
	tuple, expires := body.UserClients{User: user}, body.Forever
	for _, id := range clients {
		tuple.Clients = append(tuple.Clients, body.AffiliatedClient{Client: id})
	}
	if len(clients) == 0 {
		expires = 0
	}
	_, err := f.send(ctx, sip.PUBLISH, core.Address{Partner: group.Domain(), Role: core.Controlling}, core.Participating,
		[]sip.Header{sip.NewHeader("Event", body.EventPresence), expiresHeader(expires)},
		body.Info{RequestURI: body.URI(group), CallingUser: user}.Part(),
		body.GroupPresence{Group: group, Users: []body.UserClients{tuple}, PID: sip.GenerateTagN(12)}.Part())
	return err
}

// Authorise implements [core.Network].
func (f *Front) Authorise(ctx context.Context, constituent mc.GroupID, user mc.UserID) (core.Redirect, error) {
	to := core.Address{Partner: constituent.Domain(), Role: core.NonControlling}
	res, err := f.send(ctx, sip.OPTIONS, to, core.Controlling, nil, body.Info{RequestURI: body.URI(constituent), CallingUser: user}.Part())
	if err != nil {
		return core.Redirect{}, err
	}
	// A server that knows nothing of this procedure answers any OPTIONS with a bare 200.
	parts, _ := body.Of(res)
	info, err := body.ParseInfo(parts.Get(body.TypeInfo))
	p := f.partner(to.Partner)
	if err != nil || p == nil || info.RequestURI.Group().Domain() != to.Partner {
		return core.Redirect{}, mc.Refuse(mc.NotMember, "%s did not authorise %s", to.Partner, user)
	}
	psi := append(addresses(res, "P-Asserted-Identity"), p.psis[core.NonControlling])[0]
	return core.Redirect{URI: psi.String(), Group: info.RequestURI.Group(), Kind: cmp.Or(core.CallKind(info.Session), core.PrearrangedCall)}, nil
}

// options answers anybody's ping, and a partner's question about a member (§6.3.4.1.3).
func (f *Front) options(r *request) error {
	if r.info.RequestURI == "" {
		if p, _ := f.sendingPartner(r); p != nil {
			r.trust(sender{partner: p}.owner())
			p.poke()
		}
		return r.Reply(sip.StatusOK, sip.NewHeader("Allow", allowed))
	}
	if err := f.identify(r); err != nil {
		return err
	}
	if r.partner == nil {
		return mc.Refuse(mc.NotAuthorised, "only a partner may ask about a member")
	}
	redirect, err := f.core.Authorise(r.partner.Domain, r.info.RequestURI.Group(), r.info.CallingUser)
	if err != nil {
		return err
	}
	res := r.Response(sip.StatusOK, f.identity(core.NonControlling), f.warning(mc.MayInitiateTemporary, mc.MayInitiateTemporary.Text()))
	body.Set(res, redirectInfo(redirect).Part())
	return r.Respond(res)
}
