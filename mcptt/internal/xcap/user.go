package xcap

import (
	"cmp"
	"strconv"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

const (
	profileIndex = "1" // a user has one profile
	// The documents cannot say "no limit".
	manyCalls, manyAffiliations = 16, 1000
)

// userFacts is what a user's two documents are made from.
type userFacts struct {
	mc.User
	groups []named[mc.GroupID]
}

type named[ID ~string] struct {
	id   ID
	name string
}

func (l *Library) userEntry(id mc.UserID) *entry {
	user, ok := l.Directory.User(id)
	if !ok {
		return nil
	}
	facts := userFacts{User: user}
	e := &entry{sources: []source{{userSource, string(id)}, {membershipSource, string(id)}, {membershipSource, string(mc.Everyone(id.Domain()))}}}
	for _, group := range l.Directory.GroupsOf(id) {
		config, _ := l.Directory.Group(group)
		facts.groups = append(facts.groups, named[mc.GroupID]{group, config.Name})
		e.sources = append(e.sources, source{groupSource, string(group)})
	}
	e.document, e.ueConfig = newDocument(facts.profile), newDocument(facts.ueConfig)
	return e
}

func (n named[ID]) entry(name string) element {
	e := node(name, leaf("uri-entry", n.id))
	e.addIf(n.name != "", leaf("display-name", n.name))
	return e
}

func listOf[ID ~string](name string, items []named[ID]) element {
	list := node(name).with("index", "1")
	for i, item := range items {
		list.add(item.entry("entry").with("index", strconv.Itoa(i+1)))
	}
	return list
}

func nameless[ID ~string](ids []ID) (items []named[ID]) {
	for _, id := range ids {
		items = append(items, named[ID]{id: id})
	}
	return items
}

// actions are what each permission allows (TS 24.484 §8.3.2.7).
var actions = []struct {
	permission mc.Permission
	names      []string
}{
	{mc.AllowPrivateCall, []string{"allow-private-call", "allow-private-call-to-any-user", "allow-manual-commencement", "allow-automatic-commencement"}},
	{mc.AllowReceivePrivateCall, []string{"allow-private-call-participation"}},
	{mc.AllowForceAnswer, []string{"allow-force-auto-answer"}},
	{mc.AllowEmergency, []string{
		"allow-emergency-group-call", "allow-emergency-private-call", "allow-cancel-private-emergency-call", "allow-imminent-peril-call",
		"allow-imminent-peril-change", "allow-activate-emergency-alert",
	}},
	{mc.AllowRemoteAffiliation, []string{"allow-request-affiliated-groups", "allow-request-to-affiliate-other-users", "allow-recommend-to-affiliate-other-users"}},
	{mc.AllowRegroup, []string{"allow-regroup"}},
}

// profile is TS 24.484 §8.3.
func (u userFacts) profile() element {
	var allowed []element
	for _, action := range actions {
		for _, name := range action.names {
			allowed = append(allowed, leaf(name, u.May(action.permission)))
		}
	}
	// A client that reads false here would not offer to cancel even its own.
	cancels := u.May(mc.AllowEmergency) || u.May(mc.AllowCancelEmergency)
	allowed = append(allowed,
		leaf("allow-cancel-group-emergency", cancels), leaf("allow-cancel-imminent-peril", cancels), leaf("allow-cancel-emergency-alert", cancels),
		leaf("allow-private-call-media-protection", false), leaf("allow-private-call-floor-control-protection", false))

	common := node("Common").with("index", "1")
	common.addIf(u.Name != "", node("UserAlias", leaf("alias-entry", u.Name).with("index", "1")))
	calls := node("MCPTT-group-call", leaf("MaxSimultaneousCallsN6", cmp.Or(u.MaxCalls, manyCalls)))
	if len(u.groups) > 0 { // the entry is what a client falls back on when no group is selected
		selected := u.groups[0].entry("entry").with("entry-info", "UseCurrentlySelectedGroup")
		calls.add(node("EmergencyCall", node("MCPTTGroupInitiation", selected)),
			node("ImminentPerilCall", node("MCPTTGroupInitiation", selected)), node("EmergencyAlert", selected))
	}
	calls.add(leaf("Priority", u.Priority))
	common.add(named[mc.UserID]{u.ID, u.Name}.entry("MCPTTUserID"), calls, leaf("MissionCriticalOrganization", u.ID.Domain()))

	network := node("OnNetwork", listOf("MCPTTGroupInfo", u.groups), leaf("MaxAffiliationsN2", cmp.Or(u.MaxAffiliations, manyAffiliations)),
		listOf("ImplicitAffiliations", nameless(u.ImplicitAffiliations)), leaf("MaxSimultaneousTransmissionsN7", 1)).with("index", "1")
	network.addIf(len(u.Aliases) > 0, node("anyExt", listOf("FunctionalAliasList", nameless(u.Aliases))))

	return node("mcptt-user-profile",
		leaf("Name", cmp.Or(u.Name, u.ID.Name())), leaf("Status", true), node("Pre-selected-indication"),
		common, network, ruleset("permissions", nil, allowed...),
	).with("xmlns", "urn:3gpp:mcptt:user-profile:1.0").with("XUI-URI", string(u.ID)).with("user-profile-index", profileIndex)
}

// ueConfig is TS 24.484 §8.2. No group is put above another.
func (u userFacts) ueConfig() element {
	groups := u.groups
	if len(groups) == 0 { // the schema demands an entry
		groups = make([]named[mc.GroupID], 1)
	}
	ranking := node("Prioritized-MCPTT-Group") //nolint:misspell // the schema spells it so
	for i, g := range groups {
		ranking.add(node("MCPTT-Group-Priority", leaf("MCPTT-Group-ID", g.id), leaf("group-priority-hierarchy", 0)).with("index", strconv.Itoa(i+1)))
	}
	return node("mcptt-UE-configuration",
		node("common",
			node("private-call", leaf("Max-Simul-Call-N10", cmp.Or(u.MaxPrivateCalls, manyCalls))),
			node("MCPTT-Group-Call", leaf("Max-Simul-Call-N4", cmp.Or(u.MaxCalls, manyCalls)), leaf("Max-Simul-Trans-N5", 1), ranking)),
		node("on-network", leaf("IPv6Preferred", false), leaf("Relay-Service", false)),
	).with("xmlns", "urn:3gpp:mcptt:mcpttUEConfig:1.0").with("domain", string(u.ID.Domain())).with("XUI-URI", string(u.ID))
}
