// Package listen sends a group's speech to a browser over a WebSocket.
package listen

import (
	"bytes"
	"context"
	"net/http"
	"time"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/mcptt"
)

// Subprotocol is the one that the server selects.
const Subprotocol = "crosspatch"

const (
	// A slow listener loses the frames beyond maxFrames, which leaves room for the changes of talker.
	maxFrames    = 150
	maxMessages  = maxFrames + 50
	pingInterval = 20 * time.Second
	writeTimeout = 10 * time.Second
)

// Source is what a listener hears.
type Source struct {
	// Monitor feeds Opus to an ear until stop is called.
	Monitor func(mcptt.Ear) (stop func())
	// Name returns a talker's display name.
	Name func(mcptt.UserID) string
}

// talker is a text message.
type talker struct {
	Talking   bool         `json:"talking"`
	ID        mcptt.UserID `json:"talker,omitempty"`
	Name      string       `json:"talker_name,omitempty"`
	Emergency bool         `json:"emergency,omitempty"`
}

// message is an Opus packet or, without one, a change of talker.
type message struct {
	packet []byte
	talker talker
}

type ear struct {
	queue  chan message
	cutOff func()
}

func (e ear) Floor(f mcptt.FloorEvent) {
	if f.Kind != mcptt.FloorHeld && f.Kind != mcptt.FloorFree {
		return
	}
	select {
	case e.queue <- message{talker: talker{Talking: f.Kind == mcptt.FloorHeld, ID: f.Talker, Emergency: f.Emergency}}:
	default:
		e.cutOff()
	}
}

func (e ear) Frame(f codec.Frame) {
	if len(f.Data) == 0 || len(e.queue) >= maxFrames {
		return
	}
	select {
	case e.queue <- message{packet: bytes.Clone(f.Data)}:
	default:
	}
}

// Serve upgrades the request, and sends until ctx ends or the listener goes.
// The listener hears everything that is said after the upgrade.
func Serve(ctx context.Context, w http.ResponseWriter, r *http.Request, source Source) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	e := ear{make(chan message, maxMessages), cancel}
	defer source.Monitor(e)()
	// The origin does not matter: a page on another site has no token, and no cookie stands in for one.
	conn, err := websocket.Accept(w, r, &websocket.AcceptOptions{Subprotocols: []string{Subprotocol}, InsecureSkipVerify: true})
	if err != nil {
		return // Accept has answered
	}
	defer func() { _ = conn.CloseNow() }()
	ctx = conn.CloseRead(ctx)
	ping := time.NewTicker(pingInterval)
	defer ping.Stop()
	for err == nil {
		select {
		case m := <-e.queue:
			err = within(ctx, func(ctx context.Context) error { return source.send(ctx, conn, m) })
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

func (s Source) send(ctx context.Context, conn *websocket.Conn, m message) error {
	if m.packet != nil {
		return conn.Write(ctx, websocket.MessageBinary, m.packet)
	}
	m.talker.Name = s.Name(m.talker.ID)
	return wsjson.Write(ctx, conn, m.talker)
}
