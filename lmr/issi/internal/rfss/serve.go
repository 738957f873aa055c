package rfss

import (
	"errors"
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/internal/p25sip"
)

// collisionWindow is how long after our INVITE was answered the peer's may still be one that crossed it.
const collisionWindow = 2 * time.Second

var errReplaced = errors.New("the peer set the call up anew")

// serve answers the peer's requests outside calls. A response that fails to go is asked for again.
func (r *RFSS) serve(req *sipx.Request) {
	if sender, err := p25sip.ParseHost(req.Via().Host); err != nil || sender != r.cfg.Peer {
		r.drops.Add(drops.WrongSource, fmt.Errorf("a request names the RFSS %q, not %s", req.Via().Host, r.cfg.Peer.Host()))
		r.refuse(req, p25sip.UnknownRFSS)
		return
	}
	r.heard()
	switch req.Method {
	case sip.OPTIONS:
		_ = req.Reply(sip.StatusOK, allow(), accept())
	case sip.REGISTER:
		r.refuse(req, r.serveRegister(req))
	case sip.INVITE:
		r.refuse(req, r.serveInvite(req))
	default:
		_ = req.Reply(sip.StatusMethodNotAllowed, allow())
	}
}

// refuse answers with err, unless that is nil.
func (r *RFSS) refuse(req *sipx.Request, err error) {
	var refusal p25sip.Refusal
	switch {
	case err == nil:
		return
	case errors.Is(err, errStopped):
		_ = req.Reply(sip.StatusServiceUnavailable)
		return
	case !errors.As(err, &refusal):
		r.drops.Add(drops.Malformed, err)
		refusal = p25sip.BadRequest(err)
	case refusal == p25sip.NoFullRate:
		r.drops.Add(causeVocoder, err)
	}
	r.log.Debug().Str("method", string(req.Method)).Str("to", req.To().Address.User).Err(err).Msg("refused")
	res := req.Response(refusal.Status, sip.NewHeader("Warning", refusal.Header(r.cfg.Local)), allow())
	res.Reason = refusal.Phrase
	_ = req.Respond(res)
}

// addressed finds the group that a request is for. r.mu is held.
func (r *RFSS) addressed(req *sipx.Request) (*group, error) {
	id, isGroup := p25sip.ParseGroup(req.To().Address)
	switch g := r.groups[id.ID]; {
	case r.run == nil:
		return nil, errStopped
	case !isGroup:
		return nil, p25sip.NotSupported
	case g == nil || g.id != id:
		return nil, p25sip.UnknownGroup
	default:
		return g, nil
	}
}

// serveRegister takes a registration, a deregistration, or a query, which has no Contact.
func (r *RFSS) serveRegister(req *sipx.Request) error {
	granted := expires(req)
	g, err := r.registerPeer(req, granted)
	if err != nil {
		return err
	}
	res := req.Response(sip.StatusOK, expiresHeader(granted), allow())
	if granted > 0 {
		res.AppendHeader(r.contact(g))
		if g.home {
			sipx.SetBody(res, p25sip.ParamsType, []byte(p25sip.Profile(r.cfg.Priority)))
		}
	}
	_ = req.Respond(res)
	return nil
}

func (r *RFSS) registerPeer(req *sipx.Request, granted time.Duration) (*group, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	g, err := r.addressed(req)
	switch isQuery := req.Contact() == nil; {
	case err != nil:
		return nil, err
	case isQuery && !g.home && p25sip.ForcesRegister(sipx.Header(req, "Content-Type"), req.Body()):
		r.reregister(g)
		g.probe()
	case isQuery:
	case !g.home:
		return nil, p25sip.UnknownGroup // each end takes the other for its home
	default:
		g.expires = time.Now().Add(granted)
		r.setRegistered(g, granted > 0)
		g.probe()
		signal(r.wake)
	}
	return g, nil
}

func (r *RFSS) serveInvite(req *sipx.Request) error {
	priority, err := p25sip.ParsePriority(sipx.Header(req, "Priority"))
	if err != nil {
		return err
	}
	offer, err := parseCall(req)
	if err != nil {
		return err
	}
	c, err := r.admit(req, priority, offer)
	if err != nil {
		return err
	}
	dialog, err := req.Accept(c.answer(req), c.dialogOptions())
	if err != nil {
		c.stop(err)
	}
	go c.serve(dialog)
	return nil
}

// admit makes the peer's call the group's own, if it may be.
func (r *RFSS) admit(req *sipx.Request, theirs p25sip.Priority, offer p25sip.Call) (*call, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	g, err := r.addressed(req)
	switch {
	case err != nil:
		return nil, err
	case g.home && !g.registered:
		return nil, p25sip.NotRegistered
	case g.outranks(theirs):
		return nil, p25sip.CollidingCall
	}
	c, err := r.newCall(r.run, g, theirs, false)
	if err != nil {
		r.log.Error().Err(err).Msg("cannot answer a group call")
		return nil, p25sip.NoRTPResource
	}
	c.confirmed = offer.Confirmed
	c.amend(func(t *terms) { t.peer = offer })
	g.release(errReplaced)
	c.install()
	return c, nil
}

// outranks reports whether an INVITE of the peer's has crossed one of ours, and loses to it.
func (g *group) outranks(theirs p25sip.Priority) bool {
	var ours p25sip.Priority
	switch c := g.current(); {
	case g.dial != nil:
		ours = g.dial.priority
	case c != nil && c.ours && time.Since(c.began) < collisionWindow:
		ours = c.priority
	default:
		return false
	}
	if g.home {
		return p25sip.HomeWins(ours, theirs)
	}
	return !p25sip.HomeWins(theirs, ours)
}
