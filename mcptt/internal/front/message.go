package front

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/core"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// message tells the procedures that use MESSAGE apart by their bodies (TS 24.379 §6.3.1.3).
func (f *Front) message(r *request) (err error) {
	switch {
	case r.parts.Has(body.TypeRegroup):
		err = f.regroup(r)
	case r.parts.Has(body.TypeAffiliationCommand):
		err = f.commandAffiliation(r)
	case r.info.RequestType == body.AliasBinding && r.partner == nil:
		err = f.bindAlias(r)
	case cmp.Or(r.info.Alert, r.info.Emergency, r.info.ImminentPeril, r.info.AlertReceived) != body.Absent &&
		r.info.RequestURI != "" && !r.isSelf(r.info.RequestURI.User()): // some clients put alert-ind in everything
		err = f.declared(r)
	case r.parts.Has(body.TypeLocation) && r.partner == nil:
		_, err = f.readLocation(r)
	default:
		err = &mc.Refusal{Reason: mc.InvalidRequest, Status: sip.StatusUnsupportedMediaType, Detail: "no body that this server acts on"}
	}
	if err != nil {
		return err
	}
	return r.Reply(sip.StatusOK)
}

// regroup follows §16.
func (f *Front) regroup(r *request) error {
	doc, err := body.ParseRegroup(r.parts.Get(body.TypeRegroup))
	if err != nil {
		return err
	}
	n := core.Notice{
		Remove: doc.Action == body.Remove, ID: doc.ID, Preconfigured: doc.Preconfigured,
		Groups: doc.Groups, Users: doc.Users, By: r.info.CallingUser,
	}
	if r.partner != nil {
		role, _ := f.target(r)
		return f.core.Notified(r.Context(), r.partner.Domain, role, n)
	}
	origin := core.Origin{Kind: core.FromClient, Name: string(r.binding.User)}
	if n.By = r.binding.User; n.Remove {
		return f.core.RemoveRegroup(r.Context(), n.ID, n.Preconfigured, origin, false)
	}
	_, err = f.core.CreateRegroup(r.Context(), n.Regroup(origin), false)
	return err
}

// Notify implements [core.Network].
func (f *Front) Notify(ctx context.Context, to core.Address, n core.Notice) error {
	doc := body.Regroup{Action: body.Create, ID: n.ID, Preconfigured: n.Preconfigured, Groups: n.Groups, Users: n.Users}
	if n.Remove {
		doc.Action = body.Remove
	}
	info := body.Info{RequestURI: body.URI(cmp.Or(to.User, mc.UserID(n.ID))), CallingUser: n.By}
	_, err := f.send(ctx, sip.MESSAGE, to, n.From, nil, info.Part(), doc.Part())
	return err
}

// declared follows §12.1.
func (f *Front) declared(r *request) error {
	d, err := f.readDeclaration(r)
	if err != nil {
		return err
	}
	if r.partner == nil {
		d.Group = r.info.RequestURI.Group()
		return f.core.Declare(r.Context(), r.binding.ClientKey, d)
	}
	var to core.Address
	switch to.Role, _ = f.target(r); to.Role {
	case core.Participating:
		to.User = r.info.RequestURI.User()
	case core.NonControlling:
		d.Constituent = r.info.RequestURI.Group()
	default:
		d.Group = r.info.RequestURI.Group()
	}
	return f.core.Declared(r.Context(), r.partner.Domain, to, d)
}

// Declare implements [core.Network].
func (f *Front) Declare(ctx context.Context, to core.Address, d core.Declaration) error {
	from := core.Participating
	if to.Partner != "" && to.Role != core.Controlling {
		from = core.Controlling
	}
	_, err := f.send(ctx, sip.MESSAGE, to, from, nil, declarationParts(to, d)...)
	return err
}

// readLocation returns the position in a request, if any, and notes it as a client's latest (§13.2.4).
func (f *Front) readLocation(r *request) (*mc.Location, error) {
	if !r.parts.Has(body.TypeLocation) {
		return nil, nil
	}
	doc, err := body.ParseLocation(r.parts.Get(body.TypeLocation))
	if err != nil || doc.Report == nil || doc.Report.Point == nil {
		return nil, err
	}
	if r.partner == nil {
		f.core.ReportLocation(r.binding.ClientKey, *doc.Report.Point)
	}
	return doc.Report.Point, nil
}

// configureLocation tells a user's clients when to report (§13.2.2). It does not block.
func (f *Front) configureLocation(user mc.UserID) {
	if f.config.LocationInterval == 0 {
		return
	}
	f.spawn(func() {
		select {
		case <-time.After(100 * time.Millisecond): // for the response to its REGISTER to arrive first
		case <-f.ctx.Done():
		}
		doc := body.LocationConfiguration{MinimumInterval: f.config.LocationInterval, Period: f.config.LocationInterval}
		_ = f.tellUser(f.ctx, user, body.Info{RequestURI: body.URI(user)}.Part(), doc.Part())
	})
}

// tellUser sends a MESSAGE to each of a user's clients at once, and succeeds if one accepts it.
func (f *Front) tellUser(ctx context.Context, user mc.UserID, parts ...body.Part) error {
	bindings := f.core.BindingsOf(user)
	results := make(chan error, len(bindings))
	for _, b := range bindings {
		tell := func() {
			_, err := f.send(f.ctx, sip.MESSAGE, core.Address{User: user, Contact: b.Contact}, core.Participating, nil, parts...)
			results <- err
		}
		if !f.spawn(tell) {
			return &mc.Refusal{Reason: mc.ShuttingDown}
		}
	}
	var err error = mc.Refuse(mc.NotRegistered, "%s is not registered", user)
	for range bindings {
		select {
		case err = <-results:
		case <-ctx.Done():
			return ctx.Err()
		}
		if err == nil {
			break
		}
	}
	return err
}

// commandAffiliation passes on a dispatcher's request that another user affiliate (§9.2.2.2.8, negotiated mode).
func (f *Front) commandAffiliation(r *request) error {
	command, err := body.ParseAffiliationCommand(r.parts.Get(body.TypeAffiliationCommand))
	if err != nil {
		return err
	}
	info := body.Info{RequestURI: r.info.RequestURI, CallingUser: r.binding.User}
	target := info.RequestURI.User()
	if p := r.partner; p != nil {
		info.CallingUser = r.info.CallingUser
		foreign := func(g mc.GroupID) bool { return g.Domain() != p.Domain }
		if info.CallingUser.Domain() != p.Domain || slices.ContainsFunc(slices.Concat(command.Affiliate, command.Deaffiliate), foreign) {
			return mc.Refuse(mc.ForeignDomain, "%s can affiliate our users only to its own groups", p.Domain)
		}
	} else if !f.may(info.CallingUser, mc.AllowRemoteAffiliation) {
		return mc.Refuse(mc.NotAuthorised, "%s may not affiliate other users", info.CallingUser)
	}
	ctx, cancel := context.WithTimeout(r.Context(), f.core.PartnerTimeout)
	defer cancel()
	switch {
	case f.isUser(target):
		return f.tellUser(ctx, target, info.Part(), command.Part())
	case r.partner == nil && f.partner(target.Domain()) != nil:
		_, err := f.send(ctx, sip.MESSAGE, core.Address{Partner: target.Domain(), Role: core.Participating}, core.Participating, nil, info.Part(), command.Part())
		return err
	default:
		return mc.Refuse(mc.UnknownUser, "there is no user %q", target)
	}
}

// bindAlias follows §9A.4.
func (f *Front) bindAlias(r *request) error {
	groups, err := body.ParseResourceList[mc.GroupID](r.parts.Get(body.TypeResourceList))
	if err != nil {
		return err
	}
	alias, bind := r.info.BindingAlias, r.info.Binding == body.True
	if !bind {
		alias = r.info.UnbindingAlias
	}
	return f.core.BindAlias(r.binding.ClientKey, alias, groups, bind)
}
