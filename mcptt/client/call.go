package client

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

// ErrCallEnded is wrapped by the error of whatever the end of a call cuts short.
var ErrCallEnded = errors.New("the call has ended")

// CallType is the kind of a call.
type CallType string

// The kinds of call.
const (
	Prearranged CallType = "prearranged"
	Chat        CallType = "chat"
	Private     CallType = "private"
)

// CallInfo describes a call at one moment.
type CallInfo struct {
	Type       CallType
	Incoming   bool
	Group      string // changes when calls merge
	Caller     string
	Called     string // in a private call
	Alias      string // the caller's functional alias
	AnswerMode AnswerMode
	Broadcast  bool
	Urgency    Urgency
	Session    string  // the server's session identity, by which to rejoin
	Warning    Warning // that came with the answer, such as 123 on late entry
}

// Call is a client's part in a call.
type Call struct {
	client *Client
	media  Media

	ready    chan struct{} // closed once set-up has succeeded or failed
	dialog   *sipx.Dialog  // set before that, if it succeeded
	ctx      context.Context
	cancel   context.CancelCauseFunc
	readers  sync.WaitGroup
	offering turn
	talking  turn
	roster   roster

	mu       monitor
	info     CallInfo
	ending   bool // no more readers may start
	session  session
	ports    *ports
	sender   sender
	floor    participant
	listener listener
	timer    *time.Timer // for the floor's and the listener's deadlines
}

func (c *Client) newCall(info CallInfo, media Media) (*Call, error) {
	ports, err := openPorts(c.cfg.Local)
	if err != nil {
		return nil, err
	}
	call := &Call{client: c, media: media, info: info, ports: ports, ready: make(chan struct{}), offering: newTurn(), talking: newTurn()}
	call.ctx, call.cancel = context.WithCancelCause(context.Background())
	ssrc := rand.Uint32()
	call.sender = sender{ssrc: ssrc, controlSSRC: ssrc, sequence: uint16(rand.Uint32()), timestamp: rand.Uint32(), epoch: time.Now()}
	call.floor = participant{call: call, user: c.cfg.User, deaf: media.IgnoreFloor, send: call.sendFloor, emit: c.events.add}
	call.listener = listener{emit: func(burst Burst) {
		burst.Call, burst.Group = call, call.info.Group
		c.events.add(burst)
	}}
	call.session.init(media)
	call.roster.init(call)
	return call, nil
}

func (c *Call) dialogOptions() sipx.DialogOptions {
	return sipx.DialogOptions{Handler: c.handle, OnAck: c.handleAck, Offer: c.currentOffer, SessionExpires: 30 * time.Minute}
}

// abandon frees a call that was not set up.
func (c *Call) abandon() {
	c.ports.close()
	c.cancel(ErrCallEnded)
	close(c.ready)
}

// start runs a call whose SDP is agreed. Media that came earlier has waited in
// the sockets, so nothing that overtakes the answer is lost.
func (c *Call) start(dialog *sipx.Dialog, settle func()) error {
	client := c.client
	client.mu.Lock()
	if client.ctx.Err() != nil {
		client.mu.Unlock()
		dialog.HangUp()
		c.abandon()
		return ErrClosed
	}
	c.dialog = dialog
	client.calls = append(client.calls, c)
	client.workers.Go(c.run)
	client.mu.Unlock()

	c.update(func(time.Time) {
		client.events.add(CallStarted{Call: c, Info: c.info})
		settle()
		c.read(c.ports)
		c.keepAlive()
	})
	close(c.ready)
	return nil
}

// run keeps the media path open until the dialog ends, and then frees the call.
func (c *Call) run() {
	<-c.ready
	client := c.client
	if client.cfg.KeepAlive > 0 {
		every(c.dialog.Context(), client.cfg.KeepAlive, func() { c.update(func(time.Time) { c.keepAlive() }) })
	}
	<-c.dialog.Done()
	cause := fmt.Errorf("%w: %w", ErrCallEnded, c.dialog.Err())

	// Speech sent just before the BYE may still be in the sockets.
	c.mu.Lock()
	c.ending = true
	ports := c.ports
	c.mu.Unlock()
	ports.drain()
	c.readers.Wait()
	ports.close()

	client.mu.Lock()
	client.calls = slices.DeleteFunc(client.calls, func(other *Call) bool { return other == c })
	client.mu.Unlock()
	c.mu.Lock()
	if c.timer != nil {
		c.timer.Stop()
	}
	c.listener.flush()
	client.events.add(CallEnded{Call: c, Err: cause})
	c.cancel(cause)
	c.mu.Unlock()
	c.roster.watch.stop(client.ctx)
}

// update changes the call's state under its lock, unless it has ended.
func (c *Call) update(change func(now time.Time)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx.Err() != nil {
		return
	}
	now := time.Now()
	change(now)
	c.mu.broadcast()
	switch next := earlier(c.floor.deadline, c.listener.deadline()); {
	case next.IsZero():
	case c.timer == nil:
		c.timer = time.AfterFunc(next.Sub(now), c.expire)
	default:
		c.timer.Reset(next.Sub(now))
	}
}

func (c *Call) expire() {
	c.update(func(now time.Time) {
		c.floor.tick(now)
		c.listener.tick(now)
	})
}

// earlier compares deadlines, where zero means none.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// apply takes in what an mcptt-info says of the call. The caller holds the lock.
func (c *Call) apply(info body.Info) {
	before := c.info
	c.info.Urgency = c.info.Urgency.after(info)
	if info.CallingGroup != "" {
		c.info.Group = string(info.CallingGroup)
	}
	if c.info != before {
		c.client.events.add(CallChanged{Call: c, Info: c.info})
	}
}

// indicator describes the call in floor messages. The caller holds the lock.
func (c *Call) indicator() floor.Indicator {
	indicator := map[Urgency]floor.Indicator{Emergency: floor.Emergency, ImminentPeril: floor.ImminentPeril}[c.info.Urgency]
	if c.info.Broadcast {
		indicator |= floor.Broadcast
	}
	if indicator == 0 {
		indicator = floor.Normal
	}
	if c.media.Queueing && c.session.peer.Params.Queueing {
		indicator |= floor.Queueing
	}
	return indicator
}

// Info describes the call as it is now.
func (c *Call) Info() CallInfo {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.info
}

// Done is closed when the call has ended and its last event is in the backlog.
func (c *Call) Done() <-chan struct{} { return c.ctx.Done() }

// HangUp leaves the call. It has ended whatever this returns.
func (c *Call) HangUp(ctx context.Context) error {
	err := c.dialog.Bye(ctx)
	<-c.Done()
	return err
}
