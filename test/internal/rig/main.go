package rig

import (
	"flag"

	"go.uber.org/goleak"
)

// Main runs a package of flow tests, and fails it if a goroutine outlives them.
// They mostly wait for speech in real time, so more run at once than there are cores.
func Main(m goleak.TestingM) {
	_ = flag.Set("test.parallel", "8") // the command line, parsed later, overrides it
	goleak.VerifyTestMain(m)
}
