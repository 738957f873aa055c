package dvm

import (
	"errors"
	"net/netip"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/fne"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/vectors"
)

var (
	noHeader    = edit{180: 0, 181: 0}
	talkgroup0  = edit{10: 0, 80: 0}
	grantDemand = edit{14: 0x80}
)

func TestReceive(t *testing.T) {
	call := func(ldus ...int) received { return received{radioOn101, framesOf(ldus...), true} }
	for name, c := range map[string]struct {
		play func(b *bench, k talker)
		want []received
	}{
		"grant demand after voice ends nothing": {func(_ *bench, k talker) { k.ldu(0); k.tdu(grantDemand); k.b.pass(time.Second / 2); k.ldu(1); k.tdu() }, []received{call(0, 1)}},
		"grant demand alone":                    {func(_ *bench, k talker) { k.tdu(grantDemand) }, nil},
		"TDU alone":                             {func(_ *bench, k talker) { k.tdu() }, nil},
		"TDULC ends a call":                     {func(_ *bench, k talker) { k.ldu(0); k.tdu(edit{22: 15}) }, []received{call(0)}},
		"reordered at the start":                {func(_ *bench, k talker) { k.ldus(2, 1, 0, 3); k.tdu() }, []received{call(0, 1, 2, 3)}},
		"numbered from 1 and reordered":         {func(_ *bench, k talker) { k.numbered(2, 1); k.numbered(1, 0); k.tdu() }, []received{call(0, 1)}},
		"voice just after its TDU":              {func(b *bench, k talker) { k.ldu(0); k.tdu(); b.pass(100 * time.Millisecond); k.ldus(2, 1) }, []received{call(0, 1, 2)}},
		"TDU before all voice":                  {func(_ *bench, k talker) { k.tdu(); k.ldus(1, 0) }, []received{call(0, 1)}},
		"duplicates":                            {func(_ *bench, k talker) { k.ldus(0, 0, 2, 2, 1, 0); k.tdu(); k.tdu() }, []received{call(0, 1, 2)}},
		"lost LDUs":                             {func(b *bench, k talker) { k.ldus(0, 2); b.pass(200 * time.Millisecond); k.ldus(1, 5); k.tdu() }, []received{call(0, lost, 2, lost, lost, 5)}},
		"a jump in numbering is no loss":        {func(_ *bench, k talker) { k.ldu(0); k.numbered(900, 1); k.tdu() }, []received{call(0, 1)}},
		"another stream's TDU ends nothing": {func(b *bench, k talker) {
			k.ldu(0)
			talker{b, 2, 1002, 101}.tdu()
			b.pass(time.Second / 2)
			k.ldu(1)
			k.tdu()
		}, []received{call(0, 1)}},
		"fault 2: a silent stream times out": {func(b *bench, k talker) { k.ldus(0, 1); b.pass(time.Second) }, []received{call(0, 1)}},
		"fault 3: the next talker follows a missing TDU at once": {func(b *bench, k talker) {
			k.ldu(0)
			next := talker{b, 2, 1002, 101}
			next.ldu(0)
			k.ldu(1)
			next.tdu()
		}, []received{call(0, 1), {lmr.Transmission{Source: 1002, Talkgroup: 101}, framesOf(0), true}}},
		"fault 5: stragglers of an ended stream":    {func(b *bench, k talker) { k.ldu(0); k.tdu(); b.pass(time.Second); k.ldus(1, 2) }, []received{call(0)}},
		"fault 5: stragglers of a timed-out stream": {func(b *bench, k talker) { k.ldus(0, 1); b.pass(2 * time.Second); k.ldus(0, 1) }, []received{call(0, 1)}},
		"fault 17: talkgroup 0 in mid-stream": {func(_ *bench, k talker) {
			k.ldus(0, 1)
			k.ldu(2, talkgroup0, edit{63: 0xFF})
			k.ldu(3, edit{10: 0, 112: 0})
			k.tdu(edit{10: 0})
		}, []received{call(0, 1, 2, 3)}},
		"fault 17: talkgroup 0 at the start": {func(_ *bench, k talker) { k.ldu(0, talkgroup0); k.ldus(1, 2); k.tdu() }, []received{call(0, 1, 2)}},
		"talkgroup 0 throughout":             {func(_ *bench, k talker) { k.ldu(0, talkgroup0); k.tdu() }, nil},
		"fault 18: late entry":               {func(_ *bench, k talker) { k.ldus(7, 8, 9); k.tdu() }, []received{call(7, 8, 9)}},
		"fault 18: resumption after a fade": {func(b *bench, k talker) { k.ldus(0, 1); b.pass(1500 * time.Millisecond); k.ldus(4, 5); k.tdu() },
			[]received{call(0, 1), call(4, 5)}},
		"emergency at a late entry on an LDU2": {func(b *bench, k talker) { k.ldu(7); b.pass(180 * time.Millisecond); k.ldu(8, edit{63: 0x84}); k.tdu() },
			[]received{{lmr.Transmission{Source: 1001, Talkgroup: 101, Emergency: true}, framesOf(7, 8), true}}},
		"unit to unit": {func(_ *bench, k talker) { k.ldu(0, edit{4: 3, 61: 3}); k.tdu() },
			[]received{{lmr.Transmission{Source: 1001, Target: 101}, framesOf(0), true}}},
		"a displaced talker is gated, then resumes": {func(b *bench, k talker) {
			k.ldu(0)
			next := talker{b, 2, 1002, 101}
			next.ldu(0, edit{14: 0x20})
			b.pass(200 * time.Millisecond)
			k.ldu(1)
			next.tdu()
			k.ldu(2)
			k.tdu()
		}, []received{call(0), {lmr.Transmission{Source: 1002, Talkgroup: 101}, framesOf(0), true}, call(2)}},
	} {
		t.Run(name, func(t *testing.T) {
			onBench(t, func(t *testing.T, b *bench) {
				c.play(b, talker{b, 1, 1001, 101})
				b.pass(200 * time.Millisecond)
				equal(t, "transmissions", b.heard(), c.want)
				wantError(t, "the talkgroup is free", b.transmitError(phoneOn101), nil)
				b.pass(5 * time.Second)
				equal(t, "transmissions in the end", b.heard(), c.want)
			})
		})
	}
}

func TestFramesInOrderAreNotHeld(t *testing.T) {
	for _, first := range []uint16{0, 1} {
		onBench(t, func(t *testing.T, b *bench) {
			k := talker{b, 1, 1001, 101}
			k.numbered(first, 0)
			equal(t, "first LDU", b.heard(), []received{{radioOn101, framesOf(0), false}})
			k.numbered(first+2, 2)
			k.numbered(first+1, 1)
			equal(t, "once the gap is filled", b.heard(), []received{{radioOn101, framesOf(0, 1, 2), false}})
		})
	}
}

func TestEncryptedVoiceIsSkipped(t *testing.T) {
	aes := edit{112: 0x84, 61: 0x5A}
	for name, c := range map[string]struct {
		play func(k talker)
		want []received
	}{
		"service option":           {play: func(k talker) { k.ldu(0, noHeader, edit{63: 0x44}); k.ldu(1, aes) }},
		"header":                   {play: func(k talker) { k.ldu(0, edit{181: 0x84}); k.ldu(1) }},
		"LDU2 after no header":     {play: func(k talker) { k.ldu(0, noHeader); k.b.pass(300 * time.Millisecond); k.ldu(1, aes); k.ldu(2) }},
		"late entry on an LDU1":    {play: func(k talker) { k.ldu(8); k.b.pass(300 * time.Millisecond); k.ldu(9, aes) }},
		"late entry on an LDU2":    {play: func(k talker) { k.ldu(9, aes); k.ldu(10); k.ldu(11, aes) }},
		"algorithm 0 is not clear": {play: func(k talker) { k.ldu(9, aes, edit{112: 0}) }},
		"resumed after a fade":     {play: func(k talker) { k.ldu(1, aes); k.b.pass(2 * time.Second); k.ldus(12, 14, 16, 18) }},
		"turning on in mid-call":   {func(k talker) { k.ldu(0); k.ldu(1, aes); k.ldu(2) }, []received{{radioOn101, framesOf(0), true}}},
	} {
		t.Run(name, func(t *testing.T) {
			onBench(t, func(t *testing.T, b *bench) {
				k := talker{b, 1, 1001, 101}
				c.play(k)
				wantError(t, "while it lasts", b.transmitError(phoneOn101), lmr.ErrBusy)
				k.tdu()
				b.pass(time.Second)
				equal(t, "speech", b.heard(), c.want)
				equal(t, "events", eventsOf[lmr.Skipped](b.recorder), []lmr.Skipped{{Transmission: radioOn101, Reason: "encrypted"}})
			})
		})
	}
}

func TestRefusedTransmissionHoldsItsTalkgroup(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		talker{b, 1, 1001, 101}.ldus(0, 1, 2)
		equal(t, "offered once", b.heard(), []received{{Transmission: radioOn101}})
		wantError(t, "Transmit", b.transmitError(phoneOn101), lmr.ErrBusy)
	}, func(b *bench) { b.refuse = errors.New("unwanted") })
}

func TestSlowCloseDelaysNoOtherTalkgroup(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		k := talker{b, 1, 1001, 101}
		k.ldu(0)
		k.tdu()
		b.pass(200 * time.Millisecond)
		talker{b, 2, 1002, 102}.ldu(0)
		equal(t, "transmissions", b.heard(), []received{
			{radioOn101, framesOf(0), false}, {lmr.Transmission{Source: 1002, Talkgroup: 102}, framesOf(0), false},
		})
	}, func(b *bench) { b.onClose = func() { time.Sleep(time.Second) } })
}

func TestCapturedCallIsHeardWhole(t *testing.T) {
	capture := vectors.Load(t, "p25-call")
	onBench(t, func(t *testing.T, b *bench) {
		want := received{Transmission: radioOn101, Closed: true}
		for _, v := range capture.Datagrams {
			b.raw(v.Hex, fneAddress)
			for _, frame := range v.IMBE {
				want.Frames = append(want.Frames, frame)
			}
		}
		b.pass(200 * time.Millisecond)
		equal(t, "call", b.heard(), []received{want})
	})
}

func TestCapturedOtherModesAreIgnored(t *testing.T) {
	capture := vectors.Load(t, "analog-dmr").Datagrams
	capture = append(capture, vectors.Load(t, "control").Find(t, "Activity text"))
	onBench(t, func(t *testing.T, b *bench) {
		for _, v := range capture {
			b.raw(v.Hex, fneAddress)
		}
		equal(t, "calls", b.heard(), nil)
		equal(t, "status", b.link.Status(), lmr.Status{State: lmr.Up})
	})
}

func TestBadPacketsAreCountedDrops(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		closing := fne.Wire{}.Append(nil, fne.Datagram{Kind: fne.FNEClosing, Payload: []byte{0}})
		b.raw(closing, netip.MustParseAddrPort("127.0.0.2:62031"))
		b.raw(closing, netip.MustParseAddrPort("127.0.0.1:62033"))
		b.raw(closing[:20], fneAddress)
		for _, kind := range []fne.Kind{fne.P25, fne.NAK, fne.InCallControl, fne.PatchStatus, fne.BarredRadios, fne.ActiveTalkgroups} {
			b.fromFNE(kind, "ff")
		}
		talker{b, 1, 1001, 101}.ldu(0, edit{46: 0})
		equal(t, "calls", b.heard(), nil)
		equal(t, "status", b.link.Status(), lmr.Status{State: lmr.Up, Drops: map[string]uint64{"wrong-source": 2, "malformed": 8}})

		b.raw(closing, netip.MustParseAddrPort("127.0.0.1:62032"))
		equal(t, "state after word from port + 1", b.link.Status().State, lmr.Down)
	})
}

func TestStreamsAreBounded(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		for i := range fne.StreamID(maxStreams + 3) {
			talker{b, 100 + i, 1001, 101}.tdu()
		}
		equal(t, "overflow", b.link.Status().Drops["overflow"], 3)
		b.pass(streamMemory + time.Second)
		talker{b, 1, 1001, 101}.ldu(0)
		equal(t, "calls afterwards", len(b.heard()), 1)
	})
}

// FuzzReceive plays three streams in any order. Nothing may stick.
func FuzzReceive(f *testing.F) {
	f.Add([]byte{0, 0, 1, 1, 0, 3, 6, 0, 15, 90, 3, 4, 9, 2, 12, 7})
	f.Fuzz(func(t *testing.T, script []byte) {
		onBench(t, func(t *testing.T, b *bench) {
			for script = script[:min(len(script), 200)]; len(script) > 1; script = script[2:] {
				op, n := uint32(script[0]), int(script[1])
				k := talker{b, fne.StreamID(1 + op%3), 1001 + op%3, 101}
				switch op / 3 % 6 {
				case 0, 1:
					k.ldu(n)
				case 2:
					k.tdu()
				case 3:
					k.ldu(n, talkgroup0)
				case 4:
					k.ldu(n, edit{63: 0x40, 112: 0x84})
				default:
					b.pass(time.Duration(n) * 10 * time.Millisecond)
				}
			}
			b.pass(streamTimeout + reorderWindow)
			for _, r := range b.heard() {
				if !r.Closed || len(r.Frames)%9 != 0 || r.Talkgroup != 101 {
					t.Errorf("on talkgroup %d: %d frames, closed: %t", r.Talkgroup, len(r.Frames), r.Closed)
				}
			}
			wantError(t, "the talkgroup is free", b.transmitError(phoneOn101), nil)
		})
	})
}
