package front

import (
	"crypto/sha256"
	"fmt"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/core"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

const statusConditionFailed, statusBadEvent = 412, 489

var forever = strconv.FormatUint(uint64(body.Forever), 10)

// publication is a PUBLISH whose headers are in order (RFC 3903).
type publication struct {
	*request
	lane   *lane
	remove bool
	tag    string
}

func (p publication) accept() error {
	p.lane.wait(p.Context()) // one commit frees many
	expires := forever
	if p.remove {
		expires = "0"
	}
	return p.Reply(sip.StatusOK, sip.NewHeader("SIP-ETag", p.tag), sip.NewHeader("Expires", expires))
}

func (f *Front) publish(r *request) error {
	event := r.event()
	if event != body.EventPresence && (event != body.EventSettings || r.partner != nil) {
		return r.Reply(statusBadEvent, sip.NewHeader("Allow-Events", body.EventPresence+", "+body.EventSettings))
	}
	expires := strings.TrimSpace(sipx.Header(r.Request.Request, "Expires"))
	if event == body.EventPresence && expires != "0" && expires != forever {
		return r.Reply(sip.StatusIntervalToBrief, sip.NewHeader("Min-Expires", forever))
	}
	// A publisher has one publication of each kind, so a tag that never changes
	// will do, and it is still good after a restart.
	subject := event
	if pidf := r.parts.Get(body.TypePIDF); pidf != nil && body.IsAliasPresence(pidf) {
		subject = aliasTopic
	}
	match := sipx.Header(r.Request.Request, "SIP-If-Match")
	if event == body.EventPresence && match == r.entityTag(aliasTopic) {
		subject = aliasTopic
	}
	p := publication{request: r, lane: &f.lanes.requests, remove: expires == "0", tag: r.entityTag(subject)}
	switch {
	case match != "" && match != p.tag:
		return r.Reply(statusConditionFailed)
	case match != "" && !p.remove && !r.parts.Has(body.TypePIDF) && !r.parts.Has(body.TypeSettings):
		return p.accept() // a refresh
	case r.partner != nil:
		return f.affiliatePartnerUser(p)
	case subject == body.EventSettings:
		return f.settings(p)
	case subject == aliasTopic:
		return f.activateAliases(p)
	default:
		return f.affiliate(p)
	}
}

func (r *request) entityTag(subject string) string {
	owner := fmt.Sprint(r.binding.ClientKey)
	if r.partner != nil {
		owner = fmt.Sprint(r.info.CallingUser, r.info.RequestURI)
	}
	return fmt.Sprintf("%.10x", sha256.Sum256([]byte(subject+" "+owner)))
}

func readSettings(r *request) (body.Settings, error) {
	if !r.parts.Has(body.TypeSettings) {
		return body.Settings{}, nil
	}
	return body.ParseSettings(r.parts.Get(body.TypeSettings))
}

// settings follows TS 24.379 §7.3.4 and §7.3.5.
func (f *Front) settings(p publication) error {
	settings, err := readSettings(p.request)
	switch {
	case err != nil:
	case p.info.RequestURI != "" && p.info.RequestURI.User() != p.binding.User:
		err = mc.Refuse(mc.NotAuthorised, "%s cannot act as %s", p.binding.User, p.info.RequestURI)
	case p.remove:
		err = f.core.Deregister(p.binding.ClientKey)
	default:
		err = f.core.SetAnswerMode(p.binding.ClientKey, core.AnswerMode(settings.AnswerMode))
	}
	if err != nil {
		return err
	}
	return p.accept()
}

// affiliate follows §9.2.2.2.3. A dispatcher may publish for another user, which is the mandatory mode.
func (f *Front) affiliate(p publication) error {
	presence := body.UserPresence{User: p.info.RequestURI.User(), Clients: []body.ClientGroups{{}}}
	if !p.remove || p.parts.Has(body.TypePIDF) {
		var err error
		if presence, err = body.ParseUserPresence(p.parts.Get(body.TypePIDF)); err != nil {
			return err
		}
	}
	user, err := f.subject(p.request, presence.User)
	if err != nil {
		return err
	}
	changes, err := f.affiliationChanges(p, user, presence.Clients)
	if err != nil {
		return err
	}
	// The NOTIFY follows the response, and repeats the publisher's p-id.
	defer f.subs.hold(topic{body.EventPresence, string(user)})(presence.PID)
	for key, tuple := range changes {
		var groups []mc.GroupID
		for _, a := range tuple.Groups {
			if !p.remove {
				groups = append(groups, a.Group)
			}
		}
		if err := f.core.Affiliate(key, tuple.Client, groups); err != nil {
			return err
		}
	}
	return p.accept()
}

// affiliationChanges says which client each tuple is for.
func (f *Front) affiliationChanges(p publication, user mc.UserID, tuples []body.ClientGroups) (map[core.ClientKey]body.ClientGroups, error) {
	if len(tuples) == 0 {
		tuples = []body.ClientGroups{{}}
	}
	if user == p.binding.User {
		own := tuples[0]
		for _, tuple := range tuples {
			if tuple.Client == p.binding.ID {
				own = tuple
			}
		}
		if len(own.Client) > 255 {
			return nil, mc.Refuse(mc.InvalidRequest, "the client ID is too long")
		}
		return map[core.ClientKey]body.ClientGroups{p.binding.ClientKey: own}, nil
	}
	changes := map[core.ClientKey]body.ClientGroups{}
	for _, b := range f.core.BindingsOf(user) {
		for _, tuple := range tuples {
			if tuple.Client == b.ID || tuple.Client == "" {
				changes[b.ClientKey] = tuple
			}
		}
	}
	if len(changes) == 0 {
		return nil, mc.Refuse(mc.NotRegistered, "%s has no such client", user)
	}
	return changes, nil
}

// subject returns the user whose affiliations a client means, if it may touch them.
func (f *Front) subject(r *request, entity mc.UserID) (mc.UserID, error) {
	user := r.binding.User
	for _, named := range []mc.UserID{r.info.RequestURI.User(), entity} {
		switch {
		case named == "" || named == user || r.isSelf(named):
		case user == r.binding.User && f.may(user, mc.AllowRemoteAffiliation) && f.isUser(named):
			user = named
		default:
			return "", mc.Refuse(mc.NotAuthorised, "%s cannot act as %s", r.binding.User, named)
		}
	}
	return user, nil
}

// affiliatePartnerUser is the group owner's side, §9.2.2.3.3.
func (f *Front) affiliatePartnerUser(p publication) error {
	group, user := p.info.RequestURI.Group(), p.info.CallingUser
	if group == "" || user == "" {
		return mc.Refuse(mc.InvalidRequest, "an affiliation names a group and a calling user")
	}
	var presence body.GroupPresence
	var ids []mc.ClientID
	if !p.remove {
		var err error
		if presence, err = body.ParseGroupPresence(p.parts.Get(body.TypePIDF)); err != nil {
			return err
		}
		for _, tuple := range presence.Users {
			if tuple.User != user || presence.Group != group || len(tuple.Clients) > 32 {
				return mc.Refuse(mc.InvalidCombination, "the presence document is not about %s in %s", user, group)
			}
			for _, client := range tuple.Clients {
				ids = append(ids, client.Client)
			}
		}
	}
	defer f.subs.hold(topic{body.EventPresence, string(user)})(presence.PID)
	if err := f.core.AffiliateRemote(p.partner.Domain, user, group, ids); err != nil {
		return err
	}
	return p.accept()
}

// activateAliases follows §9A.2.2.2.3.
func (f *Front) activateAliases(p publication) error {
	var presence body.AliasPresence
	var aliases []mc.AliasID
	if !p.remove {
		var err error
		if presence, err = body.ParseAliasPresence(p.parts.Get(body.TypePIDF)); err != nil {
			return err
		}
		for _, alias := range presence.Aliases {
			aliases = append(aliases, alias.ID)
		}
	}
	if user, err := f.subject(p.request, presence.User); err != nil || user != p.binding.User {
		return mc.Refuse(mc.MayNotUseAlias, "%s cannot activate an alias for another user", p.binding.User)
	}
	defer f.subs.hold(topic{aliasTopic, string(p.binding.User)})(presence.PID)
	if err := f.core.ActivateAliases(p.binding.ClientKey, aliases); err != nil {
		return err
	}
	return p.accept()
}
