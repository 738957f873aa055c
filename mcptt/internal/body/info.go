package body

import (
	"cmp"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Info is the mcptt-info document (Annex F.1). Zero fields are absent.
type Info struct {
	AccessToken     string
	Session         SessionType
	RequestURI      URI // the group on the way to the controlling function, the user on the way from it
	CallingUser     mc.UserID
	CalledParty     URI
	CallingGroup    mc.GroupID
	Required        Flag
	Emergency       Flag
	Alert           Flag
	ImminentPeril   Flag
	Broadcast       Flag
	Organisation    string
	FloorState      FloorState
	AssociatedGroup mc.GroupID // the caller's constituent of a temporary group
	OriginatedBy    mc.UserID  // whose alert is being cancelled
	Client          mc.ClientID
	AlertReceived   Flag

	// The rest is in anyExt.
	Alias             mc.AliasID
	EmergencyReceived Flag
	RequestType       RequestType
	Binding           Flag // true binds BindingAlias to the groups of a resource list; false unbinds UnbindingAlias
	BindingAlias      mc.AliasID
	UnbindingAlias    mc.AliasID
}

// URI is a canonical ID whose kind depends on the procedure.
type URI string

// User returns the URI as a user's ID.
func (u URI) User() mc.UserID { return mc.UserID(u) }

// Group returns the URI as a group's ID.
func (u URI) Group() mc.GroupID { return mc.GroupID(u) }

// SessionType is the kind of a call. Kinds without a constant are read as they come.
type SessionType string

// The session types.
const (
	Prearranged SessionType = "prearranged"
	Chat        SessionType = "chat"
	Private     SessionType = "private"
)

// FloorState is how a non-controlling function finds its floor when calls merge.
type FloorState string

// The floor states.
const (
	FloorTaken FloorState = "floor-taken"
	FloorIdle  FloorState = "floor-idle" // unconfirmed
)

// RequestType names a procedure that the other elements do not tell apart.
type RequestType string

// The request types.
const (
	AliasBinding RequestType = "fa-group-binding-req"                  // a MESSAGE (§9A.4)
	AliasStatus  RequestType = "functional-alias-status-determination" // a SUBSCRIBE (§9A.2.1.3)
)

// Part writes the document in the order of its schema.
func (i Info) Part() Part {
	w := newDocument("mcpttinfo", "urn:3gpp:ns:mcpttInfo:1.0")
	content := func(name, wrapper, text string) { w.wrapped(name, wrapper, text, "type", "Normal") }
	const uri, text, boolean = "mcpttURI", "mcpttString", "mcpttBoolean"

	w.start("mcptt-Params")
	content("mcptt-access-token", text, i.AccessToken)
	w.leaf("session-type", string(i.Session))
	content("mcptt-request-uri", uri, string(i.RequestURI))
	content("mcptt-calling-user-id", uri, string(i.CallingUser))
	content("mcptt-called-party-id", uri, string(i.CalledParty))
	content("mcptt-calling-group-id", uri, string(i.CallingGroup))
	content("required", boolean, i.Required.String())
	content("emergency-ind", boolean, i.Emergency.String())
	content("alert-ind", boolean, i.Alert.String())
	content("imminentperil-ind", boolean, i.ImminentPeril.String())
	w.leaf("broadcast-ind", i.Broadcast.String())
	w.leaf("mc-org", i.Organisation)
	w.leaf("floor-state", string(i.FloorState))
	content("associated-group-id", uri, string(i.AssociatedGroup)) // bare text until Release 18
	content("originated-by", uri, string(i.OriginatedBy))
	content("mcptt-client-id", text, string(i.Client))
	content("alert-ind-rcvd", boolean, i.AlertReceived.String())

	if cmp.Or(i.Alias, i.BindingAlias, i.UnbindingAlias) != "" || cmp.Or(i.EmergencyReceived, i.Binding) != Absent || i.RequestType != "" {
		w.start("anyExt")
		w.leaf("request-type", string(i.RequestType))
		content("functional-alias-URI", uri, string(i.Alias))
		content("emergency-ind-rcvd", boolean, i.EmergencyReceived.String())
		w.leaf("binding-ind", i.Binding.String())
		w.leaf("binding-fa-uri", string(i.BindingAlias))
		w.leaf("unbinding-fa-uri", string(i.UnbindingAlias))
	}
	return w.part(TypeInfo)
}

// ParseInfo reads an mcptt-info document. Any value may be wrapped or bare,
// and inside anyExt or not.
func ParseInfo(data []byte) (Info, error) {
	return parse(data, "mcpttinfo", func(r *reader, root *element) Info {
		return Info{
			AccessToken:       root.find("mcptt-access-token").text(),
			Session:           SessionType(root.find("session-type").text()),
			RequestURI:        readID[URI](r, root.find("mcptt-request-uri")),
			CallingUser:       readID[mc.UserID](r, root.find("mcptt-calling-user-id")),
			CalledParty:       readID[URI](r, root.find("mcptt-called-party-id")),
			CallingGroup:      readID[mc.GroupID](r, root.find("mcptt-calling-group-id")),
			Required:          r.flag(root.find("required")),
			Emergency:         r.flag(root.find("emergency-ind")),
			Alert:             r.flag(root.find("alert-ind")),
			ImminentPeril:     r.flag(root.find("imminentperil-ind")),
			Broadcast:         r.flag(root.find("broadcast-ind")),
			Organisation:      root.find("mc-org").text(),
			FloorState:        FloorState(root.find("floor-state").text()),
			AssociatedGroup:   readID[mc.GroupID](r, root.find("associated-group-id")),
			OriginatedBy:      readID[mc.UserID](r, root.find("originated-by")),
			Client:            r.clientID(root.find("mcptt-client-id")),
			AlertReceived:     r.flag(root.find("alert-ind-rcvd")),
			Alias:             readID[mc.AliasID](r, root.find("functional-alias-URI")),
			EmergencyReceived: r.flag(root.find("emergency-ind-rcvd")),
			RequestType:       RequestType(root.find("request-type").text()),
			Binding:           r.flag(root.find("binding-ind")),
			BindingAlias:      readID[mc.AliasID](r, root.find("binding-fa-uri")),
			UnbindingAlias:    readID[mc.AliasID](r, root.find("unbinding-fa-uri")),
		}
	})
}
