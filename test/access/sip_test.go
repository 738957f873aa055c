package access

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// Outcomes, as [message.outcome] words them.
const (
	challenged    = "401"
	noDialog      = "481"
	notAuthorised = "403 not authorised"
	outsideDomain = "403 outside partner domain"
	mayNotDeclare = "403 not authorised for emergency"
	notMember     = "403 116"
)

// procedure is a request that its rightful sender makes once everybody else has been refused it.
type procedure struct {
	name    string
	sender  *peer
	request func() request
	// others send it in their own names. All who might forge the sender's name are tried besides.
	others map[*peer]string
	// shown is set if the API shows its success, which proves that a forger's would be noticed.
	shown bool
	// keep is given the 200, for later rows.
	keep *message
}

func fixed(r request) func() request { return func() request { return r } }

// procedures run in order, and each leaves nothing under way.
func procedures(s *site) []procedure {
	type others = map[*peer]string
	var call, watch, private, visit message
	in := func(dialog *message, method string, parts ...part) func() request {
		return func() request { return dialog.within(method, parts...) }
	}
	const storm, flood = "sip:storm@" + county, "sip:flood@" + city
	command := func(group string) part {
		return part{"vnd.3gpp.mcptt-affiliation-command+xml", elements("command-list", elements("affiliate", elements("group", group)))}
	}
	location := part{"vnd.3gpp.mcptt-location-info+xml", elements("location-info", elements("Report", elements("CurrentCoordinate", elements("latitude", "1", "longitude", "1"))))}
	settings := part{"poc-settings+xml", `<poc-settings><entity id="phone"><answer-mode>manual</answer-mode></entity></poc-settings>`}
	focus := "Contact: <sip:call@" + s.city.address().String() + ">;isfocus"
	a, offer := s.alice, s.alice.offer()
	return []procedure{
		{name: "register", sender: a, request: fixed(registration(alice).with("Expires: 7200")), shown: true},
		{name: "settings", sender: a, request: fixed(compose("PUBLISH", participating, info(target, alice), settings).with("Event: poc-settings")),
			others: others{s.mallory: notAuthorised, s.city: "489"}},
		{name: "affiliate", sender: a, request: fixed(affiliation(alice, fire, ems)), shown: true,
			others: others{s.mallory: notAuthorised, s.city: "400 invalid request"}},
		{name: "affiliate another user", sender: a, shown: true,
			request: fixed(publication(participating, info(target, carol), presence(carol, "", `<affiliation group="`+roads+`"/>`))),
			others:  others{s.bob: notAuthorised}},
		{name: "command another user", sender: a, request: fixed(compose("MESSAGE", participating, info(target, carol, caller, alice), command(ems))),
			others: others{s.bob: notAuthorised, s.city: outsideDomain}},
		{name: "watch affiliations", sender: a, request: fixed(subscription(participating, "presence", info(target, alice))), keep: &watch,
			others: others{s.mallory: notAuthorised, s.city: outsideDomain}},
		{name: "refresh the subscription", sender: a, request: in(&watch, "SUBSCRIBE")},
		{name: "watch documents", sender: a, request: fixed(subscription(participating, "xcap-diff", resources("org.3gpp.mcptt.service-config/global/service-config.xml"))),
			others: others{s.city: notAuthorised}},
		{name: "activate an alias", sender: a, request: fixed(publication(participating, presence(alice, "phone", `<functionalAlias functionalAliasID="`+commander+`"/>`))),
			others: others{s.mallory: "403 201"}},
		{name: "bind an alias", sender: a, others: others{s.bob: "403 201"},
			request: fixed(compose("MESSAGE", participating, info("request-type", "fa-group-binding-req", "binding-ind", "true", "binding-fa-uri", commander), resources(fire)))},
		{name: "report a location", sender: a, request: fixed(compose("MESSAGE", participating, location)), others: others{s.city: "415 invalid request"}},

		{name: "regroup", sender: a, request: fixed(compose("MESSAGE", participating, regroup("create", storm, "group", ems, roads))), shown: true,
			others: others{s.bob: "403 160"}},
		{name: "remove the regroup", sender: a, request: fixed(compose("MESSAGE", controlling, regroup("remove", storm, "group", ems, roads))), shown: true,
			others: others{s.bob: "403 161", s.city: "403 161"}},
		{name: "alert", sender: a, request: fixed(compose("MESSAGE", controlling, info(target, fire, "alert-ind", "true"))), shown: true,
			others: others{s.bob: mayNotDeclare, s.mallory: notMember, s.city: outsideDomain}},
		{name: "cancel the alert", sender: a, request: fixed(compose("MESSAGE", controlling, info(target, fire, "alert-ind", "false", "originated-by", alice))), shown: true,
			others: others{s.bob: mayNotDeclare, s.mallory: notMember, s.city: outsideDomain}},

		{name: "call a user", sender: a, request: fixed(compose("INVITE", participating, offer, info(kind, "private"), resources(carol)).with("Priv-Answer-Mode: Auto")),
			shown: true, keep: &private, others: others{s.bob: "403 107", s.mallory: "403 143", s.city: outsideDomain}},
		{name: "hang up on the user", sender: a, request: in(&private, "BYE"), shown: true},
		{name: "call a group", sender: a, request: fixed(compose("INVITE", controlling, offer, info(kind, "chat", target, fire))), shown: true, keep: &call,
			others: others{s.mallory: notMember, s.city: outsideDomain}},
		{name: "rejoin", sender: a, request: func() request { return compose("INVITE", call.session(), offer, info(caller, alice)) }, keep: &call,
			others: others{s.bob: notAuthorised, s.city: outsideDomain}},
		{name: "watch the call", sender: a, request: func() request { return subscription(call.session(), "conference") },
			others: others{s.bob: "403 138", s.mallory: "403 138", s.city: "403 138"}},
		{name: "re-INVITE", sender: a, request: in(&call, "INVITE", offer, info("emergency-ind", "true")), shown: true},
		{name: "UPDATE", sender: a, request: in(&call, "UPDATE", offer, info("emergency-ind", "false")), shown: true},
		{name: "INFO", sender: a, request: in(&call, "INFO")},
		{name: "OPTIONS", sender: a, request: in(&call, "OPTIONS")},
		{name: "hang up", sender: a, request: in(&call, "BYE"), shown: true},

		{name: "a partner affiliates", sender: s.city, request: fixed(remoteAffiliation(cid, fire)), shown: true,
			others: others{s.state: outsideDomain, s.mallory: notAuthorised}},
		{name: "a partner watches its user", sender: s.city, request: fixed(subscription(controlling, "presence", info(target, fire, caller, cid))),
			others: others{s.state: outsideDomain, s.mallory: notAuthorised}},
		{name: "a partner commands our user", sender: s.city, request: fixed(compose("MESSAGE", participating, info(target, carol, caller, cid), command(cityFire))),
			others: others{s.state: outsideDomain, s.mallory: notAuthorised}},
		{name: "a partner alerts", sender: s.city, request: fixed(compose("MESSAGE", controlling, info(target, fire, caller, cid, "alert-ind", "true"))), shown: true,
			others: others{s.state: outsideDomain, s.mallory: notAuthorised}},
		{name: "a partner cancels", sender: s.city, request: fixed(compose("MESSAGE", controlling, info(target, fire, caller, cid, "alert-ind", "false"))), shown: true,
			others: others{s.state: outsideDomain, s.mallory: notAuthorised}},
		{name: "a partner calls a group", sender: s.city, request: fixed(compose("INVITE", controlling, offer, info(kind, "chat", target, fire, caller, cid))), shown: true, keep: &visit,
			others: others{s.state: outsideDomain, s.bob: notAuthorised}},
		{name: "a partner watches the call", sender: s.city, request: func() request { return subscription(visit.session(), "conference", info(caller, cid)) },
			others: others{s.state: "403 138"}},
		{name: "a partner renegotiates", sender: s.city, request: in(&visit, "INVITE", offer)},
		{name: "a partner hangs up", sender: s.city, request: in(&visit, "BYE"), shown: true},
		{name: "a partner calls our user", sender: s.city, request: fixed(compose("INVITE", participating, offer, info(kind, "private", target, carol, caller, cid))), shown: true, keep: &visit,
			others: others{s.state: outsideDomain, s.mallory: notAuthorised}},
		{name: "a partner hangs up on our user", sender: s.city, request: in(&visit, "BYE"), shown: true},
		{name: "a partner asks us to regroup", sender: s.city, request: fixed(compose("MESSAGE", controlling, info(caller, cid), regroup("create", storm, "user", cid, carol))), shown: true,
			others: others{s.state: outsideDomain, s.mallory: notAuthorised}},
		{name: "a partner asks us to remove it", sender: s.city, request: fixed(compose("MESSAGE", controlling, regroup("remove", storm, "user", cid))), shown: true,
			others: others{s.state: "403 161", s.mallory: "403 161"}},
		{name: "a partner regroups our group", sender: s.city, request: fixed(compose("MESSAGE", nonControlling, regroup("create", flood, "group", cityFire, roads))), shown: true,
			others: others{s.state: outsideDomain, s.mallory: "403 160"}},
		{name: "a partner asks about a member", sender: s.city, request: fixed(compose("OPTIONS", nonControlling, info(target, roads, caller, carol))),
			others: others{s.state: "403 148", s.mallory: notAuthorised}},
		{name: "a partner alerts our group's members", sender: s.city, request: fixed(compose("MESSAGE", nonControlling, info(target, roads, callingGroup, flood, caller, cid, "alert-ind", "true"))),
			others: others{s.state: outsideDomain, s.mallory: notAuthorised}},
		{name: "a partner alerts our user", sender: s.city, request: fixed(compose("MESSAGE", participating, info(target, carol, callingGroup, flood, caller, cid, "alert-ind", "true"))),
			others: others{s.state: outsideDomain}},
		{name: "a partner calls its regroup", sender: s.city, request: fixed(compose("INVITE", nonControlling, offer, info(target, roads, callingGroup, flood, caller, cid)).with(focus)), shown: true, keep: &visit,
			others: others{s.state: outsideDomain, s.mallory: notAuthorised}},
		{name: "a partner ends that call", sender: s.city, request: in(&visit, "BYE"), shown: true},
		{name: "a partner lets our group go", sender: s.city, request: fixed(compose("MESSAGE", nonControlling, regroup("remove", flood, "group", roads))), shown: true,
			others: others{s.state: outsideDomain, s.mallory: "403 161"}},
		{name: "a partner regroups our user", sender: s.city, request: fixed(compose("MESSAGE", participating, regroup("create", flood, "user", carol))), shown: true,
			others: others{s.state: outsideDomain, s.mallory: "403 160"}},
		{name: "a partner lets our user go", sender: s.city, request: fixed(compose("MESSAGE", participating, regroup("remove", flood, "user", carol))), shown: true,
			others: others{s.state: outsideDomain, s.mallory: "403 161"}},

		{name: "deregister", sender: a, request: fixed(registration(alice).with("Contact: *", "Expires: 0")), shown: true},
	}
}

func TestEverySIPProcedureRefusesAllButItsRightfulSender(t *testing.T) {
	s := start(t, "login: {built_in: true}")
	stranger, neighbour := s.dial("udp", rig.Host(), "sip:eve@example.net"), s.dial("udp", s.alice.address().Addr(), "sip:eve@example.net")
	tried := map[string]bool{}
	for _, row := range procedures(s) {
		passed := t.Run(row.name, func(t *testing.T) {
			r, name := row.request(), row.sender.id
			tried[r.method] = true
			s.unchanged(t, func() {
				got, want := s.forge(row, r, stranger, neighbour)
				for other, outcome := range row.others {
					got[other.id], want[other.id] = other.ask(r).outcome(), outcome
				}
				if diff := cmp.Diff(want, got); diff != "" {
					t.Errorf("-want +got:\n%s", diff)
				}
			})
			before := s.snapshot()
			if r.method == "REGISTER" {
				r = row.sender.sign(name, rig.Password, r)
			}
			if res := row.sender.ask(r); res.status() != 200 {
				t.Fatalf("the rightful sender got:\n%s", res.text)
			} else if row.keep != nil {
				*row.keep = res
			}
			s.settle(r.method == "BYE")
			if row.shown && cmp.Equal(before, s.snapshot()) {
				t.Error("the API does not show the rightful sender's success")
			}
		})
		if !passed {
			return
		}
	}

	// ACK and CANCEL have tests of their own. Nobody may send these outside a dialog.
	tried["ACK"], tried["CANCEL"] = true, true
	for method, want := range map[string]int{"NOTIFY": 481, "BYE": 481, "UPDATE": 481, "INFO": 481, "REFER": 405, "PRACK": 405} {
		for _, p := range []*peer{stranger, s.bob, s.city} {
			p.ask(compose(method, participating)).is(want)
		}
		tried[method] = true
	}
	for method := range strings.SplitSeq(stranger.ask(compose("OPTIONS", participating)).is(200).header("Allow"), ", ") {
		if !tried[method] {
			t.Errorf("%s is allowed, but only %v were tried", method, slices.Sorted(maps.Keys(tried)))
		}
	}
}

// forge has everybody else send a request in the rightful sender's name.
func (s *site) forge(row procedure, r request, stranger, neighbour *peer) (got, want map[string]string) {
	got, want = map[string]string{}, map[string]string{}
	name := row.sender.id
	asserted := r.with("P-Asserted-Identity: <" + name + ">")
	try := func(who, outcome string, res message) { got[who], want[who] = res.outcome(), outcome }
	usual, byPartner, byPassword := challenged, outsideDomain, notAuthorised
	switch {
	case r.callID != "":
		usual, byPartner = noDialog, noDialog
	case row.sender == s.city:
		usual, byPartner = notAuthorised, notAuthorised
	case r.method == "REGISTER":
		byPartner, byPassword = challenged, "403 101"
	case strings.HasPrefix(r.uri, "sip:call-"):
		byPartner = challenged
	}
	try("a stranger", usual, stranger.askAs(name, r))
	try("a stranger who asserts", usual, stranger.askAs(name, asserted))
	try("another user", usual, s.mallory.askAs(name, asserted))
	try("another partner", byPartner, s.state.askAs(name, asserted))
	if usual == challenged {
		try("a stranger at the same address", challenged, neighbour.askAs(name, r))
		try("another user's password", byPassword, s.mallory.withPassword(name, rig.Password, r))
	}
	return got, want
}

// settle waits until nobody is being invited, or after a BYE until the call is over.
func (s *site) settle(ended bool) {
	rig.Eventually(s.t, "the calls to settle", func() bool {
		calls := s.List("/v1/calls", nil)
		return len(calls) == 0 || !ended && !strings.Contains(fmt.Sprint(calls), "invited")
	})
}

func TestOnlyTheCallerCancels(t *testing.T) {
	s := start(t, "")
	s.carol.answers("INVITE", "180 Ringing", content{})
	invite := s.alice.send(alice, compose("INVITE", participating, s.alice.offer(), info(kind, "private"), resources(carol)))
	s.alice.next("180", func(m message) bool { return m.status() == 180 })
	cancel := invite
	cancel.method, cancel.content = "CANCEL", content{}
	s.unchanged(t, func() {
		for _, forger := range []*peer{s.dial("udp", rig.Host(), ""), s.mallory, s.city} {
			forger.askAs(alice, cancel).is(481)
		}
	})
	s.alice.ask(cancel).is(200)
	s.alice.final(alice, invite).is(487)
}

func TestOnlyTheIMSCoreSpeaksForUsers(t *testing.T) {
	host := rig.Host()
	s := start(t, "ims: {trusted: ["+host.String()+"]}")
	core, stranger := s.dial("udp", host, "sip:scscf.example.org"), s.dial("udp", rig.Host(), "sip:scscf.example.org")
	join := affiliation(carol, fire).with("P-Asserted-Identity: <" + carol + ">")
	s.unchanged(t, func() { core.ask(join).is(404) }) // she did not register through it
	for _, r := range []request{registration(carol), join} {
		s.unchanged(t, func() {
			stranger.ask(r).is(401)
			s.mallory.askAs(core.id, r).is(401)
		})
		core.ask(r).is(200)
	}
	s.Await("/v1/affiliations", rig.Object{"user": carol, "group": fire})
}
