// Package features tests the MCPTT server's working day over real sockets:
// emergencies, private calls, limits, and SIP as real peers and proxies use it.
// A bare § cites TS 24.379.
package features

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// keys holds YAML keys, written as inside braces, by the name of a user or group.
type keys = map[string]string

// directory returns the users alice, bob, carol and dave, and a group fire of them all and any "guests".
func directory(s *rig.System, extra keys) string {
	yaml := "users:\n"
	for _, name := range []string{"alice", "bob", "carol", "dave"} {
		yaml += fmt.Sprintf("  - {id: %q, password: %s, %s}\n", s.ID(name), rig.Password, extra[name])
	}
	return yaml + fmt.Sprintf("groups:\n  - {id: %q, members: [%q%s], %s}\n", s.ID("fire"), s.ID("*"), extra["guests"], extra["fire"])
}

// guests opens a group to the users of the city.
const guests = `, "sip:*@city.example.org"`

// server starts one system with the usual directory, for a parallel test.
func server(t *testing.T, extra keys) *rig.System {
	t.Parallel()
	s := rig.NewSystem(t, "county.example.org")
	return s.Start(directory(s, extra))
}

// nearAndFar runs a test with the far users on the same server, and then on a partner.
func nearAndFar(t *testing.T, extra keys, test func(t *testing.T, near, far *rig.System)) {
	t.Parallel()
	t.Run("one server", func(t *testing.T) {
		s := server(t, extra)
		test(t, s, s)
	})
	t.Run("partners", func(t *testing.T) {
		t.Parallel()
		near, far := rig.NewSystem(t, "county.example.org"), rig.NewSystem(t, "city.example.org")
		near.Start(directory(near, extra) + "partners: [" + far.AsPartner("") + "]")
		far.Start(directory(far, extra) + "partners: [" + near.AsPartner("") + "]")
		near.Await("/v1/partners", rig.Object{"state": "up"})
		far.Await("/v1/partners", rig.Object{"state": "up"})
		test(t, near, far)
	})
}

// inEachHome runs a test on a group with a talkgroup: all in one, and split with the group homed on either side.
func inEachHome(t *testing.T, setup rig.Setup, test func(t *testing.T, w *rig.World, g group)) {
	t.Parallel()
	for name, layout := range map[string]rig.Layout{"all in one": rig.AllInOne, "home at the server": rig.Split, "home at the gateway": rig.Split} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := rig.NewWorld(t, layout, setup)
			if name == "home at the gateway" {
				test(t, w, group{w.EMS, 102})
			} else {
				test(t, w, group{w.Fire, 101})
			}
		})
	}
}

// both gives the same keys to the groups that inEachHome uses.
func both(text string) keys { return keys{"fire": text, "ems": text} }

func same[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s = %+v, want %+v", what, got, want)
	}
}

func sameSet(t *testing.T, what string, got []string, want ...string) {
	t.Helper()
	if !isSet(got, want...) {
		t.Fatalf("%s = %v, want %v", what, got, want)
	}
}

func isSet(got []string, want ...string) bool {
	return slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want)))
}

// failure keeps the error of a call that is to be refused.
func failure[T any](_ T, err error) error { return err }

// answering has a phone ring and give this reply to each call.
func answering(reply client.Reply) func(*client.Config) {
	return func(c *client.Config) {
		c.OnCall = func(_ context.Context, invitation client.Invitation) client.Reply {
			invitation.Ring()
			return reply
		}
	}
}

func withMedia(media client.Media) func(*client.Config) {
	return func(c *client.Config) { c.Media = media }
}
