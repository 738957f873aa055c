package soak

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// usage is the whole process's: both systems, and whatever phones and simulators are open.
// Every port that is bound has a socket.
type usage struct {
	goroutines, sockets int
	heap                uint64
}

func (u usage) String() string {
	return fmt.Sprintf("%d goroutines, %d sockets, %d kB of live heap", u.goroutines, u.sockets, u.heap>>10)
}

func measure(t *testing.T) usage {
	files, err := filepath.Glob("/proc/self/fd/*")
	if err != nil || len(files) == 0 {
		t.Skip("counting sockets needs /proc")
	}
	u := usage{goroutines: runtime.NumGoroutine()}
	for _, file := range files {
		if target, _ := os.Readlink(file); strings.HasPrefix(target, "socket:") {
			u.sockets++
		}
	}
	return u
}

// settle waits until no more goroutines and sockets are in use than when idle, and then weighs the heap.
func settle(t *testing.T, idle usage) usage {
	t.Helper()
	u := measure(t)
	for deadline := time.Now().Add(rig.Patience); u.goroutines > idle.goroutines || u.sockets > idle.sockets; u = measure(t) {
		if time.Now().After(deadline) {
			_ = pprof.Lookup("goroutine").WriteTo(t.Output(), 1)
			t.Fatalf("%d goroutines and %d sockets remain, of %d and %d at the start", u.goroutines, u.sockets, idle.goroutines, idle.sockets)
		}
		time.Sleep(20 * time.Millisecond)
	}
	runtime.GC()
	runtime.GC() // which empties sync.Pools
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	u.heap = memory.HeapAlloc
	return u
}

func cpuTime() time.Duration {
	var used syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &used) // it fails only on a bad argument
	return time.Duration(used.Utime.Nano() + used.Stime.Nano())
}
