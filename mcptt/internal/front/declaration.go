package front

import (
	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/core"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Emergencies and alerts in mcptt-info (TS 24.379 §6.2.8.1, §6.3.3.1).

// resourcePriority returns the header for an INVITE that raises or cancels an urgency, if it does (RFC 8101).
func resourcePriority(u mc.Urgency, cancel bool) []sip.Header {
	if u == mc.Routine {
		return nil
	}
	if cancel {
		u = mc.Routine
	}
	return []sip.Header{sip.NewHeader("Resource-Priority", mc.ResourcePriority[u])}
}

// readDeclaration reads the indicators. The group is the one named on the way from its controlling function.
func (f *Front) readDeclaration(r *request) (d core.Declaration, err error) {
	info := r.info
	d = core.Declaration{
		Group: info.CallingGroup, Constituent: info.AssociatedGroup, By: info.CallingUser, Client: info.Client,
		OriginatedBy: info.OriginatedBy, Receipt: info.AlertReceived == body.True,
	}
	switch {
	case info.Emergency == body.True && info.ImminentPeril == body.True:
		return d, mc.Refuse(mc.InvalidCombination, "a call is an emergency or an imminent peril, not both")
	case info.Emergency == body.True:
		d.Urgency = mc.Emergency
	case info.ImminentPeril == body.True:
		d.Urgency = mc.ImminentPeril
	case info.Emergency == body.False:
		d.Urgency, d.Cancel = mc.Emergency, true
	case info.ImminentPeril == body.False:
		d.Urgency, d.Cancel = mc.ImminentPeril, true
	}
	// Some clients put alert-ind false in everything, so in a call it cancels only along with the emergency.
	if info.Alert == body.True {
		d.Alert = core.RaiseAlert
	} else if info.Alert == body.False && (r.Method == sip.MESSAGE || d.Cancel && d.Urgency == mc.Emergency) {
		d.Alert = core.CancelAlert
	}
	if r.Method == sip.MESSAGE && d.Alert == core.RaiseAlert && d.Cancel {
		d.Urgency, d.Cancel = mc.Routine, false // an alert that merely says that it is no call
	}
	d.Location, err = f.readLocation(r)
	return d, err
}

func setIndicators(info *body.Info, urgency mc.Urgency, on bool) {
	switch urgency {
	case mc.Emergency:
		if info.Emergency = body.FlagOf(on); on {
			info.Alert = body.False // §6.3.3.1.17 wants it said either way
		}
	case mc.ImminentPeril:
		info.ImminentPeril = body.FlagOf(on)
	}
}

// addressInfo names a group and its constituent in the elements that the receiver's role reads.
func addressInfo(to core.Address, from core.Role, group, constituent mc.GroupID) body.Info {
	switch {
	case to.Role == core.NonControlling && from == core.Controlling:
		return body.Info{RequestURI: body.URI(constituent), CallingGroup: group}
	case to.Role == core.Controlling && from == core.NonControlling:
		return body.Info{RequestURI: body.URI(group), CallingGroup: constituent}
	case to.Role == core.Controlling || to.Role == core.NonControlling:
		return body.Info{RequestURI: body.URI(group), AssociatedGroup: constituent}
	default:
		return body.Info{RequestURI: body.URI(to.User), CallingGroup: group, AssociatedGroup: constituent}
	}
}

func declarationParts(to core.Address, d core.Declaration) []body.Part {
	info := addressInfo(to, core.Controlling, d.Group, d.Constituent)
	info.CallingUser, info.OriginatedBy = d.By, d.OriginatedBy
	setIndicators(&info, d.Urgency, !d.Cancel)
	if d.Alert != core.NoAlert {
		info.Alert = body.FlagOf(d.Alert == core.RaiseAlert)
	}
	if d.Receipt {
		info.AlertReceived = body.True
	}
	if d.Receipt || to.Role == core.Controlling {
		info.Client = d.Client
	}
	return withLocation([]body.Part{info.Part()}, d.Location, true)
}

func withLocation(parts []body.Part, where *mc.Location, emergency bool) []body.Part {
	if where == nil {
		return parts
	}
	return append(parts, body.LocationReport{Emergency: emergency, Point: where}.Part())
}
