package client

import (
	"runtime"
	"testing"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
)

// BenchmarkDial reports what a registered client holds. Run it with -benchtime 10000x.
func BenchmarkDial(b *testing.B) {
	server := must(sipx.Listen(sipx.Config{
		Listen: []string{"udp://127.0.0.1:0"}, Handler: func(r *sipx.Request) { reply(r, sip.StatusOK) },
	}))(b)
	defer server.Close()
	inUse := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc + stats.StackInuse)
	}
	before := inUse()
	for b.Loop() {
		c := must(Dial(b.Context(), Config{Server: server.Addrs()[0].String(), User: alice}))(b)
		b.Cleanup(func() { c.Close() })
	}
	b.ReportMetric((inUse()-before)/float64(b.N)/1024, "KiB/client")
}
