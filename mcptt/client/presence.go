package client

import (
	"context"
	"crypto/rand"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
)

// notifyWait is how long a PUBLISH may go without its NOTIFY before the subscription is doubted.
const notifyWait = 3 * time.Second

// presence is a list that the client asks for by PUBLISH and the server confirms
// by NOTIFY. Affiliations (TS 24.379 §9.2.1) and aliases (§9A.2.1) both work so.
type presence struct {
	client *Client
	watch  subscription

	turn        turn // guards publication
	publication publication

	mu      monitor
	last    presenceReport
	reports int
	awaited string // the p-id that no NOTIFY has yet repeated
}

// presenceReport is what a NOTIFY says.
type presenceReport struct {
	held    []string
	pending bool // some entry is still on its way in or out
	pid     string
}

func (p *presence) init(c *Client, info body.Info, read func([]byte) (presenceReport, Event, error)) {
	info.RequestURI, info.Client = body.URI(c.cfg.User), c.clientID()
	p.client, p.turn = c, newTurn()
	p.watch = subscription{
		client: c, event: body.EventPresence, accept: body.TypePIDF, turn: newTurn(),
		request: func() *sip.Request { return c.newRequest(sip.SUBSCRIBE, c.psi, info.Part()) },
		notified: func(parts body.Parts) error {
			report, event, err := read(parts.Get(body.TypePIDF))
			if err == nil && event != nil {
				c.events.add(event)
				p.record(report)
			}
			return err
		},
	}
}

func (p *presence) record(report presenceReport) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.last = report
	p.reports++
	if report.pid == p.awaited {
		p.awaited = ""
	}
	p.mu.broadcast()
}

func (p *presence) held() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.last.held)
}

// fetch asks the server for the list, and stays subscribed.
func (p *presence) fetch(ctx context.Context) ([]string, error) {
	ctx, cancel := within(ctx, p.client.ctx)
	defer cancel()
	p.mu.Lock()
	before := p.reports
	p.mu.Unlock()
	if err := p.watch.restore(ctx); err != nil {
		return nil, err
	}
	if err := p.watch.ensure(ctx); err != nil {
		return nil, err
	}
	if err := p.mu.await(ctx, func() bool { return p.reports > before && !p.last.pending }); err != nil {
		return nil, err
	}
	return p.held(), nil
}

// replace publishes a list of some length, and returns what the server then confirms.
func (p *presence) replace(ctx context.Context, length int, document func(pid string) body.Part) ([]string, error) {
	c := p.client
	ctx, cancel := within(ctx, c.ctx)
	defer cancel()
	if err := p.turn.take(ctx); err != nil {
		return nil, err
	}
	defer p.turn.done()
	if err := p.watch.ensure(ctx); err != nil {
		return nil, err
	}
	pid, expires := rand.Text(), body.Forever
	if length == 0 {
		expires = 0
	}
	p.mu.Lock()
	p.awaited = pid
	p.mu.Unlock()
	info := body.Info{RequestURI: body.URI(c.cfg.User), Client: c.clientID()}
	if err := p.publication.publish(ctx, c, body.EventPresence, expires, info.Part(), document(pid)); err != nil {
		return nil, err
	}

	soon, stop := context.WithTimeout(ctx, notifyWait)
	defer stop()
	if p.mu.await(soon, func() bool { return p.awaited == "" && !p.last.pending }) != nil {
		return p.fetch(ctx) // a server that has restarted no longer has the subscription
	}
	return p.held(), nil
}
