package usrp

import (
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/drops"
	"github.com/crosspatch-iwf/crosspatch/lmr/internal/analog"
	"github.com/crosspatch-iwf/crosspatch/lmr/usrp/internal/packet"
)

const causeUnsupported drops.Cause = "unsupported"

// signalReach is how near to the voice's numbers that of another datagram must
// be to count. Some peers number those apart, and dvmbridge's unkey holds junk.
const signalReach = 16

// read feeds the channel until conn is closed.
func (l *Link) read(conn *net.UDPConn) {
	order := analog.Sequencer[packet.Packet]{Drops: l.drops, Deliver: l.deliver}
	buf := make([]byte, 2048)
	for {
		_ = conn.SetReadDeadline(order.Deadline()) // if this fails, so does the read
		n, from, err := conn.ReadFromUDPAddrPort(buf)
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case errors.Is(err, os.ErrDeadlineExceeded):
			order.Tick(time.Now())
		case err != nil:
			l.peer.failed(conn, err)
		case !l.peer.is(from.Addr()):
			l.drops.Add(drops.WrongSource, fmt.Errorf("a datagram from %s", from))
		case n > 0: // an empty one is another gateway's probe
			l.receive(&order, time.Now(), buf[:n])
		}
	}
}

func (l *Link) receive(order *analog.Sequencer[packet.Packet], now time.Time, datagram []byte) {
	p, err := packet.Parse(datagram)
	if err != nil {
		cause := drops.Malformed
		if errors.Is(err, packet.ErrUnsupported) {
			cause = causeUnsupported
		}
		l.drops.Add(cause, err)
		return
	}
	l.peer.spoken.Store(true)
	// Zero is the number of a peer that has started again, or that does not count.
	numbered := p.Seq != 0 && (p.Kind == packet.Voice || order.Near(now, uint16(p.Seq), signalReach))
	if p.Seq == 0 || !numbered && p.Kind == packet.Unkey {
		order.Restart()
	}
	if numbered || p.Kind == packet.Voice {
		order.Push(now, uint16(p.Seq), p)
	} else {
		l.deliver(p, 0)
	}
}

func (l *Link) deliver(p packet.Packet, lost int) {
	switch p.Kind {
	case packet.Voice:
		for range min(lost, analog.MaxGap) {
			l.channel.Frame(&analog.Frame{Lost: true})
		}
		l.channel.Frame(&p.Frame)
	case packet.Unkey:
		l.channel.Unkey()
	case packet.Talker:
		l.channel.Talker(p.Source, p.Callsign)
	case packet.DTMF:
		for _, digit := range []byte(p.Digits) {
			l.channel.Digit(digit)
		}
	case packet.Other:
	}
}
