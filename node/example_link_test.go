package node_test

import (
	"context"
	"fmt"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/configs"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/mcptt/client"
	"github.com/crosspatch-iwf/crosspatch/node"
)

// parrot is a link to a radio system of one radio, which says back whatever it hears.
type parrot struct {
	up    atomic.Bool
	heard chan *recording
}

const parrotUnit lmr.UnitID = 9990

func (p *parrot) Traits() lmr.Traits      { return lmr.Traits{Codec: codec.Linear} }
func (p *parrot) Carry([]lmr.TalkgroupID) {}

func (p *parrot) Status() lmr.Status {
	if !p.up.Load() {
		return lmr.Status{State: lmr.Down, Detail: "not running"}
	}
	return lmr.Status{State: lmr.Up}
}

// Run carries speech from the radios to the gateway.
func (p *parrot) Run(ctx context.Context, gateway lmr.Handler) error {
	p.up.Store(true)
	defer p.up.Store(false)
	gateway.Notify(lmr.StateChanged{State: lmr.Up})
	for {
		select {
		case r := <-p.heard:
			r.replay(gateway)
		case <-ctx.Done():
			return nil
		}
	}
}

// Transmit carries speech from the gateway to the radios.
func (p *parrot) Transmit(_ context.Context, t lmr.Transmission) (lmr.Stream, error) {
	if !p.up.Load() {
		return nil, lmr.ErrDown
	}
	return &recording{talkgroup: t.Talkgroup, done: p.heard}, nil
}

// recording is one transmission by the gateway.
type recording struct {
	talkgroup lmr.TalkgroupID
	frames    []codec.Frame
	done      chan<- *recording // nil once closed
}

func (r *recording) Write(f codec.Frame) error {
	r.frames = append(r.frames, codec.Frame{Codec: f.Codec, Data: slices.Clone(f.Data)}) // the data is only lent
	return nil
}

func (r *recording) Close() error {
	done := r.done
	r.done = nil
	select {
	case done <- r:
	default:
	}
	return nil
}

func (r *recording) replay(gateway lmr.Handler) {
	stream, err := gateway.Receive(lmr.Transmission{Source: parrotUnit, Talkgroup: r.talkgroup})
	if err != nil {
		return
	}
	defer stream.Close()
	for _, f := range r.frames { // the gateway paces them, and holds up to 10 s
		if stream.Write(f) != nil {
			return
		}
	}
}

// A link of one's own runs behind the whole gateway. Here a phone talks to it, and hears it answer.
func ExampleWithLink() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	config := must(configs.Parse([]byte(`
domain: county.example.org
sip: {listen: ["udp://127.0.0.1:0"]}
api: {listen: "127.0.0.1:0"}
users: [{id: "sip:alice@county.example.org", password: secret}]
groups: [{id: "sip:test@county.example.org", members: ["sip:alice@county.example.org"], talkgroups: [{link: parrot, id: 1}]}]
links: [{name: parrot, type: custom}]
`)))
	dir := must(os.MkdirTemp("", "parrot"))
	defer os.RemoveAll(dir)
	config.DataDir = configs.Path(dir)
	n := must(node.Start(ctx, config, zerolog.Nop(), node.WithLink("parrot", &parrot{heard: make(chan *recording, 1)})))
	defer n.Close()

	alice := must(client.Dial(ctx, client.Config{Server: n.SIPAddresses()[0], User: "sip:alice@county.example.org", Password: "secret"}))
	defer alice.Close()
	must(alice.Affiliate(ctx, "sip:test@county.example.org"))
	call := must(alice.CallGroup(ctx, "sip:test@county.example.org", client.CallOptions{}))
	if err := call.Talk(ctx, make([]int16, 4000), 8000); err != nil {
		panic(err)
	}
	answer := must(call.Listen(ctx))
	fmt.Println(answer.User, answer.Duration() >= 500*time.Millisecond)
	// Output: sip:parrot-9990@county.example.org true
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
