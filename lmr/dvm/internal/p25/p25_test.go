package p25

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/dvm/internal/vectors"
)

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

func parse(t *testing.T, b []byte) Message {
	t.Helper()
	m, err := Parse(b)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

// Radio 1001 on talkgroup 101. Each V is a frame. The parity is what DVM's bridge sends for these words.
const (
	literalHeader = "50323544 00 0003e9 000065 0001 00 00 00 0bb800 00 0000"
	literalLDU1   = literalHeader + `05 b2  62 000000000000000000 V 00  63 V 0000
		64 000004 00 V 00  65 000065 00 V 00  66 0003e9 00 V 00
		67 97dbbd 00 V 00  68 8c0b45 00 V 00  69 7ebaf5 00 V 00  6a 000000 V 00
		0000 01 80 0000 000000000000000000 0000000000000000`
	literalLDU2 = literalHeader + `0a b2  6b 000000000000000000 V 00  6c V 0000
		6d 000000 00 V 00  6e 000000 00 V 00  6f 000000 00 V 00
		70 800000 00 V 00  71 acb8a4 00 V 00  72 9bdc75 00 V 00  73 000000 V 00
		0000000000000000000000`
	literalTDU   = literalHeader + "03 18 0000000000000000"
	literalAlarm = `50323544 27 0003e9 000065 0001 00 00 00 0bb800 00 0000 07 2d
		5575f5ff77ff 0000000000000000 054888b0e28345a22222d226681c88889c8aa60c8888202f718 0 0000000000 0000000000000000`
)

// literal numbers the frames: the first is all 1s, the last all 9s.
func literal(t testing.TB, text string) []byte {
	for i := range FramesPerLDU {
		text = strings.Replace(text, "V", strings.Repeat("0"+string(rune('1'+i)), FrameSize), 1)
	}
	return vectors.Hex(t, text)
}

func TestLayouts(t *testing.T) {
	var frames Frames
	for i := range frames {
		copy(frames[i][:], bytes.Repeat([]byte{byte(i + 1)}, FrameSize))
	}
	call, _ := NewCall(DefaultNetwork, lmr.Transmission{Source: 1001, Talkgroup: 101})
	for text, m := range map[string]Message{
		literalLDU1: call.LDU(0, frames), literalLDU2: call.LDU(1, frames),
		literalTDU: call.Terminator(), literalAlarm: DefaultNetwork.Alarm(1001, 101),
	} {
		equal(t, "bytes", m.Append(nil), literal(t, text))
		equal(t, "message", parse(t, literal(t, text)), m)
	}
}

func TestMalformedPayloadsNameTheCause(t *testing.T) {
	flip := func(text string, at int) []byte {
		b := literal(t, text)
		b[at] ^= 0x10
		return b
	}
	// Another last dibit keeps to the trellis code, and fails the CRC.
	badCRC := literal(t, literalAlarm)
	for _, at := range places[blockDibits-1] {
		badCRC[headerSize+at/8] &^= 0x80 >> (at % 8)
	}
	for i, at := range places[blockDibits-1] {
		setBit(badCRC[headerSize:], at, 0x5>>(3-i))
	}
	for cause, b := range map[string][]byte{
		"no header":      flip(literalTDU, 0),
		"needs 178":      literal(t, literalLDU1)[:177],
		"needs 69":       literal(t, literalAlarm)[:68],
		"voice record 2": flip(literalLDU2, 46),
		"trellis":        flip(literalAlarm, 42),
		"bad CRC":        badCRC,
	} {
		if _, err := Parse(b); !errors.Is(err, ErrMalformed) || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func TestCapturedCall(t *testing.T) {
	for _, v := range vectors.Load(t, "p25-call").Datagrams {
		m := parse(t, v.Payload())
		equal(t, v.Meaning, m.Header, Header{
			DUID: DUID(v.DUID), Source: Address(v.Src), Destination: Address(v.Dst), Network: DefaultNetwork, Control: Control(v.Control),
		})
		for i, frame := range v.IMBE {
			equal(t, v.Meaning, m.Frames[i][:], frame)
		}
		equal(t, v.Meaning+": ends the call", m.Terminates(), v.Meaning == "TDU: end of call")
		equal(t, v.Meaning+": encrypted", m.Encrypted(), false)
		equal(t, v.Meaning+", parity included", m.Append(nil), v.Payload())
	}
	m := parse(t, vectors.Load(t, "control").Find(t, "LDU1 with service options").Payload())
	equal(t, "emergency", m.Transmission(), lmr.Transmission{Source: 2001, Talkgroup: 101, Emergency: true})
}

// meaning is whatever the link reads in a block.
func meaning(b TSBK) (all []any) {
	if a, ok := b.Affiliation(); ok {
		all = append(all, a)
	}
	if unit, ok := b.Deregistration(); ok {
		all = append(all, unit)
	}
	if a, ok := b.Alarm(); ok {
		all = append(all, a)
	}
	if r, ok := b.Regroup(); ok {
		all = append(all, r)
	}
	return all
}

func TestCapturedBlocks(t *testing.T) {
	n, both := DefaultNetwork, []lmr.TalkgroupID{101, 102}
	add, remove := Regroup{Supergroup: 900, Members: both}, Regroup{Supergroup: 900, Members: both, Remove: true}
	harris := func(tg lmr.TalkgroupID, remove bool) Regroup {
		return Regroup{Supergroup: 900, Members: []lmr.TalkgroupID{tg}, Sequence: 1, Remove: remove}
	}
	cases := map[string]struct {
		means any
		built []Message
	}{
		"a80080fffe00650003e9": {lmr.Affiliated{Unit: 1001, Talkgroup: 101}, []Message{n.Affiliation(1001, 101)}},
		"ab0000006501010003e9": {lmr.Affiliated{Unit: 1001, Talkgroup: 101}, nil},
		"af0000bb8000010003e9": {lmr.UnitID(1001), []Message{n.Deregistration(1001)}},
		"a70000000000650003e9": {lmr.Alarm{Unit: 1001, Talkgroup: 101}, []Message{n.Alarm(1001, 101)}},
		"8a9000000000650003e9": {lmr.Alarm{Unit: 1001, Talkgroup: 101}, nil},
		"80900384006500660065": {add, n.MotorolaRegroup(add)},
		"81900384006500660065": {remove, n.MotorolaRegroup(remove)},
		"b0a46103840000800065": {harris(101, false), n.HarrisRegroup(harris(101, false))},
		"b0a46103840000800066": {harris(102, false), n.HarrisRegroup(harris(102, false))},
		"b0a44103840000800065": {harris(101, true), n.HarrisRegroup(harris(101, true))},
	}
	seen := map[string]bool{}
	for _, v := range vectors.Load(t, "tsdu").Datagrams {
		m, want := parse(t, v.Payload()), bytes.Clone(v.Payload())
		equal(t, v.Meaning, m.Block, TSBK{Opcode(v.TSBK[0] & 0x3F), MFID(v.TSBK[1]), be.Uint64(v.TSBK[2:])})
		for status := 70; status < 8*airSize; status += 72 { // the FNE sets status bits, and needs none
			want[headerSize+status/8] &^= 3
		}
		equal(t, v.Meaning, m.Append(nil), want)

		var means []any
		for text, c := range cases {
			if bytes.HasPrefix(v.TSBK, vectors.Hex(t, text)) {
				means, seen[text] = []any{c.means}, true
				for _, built := range c.built {
					equal(t, v.Meaning+": built", built.Block, m.Block)
				}
			}
		}
		equal(t, v.Meaning, meaning(m.Block), means)
	}
	equal(t, "cases met", len(seen), len(cases))
}

func TestBlockMeanings(t *testing.T) {
	for name, c := range map[string]struct {
		block TSBK
		want  []any
	}{
		"affiliation with the radio's MFID":    {TSBK{0x28, 0x90, 0x80_FFFE_0065_0003E9}, []any{lmr.Affiliated{Unit: 1001, Talkgroup: 101}}},
		"deregistration with the radio's MFID": {TSBK{0x2F, 0x90, 0x00_BB800_001_0003E9}, []any{lmr.UnitID(1001)}},
		"refused affiliation":                  {TSBK{0x28, 0, 0x82_FFFE_0065_0003E9}, nil},
		"refused location registration":        {TSBK{0x2B, 0, 0x01_0065_01_01_0003E9}, nil},
		"denial, not an alarm":                 {TSBK{0x27, 0, 0x00_2F_00_0065_0003E9}, nil},
		"standard grant, not a regroup":        {TSBK{0x00, 0, 0x0384_0065_0066_0065}, nil},
		"Harris regroup of a radio":            {TSBK{0x30, 0xA4, 0x21_0384_0000_0003E9}, nil},
		"Harris simulselect": {TSBK{0x30, 0xA4, 0xE2_0384_0000_80_0065},
			[]any{Regroup{Supergroup: 900, Members: []lmr.TalkgroupID{101}, OneWay: true, Sequence: 2}}},
	} {
		equal(t, name, meaning(c.block), c.want)
	}
}

func TestCodingAllocatesNothing(t *testing.T) {
	b, out := literal(t, literalLDU1), make([]byte, 0, MaxSize)
	equal(t, "allocations", testing.AllocsPerRun(10, func() {
		m, _ := Parse(b)
		m.Append(out)
	}), 0)
}

func FuzzParse(f *testing.F) {
	for _, text := range []string{literalLDU1, literalLDU2, literalTDU, literalAlarm} {
		f.Add(literal(f, text))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if m, err := Parse(b); err == nil {
			equal(t, "round trip", parse(t, m.Append(nil)), m)
			if all := meaning(m.Block); len(all) > 1 {
				t.Errorf("one block means %v", all)
			}
		}
	})
}
