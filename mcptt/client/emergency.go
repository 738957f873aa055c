package client

import (
	"context"
	"fmt"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Urgency is a call's standing.
type Urgency uint8

// The urgencies, lowest first.
const (
	Normal Urgency = iota
	ImminentPeril
	Emergency
)

// String returns the urgency in words.
func (u Urgency) String() string {
	switch u {
	case ImminentPeril:
		return "imminent peril"
	case Emergency:
		return "emergency"
	}
	return "normal"
}

// resourcePriority returns the RFC 8101 header, with the values of Crosspatch's service configuration.
func (u Urgency) resourcePriority() sip.Header {
	return sip.NewHeader("Resource-Priority", mc.ResourcePriority[mc.Urgency(u)])
}

// indicate sets the urgency's indicator in info (TS 24.379 §6.2.8.1).
func (u Urgency) indicate(info *body.Info, flag body.Flag) {
	switch u {
	case Emergency:
		info.Emergency = flag
		if flag == body.True {
			info.Alert = body.False
		}
	case ImminentPeril:
		info.ImminentPeril = flag
	}
}

// after returns the urgency once info's indicators are applied.
func (u Urgency) after(info body.Info) Urgency {
	if u == Emergency && info.Emergency == body.False || u == ImminentPeril && info.ImminentPeril == body.False {
		u = Normal
	}
	if info.Emergency == body.True {
		return Emergency
	}
	if info.ImminentPeril == body.True {
		return max(u, ImminentPeril)
	}
	return u
}

// Change is what a notice says of one state.
type Change uint8

// The changes.
const (
	Unchanged Change = iota
	Raised
	Cancelled
)

func changeOf(flag body.Flag) Change {
	return map[body.Flag]Change{body.True: Raised, body.False: Cancelled}[flag]
}

// EmergencyNotice tells of an alert or of a group's urgency, outside a call (TS 24.379 §12.1.1.3).
type EmergencyNotice struct {
	Group        string
	User         string // who caused it
	OriginatedBy string // whose alert is cancelled, if not User's own
	Location     *Location

	Alert, Emergency, ImminentPeril Change

	Receipt bool // it confirms this client's own request
}

// Alert raises an emergency alert in a group, with the client's location.
func (c *Client) Alert(ctx context.Context, group string) error {
	return c.tellGroup(ctx, group, body.Info{Alert: body.True}, c.locationReport(body.LocationReport{Emergency: true}))
}

// CancelAlert cancels the alert of the user originatedBy, or with "" the client's own.
func (c *Client) CancelAlert(ctx context.Context, group, originatedBy string) error {
	var check idChecker
	info := body.Info{Alert: body.False, OriginatedBy: optionalID[mc.UserID](&check, originatedBy)}
	if check.err != nil {
		return check.err
	}
	return c.tellGroup(ctx, group, info)
}

// CancelUrgency ends a group's emergency or imminent peril state from outside a call.
func (c *Client) CancelUrgency(ctx context.Context, group string, urgency Urgency) error {
	if err := urgency.checkRaised(); err != nil {
		return err
	}
	var info body.Info
	urgency.indicate(&info, body.False)
	return c.tellGroup(ctx, group, info)
}

func (u Urgency) checkRaised() error {
	if u != Emergency && u != ImminentPeril {
		return fmt.Errorf("the urgency is %v, not emergency or imminent peril", u)
	}
	return nil
}

func (c *Client) tellGroup(ctx context.Context, group string, info body.Info, parts ...body.Part) (err error) {
	if info.RequestURI, err = mc.Parse[body.URI](group); err != nil {
		return err
	}
	return c.message(ctx, info, parts...)
}

func isEmergencyNotice(info body.Info) bool {
	return max(info.Alert, info.Emergency, info.ImminentPeril, info.AlertReceived, info.EmergencyReceived) != body.Absent
}

func (c *Client) handleEmergency(r *sipx.Request, info body.Info, parts body.Parts) {
	notice := EmergencyNotice{
		Group: string(info.CallingGroup), User: string(info.CallingUser), OriginatedBy: string(info.OriginatedBy),
		Alert: changeOf(info.Alert), Emergency: changeOf(info.Emergency), ImminentPeril: changeOf(info.ImminentPeril),
		Receipt: info.AlertReceived == body.True || info.EmergencyReceived == body.True,
	}
	if parts.Has(body.TypeLocation) {
		location, err := body.ParseLocation(parts.Get(body.TypeLocation))
		c.fault(err) // an alert with a bad location is still an alert
		if location.Report != nil {
			notice.Location = (*Location)(location.Report.Point)
		}
	}
	c.events.add(notice)
	reply(r, sip.StatusOK)
}

// Upgrade makes the call an emergency or imminent peril call, and may ask for the floor in the same step.
func (c *Call) Upgrade(ctx context.Context, urgency Urgency, requestFloor bool) error {
	if err := urgency.checkRaised(); err != nil {
		return err
	}
	return c.changeUrgency(ctx, urgency, body.True, requestFloor)
}

// CancelUrgency ends the call's emergency or imminent peril state.
func (c *Call) CancelUrgency(ctx context.Context) error {
	urgency := c.Info().Urgency
	if err := urgency.checkRaised(); err != nil {
		return err
	}
	return c.changeUrgency(ctx, urgency, body.False, false)
}

func (c *Call) changeUrgency(ctx context.Context, urgency Urgency, flag body.Flag, requestFloor bool) error {
	call := c.Info()
	info := body.Info{Session: body.SessionType(call.Type), RequestURI: body.URI(call.Group), Client: c.client.clientID()}
	urgency.indicate(&info, flag)
	return c.renegotiate(ctx, reoffer{method: sip.INVITE, info: &info, requestFloor: requestFloor})
}
