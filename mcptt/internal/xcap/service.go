package xcap

import (
	"strings"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/arbiter"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

// initialConfig is TS 24.484 §7.2. The schema demands a PLMN, APNs, a proxy and
// a KMS, of which the server knows nothing: they are left empty.
func (l *Library) initialConfig(authorization, token string) element {
	return node("mcptt-UE-initial-configuration", node("on-network",
		// In seconds. Three tries at T100, T101 or T104 stay under 6 s (TS 24.380 §11.1.1).
		node("Timers", leaf("T100", 1), leaf("T101", 1), leaf("T103", int(arbiter.EndOfRTP/time.Second)), leaf("T104", 1), leaf("T132", 2)),
		node("HPLMN", node("service", node("MCPTT-to-con-ref"), node("MC-common-core-to-con-ref"), node("MC-ID-to-con-ref"))).with("PLMN", ""),
		node("App-Server-Info",
			leaf("idms-auth-endpoint", authorization), leaf("idms-token-endpoint", token), node("http-proxy"),
			leaf("gms", l.PSI), leaf("cms", l.PSI), node("kms"),
			node("tls-tunnel-auth-method", leaf("mutual-authentication", false))),
		leaf("GMS-URI", l.PSI), leaf("group-creation-XUI", l.PSI),
		leaf("GMS-XCAP-root-URI", l.Root), leaf("CMS-XCAP-root-URI", l.Root),
		leaf("integrity-protection-enabled", false), leaf("confidentiality-protection-enabled", false),
		node("anyExt", node("MCPTT-Service-Details", leaf("IPv6-Required", false), leaf("Server-URI", l.PSI))),
	)).with("xmlns", "urn:3gpp:mcptt:mcpttUEinitConfig:1.0").with("domain", string(l.Domain))
}

// serviceConfig is TS 24.484 §8.4.
func (l *Library) serviceConfig() element {
	defaults := mc.WithDefaults(mc.Group{})
	priority := func(name string, urgency mc.Urgency) element {
		namespace, level, _ := strings.Cut(mc.ResourcePriority[urgency], ".")
		return node(name, leaf("resource-priority-namespace", namespace), leaf("resource-priority-priority", level))
	}
	return node("service-configuration-info", node("service-configuration-params", node("on-network",
		leaf("num-levels-priority-hierarchy", mc.PreemptivePriority+1),
		node("transmit-time", duration("time-limit", defaults.TalkTime)),
		node("floor-control-queue", leaf("depth", defaults.QueueDepth)),
		// The schema also demands those of MBMS and of pre-established sessions, which never run here.
		node("fc-timers-counters",
			duration("T1-end-of-rtp-media", arbiter.EndOfRTP), duration("T3-stop-talking-grace", arbiter.GraceTime),
			duration("T7-floor-idle", arbiter.RepeatInterval), duration("T8-floor-revoke", arbiter.RepeatInterval),
			duration("T11-end-of-RTP-dual", arbiter.EndOfRTP), duration("T12-stop-talking-dual", defaults.TalkTime),
			duration("T15-conversation", defaults.HangTime),
			duration("T16-map-group-to-bearer", arbiter.RepeatInterval), duration("T17-unmap-group-to-bearer", arbiter.RepeatInterval),
			duration("T20-floor-granted", arbiter.RepeatInterval),
			duration("T55-connect", arbiter.RepeatInterval), duration("T56-disconnect", arbiter.RepeatInterval),
			leaf("C7-floor-idle", arbiter.IdleRepeats), leaf("C17-unmap-group-to-bearer", arbiter.GrantRepeats),
			leaf("C20-floor-granted", arbiter.GrantRepeats), leaf("C55-connect", arbiter.GrantRepeats), leaf("C56-disconnect", arbiter.GrantRepeats)),
		// Protection that is left out is on.
		node("signalling-protection", leaf("confidentiality-protection", false), leaf("integrity-protection", false)),
		node("protection-between-mcptt-servers", leaf("allow-signalling-protection", false), leaf("allow-floor-control-protection", false)),
		priority("emergency-resource-priority", mc.Emergency),
		priority("imminent-peril-resource-priority", mc.ImminentPeril),
		priority("normal-resource-priority", mc.Routine),
	)).with("domain", string(l.Domain))).with("xmlns", "urn:3gpp:ns:mcpttServiceConfig:1.0")
}
