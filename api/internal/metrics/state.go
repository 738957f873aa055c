package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/crosspatch-iwf/crosspatch/iwf"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc(prefix+name, help, labels, nil)
}

var (
	linkUp            = describe("link_up", "1 while the radio link carries traffic.", "link", "type")
	linkTransmissions = describe("link_transmissions_total", "Transmissions received from and sent to a radio link.", "link", "direction")
	linkDrops         = describe("link_drops_total", "Packets and frames of a radio link that were lost, late or discarded.", "link", "cause")
	partnerUp         = describe("partner_up", "1 while the partner answers.", "partner")
	partnerNotices    = describe("partner_unacknowledged_notices", "Regroup notices that are still being repeated to the partner.", "partner")
	mediaDrops        = describe("media_drops_total", "MCPTT media packets that were lost, late or discarded.", "cause")
	sipDrops          = describe("sip_drops_total", "SIP messages that were discarded.", "cause")
	calls             = describe("calls", "Running calls.")
	registrations     = describe("registrations", "Registered clients.")
	emergencies       = describe("emergencies", "Groups in an emergency or imminent peril, or with an open alert.")
	regroups          = describe("regroups", "Regroups, and console patches that stand refused.", "state")
)

// state reads the live state at each scrape.
type state struct {
	server  *mcptt.Server
	gateway *iwf.Gateway
}

// Describe sends nothing, which makes the collector unchecked: its series come and go with the configuration.
func (state) Describe(chan<- *prometheus.Desc) {}

func (s state) Collect(out chan<- prometheus.Metric) {
	gauge := func(d *prometheus.Desc, value int, labels ...string) {
		out <- prometheus.MustNewConstMetric(d, prometheus.GaugeValue, float64(value), labels...)
	}
	counter := func(d *prometheus.Desc, value uint64, labels ...string) {
		out <- prometheus.MustNewConstMetric(d, prometheus.CounterValue, float64(value), labels...)
	}
	for _, l := range s.gateway.Links() {
		name := string(l.Name)
		gauge(linkUp, oneIf(l.State == lmr.Up), name, l.Type)
		counter(linkTransmissions, l.Received, name, "received")
		counter(linkTransmissions, l.Sent, name, "sent")
		for cause, n := range l.Drops {
			counter(linkDrops, n, name, cause)
		}
	}
	for _, p := range s.server.Partners() {
		gauge(partnerUp, oneIf(p.Up), string(p.Domain))
		gauge(partnerNotices, p.Unacknowledged, string(p.Domain))
	}
	sip, media := s.server.Drops()
	for cause, n := range sip {
		counter(sipDrops, n, cause)
	}
	for cause, n := range media {
		counter(mediaDrops, n, cause)
	}
	gauge(calls, len(s.server.Calls()))
	gauge(registrations, len(s.server.Registrations()))
	gauge(emergencies, len(s.server.Emergencies()))
	byState := map[mcptt.RegroupState]int{mcptt.Forming: 0, mcptt.Active: 0, "refused": len(s.gateway.RefusedPatches())}
	for _, r := range s.server.Regroups() {
		byState[r.State]++
	}
	for state, n := range byState {
		gauge(regroups, n, string(state))
	}
}

func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}
