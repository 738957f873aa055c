package dvmsim

import (
	"context"
	"fmt"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/fne"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/p25"
)

// Option changes how a radio talks.
type Option uint8

// The options of [Network.Talk].
const (
	// Encrypted marks the speech as AES-256. The frames are sent as they are.
	Encrypted Option = 1 << iota
	// NoHeader leaves out the grant demand and header unit, as at a late entry.
	NoHeader
	// NoTerminator leaves out the TDU, as when a radio fades.
	NoTerminator
	// IgnoreBusy keys up over another talker. The FNE drops the speech while the other holds the talkgroup.
	IgnoreBusy
	// Preempt takes the talkgroup, and has the FNE tell its holder to stop.
	Preempt
)

// Talk has a radio send IMBE frames in real time, and returns once it has
// unkeyed, which it does early when ctx ends. The last LDU is padded with
// silence. It fails with [lmr.ErrBusy] when the talkgroup is held; but once
// keyed, a radio cannot be stopped.
func (n *Network) Talk(ctx context.Context, t lmr.Transmission, frames []codec.Frame, options ...Option) error {
	var set Option
	for _, o := range options {
		set |= o
	}
	call, err := p25.NewCall(system, t)
	if err != nil {
		return err
	}
	ldus, err := pack(frames)
	if err != nil {
		return err
	}
	if set&Encrypted != 0 {
		call.Options |= p25.Encrypted
		call.Encryption = p25.Encryption{MI: [9]byte{1, 2, 3, 4, 5, 6, 7, 8}, Algorithm: p25.AES256, Key: 1}
	}
	r := radio{n, call, set, fne.NewStreamID()}
	if err := r.keyUp(); err != nil {
		return err
	}
	err = r.speak(ctx, ldus)
	if set&NoTerminator == 0 {
		r.send(fne.NoSeq, call.Terminator())
	}
	return err
}

func pack(frames []codec.Frame) (ldus []p25.Frames, err error) {
	var packer p25.Packer
	for _, f := range frames {
		ldu, full, err := packer.Add(f)
		if err != nil {
			return nil, err
		}
		if full {
			ldus = append(ldus, ldu)
		}
	}
	if ldu, ok := packer.Flush(); ok {
		ldus = append(ldus, ldu)
	}
	return ldus, nil
}

// radio is one transmission from the site.
type radio struct {
	network *Network
	call    p25.Call
	options Option
	stream  fne.StreamID
}

func (r radio) traffic(seq uint16, m p25.Message) traffic {
	return traffic{Message: m, origin: siteID, stream: r.stream, seq: seq}
}

func (r radio) send(seq uint16, m p25.Message) {
	r.network.update(func() { r.network.route(r.traffic(seq, m)) })
}

func (r radio) keyUp() (err error) {
	n, demand := r.network, r.traffic(fne.NoSeq, r.call.GrantDemand())
	n.update(func() {
		h, held := n.holderOf(demand.destination())
		if held && time.Since(h.heard) < hangTime && r.options&(IgnoreBusy|Preempt) == 0 {
			err = fmt.Errorf("%w: radio %d is talking", lmr.ErrBusy, h.source)
		} else if r.options&NoHeader == 0 {
			n.route(demand)
		}
	})
	return err
}

// speak sends each LDU when its speech has been spoken.
func (r radio) speak(ctx context.Context, ldus []p25.Frames) error {
	start := time.Now()
	for i, frames := range ldus {
		select {
		case <-time.After(time.Until(start.Add(time.Duration(i+1) * p25.LDUTime))):
		case <-ctx.Done():
			return ctx.Err()
		case <-r.network.closed:
			return ErrClosed
		}
		t := r.traffic(uint16(i%fne.NoSeq), r.call.LDU(i, frames))
		if i == 0 && r.options&NoHeader != 0 {
			t.Encryption = p25.Encryption{}
		}
		r.network.update(func() {
			if i == 0 && r.options&Preempt != 0 {
				r.network.preempt(t.destination(), t.Destination)
			}
			r.network.route(t)
		})
	}
	return nil
}

// Affiliate has a radio select a talkgroup.
func (n *Network) Affiliate(unit lmr.UnitID, tg lmr.TalkgroupID) {
	n.update(func() {
		n.radios[unit] = tg
		n.signal(siteID, system.Affiliation(unit, tg))
	})
}

// Deregister has a radio switch off.
func (n *Network) Deregister(unit lmr.UnitID) {
	n.update(func() {
		delete(n.radios, unit)
		n.signal(siteID, system.Deregistration(unit))
	})
}

// Alarm has a radio press its emergency button. A real DVM site would not pass that on.
func (n *Network) Alarm(unit lmr.UnitID, tg lmr.TalkgroupID) {
	n.update(func() { n.signal(siteID, system.Alarm(unit, tg)) })
}
