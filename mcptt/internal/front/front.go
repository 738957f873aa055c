// Package front is the MCPTT server's SIP side (TS 24.379). It works out who
// sent a request, turns it into a question for the core, and words the answer.
// It is also the network through which the core reaches clients and partners.
package front

import (
	"cmp"
	"context"
	"crypto/tls"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/internal/throttle"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/core"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/xcap"
)

// Config is the SIP side's settings.
type Config struct {
	// Listen holds addresses such as udp://127.0.0.1:5060, tcp://[::]:5060 or tls://0.0.0.0:5061.
	Listen []string
	// Advertise replaces our own address in Via and Contact, behind NAT: host or host:port.
	Advertise string
	// TLS serves the tls:// listeners. With ClientCAs it can tell partners by their certificates.
	TLS  *tls.Config
	PSIs PSIs
	// MediaAddress goes into SDP. If unspecified, that is the address by which each peer reaches SIP.
	MediaAddress netip.Addr
	IMS          IMS
	// VerifyToken returns the user that an access token stands for. Nil refuses every token.
	VerifyToken func(ctx context.Context, token string) (mc.UserID, error)
	// LocationInterval, if set, is how often clients are told to report where they are.
	LocationInterval time.Duration
}

// PSIs are the public service identities of a system's three roles.
// Each defaults to sip:ROLE@DOMAIN.
type PSIs struct{ Participating, Controlling, NonControlling string }

// IMS names the core that clients come through.
type IMS struct {
	// Trusted are the addresses whose P-Asserted-Identity and third-party
	// REGISTER count. A zero port is any port.
	Trusted []Source
	// Media are the networks, besides a client's own address, to which its media may be sent.
	Media []netip.Prefix
}

// Source is where requests may come from.
type Source struct {
	Network netip.Prefix
	Port    uint16
}

// Front serves SIP for one core.
type Front struct {
	config  Config
	core    *core.Core
	log     zerolog.Logger
	psis    map[core.Role]sip.Uri
	ep      *sipx.Endpoint
	ready   chan struct{} // closed once ep is set
	auth    *sipx.Authenticator
	guesses throttle.Guesses
	subs    subscriptions
	lanes   lanes

	requests throttle.Rate[mc.UserID]
	dialogs  throttle.Quota[dialogKind]

	documents atomic.Pointer[xcap.Library] // nil unless they are served

	ctx     context.Context
	stop    context.CancelFunc
	unwatch func()
	workers sync.WaitGroup

	mu       sync.Mutex
	closed   bool
	partners map[mc.Domain]*partner
}

// Listen opens the SIP sockets. The core sends nothing until it is started with the result.
func Listen(config Config, c *core.Core, dropped *drops.Counter) (*Front, error) {
	psis, err := config.PSIs.parse(c.Domain)
	if err != nil {
		return nil, err
	}
	f := &Front{
		config: config, core: c, log: c.Log, psis: psis, ready: make(chan struct{}),
		auth: sipx.NewAuthenticator(string(c.Domain)), partners: map[mc.Domain]*partner{},
		requests: throttle.Rate[mc.UserID]{PerSecond: requestRate, Burst: requestBurst},
	}
	if err := f.lanes.open(); err != nil {
		return nil, err
	}
	f.subs = subscriptions{front: f, topics: map[topic]*subscribers{}}
	f.ctx, f.stop = context.WithCancel(context.Background())
	f.ep, err = sipx.Listen(sipx.Config{
		Listen: config.Listen, Advertise: config.Advertise, TLS: config.TLS, DialTLS: f.dialTLS,
		Handler: f.handle, Admit: f.lanes.admit, MaxMessageSize: body.MaxSize, Log: c.Log, Drops: dropped,
		Supported: []string{"path", "resource-priority", "recipient-list-invite", "tdialog", "norefersub", "pref", "answermode"},
	})
	if err != nil {
		f.stop()
		f.lanes.close()
		return nil, err
	}
	f.unwatch = c.Watch(f.see)
	return f, nil
}

// Serve lets requests through to the core, which has been started.
func (f *Front) Serve() { close(f.ready) }

// Addresses returns the addresses that it listens on.
func (f *Front) Addresses() []string {
	var all []string
	for _, address := range f.ep.Addrs() {
		all = append(all, address.String())
	}
	return all
}

// Close ends subscriptions and dialogs, and closes the sockets. The core closes first.
func (f *Front) Close() error {
	f.unwatch()
	f.subs.close()
	f.mu.Lock()
	f.closed = true
	f.mu.Unlock()
	f.stop()
	f.lanes.close()
	f.workers.Wait()
	return f.ep.Close()
}

// spawn runs work on a goroutine that Close waits for, and reports whether it did.
func (f *Front) spawn(work func()) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.closed {
		f.workers.Go(work)
	}
	return !f.closed
}

// see runs under the core's lock.
func (f *Front) see(e core.Event) {
	f.seeDocuments(e)
	switch e.Kind {
	case core.Registered:
		f.configureLocation(e.User)
	case core.AffiliationChanged, core.Deregistered:
		f.subs.touch(topic{body.EventPresence, string(e.User)})
		f.subs.touch(topic{aliasTopic, string(e.User)})
	case core.AliasChanged:
		f.subs.touch(topic{aliasTopic, string(e.User)})
	case core.RosterChanged, core.CallEnded:
		f.subs.touch(topic{body.EventConference, string(e.Call)})
	}
}

const allowed = "INVITE, ACK, CANCEL, BYE, UPDATE, INFO, OPTIONS, REGISTER, PUBLISH, SUBSCRIBE, NOTIFY, MESSAGE"

// request is a request outside a dialog, with its bodies found.
type request struct {
	*sipx.Request
	parts body.Parts
	info  body.Info // zero if there is none
	sender
	admitted bool // its sender is known, and within its rate
}

func (f *Front) handle(raw *sipx.Request) {
	select {
	case <-f.ready:
	case <-raw.Context().Done():
		return
	}
	if raw.Method != sip.OPTIONS {
		f.lanes.choose(isUrgent(raw.Body()), &f.lanes.requests).wait(raw.Context())
	}
	if raw.Context().Err() != nil {
		return
	}
	r := &request{Request: raw}
	if f.fromIMS(r.Flow) {
		r.Vouch(throttle.Owner(r.Flow.Remote.Addr().String()))
	}
	if err := f.dispatch(r); err != nil {
		f.refuse(r, err)
	}
	if !r.admitted {
		r.Forget()
	}
}

func (f *Front) dispatch(r *request) error {
	var serve func(*request) error
	switch r.Method {
	case sip.INVITE:
		serve = f.invited
	case sip.PUBLISH:
		serve = f.publish
	case sip.SUBSCRIBE:
		serve = f.subscribe
	case sip.MESSAGE:
		serve = f.message
	case sip.OPTIONS, sip.REGISTER:
	case sip.BYE, sip.UPDATE, sip.INFO, sip.NOTIFY:
		return r.Reply(sip.StatusCallTransactionDoesNotExists)
	default:
		return r.Reply(sip.StatusMethodNotAllowed, sip.NewHeader("Allow", allowed))
	}
	if err := r.read(); err != nil {
		return err
	}
	switch {
	case r.Method == sip.REGISTER:
		return f.register(r)
	case r.Method == sip.OPTIONS:
		return f.options(r)
	case r.Method == sip.PUBLISH && r.info.AccessToken != "" && r.event() == body.EventSettings:
		return f.authoriseByPublish(r)
	case r.Method == sip.SUBSCRIBE && r.event() == body.EventXCAPDiff:
		return f.subscribeToDocuments(r)
	}
	if err := f.identify(r); err != nil {
		return err
	}
	if named := r.info.CallingUser; r.partner == nil && named != "" && !r.isSelf(named) {
		return mc.Refuse(mc.NotAuthorised, "%s cannot act as %s", r.binding.User, named)
	}
	return serve(r)
}

func (r *request) read() (err error) {
	if r.parts, err = body.Of(r.Request.Request); err == nil && r.parts.Has(body.TypeInfo) {
		r.info, err = body.ParseInfo(r.parts.Get(body.TypeInfo))
	}
	return err
}

func (r *request) event() string {
	event, _ := sipx.Params(sipx.Header(r.Request.Request, "Event"))
	return strings.ToLower(event)
}

func (p PSIs) parse(domain mc.Domain) (map[core.Role]sip.Uri, error) {
	psis := map[core.Role]sip.Uri{}
	for role, text := range map[core.Role]string{core.Participating: p.Participating, core.Controlling: p.Controlling, core.NonControlling: p.NonControlling} {
		var uri sip.Uri
		if err := sip.ParseUri(cmp.Or(text, "sip:"+string(role)+"@"+string(domain)), &uri); err != nil {
			return nil, mc.Refuse(mc.InvalidRequest, "the %s PSI of %s: %v", role, domain, err)
		}
		psis[role] = uri
	}
	return psis, nil
}

// sessionPrefix starts the user part of a session identity (§4.5).
const sessionPrefix = "call-"

// target returns the role whose PSI a request is addressed to, or the call whose session identity.
func (f *Front) target(r *request) (core.Role, core.CallID) {
	uri := r.Recipient
	if id, ok := strings.CutPrefix(uri.User, sessionPrefix); ok {
		return core.Controlling, core.CallID(id)
	}
	var byName core.Role
	for role, psi := range f.psis {
		if psi.User == uri.User && strings.EqualFold(psi.Host, uri.Host) {
			return role, ""
		} else if psi.User == uri.User && uri.User != "" { // sent to our address instead of our domain
			byName = role
		}
	}
	return cmp.Or(byName, core.Participating), ""
}
