# Sample Prometheus alert rules. docs/metrics.md describes the metrics.
groups:
  - name: crosspatch
    rules:
      - alert: CrosspatchDown
        expr: up{job="crosspatch"} == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Crosspatch on {{ $labels.instance }} does not answer"}
      - alert: CrosspatchLinkDown
        expr: crosspatch_link_up == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Radio link {{ $labels.link }} is down; crosspatch status says why"}
      - alert: CrosspatchPartnerDown
        expr: crosspatch_partner_up == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "Partner {{ $labels.partner }} does not answer"}
      - alert: CrosspatchPartnerOutOfStep
        expr: crosspatch_partner_unacknowledged_notices > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Partner {{ $labels.partner }} has not acknowledged a regroup"}
      - alert: CrosspatchPatchRefused
        expr: crosspatch_regroups{state="refused"} > 0
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "A console's patch does not reach MCPTT users; crosspatch regroup list says why"}
      - alert: CrosspatchEmergencyLeftOpen
        expr: crosspatch_emergencies > 0
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "A group has been in an emergency for an hour, and cannot be regrouped"}
      - alert: CrosspatchCallsRefused
        expr: sum by (instance, reason) (increase(crosspatch_calls_refused_total[10m])) > 10
        labels: {severity: warning}
        annotations: {summary: "Calls are refused with {{ $labels.reason }}; see /v1/history"}
      - alert: CrosspatchSlowCallSetUp
        expr: histogram_quantile(0.95, rate(crosspatch_call_setup_seconds_bucket[10m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "More than 5% of calls take over a second to set up"}
      - alert: CrosspatchLinkLosesSpeech
        expr: sum by (instance, link) (rate(crosspatch_link_drops_total{cause=~"lost|late|overflow"}[5m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Radio link {{ $labels.link }} loses more than a packet a second"}
      - alert: CrosspatchMediaLosesSpeech
        expr: sum by (instance) (rate(crosspatch_media_drops_total{cause=~"lost|late|overflow"}[5m])) > 5
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "MCPTT media loses more than five packets a second"}
