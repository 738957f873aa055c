package packet

import (
	"encoding/hex"
	"errors"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/crosspatch-iwf/crosspatch/lmr/internal/analog"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// The datagrams are written out from the layouts in AllStarLink's and DVSwitch's sources.
var (
	sound = "0201 feff" + strings.Repeat("0000", 158)
	frame = analog.Frame{PCM: [160]int16{0x0102, -2}}
	info  = "55535250 00000007 00000000 00000000 00000000 02000000 00000000 00000000 08 11 2f9b87 00000000 000000 00 00 4e30414200"

	bothWays = map[string]Packet{
		"55535250 00000102 00000000 00000001 00000000 00000000 00000000 00000000" + sound: {Kind: Voice, Seq: 258, Frame: frame},
		"55535250 00000103 00000000 00000000 00000000 00000000 00000000 00000000":         {Kind: Unkey, Seq: 259},
		"55535250 00000001 00000000 00000000 00000000 01000000 00000000 00000000 2a3123":  {Kind: DTMF, Seq: 1, Digits: "*1#"},
		"55535250 00000001 00000000 00000000 00000000 03000000 00000000 00000000":         {Kind: Other, Seq: 1},
		info: {Kind: Talker, Seq: 7, Source: 3120007, Callsign: "N0AB"},
	}
	readOnly = map[string]Packet{
		// Metadata and text padded to the size of a frame, and a big-endian type.
		info + strings.Repeat("00", 301): {Kind: Talker, Seq: 7, Source: 3120007, Callsign: "N0AB"},
		"55535250 00000001 00000000 00000000 00000000 02000000 00000000 00000000 5245473a4f4b" + strings.Repeat("00", 314): {Seq: 1},
		"55535250 00000001 00000000 00000000 00000000 00000001 00000000 00000000 61":                                       {Kind: DTMF, Seq: 1, Digits: "A"},
		strings.Replace(info, "4e304142", "410d0aff", 1):                                                                   {Kind: Talker, Seq: 7, Source: 3120007, Callsign: "A"},
		// Junk as dvmbridge leaves it, here with a type that reads as text and a key-up that reads as keyed.
		"55535250 00000009 fc7f0000 a0612c01 577f0000 02000000 5f6f6b2e 577f0000" + sound: {Kind: Voice, Seq: 9, Frame: frame},
		"55535250 5095e12c 577f0000 00000001 57550000 03000000 62203b3f 57550000":         {Kind: Unkey, Seq: 0x5095e12c},
	}
)

func TestDatagrams(t *testing.T) {
	for _, table := range []map[string]Packet{bothWays, readOnly} {
		for datagram, want := range table {
			got, err := Parse(unhex(datagram))
			if diff := cmp.Diff(want, got); err != nil || diff != "" {
				t.Errorf("Parse(%.90s): %v (-want +got):\n%s", datagram, err, diff)
			}
		}
	}
	for datagram, p := range bothWays {
		if diff := cmp.Diff(unhex(datagram), p.Append(nil)); diff != "" {
			t.Errorf("Append of kind %d (-want +got):\n%s", p.Kind, diff)
		}
	}
}

func TestSourceOver24BitsIsSentAsUnknown(t *testing.T) {
	p := Packet{Kind: Talker, Source: 1<<24 + 5}
	if diff := cmp.Diff(unhex("08 0d 000000 00000000 000000 00 00 00"), p.Append(nil)[32:]); diff != "" {
		t.Error(diff)
	}
}

func TestBadDatagrams(t *testing.T) {
	const head = "55535250 00000001 00000000 00000001 00000000 "
	for datagram, want := range map[string]error{
		"55535250":                                 ErrMalformed,
		strings.Repeat("00", 32):                   ErrMalformed,
		head + "00000000 00000000 00000000 0102":   ErrMalformed,
		head + "02000000 00000000 00000000 08112f": ErrMalformed,
		head + "06000000 00000000 00000000" + strings.Repeat("ff", 160): ErrUnsupported,
	} {
		if _, err := Parse(unhex(datagram)); !errors.Is(err, want) {
			t.Errorf("Parse(%.90s): %v, want %v", datagram, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, table := range []map[string]Packet{bothWays, readOnly} {
		for datagram := range table {
			f.Add(unhex(datagram))
		}
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		p, err := Parse(datagram)
		if err != nil {
			return
		}
		if again, err := Parse(p.Append(nil)); err != nil || again != p {
			t.Errorf("%+v came back as %+v, %v", p, again, err)
		}
	})
}
