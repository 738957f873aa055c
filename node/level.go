package node

import (
	"sync/atomic"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/configs"
)

// levelGate is a log level that can change after loggers have been derived, for this node alone.
type levelGate struct{ least atomic.Int32 }

func (g *levelGate) set(name configs.LogLevel) {
	level, _ := zerolog.ParseLevel(string(name)) // the configuration has checked it
	g.least.Store(int32(level))
}

// Sample implements [zerolog.Sampler].
func (g *levelGate) Sample(level zerolog.Level) bool { return int32(level) >= g.least.Load() }
