package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
)

// ignoreTime outlasts any peer's wait for an answer (RFC 3261 timer C).
const ignoreTime = 4 * time.Minute

func allowHeader() sip.Header {
	return sip.NewHeader("Allow", "INVITE, ACK, CANCEL, BYE, UPDATE, INFO, MESSAGE, NOTIFY, OPTIONS")
}

// handle answers a request outside a dialog.
func (c *Client) handle(r *sipx.Request) {
	switch {
	case !c.isServer(r.Flow.Remote.Addr()):
		reply(r, sip.StatusForbidden)
	case r.Method == sip.INVITE:
		c.handleInvite(r)
	case r.Method == sip.MESSAGE:
		if err := c.handleMessage(r); err != nil {
			c.refuse(r, sip.StatusBadRequest, err)
		}
	case r.Method == sip.OPTIONS:
		reply(r, sip.StatusOK, allowHeader())
	default:
		reply(r, sip.StatusMethodNotAllowed, allowHeader())
	}
}

func (c *Client) handleMessage(r *sipx.Request) error {
	parts, info, err := readBody(r)
	switch {
	case err != nil:
		return err
	case parts.Has(body.TypeRegroup):
		return c.handleRegroup(r, parts.Get(body.TypeRegroup))
	case parts.Has(body.TypeAffiliationCommand):
		return c.handleCommand(r, info, parts.Get(body.TypeAffiliationCommand))
	case isEmergencyNotice(info):
		c.handleEmergency(r, info, parts)
	case parts.Has(body.TypeLocation):
		return c.handleLocation(r, parts.Get(body.TypeLocation))
	default:
		c.refuse(r, sip.StatusUnsupportedMediaType, errors.New("it has no body that this client knows"))
	}
	return nil
}

// readBody returns a message's parts and its mcptt-info, which is empty if absent.
func readBody(message sip.Message) (body.Parts, body.Info, error) {
	parts, err := body.Of(message)
	if err != nil || !parts.Has(body.TypeInfo) {
		return parts, body.Info{}, err
	}
	info, err := body.ParseInfo(parts.Get(body.TypeInfo))
	return parts, info, err
}

// reply fails only when the peer has cancelled or gone, which leaves nothing to do.
func reply(r *sipx.Request, status int, headers ...sip.Header) { _ = r.Reply(status, headers...) }

// refuse answers a request that the client cannot follow, and tells its owner why.
func (c *Client) refuse(r *sipx.Request, status int, cause error) {
	c.fault(fmt.Errorf("%s from the server: %w", r.Method, cause))
	reply(r, status, body.Warning{Text: cause.Error()}.Header(c.identity.Host))
}

func ask[T any](r *sipx.Request, hook func(context.Context, T) Reply, question T) Reply {
	if hook == nil {
		return Accept
	}
	return hook(r.Context(), question)
}

// turnDown carries out a decision other than Accept.
func (c *Client) turnDown(r *sipx.Request, decision Reply) {
	switch {
	case decision == Ignore:
		select {
		case <-r.Context().Done():
		case <-time.After(ignoreTime):
		}
	case decision == Busy:
		reply(r, sip.StatusBusyHere)
	case r.Method == sip.INVITE:
		reply(r, sip.StatusTemporarilyUnavailable, body.Warning{Code: 110, Text: "user declined the call invitation"}.Header(c.identity.Host))
	default:
		reply(r, sip.StatusTemporarilyUnavailable)
	}
}
