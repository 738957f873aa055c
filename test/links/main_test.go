// Package links tests the ISSI, USRP and BSI links behind a real node.
package links

import (
	"testing"

	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }
