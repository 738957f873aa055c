// Package feed sends server-sent events to many readers, none of which can hold up the rest.
package feed

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"time"
)

const (
	// backlog is how many events a reader may fall behind before it is cut off.
	backlog      = 8192
	heartbeat    = 15 * time.Second
	writeTimeout = 10 * time.Second
)

// Feed is a stream of events. The zero value is ready.
type Feed struct {
	mu      sync.Mutex
	readers map[chan []byte]context.CancelFunc
}

// Publish queues an event for every reader. Data is one line, and is not asked for while nobody reads.
func (f *Feed) Publish(name string, data func() []byte) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.readers) == 0 {
		return
	}
	message := fmt.Appendf(nil, "event: %s\ndata: %s\n\n", name, data())
	for queue, cutOff := range f.readers {
		select {
		case queue <- message:
		default:
			delete(f.readers, queue)
			cutOff()
		}
	}
}

// Serve streams events to w until ctx ends, or the reader goes or falls behind.
// Every event published after the response has begun is included.
func (f *Feed) Serve(ctx context.Context, w http.ResponseWriter) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	queue := make(chan []byte, backlog)
	f.mu.Lock()
	if f.readers == nil {
		f.readers = map[chan []byte]context.CancelFunc{}
	}
	f.readers[queue] = cancel
	f.mu.Unlock()
	defer func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(f.readers, queue)
	}()

	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("X-Accel-Buffering", "no") // nginx would hold events back
	control := http.NewResponseController(w)
	// A writer without deadlines only means that a stalled reader is held for longer.
	_ = control.SetReadDeadline(time.Time{})
	beat := time.NewTicker(heartbeat)
	defer beat.Stop()
	for message := []byte(": connected\n\n"); ctx.Err() == nil; {
		_ = control.SetWriteDeadline(time.Now().Add(writeTimeout))
		if _, err := w.Write(message); err != nil || len(queue) == 0 && control.Flush() != nil {
			return
		}
		_ = control.SetWriteDeadline(time.Time{}) // HTTP/2 would enforce it while the stream is idle
		select {
		case message = <-queue:
		case <-beat.C:
			message = []byte(": heartbeat\n\n")
		case <-ctx.Done():
		}
	}
}
