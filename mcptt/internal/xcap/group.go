package xcap

import (
	"cmp"
	"maps"
	"slices"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/core"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// groupFacts is what a group document is made from.
type groupFacts struct {
	mc.Group
	members map[mc.UserID]member // may hold mc.Everyone
	// temporary is the temporary group that it is, or is a constituent of.
	temporary core.Regroup
	requestor string
}

type member struct {
	name                  string
	priority              uint8
	receiveOnly, required bool
}

// groupDocument does not spell out a whole domain. A reader who is a member only
// as one of everyone finds the named members, and themselves.
func (l *Library) groupDocument(reader mc.UserID, id mc.GroupID) (Document, error) {
	e := l.cache.get(key{Groups, string(id)}, func() *entry { return l.groupEntry(id) })
	if e == nil {
		return Document{}, ErrForbidden
	}
	if _, listed := e.group.members[reader]; listed {
		return e.document, nil
	}
	everyone, ok := e.group.members[mc.Everyone(reader.Domain())]
	if !ok {
		return Document{}, ErrForbidden
	}
	return Document{ETag: etag([]byte(e.document.ETag + string(reader))), build: func() element {
		own := *e.group
		own.members = maps.Clone(own.members)
		own.members[reader] = everyone
		return own.document()
	}}, nil
}

func (l *Library) groupEntry(id mc.GroupID) *entry {
	g := &groupFacts{members: map[mc.UserID]member{}}
	e := &entry{group: g, sources: []source{{kind: regroupsSource}}}
	temporary, policy, _ := l.Directory.TemporaryGroup(id)
	g.temporary, g.requestor = temporary, cmp.Or(string(temporary.Owner), l.PSI)
	constituents := []mc.GroupID{id}
	var ok bool
	if temporary.ID == id && id != "" {
		g.Group, constituents = policy, temporary.Groups
		g.Name = ""
	} else if g.Group, ok = l.Directory.Group(id); !ok {
		return nil
	}
	for _, constituent := range constituents {
		config, _ := l.Directory.Group(constituent) // a partner's lists nobody here
		e.sources = append(e.sources, source{groupSource, string(constituent)})
		g.enrol(config)
	}
	for id, m := range g.members {
		if user, ok := l.Directory.User(id); ok {
			m.name, m.priority = user.Name, user.Priority
			g.members[id] = m
		}
		e.sources = append(e.sources, source{userSource, string(id)})
	}
	e.document = newDocument(g.document)
	return e
}

// enrol adds the members of a constituent. Whoever may talk in one may talk in the whole.
func (g *groupFacts) enrol(constituent mc.Group) {
	listening, required := setOf(constituent.ReceiveOnly), setOf(g.Required)
	for id := range setOf(membersOf(constituent)) {
		before, known := g.members[id]
		g.members[id] = member{receiveOnly: listening[id] && (!known || before.receiveOnly), required: required[id]}
	}
}

func setOf(ids []mc.UserID) map[mc.UserID]bool {
	set := map[mc.UserID]bool{}
	for _, id := range ids {
		set[id] = true
	}
	return set
}

// document is TS 24.481 §7.2.2.
func (g *groupFacts) document() element {
	service := node("list-service").with("uri", string(g.ID))
	service.add(leaf("display-name", cmp.Or(g.Name, mc.UserID(g.ID).Name())), g.list(),
		// What a member may do is then a matter for their profile.
		ruleset("members", []element{node("is-list-member")},
			leaf("allow-initiate-conference", true), leaf("join-handling", true), leaf("allow-conference-state", true),
			leaf("mcpttgi:on-network-allow-getting-member-list", true), leaf("mcpttgi:on-network-allow-conference-state", true),
			leaf("mcpttgi:allow-MCPTT-emergency-call", true), leaf("mcpttgi:allow-imminent-peril-call", true), leaf("mcpttgi:allow-MCPTT-emergency-alert", true)),
		node("oxe:supported-services", node("oxe:service", node("oxe:group-media", node("mcpttgi:mcptt-speech"))).
			with("enabler", "urn:urn-7:3gpp-service.ims.icsi.mcptt")),
		leaf("mcpttgi:on-network-invite-members", g.Type == mc.Prearranged),
		node("mcpttgi:preferred-voice-encodings", node("mcpttgi:encoding").with("name", "AMR-WB")))
	service.add(unprotected()...)
	service.addIf(g.Disabled, node("mcpttgi:on-network-disabled"))
	service.addIf(g.PreconfiguredOnly, leaf("mcpttgi:preconfigured-group-use-only", true))
	service.addIf(g.MaxParticipants > 0, leaf("mcpttgi:on-network-max-participant-count", g.MaxParticipants))
	service.addIf(g.MinAffiliated > 0, leaf("mcpttgi:on-network-minimum-number-of-affiliated-members", g.MinAffiliated))
	service.addIf(g.HangTime > 0, duration("mcpttgi:on-network-hang-timer", g.HangTime))
	service.addIf(g.MaxDuration > 0, duration("mcpttgi:on-network-maximum-duration", g.MaxDuration))
	service.addIf(g.EmergencyTimeout > 0, duration("mcpttgi:on-network-in-progress-emergency-state-cancellation-timeout", g.EmergencyTimeout))
	service.addIf(len(g.Required) > 0, duration("mcpttgi:on-network-timeout-for-acknowledgement-of-required-members", g.AckTimeout))
	service.addIf(g.temporary.ID != "", g.marking())
	return node("group", service).with("xmlns", "urn:oma:xml:poc:list-service").with("xmlns:rl", "urn:ietf:params:xml:ns:resource-lists").
		with("xmlns:oxe", "urn:oma:xml:xdm:extensions").with("xmlns:mcpttgi", "urn:3gpp:ns:mcpttGroupInfo:1.0")
}

// unprotected is needed because protection that is left out is on.
func unprotected() []element {
	return []element{leaf("mcpttgi:protect-media", false), leaf("mcpttgi:protect-floor-control-signalling", false)}
}

func (g *groupFacts) list() element {
	list := node("list")
	for _, id := range slices.Sorted(maps.Keys(g.members)) {
		m, e := g.members[id], node("entry").with("uri", string(id))
		e.addIf(m.name != "", leaf("rl:display-name", m.name))
		e.addIf(m.required, node("mcpttgi:on-network-required"))
		e.addIf(m.priority > 0, leaf("mcpttgi:user-priority", m.priority))
		e.addIf(m.receiveOnly, node("mcpttgi:on-network-recvonly"))
		list.addIf(id != mc.Everyone(id.Domain()), e)
	}
	return list
}

// marking is how a client learns of a temporary group (TS 24.481 §6.3.14).
func (g *groupFacts) marking() element {
	constituents := node("mcpttgi:constituent-MCPTT-group-IDs")
	for _, id := range g.temporary.Groups {
		constituents.add(leaf("mcpttgi:constituent-MCPTT-group-ID", id))
	}
	if g.temporary.ID == g.ID {
		return node("mcpttgi:on-network-temporary", constituents)
	}
	return node("mcpttgi:on-network-regrouped", append([]element{constituents}, unprotected()...)...).
		with("temporary-MCPTT-group-ID", string(g.temporary.ID)).with("temporary-MCPTT-group-requestor", g.requestor)
}
