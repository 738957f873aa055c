package rfss

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/internal/udp"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/internal/p25sip"
)

const (
	// resourceWait is how long speech waits for the peer to find RTP resources
	// or, in a confirmed call, a channel.
	resourceWait = 5 * time.Second
	// priorityWait is how long speech waits for a change of priority to be answered.
	priorityWait = time.Second
)

// call is the signalling of one group call. Its speech is in [media].
type call struct {
	rfss      *RFSS
	run       *run
	group     *group
	ours      bool // we set it up
	confirmed bool
	priority  p25sip.Priority // at set-up
	began     time.Time
	conn      *net.UDPConn
	address   netip.AddrPort // of conn, as the peer reaches it
	session   uint32

	ctx     context.Context
	stop    context.CancelCauseFunc
	serving chan struct{} // closed once dialog is set for good
	dialog  *sipx.Dialog
	spurts  chan *spurt
	probes  chan struct{}

	mu    sync.Mutex // for changing terms
	terms atomic.Pointer[terms]
}

// terms are what a re-INVITE can change. They are replaced, never altered.
type terms struct {
	peer       p25sip.Call
	emergency  bool
	raisedHere bool          // emergency is our doing, and so ours to end
	superseded chan struct{} // closed when these are replaced
}

func (r *RFSS) newCall(run *run, g *group, priority p25sip.Priority, ours bool) (*call, error) {
	conn, err := run.ports.Listen()
	if err != nil {
		return nil, fmt.Errorf("opening an RTP port: %w", err)
	}
	ip := r.cfg.MediaAddress
	if !ip.IsValid() || ip.IsUnspecified() {
		ip = r.peer.Load().Local.Addr()
	}
	c := &call{
		rfss: r, run: run, group: g, ours: ours, confirmed: r.cfg.Confirmed, priority: priority,
		conn: conn, address: netip.AddrPortFrom(ip, udp.Port(conn)), session: rand.Uint32() >> 1,
		serving: make(chan struct{}), spurts: make(chan *spurt), probes: make(chan struct{}, 1),
	}
	c.ctx, c.stop = context.WithCancelCause(run.ctx)
	c.terms.Store(&terms{
		peer:      p25sip.Call{Media: p25sip.Media{Format: p25sip.IMBE}},
		emergency: priority.Emergency, raisedHere: ours, superseded: make(chan struct{}),
	})
	return c, nil
}

// install makes c its group's call, with rfss.mu held. [call.serve] must follow.
func (c *call) install() {
	c.group.call, c.began = c, time.Now()
	c.group.announce()
	c.run.calls.Add(1)
}

// discard frees a call that was never installed.
func (c *call) discard() {
	c.stop(nil)
	c.conn.Close()
	if c.dialog != nil {
		c.dialog.HangUp()
	}
}

// serve carries the call until it ends. dialog is nil if it has ended already.
func (c *call) serve(dialog *sipx.Dialog) {
	defer c.run.calls.Done()
	c.dialog = dialog
	close(c.serving)
	if dialog == nil {
		c.conn.Close()
	} else {
		log := c.rfss.log.With().Uint32("talkgroup", uint32(c.group.id.ID)).Str("call_id", dialog.CallID()).Logger()
		log.Debug().Bool("ours", c.ours).Stringer("priority", c.priority).Msg("group call set up")
		context.AfterFunc(dialog.Context(), func() { c.stop(dialog.Err()) })
		newMedia(c).run()
		log.Debug().AnErr("cause", context.Cause(c.ctx)).Msg("group call released")
		if c.crashed() {
			dialog.End()
		}
		dialog.HangUp()
	}
	c.rfss.mu.Lock()
	defer c.rfss.mu.Unlock()
	if c.group.call == c {
		c.group.call = nil
	}
}

func (c *call) crashed() bool { return context.Cause(c.ctx) == ErrCrash } //nolint:errorlint // causes are not wrapped

func (c *call) amend(change func(*terms)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	old := c.terms.Load()
	next := *old
	next.superseded = make(chan struct{})
	change(&next)
	c.terms.Store(&next)
	close(old.superseded)
}

// body is our offer or answer. The gateway needs no channel, so it never lacks one.
func (c *call) body() p25sip.Call {
	return p25sip.Call{
		Media:     p25sip.Media{Address: c.address, Format: c.terms.Load().peer.Media.Format, Session: c.session},
		Confirmed: c.confirmed,
	}
}

func (c *call) answer(req *sipx.Request) *sip.Response {
	res := req.Response(sip.StatusOK, c.rfss.contact(c.group), allow())
	setCall(res, c.body())
	return res
}

// answered takes the peer's answer to an offer of ours.
func (c *call) answered(m sip.Message) error {
	answer, err := parseCall(m)
	if err == nil {
		c.amend(func(t *terms) { t.peer = answer })
	}
	return err
}

func (c *call) dialogOptions() sipx.DialogOptions {
	return sipx.DialogOptions{
		Handler: func(req *sipx.Request) { c.rfss.refuse(req, c.serveInDialog(req)) },
		OnAck: func(ack *sip.Request) {
			if len(ack.Body()) > 0 {
				_ = c.answered(ack) // the old terms stand
			}
		},
	}
}

// serveInDialog takes a re-INVITE, by which the peer moves its media, gains or
// loses resources, changes the priority or shows that it lives.
func (c *call) serveInDialog(req *sipx.Request) error {
	if !req.IsInvite() {
		_ = req.Reply(sip.StatusMethodNotAllowed, allow())
		return nil
	}
	select { // it may have overtaken the answer that it amends
	case <-c.serving:
	case <-c.ctx.Done():
		return errStopped
	}
	stated := sipx.Header(req, "Priority")
	priority, err := p25sip.ParsePriority(stated)
	if err == nil && len(req.Body()) > 0 {
		err = c.answered(req)
	}
	if err != nil {
		return err
	}
	c.amend(func(t *terms) {
		if stated != "" && t.emergency != priority.Emergency {
			t.emergency, t.raisedHere = priority.Emergency, false
		}
	})
	_ = req.Respond(c.answer(req))
	return nil
}

// prioritise brings the call to the priority of our coming spurt. Speech goes
// ahead if that fails, as each packet has the emergency bit too.
func (c *call) prioritise(ctx context.Context, p p25sip.Priority) {
	if t := c.terms.Load(); t.emergency == p.Emergency || t.emergency && !t.raisedHere {
		return
	}
	if <-c.serving; c.dialog == nil {
		return
	}
	req := c.dialog.NewRequest(sip.INVITE, append(c.rfss.inviteHeaders(c.group, p), allow(), accept())...)
	setCall(req, c.body())
	ctx, cancel := context.WithTimeout(ctx, priorityWait)
	defer cancel()
	if res, err := c.dialog.Do(ctx, req); err == nil && res.IsSuccess() {
		_ = c.answered(res) // the old media stands
		c.amend(func(t *terms) { t.emergency, t.raisedHere = p.Emergency, true })
	}
}

// ready waits until the peer can take speech. A home goes ahead without a
// serving RFSS's channel in the end; a serving RFSS is told to wait by its home.
func (c *call) ready(ctx context.Context) error {
	timeout := time.After(resourceWait)
	for {
		t := c.terms.Load()
		hasPort := t.peer.Media.Address.Port() != 0
		if needsChannel := c.confirmed && c.group.home && t.peer.NoChannel; hasPort && !needsChannel {
			return nil
		}
		select {
		case <-t.superseded:
		case <-timeout:
			if hasPort {
				return nil
			}
			return fmt.Errorf("%w: the peer has no RTP resources", lmr.ErrBusy)
		case <-c.ctx.Done():
			return down(context.Cause(c.ctx))
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}
