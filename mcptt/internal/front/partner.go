package front

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/core"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Peering is how a partner is reached and recognised.
type Peering struct {
	Domain mc.Domain
	// Address is udp://, tcp:// or tls:// and a host and port. Requests from that host's
	// IP address count as the partner's, except with tls://, where only its certificate does.
	Address string
	PSIs    PSIs
	// TLS is for dialling it. Its certificate must be for ServerName, or else for Domain.
	TLS *tls.Config
	// Sources are further networks from which its requests count.
	Sources []netip.Prefix
	// Media are the networks, besides those, to which its media may be sent.
	Media []netip.Prefix
	// ProbeInterval is how often it is sent OPTIONS: 5 s if zero.
	ProbeInterval time.Duration
}

type partner struct {
	Peering
	psis    map[core.Role]sip.Uri
	address sipx.Address
	flow    atomic.Pointer[sipx.Flow] // as last resolved
	down    atomic.Bool
	pokes   chan struct{}
	stop    context.CancelFunc
	*dialogs
}

// dialogs are the calls with one partner. They outlive a change to its peering.
type dialogs struct {
	mu       sync.Mutex
	sessions []*session // oldest first
}

// SetPartners replaces the set of partners, and leaves alone those that have
// not changed. It calls accepted once all are valid, before any is probed.
func (f *Front) SetPartners(peerings []Peering, accepted func()) error {
	next := map[mc.Domain]*partner{}
	for _, peering := range peerings {
		calls := &dialogs{}
		if old := f.partner(peering.Domain); old != nil && reflect.DeepEqual(old.Peering, peering) {
			next[peering.Domain] = old
			continue
		} else if old != nil {
			calls = old.dialogs
		}
		psis, err := peering.PSIs.parse(peering.Domain)
		address, addressErr := sipx.ParseAddress(peering.Address)
		if err := cmp.Or(err, addressErr); err != nil {
			return err
		}
		next[peering.Domain] = &partner{Peering: peering, psis: psis, address: address, pokes: make(chan struct{}, 1), dialogs: calls}
	}
	f.mu.Lock()
	old := f.partners
	f.partners = next
	f.mu.Unlock()
	accepted()
	for domain, p := range old {
		if next[domain] != p {
			p.stop()
		}
	}
	for domain, p := range next {
		if old[domain] != p {
			var ctx context.Context
			ctx, p.stop = context.WithCancel(f.ctx)
			f.spawn(func() { f.watch(ctx, p) })
		}
	}
	return nil
}

func (f *Front) partner(domain mc.Domain) *partner { return f.allPartners()[domain] }

// allPartners returns a map that is never written again.
func (f *Front) allPartners() map[mc.Domain]*partner {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.partners
}

// sendingPartner returns the partner that a request names as its sender, if it
// really comes from there. With nil and no error, the request claims to be no partner's.
func (f *Front) sendingPartner(r *request) (*partner, error) {
	if home := f.removingHome(r); home != nil {
		return home, nil
	}
	asserted := addresses(r.Request.Request, "P-Asserted-Identity")
	claim := append(asserted, r.From().Address)[0]
	var neighbour *partner
	for _, p := range f.allPartners() {
		switch named, sent := p.isNamedBy(claim), p.isSourceOf(r); {
		case named && sent:
			return p, nil
		case named:
			return nil, mc.Refuse(mc.NotAuthorised, "the request does not come from %s", p.Domain)
		case sent:
			neighbour = p
		}
	}
	if role, call := f.target(r); neighbour != nil && call == "" && (len(asserted) > 0 || role != core.Participating) && !f.fromIMS(r.Flow) {
		return nil, mc.Refuse(mc.ForeignDomain, "%s cannot speak for %s", neighbour.Domain, claim.Host)
	}
	return nil, nil
}

// removingHome returns the partner, if any, that sends our non-controlling function the removal
// of its own regroup. That asserts whoever asked for it, who may be of any system (TS 24.379 §16.2.3.2).
func (f *Front) removingHome(r *request) *partner {
	if role, _ := f.target(r); r.Method != sip.MESSAGE || role == core.Participating || !r.parts.Has(body.TypeRegroup) {
		return nil
	}
	doc, err := body.ParseRegroup(r.parts.Get(body.TypeRegroup))
	if home := f.partner(doc.ID.Domain()); err == nil && doc.Action == body.Remove && home != nil && home.isSourceOf(r) {
		return home
	}
	return nil
}

func (p *partner) isNamedBy(uri sip.Uri) bool {
	for _, psi := range p.psis {
		if address(psi) == address(uri) {
			return true
		}
	}
	return strings.EqualFold(uri.Host, string(p.Domain))
}

func (p *partner) isSourceOf(r *request) bool {
	if cert := r.PeerCertificate; cert != nil && cert.VerifyHostname(p.certificateName()) == nil {
		return true
	}
	return p.address.Transport != sipx.TLS && p.isAt(r.Flow.Remote.Addr())
}

func (p *partner) isAt(ip netip.Addr) bool {
	flow := p.flow.Load()
	ip = ip.Unmap()
	return hostAddress(p.address.Host) == ip || flow != nil && flow.Remote.Addr().Unmap() == ip || within(p.Sources, ip)
}

func within(networks []netip.Prefix, ip netip.Addr) bool {
	return slices.ContainsFunc(networks, func(n netip.Prefix) bool { return n.Contains(ip) })
}

func (p *partner) certificateName() string {
	if p.TLS != nil && p.TLS.ServerName != "" {
		return p.TLS.ServerName
	}
	return string(p.Domain)
}

func (f *Front) dialTLS(flow sipx.Flow) *tls.Config {
	for _, p := range f.allPartners() {
		if p.address.Host == flow.Host && p.address.Port == flow.Remote.Port() {
			config := cmp.Or(p.TLS, &tls.Config{}).Clone()
			config.ServerName = p.certificateName()
			if len(config.Certificates) == 0 && config.GetClientCertificate == nil && f.config.TLS != nil {
				config.Certificates = f.config.TLS.Certificates
			}
			return config
		}
	}
	return nil
}

// partnerFlow uses the address that the watcher last found, so that no call waits for DNS.
func (f *Front) partnerFlow(ctx context.Context, p *partner) (sipx.Flow, error) {
	if flow := p.flow.Load(); flow != nil {
		return *flow, nil
	}
	return f.resolve(ctx, p)
}

func (f *Front) resolve(ctx context.Context, p *partner) (sipx.Flow, error) {
	flow, err := f.ep.Resolve(ctx, p.Address)
	if err == nil {
		p.flow.Store(&flow)
	}
	return flow, err
}

// poke has a partner that we think down, and that has just spoken, probed at once.
func (p *partner) poke() {
	if p.down.Load() {
		select {
		case p.pokes <- struct{}{}:
		default:
		}
	}
}

// watch probes a partner. Two failures in a row count as down, so that one lost packet ends no call.
// At the start, a refused connection is enough.
func (f *Front) watch(ctx context.Context, p *partner) {
	select {
	case <-f.ready:
	case <-ctx.Done():
	}
	interval := cmp.Or(p.ProbeInterval, 5*time.Second)
	for failures, first := 0, true; ctx.Err() == nil; first = false {
		wait := min(interval, time.Second)
		if err := f.probe(ctx, p); err == nil {
			failures, wait = 0, interval
			p.down.Store(false)
			f.core.SetPartnerState(p.Domain, true, "")
			f.probeSessions(ctx, p)
		} else if failures++; (failures >= 2 || first && errors.Is(err, sipx.ErrFlowClosed)) && ctx.Err() == nil {
			p.down.Store(true)
			f.core.SetPartnerState(p.Domain, false, err.Error())
		}
		select {
		case <-time.After(wait):
		case <-p.pokes:
		case <-ctx.Done():
		}
	}
}

func (f *Front) probe(ctx context.Context, p *partner) error {
	ctx, cancel := context.WithTimeout(ctx, f.core.PartnerTimeout)
	defer cancel()
	_, _ = f.resolve(ctx, p) // while DNS is down, the last address stands
	res, err := f.send(ctx, sip.OPTIONS, core.Address{Partner: p.Domain, Role: core.Controlling}, core.Participating, nil)
	switch {
	case res != nil && res.StatusCode != sip.StatusServiceUnavailable && res.StatusCode != sip.StatusRequestTimeout:
		return nil
	case errors.Is(err, context.DeadlineExceeded):
		return errors.New("no answer to OPTIONS")
	default:
		return err
	}
}

// probeSessions finds the calls that a partner has forgotten by restarting
// between two probes. If it knows the oldest, it has not restarted since.
func (f *Front) probeSessions(ctx context.Context, p *partner) {
	for _, s := range p.openSessions() {
		if s.probe(ctx); s.dialog.Err() == nil {
			return
		}
	}
}

func (d *dialogs) openSessions() []*session {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Clone(d.sessions)
}

func (d *dialogs) track(s *session) (untrack func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.sessions = append(d.sessions, s)
	return func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.sessions = slices.DeleteFunc(d.sessions, func(other *session) bool { return other == s })
	}
}
