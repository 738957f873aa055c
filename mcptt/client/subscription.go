package client

import (
	"context"
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
)

// subscription is an RFC 6665 subscription that can be begun again when the server has lost it.
type subscription struct {
	client   *Client
	event    string
	accept   body.Type
	request  func() *sip.Request
	notified func(body.Parts) error

	turn    turn // guards the rest
	dialog  *sipx.Dialog
	refresh func() bool // stops the timer
}

// ensure subscribes unless a subscription stands.
func (s *subscription) ensure(ctx context.Context) error {
	if err := s.turn.take(ctx); err != nil {
		return err
	}
	defer s.turn.done()
	if s.dialog != nil && s.dialog.Err() == nil {
		return nil
	}
	return s.subscribe(ctx)
}

// restore refreshes or replaces a subscription that was begun. Either draws a NOTIFY.
func (s *subscription) restore(ctx context.Context) error {
	if err := s.turn.take(ctx); err != nil {
		return err
	}
	defer s.turn.done()
	if s.dialog == nil {
		return nil
	}
	s.dialog.SetFlow(*s.client.flow.Load())
	res, err := s.dialog.Do(ctx, s.dialog.NewRequest(sip.SUBSCRIBE, s.headers(body.Forever)...))
	if outcome(res, err) == nil {
		s.schedule(res)
		return nil
	}
	s.dialog.End()
	return s.subscribe(ctx)
}

// stop unsubscribes. The server's answer does not matter.
func (s *subscription) stop(ctx context.Context) {
	if s.turn.take(ctx) != nil {
		return
	}
	defer s.turn.done()
	if s.dialog != nil {
		_, _ = s.dialog.Do(ctx, s.dialog.NewRequest(sip.SUBSCRIBE, s.headers(0)...))
		s.dialog.End()
		s.dialog = nil
	}
}

func (s *subscription) headers(expires uint32) []sip.Header {
	return []sip.Header{sip.NewHeader("Event", s.event), sip.NewHeader("Accept", string(s.accept)), expiresHeader(expires)}
}

func (s *subscription) subscribe(ctx context.Context) error {
	req := s.request()
	for _, header := range s.headers(body.Forever) {
		req.AppendHeader(header)
	}
	dialog, res, err := s.client.endpoint.Subscribe(ctx, *s.client.flow.Load(), req, sipx.DialogOptions{Handler: s.handle})
	if err := outcome(res, err); err != nil {
		return err
	}
	s.dialog = dialog
	s.schedule(res)
	return nil
}

// schedule plans a refresh, if the server granted less time than was asked for.
func (s *subscription) schedule(res *sip.Response) {
	if s.refresh != nil {
		s.refresh()
	}
	granted := parseSeconds(sipx.Header(res, "Expires"))
	if granted == 0 || granted == time.Duration(body.Forever)*time.Second {
		return
	}
	c, dialog := s.client, s.dialog
	s.refresh = time.AfterFunc(granted/2, func() {
		if dialog.Err() == nil {
			c.spawn(func() { c.fault(s.restore(c.ctx)) })
		}
	}).Stop
}

func (s *subscription) handle(r *sipx.Request) {
	if r.Method != sip.NOTIFY {
		reply(r, sip.StatusMethodNotAllowed)
		return
	}
	parts, err := body.Of(r)
	if err == nil && parts.Has(s.accept) {
		err = s.notified(parts)
	}
	if err != nil {
		s.client.refuse(r, sip.StatusBadRequest, fmt.Errorf("%s event: %w", s.event, err))
		return
	}
	reply(r, sip.StatusOK)
	if state, _ := sipx.Params(sipx.Header(r, "Subscription-State")); state == "terminated" {
		r.Dialog.End()
	}
}
