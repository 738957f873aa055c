// Package metrics describes a server and its gateway to Prometheus. Every label
// takes its values from the configuration or from a fixed set.
package metrics

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/crosspatch-iwf/crosspatch/iwf"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

const prefix = "crosspatch_"

// latencyBuckets include 0.3 s and 1 s, the access times of TS 22.179 §6.15.3.
var latencyBuckets = []float64{.001, .005, .02, .05, .1, .3, 1, 3, 10}

// Metrics counts events, and serves them together with the live state.
type Metrics struct {
	http.Handler
	// EventsLost counts the events that came faster than they could be recorded.
	EventsLost prometheus.Counter

	callsStarted                       prometheus.Counter
	callsEnded, callsRefused, regroups *prometheus.CounterVec
	skipped, patchesRefused            *prometheus.CounterVec
	setUp, grant                       prometheus.Histogram
}

// New returns the metrics of one node, in a registry of their own.
func New(server *mcptt.Server, gateway *iwf.Gateway, version string) *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), state{server, gateway})
	with := promauto.With(registry)
	counters := func(name, help string, labels ...string) *prometheus.CounterVec {
		return with.NewCounterVec(prometheus.CounterOpts{Name: prefix + name, Help: help}, labels)
	}
	latency := func(name, help string) prometheus.Histogram {
		return with.NewHistogram(prometheus.HistogramOpts{Name: prefix + name, Help: help, Buckets: latencyBuckets})
	}
	with.NewGauge(prometheus.GaugeOpts{Name: prefix + "build_info", Help: "Always 1.", ConstLabels: prometheus.Labels{"version": version}}).Set(1)
	m := &Metrics{
		Handler:        promhttp.HandlerFor(registry, promhttp.HandlerOpts{}),
		EventsLost:     counters("events_lost_total", "Events missing from the history, the audit trail and these counters.").WithLabelValues(),
		callsStarted:   counters("calls_started_total", "Calls that were set up.").WithLabelValues(),
		callsEnded:     counters("calls_ended_total", "Calls that have ended.", "reason"),
		callsRefused:   counters("calls_refused_total", "Calls that were refused.", "reason"),
		regroups:       counters("regroups_total", "Regroups formed, refused and removed.", "outcome", "reason"),
		skipped:        counters("link_transmissions_skipped_total", "Radio transmissions that were not carried.", "link"),
		patchesRefused: counters("link_patches_refused_total", "Console patches that could not become regroups.", "link", "reason"),
		setUp:          latency("call_setup_seconds", "Time from a call's request to its establishment."),
		grant:          latency("floor_grant_seconds", "Time from a floor request to its grant."),
	}
	m.regroups.WithLabelValues("formed", "")
	return m
}

// CountServer counts an event of the MCPTT server.
func (m *Metrics) CountServer(e mcptt.Event) {
	switch reason := string(e.Reason); e.Kind {
	case mcptt.CallStarted:
		m.callsStarted.Inc()
		m.setUp.Observe(e.Took.Seconds())
	case mcptt.CallEnded:
		m.callsEnded.WithLabelValues(reason).Inc()
	case mcptt.CallRefused:
		m.callsRefused.WithLabelValues(reason).Inc()
	case mcptt.FloorTaken:
		if e.Took > 0 { // otherwise the request was not seen here
			m.grant.Observe(e.Took.Seconds())
		}
	case mcptt.RegroupFormed:
		m.regroups.WithLabelValues("formed", "").Inc()
	case mcptt.RegroupRefused:
		m.regroups.WithLabelValues("refused", reason).Inc()
	case mcptt.RegroupRemoved:
		m.regroups.WithLabelValues("removed", reason).Inc()
	}
}

// CountGateway counts an event of the radio side.
func (m *Metrics) CountGateway(e iwf.Event) {
	switch e.Kind {
	case iwf.SpeechSkipped:
		m.skipped.WithLabelValues(string(e.Link)).Inc()
	case iwf.PatchRefused:
		m.patchesRefused.WithLabelValues(string(e.Link), string(e.Reason)).Inc()
	}
}
