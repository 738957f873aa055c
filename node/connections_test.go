package node

import (
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/throttle"
)

func TestOnlyARequestWithATokenKeepsItsConnection(t *testing.T) {
	c := newConnections()
	c.Limit = 3
	open := func() net.Conn {
		conn, _ := net.Pipe()
		c.track(conn, http.StateNew)
		c.track(conn, http.StateActive)
		return conn
	}
	closed := func(conn net.Conn) bool { return conn.SetDeadline(time.Time{}) != nil }
	stream, idle, stalled := open(), open(), open()
	for _, conn := range []net.Conn{stream, idle} {
		throttle.Vouch(c.Context(t.Context(), conn), "ops")
	}
	c.track(idle, http.StateIdle)
	if open(); !closed(stalled) || closed(idle) {
		t.Error("a stranger's stalled request did not go first")
	}
	if open(); !closed(idle) || closed(stream) {
		t.Error("the idle connection did not go next")
	}
}

func TestWritesOutlastASlowReaderButNotAStalledOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ours, theirs := net.Pipe()
		conn := &impatientConn{Conn: ours, patience: stallTimeout}
		go func() {
			for range 3 {
				time.Sleep(stallTimeout - time.Second)
				must(io.ReadFull(theirs, make([]byte, writeChunk)))
			}
		}()
		if n, err := conn.Write(make([]byte, 4*writeChunk)); n != 3*writeChunk || !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("wrote %d bytes: %v", n, err)
		}
	})
}
