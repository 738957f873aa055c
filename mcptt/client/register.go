package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/backoff"
	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
)

// patience bounds a request that the client makes of its own accord.
const patience = 10 * time.Second

// registration is the client's binding and service settings (TS 24.379 §7.2).
type registration struct {
	lost    chan error // the flow has failed
	refresh *time.Timer

	turn       turn // guards the rest
	wanted     bool
	callID     *sip.CallIDHeader
	cseq       uint32
	answerMode AnswerMode
	settings   publication
}

func (r *registration) init(c *Client) {
	r.lost, r.turn, r.answerMode = make(chan error, 1), newTurn(), c.cfg.AnswerMode
	r.refresh = time.NewTimer(c.cfg.Expires)
	r.refresh.Stop()
}

func (r *registration) lose(cause error) {
	select {
	case r.lost <- cause:
	default:
	}
}

// Register registers and authorises the client, and renews its subscriptions.
// From then on it stays registered by itself, through lost connections too. It
// does not publish its affiliations again: the server is to keep those.
func (c *Client) Register(ctx context.Context) error {
	if err := c.registration.turn.take(ctx); err != nil {
		return err
	}
	defer c.registration.turn.done()
	return c.logOn(ctx)
}

func (c *Client) logOn(ctx context.Context) error {
	r := &c.registration
	if err := c.resolve(ctx); err != nil {
		return err
	}
	err := c.register(ctx, c.cfg.Expires)
	publishFirst := c.awaitsToken(err)
	if err != nil && !publishFirst {
		return err
	}
	if r.answerMode != "" {
		if err := c.publishSettings(ctx, r.answerMode, body.Forever); err != nil {
			return err
		}
	}
	if publishFirst {
		if err := c.register(ctx, c.cfg.Expires); err != nil {
			return err
		}
	}
	r.wanted = true
	c.fault(errors.Join(c.affiliations.watch.restore(ctx), c.aliases.watch.restore(ctx), c.documents.restore(ctx)))
	c.events.add(Registered{})
	return nil
}

// awaitsToken reports whether a REGISTER was challenged for want of the token
// that goes in PUBLISH. With no IMS core to vouch for the client, that must come first.
func (c *Client) awaitsToken(err error) bool {
	refusal, refused := errors.AsType[*Refusal](err)
	return refused && refusal.Status == sip.StatusUnauthorized && c.cfg.TokenInPublish
}

// LogOff hangs up, and ends the subscriptions, the service settings and the registration.
func (c *Client) LogOff(ctx context.Context) error {
	r := &c.registration
	if err := r.turn.take(ctx); err != nil {
		return err
	}
	defer r.turn.done()
	r.wanted = false
	for _, call := range c.Calls() {
		c.fault(call.HangUp(ctx))
	}
	c.affiliations.watch.stop(ctx)
	c.aliases.watch.stop(ctx)
	c.documents.watch.stop(ctx)
	// Removing the settings also logs the user off (§7.3.5), after which a
	// REGISTER with only a token may be refused.
	if r.settings.etag != "" && c.publishSettings(ctx, r.answerMode, 0) == nil {
		if err := c.register(ctx, 0); !c.awaitsToken(err) {
			c.fault(err)
		}
		return nil
	}
	return c.register(ctx, 0)
}

// SetAnswerMode tells the server how the user wants calls to start.
func (c *Client) SetAnswerMode(ctx context.Context, mode AnswerMode) error {
	r := &c.registration
	if err := mode.checkSetting(); err != nil {
		return err
	}
	if err := r.turn.take(ctx); err != nil {
		return err
	}
	defer r.turn.done()
	if err := c.publishSettings(ctx, mode, body.Forever); err != nil {
		return err
	}
	r.answerMode = mode
	return nil
}

func (c *Client) publishSettings(ctx context.Context, mode AnswerMode, expires uint32) (err error) {
	info := body.Info{RequestURI: body.URI(c.cfg.User), Client: c.clientID()}
	if c.cfg.TokenInPublish {
		if info.AccessToken, err = c.token(ctx); err != nil {
			return err
		}
	}
	settings := body.Settings{Client: c.clientID(), AnswerMode: body.AnswerMode(mode)}
	return c.registration.settings.publish(ctx, c, body.EventSettings, expires, info.Part(), settings.Part())
}

// register sends one REGISTER, and sets the time of the next.
func (c *Client) register(ctx context.Context, expires time.Duration) (err error) {
	r, contact := &c.registration, c.contact()
	req := sipx.NewRequest(sip.REGISTER, sip.Uri{Scheme: "sip", Host: c.identity.Host}, c.identity, c.identity,
		contact, expiresHeader(uint32(expires/time.Second)), sip.NewHeader("Supported", "path"))
	c.route(req)
	r.callID = cmp.Or(r.callID, req.CallID()) // the same for all (RFC 3261 §10.2)
	*req.CallID() = *r.callID
	req.CSeq().SeqNo = r.cseq + 1
	info := body.Info{Client: c.clientID()}
	if !c.cfg.TokenInPublish {
		if info.AccessToken, err = c.token(ctx); err != nil {
			return err
		}
	}
	body.Set(req, info.Part())

	res, err := c.do(ctx, req)
	if err != nil {
		r.cseq += 10 // past any that answered a challenge
		return err
	}
	r.cseq = res.CSeq().SeqNo
	if least := parseSeconds(sipx.Header(res, "Min-Expires")); res.StatusCode == sip.StatusIntervalToBrief && expires > 0 && least > expires {
		return c.register(ctx, least)
	}
	if err := outcome(res, nil); err != nil || expires == 0 {
		return err
	}
	r.refresh.Reset(cmp.Or(grantedTo(contact, res), parseSeconds(sipx.Header(res, "Expires")), expires) / 2)
	return nil
}

// grantedTo finds our binding's lifetime among those of the user's other clients.
func grantedTo(ours *sip.ContactHeader, res *sip.Response) time.Duration {
	for _, header := range res.GetHeaders("Contact") {
		if contact, ok := header.(*sip.ContactHeader); ok && contact.Address.HostPort() == ours.Address.HostPort() {
			expires, _ := contact.Params.Get("expires")
			return parseSeconds(expires)
		}
	}
	return 0
}

// maintain keeps the client registered for as long as it wants to be.
func (c *Client) maintain() {
	r := &c.registration
	var keepAlive <-chan time.Time
	if c.cfg.KeepAlive > 0 {
		keepAlive = time.Tick(c.cfg.KeepAlive)
	}
	for {
		var err error
		select {
		case <-c.ctx.Done():
			return
		case cause := <-r.lost:
			err = c.whileRegistered(func(context.Context) error { return cause })
		case <-r.refresh.C:
			err = c.whileRegistered(func(ctx context.Context) error { return c.register(ctx, c.cfg.Expires) })
		case <-keepAlive:
			err = c.whileRegistered(c.ping)
		}
		if err != nil && c.ctx.Err() == nil {
			c.events.add(Disconnected{Err: err})
			c.reconnect()
		}
	}
}

func (c *Client) reconnect() {
	retry := backoff.Backoff{Min: 100 * time.Millisecond, Max: 5 * time.Second}
	for retry.Wait(c.ctx) {
		select {
		case <-c.registration.lost: //nolint:errcheck // this attempt covers it
		default:
		}
		err := c.whileRegistered(c.logOn)
		if err == nil {
			return
		}
		if _, refused := errors.AsType[*Refusal](err); refused {
			c.fault(fmt.Errorf("registering again: %w", err))
		}
	}
}

// whileRegistered runs step in its turn, unless the client has logged off.
func (c *Client) whileRegistered(step func(context.Context) error) error {
	r := &c.registration
	if err := r.turn.take(c.ctx); err != nil {
		return err
	}
	defer r.turn.done()
	if !r.wanted {
		return nil
	}
	ctx, cancel := context.WithTimeout(c.ctx, patience)
	defer cancel()
	return step(ctx)
}

// ping holds a NAT open. Unlike a blank line it draws an answer on every
// transport, and any answer will do.
func (c *Client) ping(ctx context.Context) error {
	req := sipx.NewRequest(sip.OPTIONS, c.psi, c.identity, c.psi)
	c.route(req)
	_, err := c.do(ctx, req)
	return err
}

// fault reports an error that has no caller to go to.
func (c *Client) fault(err error) {
	if err != nil && c.ctx.Err() == nil {
		c.events.add(Fault{Err: err})
	}
}
