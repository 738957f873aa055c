package dvm

import (
	"strings"
	"testing"
	"time"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/fne"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/vectors"
)

const (
	demand, ldu1, ldu2, tdu = 0x83, 5, 10, 3

	silence   = "040cfd7bfb7df27b3d9e45"
	reject101 = "000000000000 00895509 01 000065 00"
)

func TestTransmitSendsAWholeCall(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		start := time.Now()
		s := b.transmit(lmr.Transmission{Source: 7001, Talkgroup: 101, Emergency: true})
		equal(t, "wait in Transmit", time.Since(start), 0)
		wantError(t, "speech", speak(s, 19), nil)
		wantError(t, "lost frame", s.Write(codec.Frame{Codec: codec.IMBE}), nil)
		wantError(t, "wrong codec", s.Write(codec.Frame{Codec: codec.Linear, Data: frame(0)}), lmr.ErrUnsupported)
		wantError(t, "Close", s.Close(), nil)
		wantError(t, "second Close", s.Close(), nil)
		wantError(t, "Write after Close", speak(s, 1), errClosed)

		out := b.take(fne.P25)
		if len(out) != 7 {
			t.Fatalf("sent %d datagrams, want 7", len(out))
		}
		equal(t, "copies of the TDU", [][]byte{out[5].Payload, out[6].Payload}, [][]byte{out[4].Payload, out[4].Payload})
		for i, d := range out[:5] {
			equal(t, "sequence", d.Seq, []uint16{0xFFFF, 0, 1, 2, 0xFFFF}[i])
			equal(t, "size", len(d.Payload), []int{32, 201, 189, 201, 32}[i])
			equal(t, "stream, origin, peer", []uint32{uint32(d.Stream), uint32(d.Origin), uint32(d.Peer)}, []uint32{uint32(out[0].Stream), ourID, ourID})
			if i > 0 && d.at.Sub(out[i-1].at) < 60*time.Millisecond {
				t.Errorf("datagram %d follows after %s", i, d.at.Sub(out[i-1].at))
			}
		}
		equal(t, "grant demand", out[0].Payload, vectors.Hex(t, "50323544 00 001b59 000065 0001 00 80 00 0bb800 00 0000 03 18 0000000000000000"))
		equal(t, "TDU", out[4].Payload, vectors.Hex(t, "50323544 00 001b59 000065 0001 00 00 00 0bb800 00 0000 03 18 0000000000000000"))
		equal(t, "service options", out[1].Payload[63], 0x84)
		equal(t, "header unit", out[1].Payload[180:182], []byte{1, 0x80})
		equal(t, "no second header unit", out[3].Payload[180], 0)
		equal(t, "last frame", out[3].Payload[34:45], frame(18))
		equal(t, "lost frame", out[3].Payload[47:58], vectors.Hex(t, silence))
		equal(t, "padding", out[3].Payload[166:177], vectors.Hex(t, silence))
	})
}

func TestTransmitMatchesTheBridge(t *testing.T) {
	var voice []vectors.Datagram
	for _, v := range vectors.Load(t, "p25-call").Datagrams {
		if len(v.IMBE) > 0 {
			voice = append(voice, v)
		}
	}
	onBench(t, func(t *testing.T, b *bench) {
		s := b.transmit(radioOn101)
		for _, v := range voice {
			for _, data := range v.IMBE {
				wantError(t, "Write", s.Write(codec.Frame{Codec: codec.IMBE, Data: data}), nil)
			}
		}
		s.Close()
		out := b.take(fne.P25)[1:]
		for i, v := range voice {
			want := v.Payload()[:178] // the bridge differs in which LDU1 stands for the header,
			want[14] = 0              // and asks for a switch-over
			equal(t, v.Meaning, out[i].Payload[:178], want)
			equal(t, "sequence", out[i].Seq, v.Seq)
		}
	})
}

func TestTransmitToARadio(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		s := b.transmit(lmr.Transmission{Target: 0x123456})
		wantError(t, "speech", speak(s, 9), nil)
		s.Close()
		p := b.take(fne.P25)[1].Payload
		equal(t, "header, with the link's radio ID", p[4:15], vectors.Hex(t, "03 001b58 123456 0001 00 01"))
		equal(t, "link control", [][]byte{p[61:64], p[78:81], p[95:98]}, [][]byte{{3, 0, 4}, {0x12, 0x34, 0x56}, {0, 0x1B, 0x58}})

		talker{b, 1, 1001, 7001}.ldu(0, edit{4: 3})
		wantError(t, "answering a keyed radio", b.transmitError(lmr.Transmission{Source: 7001, Target: 1001}), lmr.ErrBusy)
	})
}

func TestTransmitRefusals(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		b.fromFNE(fne.ActiveTalkgroups, "000000000000 00000003 0000006501 0000006601 0000006701")
		b.fromFNE(fne.InactiveTalkgroups, "000000000000 00000003 000000c702 0000006502 0000006601")
		b.fromFNE(fne.BarredRadios, "000000000000 00000001 00001a0a")
		b.fromFNE(fne.BarredRadios, "000000000000 00000002 00001a0b 00001a0c")
		b.fromFNE(fne.AllowedRadios, "000000000000 00000001 00001a0c")
		b.transmit(lmr.Transmission{Talkgroup: 103})
		for _, c := range []struct {
			t    lmr.Transmission
			want error
			text string
		}{
			{lmr.Transmission{Talkgroup: 199}, lmr.ErrDenied, "talkgroup 199 as inactive"},
			{lmr.Transmission{Talkgroup: 102}, lmr.ErrDenied, "talkgroup 102 as inactive"},
			{lmr.Transmission{Source: 6666, Talkgroup: 101}, lmr.ErrDenied, "bars radio 6666"},
			{lmr.Transmission{Talkgroup: 103}, lmr.ErrBusy, "already sending"},
			{lmr.Transmission{Talkgroup: 65536}, lmr.ErrUnsupported, "talkgroup 65536"},
			{lmr.Transmission{Source: 1 << 24, Talkgroup: 101}, lmr.ErrUnsupported, "radio 16777216"},
			{lmr.Transmission{}, lmr.ErrUnsupported, "no talkgroup"},
			{t: lmr.Transmission{Source: 6668, Talkgroup: 101}}, // allowed again; inactive only on another slot
			{t: lmr.Transmission{Talkgroup: 555}},               // may have been added since
		} {
			err := b.transmitError(c.t)
			if wantError(t, c.text, err, c.want); err != nil && !strings.Contains(err.Error(), c.text) {
				t.Errorf("%q does not say %q", err, c.text)
			}
		}
	})
}

func TestACallThatLostSendsNoTDU(t *testing.T) {
	for name, c := range map[string]struct {
		lose func(*bench)
		want error
	}{
		"collision":   {func(b *bench) { talker{b, 1, 1001, 101}.ldu(0) }, lmr.ErrBusy},
		"switch-over": {func(b *bench) { talker{b, 1, 1001, 101}.ldu(0, edit{14: 0x20}) }, lmr.ErrPreempted},
		"rejected by a peer": {func(b *bench) {
			b.deliver(fne.Datagram{Kind: fne.InCallControl, Origin: ourID, Stream: 77, Payload: vectors.Hex(b.t, reject101)})
		}, lmr.ErrPreempted},
		"rejected by the FNE": {func(b *bench) { b.fromFNE(fne.InCallControl, reject101) }, lmr.ErrDenied},
		"P25 disabled":        {func(b *bench) { b.fromFNE(fne.NAK, "000000000000 00895509 0001") }, lmr.ErrDenied},
	} {
		t.Run(name, func(t *testing.T) {
			onBench(t, func(t *testing.T, b *bench) {
				s := b.transmit(phoneOn101)
				wantError(t, "speech", speak(s, 12), nil)
				c.lose(b)
				wantError(t, "Write", speak(s, 1), c.want)
				s.Close()
				b.stop()
				equal(t, "sent", b.takeDUIDs(), []byte{demand, ldu1})
			})
		})
	}
}

func TestOtherTrafficLeavesOurCallAlone(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		last := talker{b, 1, 1001, 101}
		last.ldu(0)
		last.tdu()
		s := b.transmit(phoneOn101)
		last.ldu(1) // overtaken by its TDU
		talker{b, 2, 1002, 101}.tdu()
		talker{b, 3, 1002, 101}.tdu(grantDemand)
		talker{b, 4, 1002, 102}.ldu(0)
		b.fromFNE(fne.InCallControl, "000000000000 00895509 01 000066 00")
		wantError(t, "speech", speak(s, 18), nil)
		s.Close()
		equal(t, "sent", b.takeDUIDs(), []byte{demand, ldu1, ldu2, tdu, tdu, tdu})
	})
}

func TestFault3SwitchOverFromAFadedTalker(t *testing.T) {
	for wait, control := range map[time.Duration]byte{1100 * time.Millisecond: 0x20, 7 * time.Second: 0} {
		onBench(t, func(t *testing.T, b *bench) {
			talker{b, 1, 1001, 101}.ldu(0)
			b.pass(wait)
			s := b.transmit(phoneOn101)
			wantError(t, "speech", speak(s, 9), nil)
			equal(t, "control", b.take(fne.P25)[1].Payload[14], control)
		})
	}
}

func TestFault5EchoesAreDroppedAndRepeatsReported(t *testing.T) {
	onBench(t, func(t *testing.T, b *bench) {
		s := b.transmit(phoneOn101)
		wantError(t, "speech", speak(s, 10), nil)
		b.deliver(b.take(fne.P25)[1].Datagram)
		talker{b, 1, 7001, 101}.ldus(0, 1)
		talker{b, 2, 7001, 102}.ldu(0) // a console's patch
		wantError(t, "more speech", speak(s, 1), nil)
		s.Close()
		talker{b, 3, 7001, 101}.ldu(0)
		equal(t, "heard", b.heard(), []received{{lmr.Transmission{Source: 7001, Talkgroup: 102}, framesOf(0), false}})
		equal(t, "echoes", b.link.Status().Drops["echo"], 4)

		b.pass(2 * time.Second)
		talker{b, 4, 7001, 101}.ldu(0)
		equal(t, "fault 6: calls once the echo state has expired", len(b.heard()), 2)
	})
}

func TestFault4EveryExitUnkeys(t *testing.T) {
	for name, c := range map[string]struct {
		exit     func(*bench)
		goodbyes int
	}{
		"shutdown":  {func(b *bench) { b.stop() }, 1},
		"link lost": {func(b *bench) { b.fromFNE(fne.FNEClosing, "00"); b.pass(200 * time.Millisecond) }, 0},
	} {
		t.Run(name, func(t *testing.T) {
			onBench(t, func(t *testing.T, b *bench) {
				talker{b, 1, 1002, 102}.ldus(0, 2)
				s := b.transmit(phoneOn101)
				wantError(t, "speech", speak(s, 3), nil)
				c.exit(b)
				wantError(t, "Write", speak(s, 1), lmr.ErrDown)
				wantError(t, "Transmit", b.transmitError(phoneOn101), lmr.ErrDown)
				s.Close()
				equal(t, "sent", b.takeDUIDs(), []byte{demand, ldu1, tdu, tdu, tdu})
				equal(t, "goodbyes", len(b.take(fne.PeerClosing)), c.goodbyes)
				equal(t, "heard", b.heard(), []received{{lmr.Transmission{Source: 1002, Talkgroup: 102}, framesOf(0, lost, 2), true}})
			})
		})
	}
}
