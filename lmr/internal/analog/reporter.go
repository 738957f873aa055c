package analog

import (
	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/lmr"
)

// news is one thing to tell the gateway.
type news struct {
	kind  newsKind
	talk  lmr.Transmission
	frame Frame
	event lmr.Event
}

type newsKind uint8

const (
	newsKeyed newsKind = iota
	newsFrame
	newsUnkeyed
	newsEvent
)

// reporter makes every call to the gateway, from one goroutine and with no lock
// held, so that the gateway may call the link back.
type reporter struct {
	handler lmr.Handler
	stream  lmr.Stream // nil while the gateway wants no speech
	batch   []news
	data    [FrameBytes]byte
}

func (r *reporter) report(batch []news) {
	r.batch = batch
	for i := range batch {
		switch n := &batch[i]; n.kind {
		case newsKeyed:
			if stream, err := r.handler.Receive(n.talk); err == nil {
				r.stream = stream
			}
		case newsFrame:
			r.write(&n.frame)
		case newsUnkeyed:
			r.close()
		case newsEvent:
			r.handler.Notify(n.event)
		}
	}
}

func (r *reporter) write(f *Frame) {
	if r.stream == nil {
		return
	}
	frame := codec.Frame{Codec: codec.Linear}
	if !f.Lost {
		frame.Data = f.Append(r.data[:0])
	}
	if r.stream.Write(frame) != nil {
		r.close()
	}
}

func (r *reporter) close() {
	if r.stream != nil {
		r.stream.Close()
		r.stream = nil
	}
}
