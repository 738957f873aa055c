package payload

import (
	"bytes"
	"errors"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/testenv"
)

var (
	efficient = Format{Codec: codec.AMRWB}
	aligned   = Format{Codec: codec.AMRWB, OctetAligned: true}
	opus      = Format{Codec: codec.Opus}
	pcmu      = Format{Codec: codec.PCMU}
)

// fromBits packs a string of binary digits, padded with zeros to an octet.
func fromBits(parts ...string) (octets []byte) {
	bits := strings.ReplaceAll(strings.Join(parts, ""), " ", "") + "0000000"
	for ; len(bits) >= 8; bits = bits[8:] {
		octet, _ := strconv.ParseUint(bits[:8], 2, 8)
		octets = append(octets, byte(octet))
	}
	return octets
}

func pattern(n int) string { return strings.Repeat("1101001", 70)[:n] }

// The frames of RFC 4867 §4.3.5.2: mode 0, SID, NO_DATA and mode 1, here with the last damaged.
var example = []codec.Frame{
	{Codec: codec.AMRWB, Data: fromBits("0 0000 1 00", pattern(132))},
	{Codec: codec.AMRWB, Data: fromBits("0 1001 1 00", pattern(40))},
	{Codec: codec.AMRWB, Data: fromBits("0 1111 1 00")},
	{Codec: codec.AMRWB, Data: fromBits("0 0001 0 00", pattern(177))},
}

var examples = map[Format][]byte{
	efficient: fromBits("1111", "1 0000 1", "1 1001 1", "1 1111 1", "0 0001 0", pattern(132), pattern(40), pattern(177)),
	aligned: fromBits("1111 0000", "1 0000 1 00", "1 1001 1 00", "1 1111 1 00", "0 0001 0 00",
		pattern(132), "0000", pattern(40), pattern(177)),
}

func TestAMRWBAsRFC4867DrawsIt(t *testing.T) {
	for f, want := range examples {
		if got, err := f.Append([]byte("x"), example...); err != nil || !bytes.Equal(got[1:], want) {
			t.Errorf("%+v: got %x, %v; want %x", f, got[1:], err, want)
		}
		got, err := f.Unpack(want)
		if diff := cmp.Diff(example, got); err != nil || diff != "" {
			t.Errorf("%+v: %v (-want +got):\n%s", f, err, diff)
		}
	}
	if modes := ModesOf(example); modes != 0b11 {
		t.Errorf("modes %b", modes)
	}
}

func TestTsharkReadsEveryMode(t *testing.T) {
	for f, version := range map[Format]string{efficient: "RFC 3267 BW-efficient", aligned: "RFC 3267 octet aligned"} {
		capture := testenv.Capture{
			DecodeAs: []string{"udp.port==5000,rtp", "rtp.pt==96,amr_wb"},
			Options:  []string{"amr.encoding.version:" + version},
		}
		var want [][]string
		for mode := range 9 {
			frames, err := codec.Encode(codec.AMRWB, make([]int16, 320), 16000, codec.WithMode(mode))
			if err != nil {
				t.Fatal(err)
			}
			packet, err := f.Append([]byte{0x80, 96, 0, byte(mode), 0, 0, 0, 0, 0, 0, 0, 1}, frames[0])
			if err != nil {
				t.Fatal(err)
			}
			capture.Datagrams = append(capture.Datagrams, testenv.Datagram{From: 6000, To: 5000, Payload: packet})
			want = append(want, []string{"15", strconv.Itoa(mode), "1", ""})
		}
		if diff := cmp.Diff(want, capture.Fields(t, "amr.wb.cmr", "amr.wb.toc.ft", "amr.toc.q", "_ws.expert")); diff != "" {
			t.Errorf("%s (-want +got):\n%s", version, diff)
		}
	}
}

func TestMalformedPayloads(t *testing.T) {
	for _, c := range []struct {
		format  Format
		payload []byte
		want    string
	}{
		{pcmu, nil, "empty"},
		{pcmu, make([]byte, 1921), "over 240 ms"},
		{efficient, []byte{0xf0}, "cut short"},
		{efficient, fromBits("1111 0 1010 1"), "reserved"},
		{efficient, examples[efficient][:30], "needs 48"},
		{efficient, examples[aligned], "needs"},
		{aligned, bytes.Repeat([]byte{0xfc}, 20), "more than 12"},
		{opus, []byte{0x03}, "0s"},
		{opus, []byte{0x1b, 3}, "180ms"},
	} {
		if _, err := c.format.Unpack(c.payload); !errors.Is(err, ErrMalformed) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want an error with %q", err, c.want)
		}
	}
}

func TestDurations(t *testing.T) {
	for _, c := range []struct {
		format  Format
		payload []byte
		frames  int
		want    time.Duration
	}{
		{pcmu, make([]byte, 240), 2, 30 * time.Millisecond},
		{aligned, examples[aligned], 4, 80 * time.Millisecond},
		// RFC 6716 table 2.
		{opus, []byte{11 << 3}, 1, 60 * time.Millisecond},
		{opus, []byte{14<<3 | 1}, 1, 20 * time.Millisecond},
		{opus, []byte{16 << 3}, 1, 2500 * time.Microsecond},
		{opus, []byte{31<<3 | 3, 6}, 1, 120 * time.Millisecond},
	} {
		frames, err := c.format.Unpack(c.payload)
		if d := Duration(frames...); err != nil || len(frames) != c.frames || d != c.want {
			t.Errorf("%x: %d frames of %v, %v", c.payload[:1], len(frames), d, err)
		}
	}
	if ticks, d := opus.Ticks(codec.FrameTime), efficient.Elapsed(1<<32-160, 160); ticks != 960 || d != codec.FrameTime {
		t.Errorf("%d ticks, %v", ticks, d)
	}
}

func TestNearestMode(t *testing.T) {
	for set, want := range map[ModeSet]int{0: 2, 0b111: 2, 0b1_0000_0011: 1, 0b1_0001_0000: 4} {
		if got := set.Nearest(2); got != want || !set.Allows(1<<got) {
			t.Errorf("%b: got %d, want %d", set, got, want)
		}
	}
}

func FuzzUnpack(f *testing.F) {
	for _, payload := range examples {
		f.Add(payload)
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		for _, pair := range [][2]Format{{efficient, aligned}, {aligned, efficient}, {opus, opus}, {pcmu, pcmu}} {
			from, to := pair[0], pair[1]
			frames, err := from.Unpack(payload)
			if err != nil {
				continue
			}
			repacked, err := to.Append(nil, frames...)
			if err != nil {
				t.Fatal(err)
			}
			again, err := to.Unpack(repacked)
			if err != nil || !slices.EqualFunc(frames, again, func(a, b codec.Frame) bool { return bytes.Equal(a.Data, b.Data) }) {
				t.Fatalf("%x became %x: %v", frames, again, err)
			}
		}
	})
}
