// Package trust shows what survives crashes, failover and bad networks.
package trust

import (
	"flag"
	"os"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

var long = flag.Bool("long", false, "cut links and partners off for a minute, and score every clip three times")

func TestMain(m *testing.M) { rig.Main(suite{m}) }

type suite struct{ *testing.M }

func (s suite) Run() int {
	defer func() { os.RemoveAll(binaryDir) }()
	return s.M.Run()
}

// binaryDir holds the program, once a test has built it.
var binaryDir string
