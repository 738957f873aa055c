package analog

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/lmr"
)

const (
	// talkerLife is how long a talker's identity waits for their speech.
	talkerLife = 2 * time.Second
	// maxNews bounds what waits for the gateway, at about 10 s of speech.
	maxNews = 512
)

// Causes of drops, besides those in package drops.
const (
	causeEcho      drops.Cause = "while-transmitting"
	causeTalkLimit drops.Cause = "talk-limit"
)

// Channel is one half-duplex analog channel. A link feeds it what the peer sends
// and gives it a [Wire]; it does the rest of [lmr.Link]. It is safe for concurrent use.
type Channel struct {
	cfg   lmr.Analog
	wire  Wire
	drops *drops.Counter
	wake  chan struct{}

	mu       sync.Mutex // not held while calling the gateway
	running  bool
	state    lmr.State
	detail   string
	rx       receiver
	tx       *stream
	tones    toneDetector
	dialler  dialler
	talker   lmr.Transmission
	talkerAt time.Time
	news     []news
	timer    *time.Timer
}

// NewChannel returns a channel that is down. cfg comes from [Settle].
func NewChannel(cfg lmr.Analog, wire Wire, counter *drops.Counter) *Channel {
	c := &Channel{
		cfg: cfg, wire: wire, drops: counter, wake: make(chan struct{}, 1),
		state: lmr.Down, detail: "not running", dialler: dialler{commands: cfg.DTMF},
	}
	c.rx = receiver{cfg: cfg, out: c}
	return c
}

// Traits returns what every analog link can do.
func Traits() lmr.Traits { return lmr.Traits{Codec: codec.Linear} }

// Run reports to h while serve, the link's own work, runs. When ctx ends it
// unkeys both directions, and only then ends serve's context, so that the wire still works.
func (c *Channel) Run(ctx context.Context, h lmr.Handler, serve func(context.Context)) error {
	c.mu.Lock()
	if c.running {
		c.mu.Unlock()
		return errors.New("the link is running already")
	}
	c.running, c.detail = true, "starting"
	c.timer = time.AfterFunc(time.Hour, func() { c.step(func(time.Time) {}) })
	c.mu.Unlock()

	serving, stop := context.WithCancel(context.WithoutCancel(ctx))
	var link sync.WaitGroup
	link.Go(func() { serve(serving) })
	gateway := reporter{handler: h}
	for ctx.Err() == nil {
		select {
		case <-c.wake:
			gateway.report(c.takeNews(gateway.batch))
		case <-ctx.Done():
		}
	}
	c.step(func(time.Time) {
		c.rx.unkey()
		c.setState(lmr.Down, "not running")
		c.running = false
	})
	stop()
	gateway.report(c.takeNews(gateway.batch))
	link.Wait()
	return nil
}

// step makes a change, does whatever is then due, and sets the timer for the rest.
func (c *Channel) step(change func(now time.Time)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.running {
		return
	}
	now := time.Now()
	c.rx.tick(now)
	change(now)
	deadline := c.rx.deadline()
	if s := c.tx; s != nil {
		s.tick(now)
		c.rx.transmit(now, s.keyed)
		if s.err != nil {
			c.tx = nil
			close(s.done)
		} else if deadline.IsZero() || s.deadline().Before(deadline) {
			deadline = s.deadline()
		}
	}
	if deadline.IsZero() {
		c.timer.Stop()
	} else {
		c.timer.Reset(deadline.Sub(now))
	}
}

// SetState records the link's health. While it is down nothing can be transmitted.
func (c *Channel) SetState(state lmr.State, detail string) {
	c.step(func(time.Time) { c.setState(state, detail) })
}

func (c *Channel) setState(state lmr.State, detail string) {
	if state != c.state {
		c.tell(news{kind: newsEvent, event: lmr.StateChanged{State: state, Detail: detail}})
	}
	c.state, c.detail = state, detail
	if state == lmr.Down && c.tx != nil {
		c.tx.stop(fmt.Errorf("%w: %s", lmr.ErrDown, detail))
	}
}

// Status implements [lmr.Link].
func (c *Channel) Status() lmr.Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	status := lmr.Status{State: c.state, Detail: c.detail, Drops: c.drops.Totals()}
	if c.rx.state == timedOut && c.state == lmr.Up {
		status.Detail = fmt.Sprintf("ignoring a signal that has lasted over %v", c.cfg.MaxTalk)
	}
	return status
}

// Frame takes the peer's next frame of sound.
func (c *Channel) Frame(f *Frame) {
	c.step(func(now time.Time) {
		before := c.rx.state
		c.rx.frame(now, f)
		switch {
		case c.rx.state == timedOut && before != timedOut:
			c.drops.Add(causeTalkLimit, fmt.Errorf("a received transmission reached %v", c.cfg.MaxTalk))
		case c.rx.deaf(now):
			if c.rx.quiet == 0 {
				c.drops.Add(causeEcho, nil)
			}
		case len(c.cfg.DTMF) > 0 && !f.Lost:
			c.tones.feed(f.PCM[:], func(digit byte) { c.dial(now, fromTones, digit) })
		}
	})
}

// Unkey says that the peer has ended its transmission, or has gone.
func (c *Channel) Unkey() {
	c.step(func(time.Time) {
		c.rx.unkey()
		c.tones = toneDetector{}
	})
}

// Digit takes a DTMF digit that the peer sent apart from the sound. One that
// may be our own coming back is ignored, or any talker could give commands.
func (c *Channel) Digit(digit byte) {
	c.step(func(now time.Time) {
		if c.rx.deaf(now) {
			c.drops.Add(causeEcho, nil)
		} else {
			c.dial(now, fromEvents, digit)
		}
	})
}

func (c *Channel) dial(now time.Time, from digitSource, digit byte) {
	if command, ok := c.dialler.dial(now, from, digit); ok {
		c.tell(news{kind: newsEvent, event: command})
	}
}

// Talker names who is about to talk. A new name in mid-transmission starts another.
func (c *Channel) Talker(source lmr.UnitID, alias string) {
	c.step(func(now time.Time) {
		talker := lmr.Transmission{Source: source, Alias: alias}
		if c.rx.transmitting {
			return
		}
		if c.rx.state == passing && c.talker.Source != 0 && source != c.talker.Source {
			c.rx.unkey()
		}
		c.talker, c.talkerAt = talker, now
	})
}

func (c *Channel) keyed() {
	if c.rx.began.Sub(c.talkerAt) > talkerLife {
		c.talker = lmr.Transmission{}
	}
	c.talker.Talkgroup = lmr.Channel
	c.tell(news{kind: newsKeyed, talk: c.talker})
	if c.tx != nil { // it had nothing to send, and so was not keyed
		c.tx.stop(lmr.ErrBusy)
	}
}

func (c *Channel) heard(f *Frame) { c.tell(news{kind: newsFrame, frame: *f}) }

func (c *Channel) unkeyed() {
	c.talker = lmr.Transmission{}
	c.tell(news{kind: newsUnkeyed})
}

func (c *Channel) tell(n news) {
	if len(c.news) >= maxNews && n.kind == newsFrame {
		c.drops.Add(drops.Overflow, errors.New("the gateway does not keep up"))
		return
	}
	c.news = append(c.news, n)
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// takeNews swaps the news for a spent batch, whose memory it reuses.
func (c *Channel) takeNews(spent []news) []news {
	c.mu.Lock()
	defer c.mu.Unlock()
	batch := c.news
	c.news = spent[:0]
	return batch
}
