package p25

import (
	"fmt"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/lmr"
)

// Call makes the messages of one transmission.
type Call struct {
	Header     Header
	Options    ServiceOptions
	Encryption Encryption
}

// NewCall describes t, in clear. It fails when an ID does not fit P25.
func NewCall(network Network, t lmr.Transmission) (Call, error) {
	c := Call{
		Header:     Header{Source: Address(t.Source), Destination: Address(t.Talkgroup), Network: network},
		Options:    NormalPriority,
		Encryption: Encryption{Algorithm: Clear},
	}
	switch {
	case t.Source == 0 || t.Source > MaxUnit:
		return c, fmt.Errorf("%w: radio %d is outside P25's 1 to %d", lmr.ErrUnsupported, t.Source, MaxUnit)
	case t.Talkgroup > MaxTalkgroup:
		return c, fmt.Errorf("%w: talkgroup %d is above P25's %d", lmr.ErrUnsupported, t.Talkgroup, MaxTalkgroup)
	case t.Talkgroup != 0:
	case t.Target == 0 || t.Target > MaxUnit:
		return c, fmt.Errorf("%w: no talkgroup, and radio %d is outside P25's 1 to %d", lmr.ErrUnsupported, t.Target, MaxUnit)
	default:
		c.Header.Opcode, c.Header.Control, c.Header.Destination = PrivateVoice, Private, Address(t.Target)
	}
	if t.Emergency {
		c.Options |= Emergency
	}
	return c, nil
}

// GrantDemand returns the message that opens the call.
func (c Call) GrantDemand() Message {
	m := c.Terminator()
	m.Control |= GrantDemand
	return m
}

// Terminator returns the message that ends it.
func (c Call) Terminator() Message {
	m := Message{Header: c.Header}
	m.DUID = TDU
	return m
}

// LDU returns its nth LDU, from 0. The first stands for the header unit.
func (c Call) LDU(n int, frames Frames) Message {
	m := Message{Header: c.Header, Frames: frames}
	if n%2 == 1 {
		m.DUID, m.Encryption = LDU2, c.Encryption
		return m
	}
	m.DUID = LDU1
	m.LinkControl = LinkControl{m.Opcode, m.MFID, c.Options, m.Destination, m.Source}
	if n == 0 {
		m.Encryption = c.Encryption
	}
	return m
}

// Transmission says whose speech an LDU holds. Link control makes up for zeros in the header.
func (m *Message) Transmission() lmr.Transmission {
	source, destination, private := m.Source, m.Destination, m.Private()
	var t lmr.Transmission
	if lc := m.LinkControl; lc.Valid() {
		t.Emergency = lc.Options&Emergency != 0
		if source == 0 {
			source = lc.Source
		}
		if destination == 0 {
			destination, private = lc.Destination, lc.Opcode == PrivateVoice
		}
	}
	t.Source = lmr.UnitID(source)
	if private {
		t.Target = lmr.UnitID(destination)
	} else {
		t.Talkgroup = lmr.TalkgroupID(destination)
	}
	return t
}

// Packer gathers frames into LDUs.
type Packer struct {
	frames Frames
	count  int
}

// Add takes one frame, with silence for a lost one, and returns each LDU's worth as it fills.
func (p *Packer) Add(f codec.Frame) (frames Frames, full bool, err error) {
	if len(f.Data) == 0 {
		f = codec.Silence(codec.IMBE)
	}
	if f.Codec != codec.IMBE || len(f.Data) != FrameSize {
		return frames, false, fmt.Errorf("%w: %d bytes of %s are no IMBE frame", lmr.ErrUnsupported, len(f.Data), f.Codec)
	}
	copy(p.frames[p.count][:], f.Data)
	p.count = (p.count + 1) % FramesPerLDU
	return p.frames, p.count == 0, nil
}

// Flush returns what is left over, if anything, padded with silence.
func (p *Packer) Flush() (frames Frames, ok bool) {
	for p.count != 0 {
		frames, ok, _ = p.Add(codec.Frame{})
	}
	return frames, ok
}
