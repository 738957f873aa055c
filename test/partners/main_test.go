// Package partners tests the procedures between systems over real sockets,
// one test to a clause of TS 23.283 and TS 23.379.
package partners

import (
	"testing"

	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }
