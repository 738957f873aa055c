package sipx

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
)

// session is a dialog's RFC 4028 timer. The dialog's lock guards it.
type session struct {
	interval   time.Duration // zero when no timer runs
	refresher  bool          // refreshing falls to us
	peerUpdate bool          // the peer allows UPDATE
	expiry     *time.Timer
	refresh    *time.Timer
}

func (s *session) stop() {
	for _, timer := range []*time.Timer{s.expiry, s.refresh} {
		if timer != nil {
			timer.Stop()
		}
	}
	s.expiry, s.refresh = nil, nil
}

func refreshesSession(method sip.RequestMethod) bool {
	return method == sip.INVITE || method == sip.UPDATE
}

func supportsTimer(msg sip.Message) bool {
	return Has(msg, "Supported", "timer") || Has(msg, "Require", "timer")
}

func sessionExpires(msg sip.Message) (interval time.Duration, refresher string) {
	return deltaSeconds(msg, "Session-Expires")
}

func minSE(msg sip.Message) time.Duration {
	interval, _ := deltaSeconds(msg, "Min-SE")
	return interval
}

// deltaSeconds reads zero from a header that is absent or malformed.
func deltaSeconds(msg sip.Message, name string) (interval time.Duration, refresher string) {
	value := Header(msg, name)
	if value == "" {
		return 0, ""
	}
	digits, params := Params(value)
	n, _ := strconv.ParseUint(digits, 10, 31)
	return time.Duration(n) * time.Second, strings.ToLower(params["refresher"])
}

func seconds(d time.Duration) string { return strconv.FormatInt(int64(d/time.Second), 10) }

// askForSession adds the headers of RFC 4028 7.1 and 7.4 to our request.
func (d *Dialog) askForSession(req *sip.Request) {
	if !d.call || !refreshesSession(req.Method) {
		return
	}
	switch s := d.session; {
	case Header(req, "Session-Expires") != "":
	case s.interval > 0 && s.refresher:
		setHeader(req, "Session-Expires", seconds(s.interval)+";refresher=uac")
	case s.interval > 0:
		setHeader(req, "Session-Expires", seconds(s.interval)+";refresher=uas")
	case d.opts.SessionExpires > 0:
		setHeader(req, "Session-Expires", seconds(d.opts.SessionExpires))
	default:
		return
	}
	if !supportsTimer(req) {
		req.AppendHeader(sip.NewHeader("Supported", "timer"))
	}
}

// lengthenSession answers a 422 (RFC 4028 7.3). It returns nil if the peer names no longer interval.
func lengthenSession(req *sip.Request, res *sip.Response) *sip.Request {
	asked, refresher := sessionExpires(req)
	if minSE(res) <= asked {
		return nil
	}
	next, least := successor(req), seconds(minSE(res))
	setHeader(next, "Min-SE", least)
	if refresher != "" {
		least += ";refresher=" + refresher
	}
	setHeader(next, "Session-Expires", least)
	return next
}

// sessionAnswered starts the timer from the 2xx to our request (RFC 4028 7.2).
func (d *Dialog) sessionAnswered(req *sip.Request, res *sip.Response) {
	interval, refresher := sessionExpires(res)
	if interval == 0 { // the peer keeps no timer, and refreshing still shows that it lives
		interval, _ = sessionExpires(req)
	}
	d.startSession(res, interval, refresher != "uas")
}

// grantSession adds the headers of RFC 4028 9 to our 2xx.
func (d *Dialog) grantSession(r *Request, res *sip.Response) {
	interval, refresher := sessionExpires(res)
	asked, wish := sessionExpires(r)
	if interval == 0 {
		if interval = asked; interval == 0 && d.opts.SessionExpires > 0 {
			interval = max(d.opts.SessionExpires, minSE(r))
		}
	}
	switch {
	case interval == 0:
		return
	case !supportsTimer(r):
		refresher = "uas"
	case wish == "uac" || wish == "uas":
		refresher = wish
	case refresher == "":
		refresher = "uac"
	}
	setHeader(res, "Session-Expires", seconds(interval)+";refresher="+refresher)
	if supportsTimer(r) && !Has(res, "Require", "timer") {
		res.AppendHeader(sip.NewHeader("Require", "timer"))
	}
}

func (d *Dialog) sessionGranted(r *Request, res *sip.Response) {
	interval, refresher := sessionExpires(res)
	d.startSession(r, interval, refresher == "uas")
}

// startSession follows RFC 4028 10. peer is the peer's message in the exchange.
func (d *Dialog) startSession(peer sip.Message, interval time.Duration, refresher bool) {
	s := &d.session
	s.stop()
	if interval > 0 { // a peer cannot make us refresh faster than our minimum
		interval = max(interval, d.e.cfg.MinSessionExpires)
	}
	s.interval, s.refresher = interval, refresher
	s.peerUpdate = s.peerUpdate || Has(peer, "Allow", string(sip.UPDATE))
	if interval == 0 || d.ended {
		return
	}
	life := interval
	if refresher {
		s.refresh = time.AfterFunc(interval/2, func() { d.e.spawn(d.refreshSession) })
	} else {
		life -= min(32*time.Second, interval/3)
	}
	s.expiry = time.AfterFunc(life, func() { d.hangUp(ErrSessionExpired) })
}

func (d *Dialog) refreshSession() {
	d.mu.Lock()
	s := d.session
	d.mu.Unlock()
	req := d.NewRequest(sip.UPDATE)
	if !s.peerUpdate && d.opts.Offer != nil {
		req = d.NewRequest(sip.INVITE)
		SetBody(req, "application/sdp", d.opts.Offer())
	}
	res, err := d.Do(context.Background(), req)

	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case d.session.refresh != s.refresh || s.refresh == nil: // refreshed, or ended
	case err == nil && (res.StatusCode == sip.StatusMethodNotAllowed || res.StatusCode == sip.StatusNotImplemented):
		d.startSession(res, s.interval, true) // the peer cannot be refreshed, but it holds the call
	default:
		s.refresh.Reset(s.interval / 8)
	}
}
