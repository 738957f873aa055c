package terminal

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
)

// see shows an event, unless another says the same.
func (t *terminal) see(event client.Event) {
	switch e := event.(type) {
	case client.Registered:
		t.say("registered as %s", t.client.User())
	case client.Disconnected:
		t.say("lost the server, and trying again: %v", e.Err)
	case client.Fault:
		t.say("fault: %v", e.Err)
	case client.Affiliations:
		t.say("affiliated to %s", list(e.Groups))
	case client.AffiliationCommand:
		t.say("%s says to affiliate to %s and to leave %s", e.From, list(e.Affiliate), list(e.Deaffiliate))
	case client.DocumentChanged:
		t.say("document changed: %s", e.Path)
	case client.RegroupNotice:
		if e.Removed {
			t.say("removed: regroup %s", e.ID)
		} else {
			t.say("formed: %s", describeRegroup(e.Regroup))
		}
	case client.EmergencyNotice:
		t.say("%s", describeEmergency(e))
	case client.Ringing:
		t.say("ringing: %s", describeCall(e.Info))
	case client.CallStarted:
		t.say("started: %s", describeCall(e.Info))
	case client.CallChanged:
		t.say("now: %s", describeCall(e.Info))
	case client.CallEnded:
		t.say("ended: %s: %v", describeCall(e.Call.Info()), e.Err)
	case client.FloorGranted:
		t.say("floor granted")
	case client.FloorQueued:
		t.say("floor request queued at place %d", e.Position)
	case client.FloorTaken:
		t.say("floor taken by %s", cmp.Or(e.User, "somebody"))
	case client.FloorIdle:
		t.say("floor idle")
	case client.FloorDenied, client.FloorRevoked:
		t.say("%v", e)
	case client.Burst:
		t.say("heard %s for %v, %d packets lost", cmp.Or(e.User, "somebody"), e.Duration(), e.Lost)
		t.hear(e)
	}
}

func list(ids []string) string { return cmp.Or(strings.Join(ids, ", "), "no group") }

func describeCall(info client.CallInfo) string {
	text := string(info.Type) + " call"
	if info.Urgency != client.Normal {
		text = info.Urgency.String() + " " + text
	}
	if info.Group != "" {
		text += " on " + info.Group
	}
	if info.Incoming && info.Caller != "" {
		text += " from " + info.Caller
	} else if info.Called != "" {
		text += " to " + info.Called
	}
	return text
}

func describeRegroup(r client.Regroup) string {
	if parts := slices.Concat(r.Groups, r.Users); len(parts) > 0 {
		return "regroup " + r.ID + " of " + list(parts)
	}
	return "regroup " + r.ID
}

func describeEmergency(e client.EmergencyNotice) string {
	var changes []string
	for i, change := range []client.Change{e.Alert, e.Emergency, e.ImminentPeril} {
		if verb := map[client.Change]string{client.Raised: " raised", client.Cancelled: " cancelled"}[change]; verb != "" {
			changes = append(changes, [...]string{"alert", "emergency", "imminent peril"}[i]+verb)
		}
	}
	text := cmp.Or(strings.Join(changes, ", "), "emergency notice")
	if e.Group != "" {
		text += " on " + e.Group
	}
	if e.Receipt {
		return text + ": confirmed"
	}
	text += " by " + cmp.Or(e.User, "the server")
	if e.Location != nil {
		text += fmt.Sprintf(" at %.5f, %.5f", e.Location.Latitude, e.Location.Longitude)
	}
	return text
}
