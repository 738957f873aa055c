// Package flows tests the main job over real sockets: radios and phones talk and are regrouped.
package flows

import (
	"testing"

	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }
