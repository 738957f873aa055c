package partners

import (
	"context"
	"math"
	"sync/atomic"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// Calls on one group of the county's, by its own users and by a partner's.

// localAndPartner runs a test for a user of the group's home, and for one of its partner.
// Each system's first user may do more than its second: see [federation].
func localAndPartner(t *testing.T, with terms, test func(t *testing.T, f *federation, s *rig.System, first, second string)) {
	t.Parallel()
	t.Run("local group", func(t *testing.T) {
		federated(t, with, func(t *testing.T, f *federation) { test(t, f, f.county, "alice", "bob") })
	})
	t.Run("partner's group", func(t *testing.T) {
		federated(t, with, func(t *testing.T, f *federation) { test(t, f, f.city, "carol", "dave") })
	})
}

// across returns a phone of the system other than s.
func (f *federation) across(s *rig.System) *rig.Phone {
	if s == f.county {
		return f.city.Phone("dave")
	}
	return f.county.Phone("bob")
}

func answering(decide func(ctx context.Context) client.Reply) func(*client.Config) {
	return func(c *client.Config) {
		c.OnCall = func(ctx context.Context, _ client.Invitation) client.Reply { return decide(ctx) }
	}
}

func TestTS23379_10_6_2_4_3_1_PrearrangedCall(t *testing.T) {
	localAndPartner(t, terms{groups: map[string]string{"county/ems": "members: []"}}, func(t *testing.T, f *federation, s *rig.System, first, second string) {
		fire := f.county.ID("fire")
		caller, near, far := s.Phone(first), s.Phone(second).Join(fire), f.across(s).Join(fire)
		refusedCall(t, caller, f.county.ID("ems"), 403, 116)
		refusedCall(t, caller, f.county.ID("nothing"), 404, 113)
		refusedCall(t, caller, fire, 403, 120)
		say(t, caller.Join(fire).Call(fire))
		hears(t, near, caller.User(), fire)
		say(t, hears(t, far, caller.User(), fire).Call)
		hears(t, caller, far.User(), fire)
		hears(t, near, far.User(), fire)
	})
}

func TestTS23379_10_6_2_4_3_2_RequiredAcknowledgement(t *testing.T) {
	const required = `required: ["sip:dave@city.example.org"], ack_timeout: 10s`
	groups := map[string]string{"county/fire": required, "county/ems": required + ", abandon_without_required: true"}
	localAndPartner(t, terms{groups: groups}, func(t *testing.T, f *federation, s *rig.System, first, _ string) {
		fire, ems := f.county.ID("fire"), f.county.ID("ems")
		replies := make(chan client.Reply, 1)
		var acknowledged atomic.Bool
		dave := f.city.Phone("dave", answering(func(ctx context.Context) client.Reply {
			select {
			case reply := <-replies:
				acknowledged.Store(true)
				return reply
			case <-ctx.Done():
				return client.Ignore
			}
		})).Join(fire, ems)
		caller, bob := s.Phone(first).Join(fire, ems), f.county.Phone("bob").Join(fire, ems)

		replies <- client.Decline
		refusedCall(t, caller, ems, 480, 112)
		f.path(f.county, f.city).await(t, `^INVITE`, element("mcptt-request-uri", dave.User())).expect(t, element("required", "true"))

		replies <- client.Decline
		call := caller.Call(fire)
		if got := call.Info().Warning.Code; got != 111 {
			t.Errorf("the call went ahead without dave with warning %d, want 111", got)
		}
		bob.Answered(fire)
		rig.Must(t, call.HangUp(rig.Context(t)))
		f.county.AwaitNone("/v1/calls", nil)

		// Dave answers only when bob has, which alone would have let the caller in.
		acknowledged.Store(false)
		go func() {
			_, _ = client.Next(t.Context(), bob.Client, func(e client.CallStarted) bool { return e.Info.Group == fire })
			replies <- client.Accept
		}()
		if got := caller.Call(fire).Info().Warning.Code; got != 0 || !acknowledged.Load() {
			t.Errorf("the caller was answered with warning %d; dave had acknowledged: %v", got, acknowledged.Load())
		}
	})
}

func TestTS23379_10_6_2_4_3_3_ChatCall(t *testing.T) {
	localAndPartner(t, terms{}, func(t *testing.T, f *federation, s *rig.System, first, second string) {
		lounge, chat := f.county.ID("lounge"), client.CallOptions{Chat: true}
		joiner, idle, listener := s.Phone(first), s.Phone(second).Join(lounge), f.across(s)
		listener.Call(lounge, chat)
		refusedCall(t, joiner, lounge, 404, 118)

		chat.ImplicitRequest = true
		call := joiner.Call(lounge, chat)
		rig.Next[client.FloorGranted](joiner)
		for _, system := range []*rig.System{s, f.county} {
			system.Await("/v1/affiliations", rig.Object{"user": joiner.User(), "group": lounge, "state": "affiliated"})
		}
		say(t, call)
		hears(t, listener, joiner.User(), lounge)
		rig.None[client.Invited](idle)
	})
}

func TestTS23379_10_6_2_4_3_3_FunctionalAlias(t *testing.T) {
	localAndPartner(t, terms{}, func(t *testing.T, f *federation, s *rig.System, first, second string) {
		lounge, chief := f.county.ID("lounge"), s.ID("chief")
		talker, listener := s.Phone(first), f.across(s)
		listener.Call(lounge, client.CallOptions{Chat: true})
		talksAs := func(named, want string) {
			t.Helper()
			call := talker.Call(lounge, client.CallOptions{Chat: true, Alias: named})
			say(t, call)
			if got := hears(t, listener, talker.User(), lounge).Alias; got != want {
				t.Errorf("naming %q, she was heard as %q, want %q", named, got, want)
			}
			rig.Must(t, call.HangUp(rig.Context(t)))
		}
		_, err := s.Phone(second).ActivateAliases(rig.Context(t), chief)
		rig.Refused(t, err, 403, 201)
		talksAs(chief, "") // not yet active
		_, err = talker.ActivateAliases(rig.Context(t), chief)
		rig.Must(t, err)
		talksAs(chief, chief)
		talksAs("", "")
		rig.Must(t, talker.BindAlias(rig.Context(t), chief, lounge))
		talksAs("", chief)
	})
}

func TestRadiosTakePartInAChatGroupOfEitherHome(t *testing.T) {
	rig.InBothLayouts(t, rig.Setup{Groups: map[string]string{"fire": "type: chat", "ems": "type: chat"}}, func(t *testing.T, w *rig.World) {
		alice, chat := w.Server.Phone("alice"), client.CallOptions{Chat: true}
		fire, ems := alice.Call(w.Fire, chat), alice.Call(w.EMS, chat)
		awaitParticipants(t, w.Server, w.Fire, alice.User(), w.Gateway.ID("town-tg101"))
		say(t, fire)
		radiosHear(t, w.Town, w.Alice(), 101)
		say(t, ems)
		radiosHear(t, w.Town, w.Alice(), 102)
		radioSays(t, w.Town, 1001, 101)
		hears(t, alice, w.Radio(1001), w.Fire)
	})
}

var sydney, quito = client.Location{Latitude: -33.8568, Longitude: 151.2153}, client.Location{Latitude: -0.2202, Longitude: -78.5123}

func expectLocation(t testing.TB, got, want *client.Location) {
	t.Helper()
	const step = 360.0 / (1 << 24) // TS 23.032 §6.1
	if (got == nil) != (want == nil) || got != nil && max(math.Abs(got.Latitude-want.Latitude), math.Abs(got.Longitude-want.Longitude)) > 2*step {
		t.Errorf("the talker's location is %+v, want %+v", got, want)
	}
}

func TestTS23379_10_6_2_7_LocationOfTheTalker(t *testing.T) {
	localAndPartner(t, terms{}, func(t *testing.T, f *federation, s *rig.System, first, second string) {
		fire := f.county.ID("fire")
		inRequest := &client.Media{SendLocation: true}
		open, listener := s.Phone(first).Join(fire), f.across(s).Join(fire)
		private := s.Phone(second, func(c *client.Config) { c.Media = *inRequest }).Join(fire)
		for _, p := range []*rig.Phone{open, private} {
			rig.Must(t, p.SetLocation(sydney))
			rig.Must(t, p.ReportLocation(rig.Context(t)))
		}
		call := open.Call(fire, client.CallOptions{ImplicitRequest: true})
		say(t, call)
		expectLocation(t, hears(t, listener, open.User(), fire).Location, &sydney)
		say(t, private.Answered(fire))
		expectLocation(t, hears(t, listener, private.User(), fire).Location, nil)

		rig.Must(t, call.HangUp(rig.Context(t)))
		rig.Must(t, open.SetLocation(quito))
		say(t, open.Call(fire, client.CallOptions{Media: inRequest}))
		expectLocation(t, hears(t, listener, open.User(), fire).Location, &quito)
	})
}

func TestTS23379_10_6_2_7_LocationThroughTheNonControllingFunction(t *testing.T) {
	federated(t, terms{}, func(t *testing.T, f *federation) {
		alice, carol := f.county.Phone("alice").Join(f.county.ID("fire")), f.city.Phone("carol").Join(f.city.ID("fire"))
		for p, where := range map[*rig.Phone]client.Location{alice: sydney, carol: quito} {
			rig.Must(t, p.SetLocation(where))
			rig.Must(t, p.ReportLocation(rig.Context(t)))
		}
		id := temporary(f.county, f.county.ID("fire"), f.city.ID("fire"))
		say(t, carol.Call(id))
		burst := hears(t, alice, carol.User(), id)
		expectLocation(t, burst.Location, &quito)
		say(t, burst.Call)
		expectLocation(t, hears(t, carol, alice.User(), id).Location, &sydney)
	})
}

func TestTS23379_10_6_2_7_LocationIsLeftOutForAPartnerThatChokesOnIt(t *testing.T) {
	federated(t, terms{partner: "plain_floor: true"}, func(t *testing.T, f *federation) {
		fire := f.county.ID("fire")
		alice, bob, dave := f.county.Phone("alice").Join(fire), f.county.Phone("bob").Join(fire), f.city.Phone("dave").Join(fire)
		rig.Must(t, alice.SetLocation(sydney))
		say(t, alice.Call(fire, client.CallOptions{Media: &client.Media{SendLocation: true}}))
		expectLocation(t, hears(t, bob, alice.User(), fire).Location, &sydney)
		expectLocation(t, hears(t, dave, alice.User(), fire).Location, nil)
	})
}
