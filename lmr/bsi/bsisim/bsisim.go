// Package bsisim simulates a radio-over-IP box that speaks SIP and G.711, for
// tests and demonstrations. It holds one call, which either side may make.
package bsisim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/emiago/sipgo/sip"
	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/internal/udp"
	"github.com/crosspatch-iwf/crosspatch/lmr/bsi/internal/media"
	"github.com/crosspatch-iwf/crosspatch/lmr/internal/analog/radio"
)

// Config describes a box. The zero Config will do.
type Config struct {
	// Listen is its udp://host:port or tcp://host:port. The default is a free UDP port of 127.0.0.1.
	Listen string
	// Echo makes it send the gateway's speech back, as a receiver on the same frequency does.
	Echo bool
}

// Box is a running simulator. It is safe for concurrent use.
type Box struct {
	echo  bool
	sip   *sipx.Endpoint
	ear   radio.Ear[Heard]
	calls sync.WaitGroup

	mu      sync.Mutex
	call    *call
	changed chan struct{} // closed and replaced when a call begins
}

// Start opens the box's SIP port. It answers every call.
func Start(cfg Config) (*Box, error) {
	b := &Box{echo: cfg.Echo, changed: make(chan struct{})}
	var err error
	b.sip, err = sipx.Listen(sipx.Config{Listen: []string{cmp.Or(cfg.Listen, "udp://127.0.0.1:0")}, Handler: b.answer})
	if err != nil {
		return nil, err
	}
	return b, nil
}

// Addr returns the value for the link's Address.
func (b *Box) Addr() string { return b.sip.Addrs()[0].String() }

// Close hangs up and closes the ports.
func (b *Box) Close() {
	b.sip.Close()
	b.calls.Wait()
}

// Call calls resource at a link that answers on host:port, over the box's own transport.
func (b *Box) Call(ctx context.Context, address, resource string) error {
	flow, err := b.sip.Resolve(ctx, string(b.sip.Addrs()[0].Transport)+"://"+address)
	if err != nil {
		return err
	}
	c, err := b.newCall(flow)
	if err != nil {
		return err
	}
	to := sip.Uri{User: resource, Host: flow.Remote.Addr().String(), Port: int(flow.Remote.Port())}
	invite := sipx.NewRequest(sip.INVITE, to, sip.Uri{User: "box", Host: flow.Local.Addr().String()}, to)
	sipx.SetBody(invite, media.ContentType, c.media.Offer())
	dialog, res, err := b.sip.Invite(ctx, flow, invite, sipx.DialogOptions{})
	if dialog == nil {
		c.media.Close()
		if err == nil {
			err = fmt.Errorf("the gateway refused the call: %d %s", res.StatusCode, res.Reason)
		}
		return err
	}
	err = c.media.Apply(res.Body())
	b.hold(c, dialog)
	return err
}

// HangUp ends the call, once there is one, and waits for the gateway to agree.
func (b *Box) HangUp(ctx context.Context) error {
	c, err := b.await(ctx)
	if err != nil {
		return err
	}
	return c.dialog.Bye(ctx)
}

// Forget drops the call, once there is one, and says nothing, as a box that restarts does.
func (b *Box) Forget(ctx context.Context) error {
	c, err := b.await(ctx)
	if err == nil {
		c.dialog.End()
	}
	return err
}

func (b *Box) answer(r *sipx.Request) {
	if !r.IsInvite() {
		_ = r.Reply(sip.StatusMethodNotAllowed) // the gateway asks again
		return
	}
	c, err := b.newCall(r.Flow)
	if err != nil {
		return // with a 500
	}
	answer, err := c.media.Answer(r.Body())
	if err != nil {
		c.media.Close()
		_ = r.Reply(sip.StatusNotAcceptableHere)
		return
	}
	res := r.Response(sip.StatusOK)
	sipx.SetBody(res, media.ContentType, answer)
	dialog, err := r.Accept(res, sipx.DialogOptions{})
	if err != nil {
		c.media.Close()
		return
	}
	b.hold(c, dialog)
}

func (b *Box) newCall(flow sipx.Flow) (*call, error) {
	conn, err := udp.NewPool(flow.Local.Addr(), udp.Range{}).Listen()
	if err != nil {
		return nil, err
	}
	c := &call{box: b}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.media, err = media.Open(conn, flow.Local.Addr(), flow.Remote.Addr(), c, drops.New(zerolog.Nop()))
	return c, err
}

// hold makes c the box's call.
func (b *Box) hold(c *call, dialog *sipx.Dialog) {
	c.dialog = dialog
	b.calls.Go(func() {
		<-dialog.Done()
		c.media.Close()
		c.finish()
	})
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.call != nil {
		b.call.dialog.HangUp()
	}
	close(b.changed)
	b.call, b.changed = c, make(chan struct{})
}

func (b *Box) await(ctx context.Context) (*call, error) {
	for {
		b.mu.Lock()
		c, changed := b.call, b.changed
		b.mu.Unlock()
		if c != nil && c.dialog.Err() == nil {
			return c, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil, errors.Join(errors.New("the box has no call"), ctx.Err())
		}
	}
}
