package client

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/body"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// Location is a point in degrees north and east.
type Location struct{ Latitude, Longitude float64 }

type locationState struct {
	point        *mc.Location
	reportTo     *sip.Uri // who configured the reports (TS 24.379 §13.3.4.1)
	stopPeriodic context.CancelFunc
}

// SetLocation sets the position for reports, alerts and floor requests. It sends nothing.
func (c *Client) SetLocation(location Location) error {
	if inRange := math.Abs(location.Latitude) <= 90 && math.Abs(location.Longitude) <= 180; !inRange {
		return fmt.Errorf("%v is not a latitude and longitude", location)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.location.point = new(mc.Location(location))
	return nil
}

func (c *Client) point() *mc.Location {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.location.point
}

// ReportLocation reports the position now. The client also reports by itself when the server asks.
func (c *Client) ReportLocation(ctx context.Context) error {
	return c.report(ctx, body.LocationReport{})
}

func (c *Client) locationReport(report body.LocationReport) body.Part {
	report.Point = c.point()
	return report.Part()
}

func (c *Client) report(ctx context.Context, report body.LocationReport) error {
	target := c.psi
	c.mu.Lock()
	if c.location.reportTo != nil {
		target = *c.location.reportTo
	}
	c.mu.Unlock()
	return outcome(c.do(ctx, c.newRequest(sip.MESSAGE, target, body.Info{Client: c.clientID()}.Part(), c.locationReport(report))))
}

func (c *Client) handleLocation(r *sipx.Request, data []byte) error {
	document, err := body.ParseLocation(data)
	if err != nil {
		return err
	}
	reply(r, sip.StatusOK)
	switch {
	case document.Request != nil:
		c.events.add(LocationRequested{})
		c.fault(c.report(r.Context(), body.LocationReport{RequestID: document.Request.ID}))
	case document.Configuration != nil:
		c.configureReports(*document.Configuration, sipx.Header(r, "P-Asserted-Identity"))
	}
	return nil
}

func (c *Client) configureReports(cfg body.LocationConfiguration, sender string) {
	ctx, stop := context.WithCancel(c.ctx)
	var uri sip.Uri
	_, err := sip.ParseAddressValue(sender, &uri, new(sip.HeaderParams))

	c.mu.Lock()
	if c.location.stopPeriodic != nil {
		c.location.stopPeriodic()
	}
	c.location.stopPeriodic = stop
	if err == nil && uri.Host != "" {
		c.location.reportTo = &uri
	}
	c.mu.Unlock()

	if cfg.Period > 0 {
		cfg.Period = max(cfg.Period, cfg.MinimumInterval)
		c.spawn(func() {
			every(ctx, cfg.Period, func() { c.fault(c.report(c.ctx, body.LocationReport{Triggers: []string{cfg.PeriodTrigger}})) })
		})
	}
	c.events.add(LocationConfigured{Period: cfg.Period})
}

// every repeats work until ctx ends.
func every(ctx context.Context, period time.Duration, work func()) {
	for tick := time.Tick(period); ; {
		select {
		case <-tick:
			work()
		case <-ctx.Done():
			return
		}
	}
}
