package front

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/core"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// aliasTopic shares the presence event package with affiliation.
const aliasTopic = "functional-alias"

const (
	// maxRoster keeps a conference notification within one message.
	maxRoster = 250
	// rosterGap gathers the arrivals at the start of a large call into few notifications.
	rosterGap = 200 * time.Millisecond
)

func (f *Front) subscribe(r *request) error {
	var sub *subscription
	var err error
	switch event := r.event(); {
	case event == body.EventConference:
		sub, err = f.conference(r)
	case event != body.EventPresence:
		return r.Reply(statusBadEvent, sip.NewHeader("Allow-Events", body.EventPresence+", "+body.EventConference))
	case r.partner != nil:
		sub, err = f.groupPresence(r)
	default:
		sub, err = f.userPresence(r)
	}
	if err != nil {
		return err
	}
	return f.subs.accept(r, sub)
}

// whileBound ends a client's subscription when it is no longer registered.
func (f *Front) whileBound(key core.ClientKey, v view) view {
	return func(pid string) ([]body.Part, error) {
		if !slices.ContainsFunc(f.core.BindingsOf(key.User), func(b core.Binding) bool { return b.Key == key.Key }) {
			return nil, &mc.Refusal{Reason: mc.NotRegistered}
		}
		return v(pid)
	}
}

// userPresence reports a user's affiliations (TS 24.379 §9.2.2.2.4) or aliases (§9A.2.2.2.4).
func (f *Front) userPresence(r *request) (*subscription, error) {
	user, err := f.subject(r, "")
	if err != nil {
		return nil, err
	}
	client := r.binding
	if r.info.RequestType == body.AliasStatus {
		var last string
		return &subscription{topic: topic{aliasTopic, string(user)}, view: f.whileBound(client.ClientKey, func(pid string) ([]body.Part, error) {
			presence := body.AliasPresence{User: user, Client: client.ID, PID: pid}
			for _, alias := range f.core.Aliases(user) {
				presence.Aliases = append(presence.Aliases, body.Alias{ID: alias, Status: body.Activated})
			}
			return ifChanged(&last, presence.Part()), nil
		})}, nil
	}
	var filter body.Filter
	if r.parts.Has(body.TypeFilter) {
		if filter, err = body.ParseFilter(r.parts.Get(body.TypeFilter)); err != nil {
			return nil, err
		}
	}
	return &subscription{topic: topic{body.EventPresence, string(user)}, view: f.whileBound(client.ClientKey, func(pid string) ([]body.Part, error) {
		return []body.Part{f.affiliationsOf(user, filter, pid).Part()}, nil
	})}, nil
}

func ifChanged(last *string, part body.Part) []body.Part {
	if *last == string(part.Data) {
		return nil
	}
	*last = string(part.Data)
	return []body.Part{part}
}

func (f *Front) affiliationsOf(user mc.UserID, filter body.Filter, pid string) body.UserPresence {
	presence := body.UserPresence{User: user, PID: pid}
	affiliations := f.core.Affiliations(user)
	for _, b := range f.core.BindingsOf(user) {
		tuple := body.ClientGroups{Client: b.ID}
		for _, a := range affiliations {
			if a.Client == b.ID && a.State != core.AffiliationRefused {
				tuple.Groups = append(tuple.Groups, body.Affiliation{Group: a.Group, Status: body.AffiliationStatus(a.State), Expires: never()})
			}
		}
		if filter.Tuple == "" || filter.Tuple == string(b.ID) {
			presence.Clients = append(presence.Clients, tuple)
		}
	}
	return presence
}

func never() time.Time { return time.Now().Add(time.Duration(body.Forever) * time.Second) }

// groupPresence reports to a partner whether its user is affiliated to our group (§9.2.2.3.4).
func (f *Front) groupPresence(r *request) (*subscription, error) {
	group, user := r.info.RequestURI.Group(), r.info.CallingUser
	if user.Domain() != r.partner.Domain {
		return nil, mc.Refuse(mc.ForeignDomain, "%s cannot speak for %q", r.partner.Domain, user)
	}
	if !slices.Contains(f.core.GroupsOf(user), group) {
		return nil, &mc.Refusal{Reason: mc.NotMember, Detail: string(user) + " is not a member of " + string(group)}
	}
	return &subscription{topic: topic{body.EventPresence, string(user)}, owner: string(group), view: func(pid string) ([]body.Part, error) {
		tuple := body.UserClients{User: user}
		for _, a := range f.core.Affiliations(user) {
			if a.Group == group {
				tuple.Clients = append(tuple.Clients, body.AffiliatedClient{Client: a.Client, Expires: never()})
			}
		}
		presence := body.GroupPresence{Group: group, PID: pid}
		if len(tuple.Clients) > 0 {
			presence.Users = []body.UserClients{tuple}
		}
		return []body.Part{presence.Part()}, nil
	}}, nil
}

// conference reports who is in a call (§10.1.3.4).
func (f *Front) conference(r *request) (*subscription, error) {
	_, call := f.target(r)
	viewer, subscriber := core.Viewer{User: r.binding.User}, body.URI(r.binding.User)
	sub := &subscription{topic: topic{body.EventConference, string(call)}, gap: rosterGap}
	if r.partner != nil {
		viewer, subscriber = core.Viewer{Partner: r.partner.Domain}, body.URI(r.info.CallingUser)
		sub.owner = strings.Join([]string{string(r.partner.Domain), string(r.info.CallingUser), string(r.info.CallingGroup)}, " ")
	}
	if _, _, err := f.core.Roster(call, viewer); err != nil {
		return nil, err
	}
	var version uint32
	sub.view = func(string) ([]body.Part, error) {
		group, users, err := f.core.Roster(call, viewer)
		if err != nil {
			return nil, err
		}
		version++
		state := body.Conference{Group: group, Version: version}
		for _, user := range users[:min(len(users), maxRoster)] {
			state.Participants = append(state.Participants, body.Participant{User: user})
		}
		return []body.Part{body.Info{RequestURI: subscriber, CallingGroup: group}.Part(), state.Part()}, nil
	}
	return sub, nil
}

// FollowRoster subscribes to the conference state of the server at the far end (§10.1.3.4.3, §10.1.3.5.3).
func (s *session) FollowRoster(ctx context.Context) {
	state := s.leg.State()
	info := body.Info{RequestURI: body.URI(state.Group), CallingUser: s.user}
	switch state.Role {
	case core.Controlling:
		info = body.Info{RequestURI: body.URI(state.Via), CallingGroup: state.Group}
	case core.NonControlling:
		info = body.Info{RequestURI: body.URI(state.Group), CallingGroup: state.Via}
	}
	req := s.front.newRequest(sip.SUBSCRIBE, s.peerSession, state.Role,
		sip.NewHeader("Event", body.EventConference), sip.NewHeader("Accept", string(body.TypeConference)), expiresHeader(body.Forever))
	body.Set(req, info.Part())
	var roster []mc.UserID
	dialog, _, _ := s.front.ep.Subscribe(ctx, s.dialog.Flow(), req, sipx.DialogOptions{Fixed: true, Handler: func(n *sipx.Request) {
		parts, _ := body.Of(n.Request)
		if update, err := body.ParseConference(parts.Get(body.TypeConference)); err == nil {
			roster = applyRoster(roster, update)
			s.leg.SetRoster(roster)
		}
		_ = n.Reply(sip.StatusOK)
		if strings.HasPrefix(sipx.Header(n.Request, "Subscription-State"), "terminated") {
			n.Dialog.End()
		}
	}})
	if dialog != nil { // the far side ends its half on our 481, or with the call
		context.AfterFunc(ctx, dialog.End)
	}
}

func applyRoster(roster []mc.UserID, update body.Conference) []mc.UserID {
	present := map[mc.UserID]bool{}
	for _, user := range roster {
		present[user] = update.Partial
	}
	for _, p := range update.Participants {
		present[p.User] = p.Status != body.Disconnected
	}
	next := []mc.UserID{}
	for user, in := range present {
		if in && len(next) < body.MaxList {
			next = append(next, user)
		}
	}
	slices.Sort(next)
	return next
}
