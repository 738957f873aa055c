// Package flows tests the main job over real sockets: radios and phones talk and are regrouped.
package flows

import (
	"testing"

	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// world starts an all-in-one world for a parallel test.
func world(t *testing.T, setup rig.Setup) *rig.World {
	t.Helper()
	t.Parallel()
	return rig.NewWorld(t, rig.AllInOne, setup)
}

// What to look for in the API's lists.
var (
	running = rig.Object{"state": "running"}
	active  = rig.Object{"state": "active"}
)

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s = %v, want %v", what, got, want)
	}
}
