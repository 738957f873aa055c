package dvm

import (
	"sync"

	"github.com/rs/zerolog"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/p25"
)

type parcelKind uint8

const (
	speech parcelKind = iota
	lostSpeech
	encryptedSpeech // the last parcel of its transmission
)

// parcel is one LDU's worth of a transmission.
type parcel struct {
	kind   parcelKind
	t      lmr.Transmission
	frames p25.Frames
}

// courier hands transmissions to the handler, each on a goroutine of its own,
// as closing a stream may wait. Those of one destination follow one another.
type courier struct {
	handler lmr.Handler
	drops   *drops.Counter
	log     zerolog.Logger
	running sync.WaitGroup

	mu   sync.Mutex
	last map[destination]*delivery
}

func newCourier(h lmr.Handler, counter *drops.Counter, log zerolog.Logger) *courier {
	return &courier{handler: h, drops: counter, log: log, last: map[destination]*delivery{}}
}

// delivery is one transmission on its way to the handler.
type delivery struct {
	parcels chan parcel
	done    chan struct{}
	drops   *drops.Counter
}

func (d *delivery) send(p parcel) {
	select {
	case d.parcels <- p:
	default:
		d.drops.Add(drops.Overflow, nil)
	}
}

func (d *delivery) end() { close(d.parcels) }

func (c *courier) start(to destination) *delivery {
	d := &delivery{make(chan parcel, queuedLDUs), make(chan struct{}), c.drops}
	c.mu.Lock()
	previous := c.last[to]
	c.last[to] = d
	c.mu.Unlock()

	c.running.Go(func() {
		if previous != nil {
			<-previous.done
		}
		c.deliver(d.parcels)
		close(d.done)
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.last[to] == d {
			delete(c.last, to)
		}
	})
	return d
}

func (c *courier) wait() { c.running.Wait() }

func (c *courier) deliver(parcels <-chan parcel) {
	p, more := <-parcels
	if more && p.kind != encryptedSpeech {
		if stream, err := c.handler.Receive(p.t); err == nil {
			for more && p.kind != encryptedSpeech && p.writeTo(stream) == nil {
				p, more = <-parcels
			}
			if err := stream.Close(); err != nil {
				c.log.Debug().Err(err).Msg("closing a received stream")
			}
		}
	}
	for ; more; p, more = <-parcels {
		if p.kind == encryptedSpeech {
			c.handler.Notify(lmr.Skipped{Transmission: p.t, Reason: "encrypted"})
		}
	}
}

func (p *parcel) writeTo(stream lmr.Stream) error {
	for i := range p.frames {
		f := codec.Frame{Codec: codec.IMBE}
		if p.kind == speech {
			f.Data = p.frames[i][:]
		}
		if err := stream.Write(f); err != nil {
			return err
		}
	}
	return nil
}
