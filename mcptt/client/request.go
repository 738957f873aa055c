package client

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Refusal is a final response other than success.
type Refusal struct {
	Status  int    // the SIP or HTTP status code
	Reason  string // its phrase
	Warning Warning
}

// Warning is the server's explanation of a response (TS 24.379 §4.4).
type Warning struct {
	Code int // 0 if there is none
	Text string
}

func (r *Refusal) Error() string {
	text := fmt.Sprintf("refused with %d %s", r.Status, r.Reason)
	switch {
	case r.Warning.Code != 0:
		text += fmt.Sprintf(": %d %s", r.Warning.Code, r.Warning.Text)
	case r.Warning.Text != "":
		text += ": " + r.Warning.Text
	}
	return text
}

func warningOf(res *sip.Response) Warning {
	warning, _ := body.WarningOf(res)
	return Warning(warning)
}

// outcome turns an unsuccessful response into an error.
func outcome(res *sip.Response, err error) error {
	if err == nil && !res.IsSuccess() {
		return &Refusal{Status: res.StatusCode, Reason: res.Reason, Warning: warningOf(res)}
	}
	return err
}

// newRequest builds a request for the MCPTT service, outside a dialog.
func (c *Client) newRequest(method sip.RequestMethod, target sip.Uri, parts ...body.Part) *sip.Request {
	req := sipx.NewRequest(method, target, c.identity, target, sip.NewHeader("P-Preferred-Service", body.ICSI))
	c.route(req)
	body.AddAcceptContact(req)
	if method == sip.INVITE || method == sip.SUBSCRIBE {
		req.AppendHeader(c.contact())
	}
	body.Set(req, parts...)
	return req
}

func (c *Client) route(req *sip.Request) {
	if c.cfg.Proxy {
		flow := c.flow.Load()
		req.AppendHeader(&sip.RouteHeader{Address: sip.Uri{
			Scheme: "sip", Host: flow.Remote.Addr().String(), Port: int(flow.Remote.Port()),
			UriParams: sip.HeaderParams{{K: "transport", V: string(flow.Transport)}, {K: "lr"}},
		}})
	}
}

func (c *Client) contact() *sip.ContactHeader {
	contact := c.endpoint.Contact(*c.flow.Load(), c.identity.User)
	body.AddFeatureTags(contact)
	return contact
}

func (c *Client) do(ctx context.Context, req *sip.Request) (*sip.Response, error) {
	return c.endpoint.Do(ctx, *c.flow.Load(), req)
}

// message sends a MESSAGE to the participating function.
func (c *Client) message(ctx context.Context, info body.Info, parts ...body.Part) error {
	info.Client = c.clientID()
	return outcome(c.do(ctx, c.newRequest(sip.MESSAGE, c.psi, append([]body.Part{info.Part()}, parts...)...)))
}

// publication is the state that one event package holds at the server (RFC 3903).
type publication struct{ etag string }

// publish replaces the state, or with expires 0 removes it. Calls must take turns.
func (p *publication) publish(ctx context.Context, c *Client, event string, expires uint32, parts ...body.Part) error {
	req := c.newRequest(sip.PUBLISH, c.psi, parts...)
	req.AppendHeader(sip.NewHeader("Event", event))
	req.AppendHeader(expiresHeader(expires))
	if p.etag != "" {
		req.AppendHeader(sip.NewHeader("SIP-If-Match", p.etag))
	}
	res, err := c.do(ctx, req)
	const conditionalRequestFailed = 412
	if err == nil && res.StatusCode == conditionalRequestFailed && p.etag != "" { // the server has forgotten it
		p.etag = ""
		return p.publish(ctx, c, event, expires, parts...)
	}
	if err := outcome(res, err); err != nil {
		return err
	}
	if p.etag = sipx.Header(res, "SIP-ETag"); expires == 0 {
		p.etag = ""
	}
	return nil
}

func expiresHeader(seconds uint32) sip.Header {
	return sip.NewHeader("Expires", strconv.FormatUint(uint64(seconds), 10))
}

// parseSeconds returns zero for what is not a number of seconds.
func parseSeconds(text string) time.Duration {
	seconds, _ := strconv.ParseUint(strings.TrimSpace(text), 10, 32)
	return time.Duration(seconds) * time.Second
}

func parseURI(what, text string) (sip.Uri, error) {
	var uri sip.Uri
	if err := sip.ParseUri(text, &uri); err != nil || uri.Host == "" || !strings.HasPrefix(uri.Scheme, "sip") {
		return uri, fmt.Errorf("the %s %q is not a SIP URI", what, text)
	}
	return uri, nil
}

// idChecker turns the caller's strings into IDs, and keeps the first fault.
type idChecker struct{ err error }

func id[ID ~string](check *idChecker, text string) ID {
	parsed, err := mc.Parse[ID](text)
	check.err = cmp.Or(check.err, err)
	return parsed
}

func optionalID[ID ~string](check *idChecker, text string) ID {
	if text == "" {
		return ""
	}
	return id[ID](check, text)
}

func ids[ID ~string](check *idChecker, texts []string) (parsed []ID) {
	for _, text := range texts {
		parsed = append(parsed, id[ID](check, text))
	}
	return parsed
}

func plain[ID ~string](ids []ID) (texts []string) {
	for _, id := range ids {
		texts = append(texts, string(id))
	}
	return texts
}
