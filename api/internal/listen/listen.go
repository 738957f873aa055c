// Package listen sends a group's speech to a browser over a WebSocket.
package listen

import (
	"bytes"
	"context"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// subprotocol is the one that the server selects.
const subprotocol = "crosspatch"

const (
	// maxFrames may wait for a slow listener, which loses any more.
	maxFrames    = 150
	pingInterval = 20 * time.Second
	writeTimeout = 10 * time.Second
)

// Source is what a listener hears: a group, or the regroup that it is in.
type Source struct {
	Server *mcptt.Server
	Group  mcptt.GroupID
	// Name returns a talker's display name.
	Name func(mcptt.UserID) string
}

// talker is a text message.
type talker struct {
	Talking bool         `json:"talking"`
	ID      mcptt.UserID `json:"talker,omitempty"`
	Name    string       `json:"talker_name,omitempty"`
}

// listener learns of talkers from the server's state, since it may come in
// mid-burst and since a regroup may move it to another call.
type listener struct {
	Source
	frames chan []byte
	// stale says that the talker may have changed.
	stale   chan struct{}
	regroup atomic.Pointer[mcptt.GroupID]
}

// Floor implements [mcptt.Ear].
func (*listener) Floor(mcptt.FloorEvent) {}

// Frame implements [mcptt.Ear].
func (l *listener) Frame(f codec.Frame) {
	if len(f.Data) > 0 {
		offer(l.frames, bytes.Clone(f.Data))
	}
}

func offer[T any](queue chan<- T, item T) {
	select {
	case queue <- item:
	default:
	}
}

func (l *listener) see(e mcptt.Event) {
	switch e.Kind {
	case mcptt.FloorTaken, mcptt.FloorIdle, mcptt.CallEnded:
		if l.hears(e.Group) {
			offer(l.stale, struct{}{})
		}
	case mcptt.RegroupFormed, mcptt.RegroupRemoved, mcptt.CallsMerged:
		offer(l.stale, struct{}{})
	}
}

func (l *listener) hears(g mcptt.GroupID) bool { return g == l.Group || g == *l.regroup.Load() }

func (l *listener) talker() talker {
	regroup := l.Group
	for _, r := range l.Server.Regroups() {
		if slices.Contains(r.Groups, l.Group) {
			regroup = r.ID
		}
	}
	l.regroup.Store(&regroup)
	for _, c := range l.Server.Calls() {
		if c.Talker != "" && l.hears(c.Group) {
			return talker{true, c.Talker, l.Name(c.Talker)}
		}
	}
	return talker{}
}

// Serve upgrades the request, and sends until ctx ends or the listener goes.
// The listener hears everything that is said after the upgrade.
func Serve(ctx context.Context, w http.ResponseWriter, r *http.Request, source Source) {
	l := &listener{Source: source, frames: make(chan []byte, maxFrames), stale: make(chan struct{}, 1)}
	l.regroup.Store(&source.Group)
	defer l.Server.Watch(l.see)()
	defer l.Server.Monitor(l.Group, l, codec.Opus)()
	// The origin does not matter: a page on another site has no token, and no cookie stands in for one.
	conn, err := websocket.Accept(w, r, &websocket.AcceptOptions{Subprotocols: []string{subprotocol}, InsecureSkipVerify: true})
	if err != nil {
		return // Accept has answered
	}
	defer func() { _ = conn.CloseNow() }()
	l.send(conn.CloseRead(ctx), conn)
}

func (l *listener) send(ctx context.Context, conn *websocket.Conn) {
	ping := time.NewTicker(pingInterval)
	defer ping.Stop()
	told := l.talker()
	tell := func(ctx context.Context) error { return wsjson.Write(ctx, conn, told) }
	for err := within(ctx, tell); err == nil; {
		select {
		case frame := <-l.frames:
			err = within(ctx, func(ctx context.Context) error { return conn.Write(ctx, websocket.MessageBinary, frame) })
		case <-l.stale:
			if now := l.talker(); now != told {
				told = now
				err = within(ctx, tell)
			}
		case <-ping.C:
			err = within(ctx, conn.Ping)
		case <-ctx.Done():
			return
		}
	}
}

func within(ctx context.Context, write func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	return write(ctx)
}
