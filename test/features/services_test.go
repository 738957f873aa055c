package features

import (
	"context"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

func TestConferenceEvents_10_1_3(t *testing.T) {
	inEachHome(t, rig.Setup{Users: keys{"carol": "deny: [conference-state]"}}, func(t *testing.T, w *rig.World, g group) {
		ctx, alice, bob := rig.Context(t), w.Server.Phone("alice").Join(g.id), w.Server.Phone("bob").Join(g.id)
		talkgroup := w.Gateway.ID(map[string]string{w.Fire: "town-tg101", w.EMS: "town-tg102"}[g.id])
		lists := func(users ...string) {
			t.Helper()
			rig.Next(alice, func(e client.Participants) bool { return isSet(e.Users, append(users, alice.User(), talkgroup)...) })
		}
		rig.Must(t, failure(alice.Call(g.id).WatchParticipants(ctx)))
		lists(bob.User())
		carol := w.Server.Phone("carol").Join(g.id)
		lists(bob.User(), carol.User())
		rig.Refused(t, failure(carol.Answered(g.id).WatchParticipants(ctx)), 403, 138)

		invited := bob.Answered(g.id)
		rig.Must(t, failure(invited.WatchParticipants(ctx)))
		rig.Next(bob, func(e client.Participants) bool { return len(e.Users) == 4 })
		rig.Must(t, invited.HangUp(ctx))
		lists(carol.User())
	})
}

func TestConferenceNotifyOnTheWire_6_3_3_4(t *testing.T) {
	s := server(t, nil)
	fire := s.ID("fire")
	alice, bob := s.Phone("alice").Join(fire), join(t, s, "udp", "bob")
	call := bob.begin(bob.psi())
	call.do(200, "INVITE", multipart(bob.ports().sdp("mc_priority=5"), groupCall(fire)))
	subscribe := func(status int) message {
		return bob.begin(call.target).do(status, "SUBSCRIBE", info("mcptt-request-uri", fire), "Event: conference", "Accept: application/conference-info+xml", forever)
	}
	subscribe(200)
	var notify message
	for notify.find(`(entity="`+alice.User()+`")`) == "" {
		notify = bob.reply(bob.receive("NOTIFY", "Event: conference"), "200 OK", content{})
	}
	holds(t, notify, `entity="`+fire+`"`, `entity="`+bob.from+`"`, "connected</status>")
	same(t, "the parties", [2]string{notify.element("mcptt-request-uri"), notify.element("mcptt-calling-group-id")}, [2]string{bob.from, fire})
	call.do(200, "BYE", content{})
	for notify.find(`Subscription-State: (terminated)`) == "" {
		notify = bob.reply(bob.receive("NOTIFY", "Event: conference"), "200 OK", content{})
	}
	holds(t, subscribe(404), `"137 `)
}

func affiliatedTo(p *rig.Phone, groups ...string) {
	rig.Next(p, func(e client.Affiliations) bool { return isSet(e.Groups, groups...) })
}

// §9.2.1.4, §9.2.2.2.8: the user is asked, and may say no.
func TestRemoteAffiliationNegotiated_9_2_2_2_8(t *testing.T) {
	t.Parallel()
	county, city := rig.NewSystem(t, "county.example.org"), rig.NewSystem(t, "city.example.org")
	county.Start(directory(county, keys{"alice": "allow: [remote-affiliation]", "guests": guests}) + "partners: [" + city.AsPartner("") + "]")
	city.Start(directory(city, nil) + "partners: [" + county.AsPartner("") + "]")
	ctx, fire, alice := rig.Context(t), county.ID("fire"), county.Phone("alice")
	command := client.AffiliationCommand{Affiliate: []string{fire}}
	for _, s := range []*rig.System{county, city} {
		bob := s.Phone("bob")
		rig.Must(t, alice.Command(ctx, bob.User(), command))
		same(t, "who asked", rig.Next[client.AffiliationCommand](bob).From, alice.User())
		county.Await("/v1/affiliations", rig.Object{"user": bob.User(), "group": fire})
		rig.Must(t, alice.Command(ctx, bob.User(), client.AffiliationCommand{Deaffiliate: []string{fire}}))
		county.AwaitNone("/v1/affiliations", nil)

		carol := s.Phone("carol", func(c *client.Config) {
			c.OnCommand = func(context.Context, client.AffiliationCommand) client.Reply { return client.Decline }
		})
		rig.Refused(t, alice.Command(ctx, carol.User(), command), 480, 100)
		rig.Refused(t, alice.Command(ctx, s.ID("dave"), command), 480, 146)
		rig.Refused(t, carol.Command(ctx, bob.User(), command), 403, 100)
	}
	rig.Refused(t, alice.Command(ctx, city.ID("bob"), client.AffiliationCommand{Affiliate: []string{city.ID("fire")}}), 403, 100)
}

// §9.2.1.2, §9.2.2.2.3: the dispatcher publishes for the user, who is only told.
func TestRemoteAffiliationMandatory_9_2_2_2_3(t *testing.T) {
	rig.InBothLayouts(t, rig.Setup{Users: keys{"alice": "allow: [remote-affiliation]"}}, func(t *testing.T, w *rig.World) {
		alice, bob := newPeer(t, w.Server.Address("udp"), w.Server.ID("alice")).register(), w.Server.Phone("bob").Join(w.Fire)
		alice.do(200, "SUBSCRIBE", info("mcptt-request-uri", bob.User()), "Event: presence", forever)
		holds(t, alice.reply(alice.receive("NOTIFY", ""), "200 OK", content{}), `id="`+bob.ID()+`"`, `group="`+w.Fire+`"`)
		alice.affiliate(200, bob.User(), bob.ID(), w.EMS)
		affiliatedTo(bob, w.EMS)
		say(t, w.Server.Phone("carol").Join(w.EMS).Call(w.EMS), high)
		hears(t, bob, w.Server.ID("carol"), high)
		holds(t, alice.affiliate(480, w.Server.ID("dave"), "urn:uuid:dave", w.EMS), `"146 `)
	})
}

func TestImplicitAffiliation_9_2_2_2_15(t *testing.T) {
	t.Parallel()
	w := rig.NewWorld(t, rig.Split, rig.Setup{
		Users:  keys{"bob": "implicit_affiliations: [sip:fire@county.example.org, sip:ems@radio.example.org]"},
		Groups: keys{"roads": "type: chat"},
	})
	bob := w.Server.Phone("bob")
	rig.Must(t, failure(bob.Affiliations(rig.Context(t))))
	affiliatedTo(bob, w.Fire, w.EMS)
	say(t, w.Server.Phone("alice").Join(w.EMS).Call(w.EMS), high)
	hears(t, bob, w.Server.ID("alice"), high)
	bob.Call(w.Roads, client.CallOptions{Chat: true}) // §9.2.2.2.12
	affiliatedTo(bob, w.Fire, w.EMS, w.Roads)
}

// locationReport is at a quarter of the way north and an eighth of the way east (TS 23.032 §6.1).
var (
	locationReport = content{"application/vnd.3gpp.mcptt-location-info+xml", `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportType="NonEmergency">` +
		`<CurrentLocation><CurrentCoordinate><longitude><threebytes>2097152</threebytes></longitude><latitude><threebytes>2097152</threebytes></latitude>` +
		`</CurrentCoordinate></CurrentLocation></Report></location-info>`}
	reported = client.Location{Latitude: 22.5, Longitude: 45}
)

// §13.2.2, §13.2.4; TS 23.379 §10.6.2.7
func TestLocation_13_2(t *testing.T) {
	setup := rig.Setup{SIP: "location_interval: 1m", Users: keys{"alice": "allow: [share-location]", "dave": "allow: [emergency]"}}
	rig.InBothLayouts(t, setup, func(t *testing.T, w *rig.World) {
		alice, bob := w.Server.Phone("alice").Join(w.EMS), w.Server.Phone("bob").Join(w.EMS)
		for _, p := range []*rig.Phone{alice, bob} {
			same(t, "the period", rig.Next[client.LocationConfigured](p).Period, time.Minute)
			rig.Must(t, p.SetLocation(valparaiso))
			rig.Must(t, p.ReportLocation(rig.Context(t)))
		}
		say(t, alice.Call(w.EMS), high)
		checkLocation(t, hears(t, bob, alice.User(), high).Location, valparaiso)
		say(t, bob.Answered(w.EMS), low)
		same(t, "the location of a talker who has not opted in", hears(t, alice, bob.User(), low).Location, nil)

		// A report goes to whoever configured it, and an alert with no location takes the last.
		dave := newPeer(t, w.Server.Address("udp"), w.Server.ID("dave")).register()
		configuration := dave.reply(dave.receive("MESSAGE", "<Configuration"), "200 OK", content{})
		same(t, "the period", configuration.find(`<PeriodicReport[^>]*>(\d+)<`), "60")
		dave.begin(configuration.find(`P-Asserted-Identity: <(.*)>`)).do(200, "MESSAGE", locationReport)
		dave.do(200, "MESSAGE", info("mcptt-request-uri", w.EMS, "alert-ind", "true"))
		checkLocation(t, alerted(alice, client.Raised).Location, reported)
	})
}
