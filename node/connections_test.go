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
)

func TestTheLongestIdleConnectionMakesRoom(t *testing.T) {
	c := newConnections(3)
	var conns [6]net.Conn
	for i := range conns {
		conns[i], _ = net.Pipe()
	}
	for step, s := range []struct {
		conn    int
		state   http.ConnState
		evicted net.Conn
	}{
		{0, http.StateNew, nil}, {0, http.StateActive, nil}, // an event stream
		{1, http.StateNew, nil}, {2, http.StateNew, nil},
		{3, http.StateNew, conns[1]}, {1, http.StateClosed, nil},
		{2, http.StateActive, nil}, {3, http.StateActive, nil},
		{4, http.StateNew, conns[4]},
		{3, http.StateClosed, nil}, {5, http.StateNew, nil},
	} {
		if evicted := c.note(conns[s.conn], s.state); evicted != s.evicted {
			t.Errorf("step %d evicted the wrong connection", step)
		}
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
