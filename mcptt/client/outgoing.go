package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/sdp"
)

// CallOptions shape an outgoing call. The zero value makes an ordinary one.
type CallOptions struct {
	Urgency         Urgency
	Alert           bool   // with Emergency: raise an alert too
	Alias           string // an active functional alias to call as
	ImplicitRequest bool   // ask for the floor in the INVITE
	Media           *Media // in place of the client's

	Chat            bool // the group is a chat group, not a prearranged one
	Broadcast       bool
	AssociatedGroup string // our constituent of a temporary group; default what a regroup notice implies

	AnswerMode     AnswerMode // of a private call; default Automatic
	NoFloorControl bool       // a private call in which both may talk at once
}

// CallGroup starts or joins a group's call (TS 24.379 §10.1.1.2.1, §10.1.2.2.1).
// It returns when the server has answered; ctx has no hold on the call after that.
func (c *Client) CallGroup(ctx context.Context, group string, opts CallOptions) (*Call, error) {
	return c.callGroup(ctx, c.psi, group, opts)
}

// Rejoin returns to a group call that the client has left, if that still runs (TS 24.379 §10.1.1.2.4).
func (c *Client) Rejoin(ctx context.Context, previous CallInfo, opts CallOptions) (*Call, error) {
	session, err := parseURI("session identity", previous.Session)
	if err != nil {
		return nil, err
	}
	opts.Chat = previous.Type == Chat
	return c.callGroup(ctx, session, previous.Group, opts)
}

func (c *Client) callGroup(ctx context.Context, target sip.Uri, group string, opts CallOptions) (*Call, error) {
	var check idChecker
	info := body.Info{Session: body.Prearranged, RequestURI: id[body.URI](&check, group)}
	info.AssociatedGroup = optionalID[mc.GroupID](&check, cmp.Or(opts.AssociatedGroup, c.constituent(string(info.RequestURI))))
	if check.err != nil {
		return nil, check.err
	}
	if opts.Chat {
		info.Session = body.Chat
	}
	if opts.Broadcast {
		info.Broadcast = body.True
	}
	return c.invite(ctx, c.newRequest(sip.INVITE, target), CallInfo{Group: string(info.RequestURI), Broadcast: opts.Broadcast}, opts, info)
}

// CallUser makes a private call (TS 24.379 §11.1.1.2). Ending ctx while it rings cancels it.
func (c *Client) CallUser(ctx context.Context, user string, opts CallOptions) (*Call, error) {
	called, err := mc.Parse[mc.UserID](user)
	if err != nil {
		return nil, err
	}
	req, mode := c.newRequest(sip.INVITE, c.psi), cmp.Or(opts.AnswerMode, Automatic)
	switch mode {
	case Automatic:
		req.AppendHeader(sip.NewHeader("Answer-Mode", "Auto"))
	case Manual:
		req.AppendHeader(sip.NewHeader("Answer-Mode", "Manual"))
	case Forced:
		req.AppendHeader(sip.NewHeader("Priv-Answer-Mode", "Auto"))
	default:
		return nil, fmt.Errorf("the answer mode is %q, not automatic, manual or forced", mode)
	}
	return c.invite(ctx, req, CallInfo{Called: string(called), AnswerMode: mode}, opts, body.Info{Session: body.Private}, body.ResourceList(called))
}

func (c *Client) invite(ctx context.Context, req *sip.Request, about CallInfo, opts CallOptions, info body.Info, parts ...body.Part) (*Call, error) {
	var check idChecker
	media := *cmp.Or(opts.Media, &c.cfg.Media)
	info.Client, info.Alias = c.clientID(), optionalID[mc.AliasID](&check, opts.Alias)
	if err := cmp.Or(check.err, media.check()); err != nil {
		return nil, err
	}
	if opts.Urgency != Normal {
		opts.Urgency.indicate(&info, body.True)
		req.AppendHeader(opts.Urgency.resourcePriority())
	}
	if opts.Alert {
		if opts.Urgency != Emergency {
			return nil, errors.New("only an emergency call can raise an alert")
		}
		info.Alert, parts = body.True, append(parts, c.locationReport(body.LocationReport{Emergency: true}))
	}
	about.Type, about.Caller, about.Alias, about.Urgency = CallType(info.Session), c.cfg.User, string(info.Alias), opts.Urgency
	call, err := c.newCall(about, media)
	if err != nil {
		return nil, err
	}
	call.session.local.Formats, call.session.wantsFloor = media.formats(), !opts.NoFloorControl
	req.AppendHeader(allowHeader())
	req.AppendHeader(sip.NewHeader("Recv-Info", body.PackageInfo))
	body.Set(req, append([]body.Part{body.SDP(call.offer(call.ports, opts.ImplicitRequest)), info.Part()}, parts...)...)
	if err := call.place(ctx, req, opts.ImplicitRequest); err != nil {
		return nil, err
	}
	return call, nil
}

func (c *Call) place(ctx context.Context, req *sip.Request, implicitRequest bool) error {
	client, options, about := c.client, c.dialogOptions(), c.info
	options.OnProvisional = func(res *sip.Response) {
		if res.StatusCode == sip.StatusRinging {
			client.events.add(Ringing{Info: about})
		}
	}
	dialog, res, err := client.endpoint.Invite(ctx, *client.flow.Load(), req, options)
	if err := outcome(res, err); err != nil {
		c.abandon()
		return err
	}
	answer, info, err := readSession(res)
	c.mu.Lock()
	if err == nil {
		err = c.session.takeAnswer(answer)
	}
	c.info.Session, c.info.Warning, c.info.Urgency = sessionIdentity(res.Contact()), warningOf(res), c.info.Urgency.after(info)
	if info.CallingGroup != "" { // the group that was called is part of a temporary group
		c.info.Group = string(info.CallingGroup)
	}
	c.mu.Unlock()
	if err != nil {
		dialog.HangUp()
		c.abandon()
		return fmt.Errorf("the server's answer: %w", err)
	}
	return c.start(dialog, func() {
		if implicitRequest {
			c.floor.expect(c.floorRequest())
			c.settleImplicitRequest(time.Now(), answer)
		}
	})
}

// readSession returns the SDP and the mcptt-info of an offer or answer.
func readSession(message sip.Message) (*sdp.Description, body.Info, error) {
	parts, info, err := readBody(message)
	if err != nil {
		return nil, info, err
	}
	description, err := sdp.Parse(parts.Get(body.TypeSDP))
	return description, info, err
}

func sessionIdentity(contact *sip.ContactHeader) string {
	if contact == nil {
		return ""
	}
	return contact.Address.String()
}
