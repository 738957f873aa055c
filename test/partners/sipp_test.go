package partners

import (
	"strings"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

const ok = `^SIP/2.0 200`

func warning(code string) string { return `Warning: 399 \S+ "` + code }

func TestSIPpFormsAndCancelsARegroupOfOurGroup(t *testing.T) {
	withCarrier(t, func(t *testing.T, c *carrier) {
		fire, id := c.county.ID("fire"), carriers("storm")
		alice, groups := c.county.Phone("alice").Join(fire), []string{carriers("police"), fire}
		ask := func(action, id string, groups []string) message {
			return c.send("send_regroup", request{from: "controlling", to: "non-controlling", regroup: regroupParams(action, id, groups, nil)})
		}
		ask("create", id, groups).expect(t, ok)
		if got := alice.Told(id); got.Preconfigured != carriers("template") {
			t.Errorf("alice was told %+v, want the carrier's template", got)
		}
		ask("create", carriers("flood"), groups).expect(t, `^SIP/2.0 403`, warning("148"))

		// §10.1.1.5.3: her call goes through the non-controlling function of her group.
		invited := c.expectCall(`^INVITE sip:controlling@`)
		call := alice.Call(id)
		invited().expect(t, element("mcptt-request-uri", id), element("mcptt-calling-group-id", fire), element("mcptt-calling-user-id", alice.User()))

		ask("remove", id, nil).expect(t, ok)
		alice.ToldOfRemoval(id)
		rig.Ends(t, call)
		noRegroups(t, c.county)

		// §16.2.3.2: the home passes a removal on under the identity of the system that asked for it.
		ask("create", id, groups).expect(t, ok)
		passedOn := request{to: "non-controlling", asserted: "sip:participating@third.example.com", regroup: regroupParams("remove", id, nil, nil)}
		forged := passedOn
		forged.host = rig.Host()
		c.send("send_regroup", forged).expect(t, `^SIP/2.0 401`)
		c.send("send_regroup", passedOn).expect(t, ok)
		noRegroups(t, c.county)
	})
}

func TestSIPpTellsOurUserOfARegroupOfItsOwn(t *testing.T) {
	for name, groups := range map[string][]string{"groups": {carriers("police"), carriers("roads")}, "users": nil} {
		t.Run(name, func(t *testing.T) {
			withCarrier(t, func(t *testing.T, c *carrier) {
				alice, bob, id := c.county.Phone("alice"), c.county.Phone("bob"), carriers("storm")
				if groups != nil {
					published := c.expect(`^PUBLISH sip:controlling@`, "accept_affiliation", nil)
					alice.Join(groups[0])
					published().expect(t, element("mcptt-request-uri", groups[0]), element("mcptt-calling-user-id", alice.User()),
						`entity="`+groups[0], `<tuple id="`+alice.User(), `affiliation client="`+alice.ID())
				}
				tell := func(action string) {
					c.send("send_regroup", request{from: "non-controlling", to: "participating", regroup: regroupParams(action, id, groups, []string{alice.User()})}).expect(t, ok)
				}
				tell("create")
				alice.Told(id)
				c.send("send_call", request{from: "controlling", to: "participating", focus: true,
					info: prearranged + uri("mcptt-request-uri", alice.User()) + uri("mcptt-calling-user-id", carriers("zoe")) + uri("mcptt-calling-group-id", id),
				}).expect(t, ok)
				alice.Answered(id)
				tell("remove")
				alice.ToldOfRemoval(id)
				rig.None[client.RegroupNotice](bob)
			})
		})
	}
}

func TestSIPpAcceptsOrRefusesOurRegroup(t *testing.T) {
	withCarrier(t, func(t *testing.T, c *carrier) {
		const toNonControlling = `^MESSAGE sip:non-controlling@carrier`
		alice := c.county.Phone("alice").Join(c.county.ID("fire"))
		r := regroupOf(c.county, c.county.ID("fire"), carriers("police"))

		refused := c.expect(toNonControlling, "refuse_regroup", nil)
		rig.Refused(t, alice.CreateRegroup(rig.Context(t), r), 480, 148)
		refused()
		noRegroups(t, c.county)

		created := c.expect(toNonControlling, "accept_regroup", nil)
		rig.Must(t, alice.CreateRegroup(rig.Context(t), r))
		common := []string{`P-Asserted-Identity: <sip:controlling@county`, "<preconfigured-group>" + r.Preconfigured + "<", "<mcptt-regroup-uri>" + r.ID + "<"}
		created().expect(t, append(common, "<group>"+carriers("police")+"<", "<regroup-action>create<")...)
		alice.Told(r.ID)

		removed := c.expect(toNonControlling, "accept_regroup", nil)
		rig.Must(t, alice.RemoveRegroup(rig.Context(t), r))
		removed().expect(t, append(common, "<regroup-action>remove<")...)
	})
}

// temporaryWithCarrier forms a temporary group of the county's fire and the carrier's police.
func temporaryWithCarrier(c *carrier) string {
	accepted := c.expect(`^MESSAGE`, "accept_regroup", nil)
	defer accepted()
	return temporary(c.county, c.county.ID("fire"), carriers("police"))
}

func TestSIPpIsRedirectedByOurTemporaryGroup(t *testing.T) {
	police, zoe := carriers("police"), carriers("zoe")
	for name, form := range map[string]struct{ associated, constituent string }{
		"as in C1-163211":  {"", uri("mcptt-calling-user-id", police)},
		"as in Release 17": {"<associated-group-id>" + police + "</associated-group-id>", uri("mcptt-calling-user-id", zoe) + uri("mcptt-calling-group-id", police)},
		"as in Release 19": {uri("associated-group-id", police), uri("mcptt-calling-user-id", zoe) + uri("mcptt-calling-group-id", police)},
	} {
		t.Run(name, func(t *testing.T) {
			withCarrier(t, func(t *testing.T, c *carrier) {
				alice, id := c.county.Phone("alice").Join(c.county.ID("fire")), temporaryWithCarrier(c)
				asked := c.expect(`^OPTIONS sip:non-controlling@`, "authorise", keys{"asserted": carriers("ncf-7"), "info": prearranged + uri("mcptt-request-uri", police)})
				c.send("send_call", request{from: "participating", to: "controlling", info: prearranged + uri("mcptt-request-uri", id) + uri("mcptt-calling-user-id", zoe) + form.associated}).
					expect(t, `^SIP/2.0 302`, `Contact: <`+carriers("ncf-7"), element("mcptt-request-uri", police), element("session-type", "prearranged"))
				asked().expect(t, element("mcptt-request-uri", police), element("mcptt-calling-user-id", zoe))

				answer := c.send("send_call", request{from: "non-controlling", to: "controlling", info: prearranged + uri("mcptt-request-uri", id) + form.constituent})
				answer.expect(t, ok, `Contact: .*isfocus`)
				alice.Answered(id)

				// §8.2.3.13: each answer carries the Track Info of its request.
				track := func(reference string) string { return "\x00\x07unknown\x00" + reference }
				c.sendFloor(answer, floorRequest, fields{fieldUser: zoe, fieldTrackInfo: track("\x00\x00\x00\x01")})
				if got := c.nextFloor(floorGranted)[fieldTrackInfo]; got != track("\x00\x00\x00\x01") {
					t.Errorf("Floor Granted has the Track Info %q", got)
				}
				c.sendFloor(answer, floorRequest, fields{fieldUser: carriers("yan"), fieldTrackInfo: track("\xff\x00\x00\x02")})
				if got := c.nextFloor(floorDeny)[fieldTrackInfo]; got != track("\xff\x00\x00\x02") {
					t.Errorf("Floor Deny has the Track Info %q", got)
				}
				seesTalker(alice, zoe)
			})
		})
	}
}

// The carrier's temporary group is never announced, as with a server that has group management.
func TestSIPpRedirectsOurUserToHerOwnGroup(t *testing.T) {
	for group, kind := range map[string]string{"fire": "prearranged", "lounge": "chat"} {
		t.Run(kind, func(t *testing.T) {
			withCarrier(t, func(t *testing.T, c *carrier) {
				own, id := c.county.ID(group), carriers("task-force")
				alice := c.county.Phone("alice").Join(own)
				ask := func(user string) message {
					return c.send("send_options", request{from: "controlling", to: "non-controlling", info: uri("mcptt-request-uri", own) + uri("mcptt-calling-user-id", user)})
				}
				ask("sip:mallory@elsewhere.example").expect(t, `^SIP/2.0 403`, warning("116"))
				ask(alice.User()).expect(t, ok, warning("147"), `P-Asserted-Identity: <`+c.county.ID("non-controlling"), element("mcptt-request-uri", own), element("session-type", kind))

				redirected := c.expect(`^INVITE`, "redirect", keys{"contact": c.county.ID("non-controlling"), "info": "<session-type>" + kind + "</session-type>" + uri("mcptt-request-uri", own)})
				answered := c.expectCall(`^INVITE`)
				call := alice.Call(id, client.CallOptions{AssociatedGroup: own})
				redirected().expect(t, element("mcptt-request-uri", id), element("associated-group-id", own), element("mcptt-calling-user-id", alice.User()))
				invite := answered()
				invite.expect(t, `P-Asserted-Identity: <`+c.county.ID("non-controlling"), element("session-type", "prearranged"), element("mcptt-request-uri", id), element("mcptt-calling-group-id", own))
				c.path.never(t, `^INVITE`, `isfocus`) // §6.3.1.1: which would make it one for a non-controlling function

				call.Press()
				asked := c.nextFloor(floorRequest)
				if track := asked[fieldTrackInfo]; asked[fieldUser] != alice.User() || len(track) != 14 || !strings.HasPrefix(track, "\x00\x07unknown\x00") {
					t.Fatalf("the Floor Request has the fields %q", asked)
				}
				c.sendFloor(invite, floorGranted, fields{fieldDuration: "\x00\x1e", fieldPriority: "\x05\x00", fieldTrackInfo: asked[fieldTrackInfo]})
				rig.Next[client.FloorGranted](alice)
				rig.Must(t, call.ReleaseFloor(rig.Context(t)))
				if got := c.nextFloor(floorRelease)[fieldTrackInfo]; got != asked[fieldTrackInfo] {
					t.Fatalf("the Floor Release has the Track Info %q", got)
				}
				c.sendFloor(invite, floorTaken, fields{fieldGrantedParty: carriers("zoe")})
				seesTalker(alice, carriers("zoe"))
			})
		})
	}
}

func TestAPartnerOutsideItsDomainOrMalformedChangesNothing(t *testing.T) {
	withCarrier(t, func(t *testing.T, c *carrier) {
		fire, ems, lounge := c.county.ID("fire"), c.county.ID("ems"), c.county.ID("lounge")
		alice, bob := c.county.Phone("alice").Join(fire), c.county.Phone("bob").Join(ems)
		ours := c.county.Regroup("flood", ems, lounge)
		bob.Told(ours)
		const other, forbidden, bad = "sip:x@elsewhere.example", `^SIP/2.0 403`, `^SIP/2.0 400`
		foreign, invalid := warning("100 [^\"]*outside partner domain"), warning("100 [^\"]*invalid request")
		good := regroupParams("create", carriers("storm"), []string{fire}, nil)
		callAs := func(user string) string {
			return prearranged + uri("mcptt-request-uri", fire) + uri("mcptt-calling-user-id", user)
		}
		invite := func(target, group string) string {
			return prearranged + uri("mcptt-request-uri", target) + uri("mcptt-calling-group-id", group)
		}
		for name, try := range map[string]struct {
			scenario        string
			request         request
			status, warning string
		}{
			"another's regroup":         {"send_regroup", request{to: "non-controlling", regroup: regroupParams("create", other, []string{fire}, nil)}, forbidden, foreign},
			"another's users":           {"send_regroup", request{to: "participating", regroup: regroupParams("create", carriers("storm"), nil, []string{other})}, forbidden, foreign},
			"a regroup as our user":     {"send_regroup", request{to: "controlling", info: uri("mcptt-calling-user-id", alice.User()), regroup: regroupParams("create", c.county.ID("storm"), []string{fire}, nil)}, forbidden, foreign},
			"removing what is not its":  {"send_regroup", request{to: "controlling", regroup: regroupParams("remove", ours, nil, nil)}, forbidden, warning("161")},
			"another's PSI":             {"send_regroup", request{to: "non-controlling", asserted: other, regroup: good}, forbidden, foreign},
			"its PSI from elsewhere":    {"send_regroup", request{to: "non-controlling", host: rig.Host(), regroup: good}, forbidden, warning("100 [^\"]*not authorised")},
			"XML that is cut short":     {"send_regroup", request{to: "non-controlling", regroup: good + "<anyExt>"}, bad, invalid},
			"an unknown action":         {"send_regroup", request{to: "non-controlling", regroup: strings.Replace(good, "create", "merge", 1)}, bad, invalid},
			"a group that is no URI":    {"send_regroup", request{to: "non-controlling", regroup: strings.Replace(good, fire, "fire", 1)}, bad, invalid},
			"a call as our user":        {"send_call", request{to: "controlling", info: callAs(bob.User())}, forbidden, foreign},
			"a call as another's user":  {"send_call", request{to: "controlling", info: callAs(other)}, forbidden, foreign},
			"a call on no group":        {"send_call", request{to: "controlling", info: prearranged + uri("mcptt-calling-user-id", carriers("zoe"))}, bad, invalid},
			"inviting in our name":      {"send_call", request{to: "participating", focus: true, info: invite(alice.User(), fire)}, forbidden, foreign},
			"taking over for another":   {"send_call", request{to: "non-controlling", focus: true, info: invite(fire, other)}, forbidden, foreign},
			"posing as our constituent": {"send_call", request{to: "controlling", info: invite(ours, ems)}, forbidden, foreign},
		} {
			try.request.from = "controlling"
			if res := c.send(try.scenario, try.request); !res.has(try.status, try.warning) {
				t.Errorf("%s: want %s with %s, got\n%s", name, try.status, try.warning, res)
			}
		}
		if regroups, calls := c.county.List("/v1/regroups", nil), c.county.List("/v1/calls", nil); len(regroups) != 1 || regroups[0]["id"] != ours || len(calls) > 0 {
			t.Errorf("the county now has the regroups %v and the calls %v", regroups, calls)
		}
		c.send("send_regroup", request{from: "controlling", to: "non-controlling", regroup: good}).expect(t, ok)
		alice.Told(carriers("storm"))
		for _, p := range []*rig.Phone{alice, bob} {
			rig.None[client.RegroupNotice](p)
			rig.None[client.Invited](p)
		}
	})
}

// §6.3.1.3: the home knows a removal by its preconfigured group. The asker need be no member, and then only she knows it.
func TestSIPpIsAskedToRemoveARegroupThatWeWereNeverToldOf(t *testing.T) {
	withCarrier(t, func(t *testing.T, c *carrier) {
		alice, r := c.county.Phone("alice"), client.Regroup{ID: carriers("storm"), Preconfigured: carriers("template")}
		removed := c.expect(`^MESSAGE sip:controlling@carrier`, "accept_regroup", nil)
		rig.Must(t, alice.RemoveRegroup(rig.Context(t), r))
		removed().expect(t, "<preconfigured-group>"+r.Preconfigured+"<", "<regroup-action>remove<")
	})
}

// §6.3.1.1: a server may know one PSI for a group's calls, and then only isfocus tells the two functions apart.
func TestSIPpInvitesOurGroupAtItsControllingPSI(t *testing.T) {
	withCarrier(t, func(t *testing.T, c *carrier) {
		fire, id := c.county.ID("fire"), carriers("task-force")
		alice := c.county.Phone("alice").Join(fire)
		c.send("send_call", request{from: "controlling", to: "controlling", focus: true,
			info: prearranged + uri("mcptt-request-uri", fire) + uri("mcptt-calling-user-id", carriers("zoe")) + uri("mcptt-calling-group-id", id),
		}).expect(t, ok)
		alice.Answered(id)
	})
}
