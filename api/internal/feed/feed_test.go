package feed

import (
	"context"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// stalled is a reader whose writes wait until it is released.
type stalled struct {
	*httptest.ResponseRecorder
	released chan struct{}
}

func (s stalled) Write(p []byte) (int, error) {
	<-s.released
	return s.ResponseRecorder.Write(p)
}

func TestASlowReaderIsCutOffAndTheOthersLoseNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var f Feed
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		quick, slow, cutOff := httptest.NewRecorder(), stalled{httptest.NewRecorder(), make(chan struct{})}, make(chan struct{})
		go f.Serve(ctx, quick)
		go func() {
			f.Serve(ctx, slow)
			close(cutOff)
		}()
		for range backlog + 1 {
			synctest.Wait()
			f.Publish("tick", func() []byte { return []byte("{}") })
		}
		close(slow.released)
		<-cutOff

		time.Sleep(heartbeat)
		synctest.Wait()
		want := ": connected\n\n" + strings.Repeat("event: tick\ndata: {}\n\n", backlog+1) + ": heartbeat\n\n"
		if got := quick.Body.String(); got != want {
			t.Errorf("the quick reader got %d bytes, want %d, ending in %q", len(got), len(want), got[max(0, len(got)-60):])
		}
	})
}
