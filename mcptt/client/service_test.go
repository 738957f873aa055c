package client

import (
	"context"
	"crypto/tls"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/google/go-cmp/cmp"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
)

func equal[T any](t testing.TB, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmp.Comparer(func(a, b *Call) bool { return a == b })); diff != "" {
		t.Error(diff)
	}
}

func TestRegistersWithDigestRefreshesAndLogsOff(t *testing.T) {
	p := newPeer(t, sipx.Config{})
	c := p.open(Config{Password: "secret", Proxy: true})
	done := beginErr(func() error { return c.Register(p.ctx) })
	first := p.expect(sip.REGISTER, "REGISTER sip:example.org ", "+g.3gpp.mcptt", "<mcpttString>urn:uuid:1<", "Route: <sip:127.0.0.1:", ";lr>")
	auth := sipx.NewAuthenticator("example.org")
	must(0, first.Respond(auth.Challenge(first.Request, nil)))(t)
	second := p.expect(sip.REGISTER, "Expires: 3600")
	equal(t, must(auth.Verify(second.Request, func(string) (string, bool) { return "secret", true }))(t), "alice")
	second.answer(sip.StatusOK, "Contact: <sip:alice@192.0.2.1>;expires=900", "Contact: <"+second.Contact().Address.String()+">;expires=1")
	must(done())(t)

	p.expect(sip.REGISTER, "CSeq: 3 ", first.CallID().Value()).answer(sip.StatusIntervalToBrief, "Min-Expires: 7200")
	p.expect(sip.REGISTER, "Expires: 7200").answer(sip.StatusOK)
	done = beginErr(func() error { return c.LogOff(p.ctx) })
	p.expect(sip.REGISTER, "Expires: 0").answer(sip.StatusOK)
	must(done())(t)
}

func TestTokenOverTLS(t *testing.T) {
	web := httptest.NewTLSServer(nil) // for its certificate
	web.Close()
	roots := web.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs
	for inPublish, want := range map[bool][2]string{false: {"jwt", "!jwt"}, true: {"!jwt", "jwt"}} {
		p := newPeer(t, sipx.Config{Listen: []string{"tls://127.0.0.1:0"}, TLS: &tls.Config{Certificates: web.TLS.Certificates}})
		c := p.open(Config{Token: "jwt", TokenInPublish: inPublish, AnswerMode: Manual, TLS: &tls.Config{RootCAs: roots}})
		done := beginErr(func() error { return c.Register(p.ctx) })
		p.expect(sip.REGISTER, strings.Replace(want[0], "jwt", ">jwt<", 1)).answer(sip.StatusOK)
		p.expect(sip.PUBLISH, strings.Replace(want[1], "jwt", ">jwt<", 1), "Event: poc-settings", "Expires: 4294967295", "<answer-mode>manual<").
			answer(sip.StatusForbidden, `Warning: 399 example.org "101 service authorisation failed"`)
		_, err := done()
		refusal, _ := errors.AsType[*Refusal](err)
		equal(t, refusal, &Refusal{Status: 403, Reason: "Forbidden", Warning: Warning{101, "service authorisation failed"}})
	}
}

func TestRegistersAgainWhenItsConnectionDrops(t *testing.T) {
	// The same port must serve twice, so the test takes an address that no other test's sockets use.
	p := newPeer(t, sipx.Config{Listen: []string{"tcp://127.0.0.77:0"}})
	c := p.register(Config{})
	event[Registered](p, c)
	address := p.endpoint.Addrs()[0].String()
	p.endpoint.Close()
	event[Disconnected](p, c)
	p = newPeer(t, sipx.Config{Listen: []string{address}})
	p.expect(sip.REGISTER).answer(sip.StatusOK)
	event[Registered](p, c)
}

func presenceXML(status, tail string) string {
	return `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:alice@example.org">` +
		`<tuple id="urn:uuid:2"><status><m:affiliation group="sip:other@example.org" status="affiliated"/></status></tuple>` +
		`<tuple id="urn:uuid:1"><status>` + status + `</status></tuple>` + tail + `</presence>`
}

func TestAffiliationAndCommands(t *testing.T) {
	const pidf, inFire = "application/pidf+xml", `<m:affiliation group="sip:fire@example.org" status="affiliated"/>`
	p := newPeer(t, sipx.Config{})
	c := p.register(Config{})
	done := begin(func() ([]string, error) { return c.Affiliate(p.ctx, fire, ems) })
	watch := p.accept(p.expect(sip.SUBSCRIBE, "SUBSCRIBE sip:participating@example.org ", "Event: presence", "Accept: "+pidf))
	p.inDialog(watch, sip.NOTIFY, pidf, presenceXML("", ""))
	publish := p.expect(sip.PUBLISH, `group="sip:fire@example.org"`, `group="sip:ems@example.org"`, "Expires: 4294967295")
	publish.answer(sip.StatusOK, "SIP-ETag: e1")
	p.inDialog(watch, sip.NOTIFY, pidf, presenceXML(`<m:affiliation group="sip:fire@example.org" status="affiliating"/>`,
		"<m:p-id>"+capture(publish, `p-id>(\w+)<`)+"</m:p-id>"))
	p.inDialog(watch, sip.NOTIFY, pidf, presenceXML(inFire, ""))
	equal(t, must(done())(t), []string{fire})

	// The server has lost the subscription and the publication by the time a command comes.
	watch.End()
	p.message(sip.StatusOK, infoType, mcpttInfo(uriElement("mcptt-calling-user-id", bob)), "application/vnd.3gpp.mcptt-affiliation-command+xml",
		`<command-list xmlns="urn:3gpp:ns:affiliationCommand:1.0"><affiliate><group>sip:ems@example.org</group></affiliate></command-list>`)
	equal(t, event[AffiliationCommand](p, c), AffiliationCommand{From: bob, Affiliate: []string{ems}})
	p.inDialog(p.accept(p.expect(sip.SUBSCRIBE)), sip.NOTIFY, pidf, presenceXML(inFire, ""))
	p.expect(sip.PUBLISH, "SIP-If-Match: e1").answer(412)
	p.expect(sip.PUBLISH, "!SIP-If-Match", fire, ems).answer(sip.StatusOK)
}

func TestAliasActivation(t *testing.T) {
	p := newPeer(t, sipx.Config{})
	c := p.register(Config{})
	done := begin(func() ([]string, error) { return c.TakeOverAliases(p.ctx, "sip:ic@example.org") })
	watch := p.accept(p.expect(sip.SUBSCRIBE, "functional-alias-status-determination"))
	publish := p.expect(sip.PUBLISH, `functionalAliasID="sip:ic@example.org"`, "take-over>true")
	publish.answer(sip.StatusOK)
	p.inDialog(watch, sip.NOTIFY, "application/pidf+xml", presenceXML(`<functionalAlias functionalAliasID="sip:ic@example.org" status="activated"/>`,
		"<p-id-fa>"+capture(publish, `p-id-fa>(\w+)<`)+"</p-id-fa>"))
	equal(t, must(done())(t), []string{"sip:ic@example.org"})
}

func TestMessagesSent(t *testing.T) {
	p := newPeer(t, sipx.Config{})
	c, ctx := p.register(Config{}), p.ctx
	must(0, c.SetLocation(Location{45, -90}))(t)
	for _, step := range []struct {
		do   func() error
		want []string
	}{
		{func() error {
			return c.CreateRegroup(ctx, Regroup{ID: "sip:t@x", Preconfigured: "sip:p@x", Groups: []string{fire}})
		},
			[]string{">sip:t@x<", ">sip:p@x<", "<group>" + fire, ">create<", "Accept-Contact: *;+g.3gpp.mcptt;require;explicit"}},
		{func() error { return c.RemoveRegroup(ctx, Regroup{ID: "sip:t@x", Users: []string{bob}}) }, []string{">remove<", "!" + bob}},
		{func() error { return c.Alert(ctx, fire) }, []string{flagElement("alert-ind", true), fire, `"Emergency"`, ">4194304<"}},
		{func() error { return c.CancelAlert(ctx, fire, bob) }, []string{flagElement("alert-ind", false), uriElement("originated-by", bob)}},
		{func() error { return c.CancelUrgency(ctx, fire, Emergency) }, []string{flagElement("emergency-ind", false), "!alert-ind"}},
		{func() error { return c.BindAlias(ctx, "sip:ic@x", fire) }, []string{"fa-group-binding-req", "<binding-fa-uri>sip:ic@x", `uri="` + fire}},
		{func() error { return c.UnbindAlias(ctx, "sip:ic@x", fire) }, []string{"<binding-ind>false", "<unbinding-fa-uri>sip:ic@x"}},
		{func() error { return c.Command(ctx, bob, AffiliationCommand{Deaffiliate: []string{fire}}) },
			[]string{uriElement("mcptt-request-uri", bob), "<de-affiliate><group>" + fire}},
		{func() error { return c.ReportLocation(ctx) }, []string{`"NonEmergency"`, ">12582912<"}},
	} {
		done := beginErr(step.do)
		p.expect(sip.MESSAGE, step.want...).answer(sip.StatusOK)
		must(done())(t)
	}
}

func TestRegroupNotices(t *testing.T) {
	const regroupType = "application/vnd.3gpp.mcptt-regroup+xml"
	notice := func(action string) string {
		return `<mcpttregroup xmlns="urn:3gpp:ns:preconfiguredRegroup:1.0"><mcpttregroup-Params>
<preconfig-group-id><preconfigured-group>sip:template1@example.org</preconfigured-group></preconfig-group-id>
<mcptt-regroup-uri><mcptt-regroup-uri>sip:incident42@example.org</mcptt-regroup-uri></mcptt-regroup-uri>
<groups-for-regroup><group>sip:fire@example.org</group></groups-for-regroup>
<regroup-action>` + action + `</regroup-action></mcpttregroup-Params></mcpttregroup>`
	}
	want := Regroup{ID: "sip:incident42@example.org", Preconfigured: "sip:template1@example.org", Groups: []string{fire}}
	replies := make(chan Reply, 4)
	for _, r := range []Reply{Ignore, Decline, Accept, Accept} {
		replies <- r
	}
	p := newPeer(t, sipx.Config{})
	c := p.register(Config{OnRegroup: func(context.Context, RegroupNotice) Reply { return <-replies }})

	ctx, giveUp := context.WithCancel(p.ctx)
	ignored := begin(func() (*sip.Response, error) {
		return p.endpoint.Do(ctx, p.flow, p.request(sip.MESSAGE, regroupType, notice("create")))
	})
	equal(t, event[RegroupNotice](p, c), RegroupNotice{Regroup: want, Reply: Ignore})
	p.message(sip.StatusTemporarilyUnavailable, regroupType, notice("create"))
	equal(t, c.Regroups(), nil)
	p.message(sip.StatusOK, infoType, mcpttInfo(""), regroupType, notice("create"))
	equal(t, c.Regroups(), []Regroup{want})
	p.message(sip.StatusOK, regroupType, notice("remove"))
	equal(t, c.Regroups(), nil)
	giveUp()
	if res, err := ignored(); err == nil {
		t.Errorf("an ignored notice got %s", res.StartLine())
	}

	p.message(sip.StatusBadRequest, regroupType, notice("merge"))
	contains(t, event[Fault](p, c).Err.Error(), `regroup-action is "merge"`)
}

func TestAlertsAndLocationRequests(t *testing.T) {
	const locationType, open = "application/vnd.3gpp.mcptt-location-info+xml", `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">`
	p := newPeer(t, sipx.Config{})
	c := p.register(Config{})
	p.message(sip.StatusOK, infoType, mcpttInfo(uriElement("mcptt-calling-user-id", bob)+uriElement("mcptt-calling-group-id", fire)+flagElement("alert-ind", true)),
		locationType, open+`<Report ReportType="Emergency"><CurrentLocation><CurrentCoordinate><longitude><threebytes>4194304</threebytes></longitude>`+
			`<latitude><threebytes>4194304</threebytes></latitude></CurrentCoordinate></CurrentLocation></Report></location-info>`)
	equal(t, event[EmergencyNotice](p, c), EmergencyNotice{Group: fire, User: bob, Alert: Raised, Location: &Location{45, 90}})

	p.message(sip.StatusOK, locationType, open+`<Request RequestId="r7"/></location-info>`)
	p.expect(sip.MESSAGE, `ReportID="r7"`).answer(sip.StatusOK)
	p.message(sip.StatusOK, locationType, open+`<Configuration><TriggeringCriteria><PeriodicReport TriggerId="t1">1</PeriodicReport></TriggeringCriteria></Configuration></location-info>`)
	p.expect(sip.MESSAGE, "MESSAGE sip:pf2@example.org ", "<TriggerId>t1<").answer(sip.StatusOK)
}

func TestBehindNAT(t *testing.T) {
	p := newPeer(t, sipx.Config{})
	c := p.register(Config{Advertise: netip.MustParseAddr("127.0.0.99"), KeepAlive: 50 * time.Millisecond, Media: pcmu})
	p.expect(sip.OPTIONS).answer(sip.StatusOK)
	m := p.newPlane()
	done := begin(func() (*Call, error) { return c.CallGroup(p.ctx, fire, CallOptions{}) })
	p.accept(p.expect(sip.INVITE, "Contact: <sip:alice@127.0.0.99:", "c=IN IP4 127.0.0.99"), sdpType, m.sdp(""))
	must(done())(t)
	for range 2 {
		m.await(m.audio, "80c90001 .{8}")
		m.await(m.floor, "80c90001 .{8}")
	}
}

func TestBadInputIsNamed(t *testing.T) {
	for cause, cfg := range map[string]Config{
		`"alice" is not an ID`:  {User: "alice"},
		"udp, tcp or tls":       {User: alice, Server: "sctp://127.0.0.1"},
		`PSI "pf"`:              {User: alice, PSI: "pf"},
		"13 frames per packet":  {User: alice, Media: Media{FramesPerPacket: 13}},
		"codec IMBE":            {User: alice, Media: Media{Codecs: []codec.Codec{codec.IMBE}}},
		"not automatic or":      {User: alice, AnswerMode: Forced},
		"no token to publish":   {User: alice, TokenInPublish: true},
		"1ms is under a second": {User: alice, Expires: time.Millisecond},
	} {
		if _, err := Open(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
	p := newPeer(t, sipx.Config{})
	c := p.open(Config{})
	_, affiliateErr := c.Affiliate(p.ctx, fire, "ems")
	_, callErr := c.CallGroup(p.ctx, fire, CallOptions{Alias: "ic"})
	contains(t, errors.Join(affiliateErr, callErr, c.SetLocation(Location{91, 0})).Error(), `"ems"`, `"ic"`, "latitude")
}

func TestBacklog(t *testing.T) {
	p := newPeer(t, sipx.Config{})
	c := p.open(Config{Backlog: 3})
	for _, e := range []Event{FloorQueued{Position: 1}, FloorQueued{Position: 2}, Registered{}, FloorQueued{Position: 3}} {
		c.events.add(e)
	}
	equal(t, must(Next(p.ctx, c, func(q FloorQueued) bool { return q.Position != 2 }))(t).Position, 3)
	c.Close()
	var rest []Event
	for e := range c.Events(p.ctx) {
		rest = append(rest, e)
	}
	equal(t, rest, []Event{FloorQueued{Position: 2}, Registered{}})
	equal(t, c.Drops(), Drops{Events: 1})
}
