package p25rtp

import (
	"encoding/hex"
	"errors"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/pion/rtp"

	"github.com/crosspatch-iwf/crosspatch/lmr/issi/internal/capture"
)

func octets(t testing.TB, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

var (
	radio = ControlWord{WACN: 0xbee07, System: 0xad5, Unit: 0xc5, Priority: 4}
	imbe  = [IMBESize]byte{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11}
)

const imbeHex = " 0102030405060708090a0b "

// The octets are worked out from the layouts.
var examples = []struct {
	name, hex string
	packet    Packet
	readOnly  bool
}{
	{name: "query", hex: "01 81000004 0a00001e", packet: Packet{Type: HeartbeatQuery, Interval: 30}},
	{
		name: "muted heartbeat of a losing spurt", hex: "01 81000004 89040b0a",
		packet: Packet{Type: Heartbeat, Muted: true, Options: 4, TSN: 5, Losing: true, Interval: 10},
	},
	{
		name: "emergency request", hex: "02 81000004 8b000008 00840400 bee07ad5 0000c5 04",
		packet: Packet{Type: Request, Options: Emergency | 4, TSN: 2, Talker: radio},
	},
	{
		name: "header and two frames, one lost",
		hex: "85 81000004 8b000008 85000012 8000000e 80028011 02040400 bee07ad50000c504" +
			"000000000000000000 80 0000 00 0333 f7e0 20" + "c9" + imbeHex + "0004" + "6a" + imbeHex + "0104 000000",
		packet: Packet{
			Type: Progress, Options: 4, TSN: 2, Talker: radio, HasHeader: true, Header: HeaderWord{Clear, 0x333},
			Voice: []Voice{{7, 1, imbe, false, Clear}, {8, 1, imbe, true, Clear}},
		},
	},
	{
		name: "console word, manufacturer's block, air frame type and AES sync", readOnly: true,
		hex: "85 81000004 8f000018 bf000002 80000012 80000012 02400200 bee07ad50000c504" + strings.Repeat("ee", 16) + "9001" +
			"64" + imbeHex + "0200 00000000" + "70" + imbeHex + "0000 84000100",
		packet: Packet{
			Type: Progress, Options: Protected, TSN: 1, Talker: radio,
			Voice: []Voice{{2, 0, imbe, true, Clear}, {14, 0, imbe, false, 0x84}},
		},
	},
}

func TestExamples(t *testing.T) {
	for _, e := range examples {
		t.Run(e.name, func(t *testing.T) {
			var got Packet
			if err := got.Unmarshal(octets(t, e.hex)); err != nil {
				t.Fatal(err)
			}
			if diff := cmp.Diff(e.packet, got); diff != "" {
				t.Error(diff)
			}
			if diff := cmp.Diff(octets(t, e.hex), e.packet.Append(nil)); diff != "" && !e.readOnly {
				t.Error(diff)
			}
		})
	}
}

func TestMalformed(t *testing.T) {
	for payload, cause := range map[string]string{
		"":                                  "empty",
		"41 00":                             "compact",
		"02 81000004":                       "block headers need 9",
		"01 81000004 0a00":                  "claims 4 octets",
		"01 81000002 0a00":                  "needs 4",
		"01 8b000008 0000000000000000":      "no packet type",
		"01 81000004 0b000000":              "unknown packet type 11",
		"01 81000004 02000000":              "progress without a PTT control word",
		"01 8000000e 01" + imbeHex + "0000": "frame type 0x1",
	} {
		err := new(Packet).Unmarshal(octets(t, payload))
		if !errors.Is(err, ErrMalformed) || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: got %v, want %q", payload, err, cause)
		}
	}
}

// Every payload of NIST's traces parses, and its voice is written back as the equipment wrote it.
func TestTraces(t *testing.T) {
	for trace, want := range map[string]map[Type]int{
		capture.Origination: {HeartbeatQuery: 1, Progress: 163, End: 2},
		capture.VHFToUHF:    {HeartbeatQuery: 1, Request: 1, Progress: 118, End: 2},
	} {
		got := map[Type]int{}
		for i, d := range capture.RTP(t, trace) {
			var outer rtp.Packet
			var p Packet
			if err := errors.Join(outer.Unmarshal(d.Payload), p.Unmarshal(outer.Payload)); err != nil {
				t.Fatalf("%s, packet %d: %v", trace, i, err)
			}
			got[p.Type]++
			want, ours := outer.Payload, p.Append(nil)
			if p.HasHeader { // its last octet has reserved bits set
				want, ours = want[:len(want)-1], ours[:len(ours)-1]
			}
			if diff := cmp.Diff(want, ours); diff != "" {
				t.Errorf("%s, packet %d: %s", trace, i, diff)
			}
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("%s: %s", trace, diff)
		}
	}
}

func FuzzUnmarshal(f *testing.F) {
	for _, e := range examples {
		f.Add(octets(f, e.hex))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		var first, second Packet
		if first.Unmarshal(b) != nil {
			return
		}
		if err := second.Unmarshal(first.Append(nil)); err != nil {
			t.Fatal(err)
		}
		if !first.Type.NamesTalker() {
			first.Talker = ControlWord{}
		}
		if diff := cmp.Diff(first, second, cmpopts.IgnoreFields(Voice{}, "Algorithm")); diff != "" {
			t.Error(diff)
		}
	})
}
