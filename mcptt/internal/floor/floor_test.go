package floor

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/crosspatch-iwf/crosspatch/internal/testenv"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/mc"
)

func octets(t testing.TB, text string) []byte {
	t.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// The octets are laid out from the field tables of §8.2.3, and tshark reads them below.
var examples = []struct {
	hex     string
	message Message
}{
	{"80cc000a 00000001 4d435054 00020700 0603 614062 000000 0b0a0103 6f707300 00000009 0d028400 1301 0000",
		Message{Type: Request, SSRC: 1, Priority: Some[Priority](7), UserID: "a@b", Indicator: Some(Normal | Queueing),
			Track: &TrackInfo{Queueing: true, ParticipantType: "ops", References: []uint32{9}}, Location: &Location{}}},
	{"91cc0006 00000002 4d435054 0102001e 0e06 01020304 0000 00020500",
		Message{Type: Granted, AckRequired: true, SSRC: 2, Duration: Some[uint16](30), AudioSSRC: Some[uint32](0x01020304), Priority: Some[Priority](5)}},
	{"82cc000c 00000002 4d435054 0404 61624063 0000 05020001 0802ffff 0e06 01020304 0000 1102 6963 1307 06 400000 c00000 000000",
		Message{Type: Taken, SSRC: 2, GrantedParty: "ab@c", MayRequest: Some(true), Sequence: Some[uint16](65535),
			AudioSSRC: Some[uint32](0x01020304), Alias: "ic", Location: Coordinates(mc.Location{Latitude: 45, Longitude: -90})}},
	{"83cc0004 00000002 4d435054 0206 00ff 62757379", Message{Type: Deny, SSRC: 2, Cause: Some(DenyOther), Phrase: "busy"}},
	{"94cc0002 00000001 4d435054", Message{Type: Release, AckRequired: true, SSRC: 1}},
	{"85cc0003 00000002 4d435054 08020000", Message{Type: Idle, SSRC: 2, Sequence: Some[uint16](0)}},
	{"86cc0003 00000002 4d435054 02020004", Message{Type: Revoke, SSRC: 2, Cause: Some(RevokePreempted)}},
	{"88cc0002 00000001 4d435054", Message{Type: QueuePositionRequest, SSRC: 1}},
	{"89cc0003 00000002 4d435054 03020205", Message{Type: QueuePositionInfo, SSRC: 2, Queue: Some(QueueInfo{2, 5})}},
	{"8acc0004 00000002 4d435054 0a020002 0c020400", Message{Type: Ack, SSRC: 2, Source: Some(FromControlling), Acknowledges: Some(Release)}},
}

func TestExamples(t *testing.T) {
	for _, example := range examples {
		t.Run(example.message.Type.String(), func(t *testing.T) {
			wire := octets(t, example.hex)
			if got := example.message.AppendTo([]byte{1})[1:]; !bytes.Equal(got, wire) {
				t.Errorf("wrote %x, want %x", got, wire)
			}
			got, err := Parse(wire)
			clear(wire) // the result must not depend on it
			if diff := cmp.Diff([]Message{example.message}, got); err != nil || diff != "" {
				t.Error(err, diff)
			}
		})
	}
}

func TestTsharkReadsWhatWeWrite(t *testing.T) {
	capture := testenv.Capture{DecodeAs: []string{"udp.port==5002,rtcp"}}
	for _, example := range examples {
		capture.Datagrams = append(capture.Datagrams, testenv.Datagram{From: 5002, To: 5002, Payload: example.message.AppendTo(nil)})
	}
	capture.CheckWellFormed(t)
	var got []string
	const mcptt = "rtcp.app_data.mcptt."
	for _, row := range capture.Fields(t, "rtcp.app.subtype", mcptt+"priority", mcptt+"duration", mcptt+"user_id",
		"rtcp.mcptt.granted_partys_id", mcptt+"msg_seq_num", "rtcp.mcptt.rej_phrase", mcptt+"queue_pos_inf", mcptt+"source") {
		got = append(got, strings.Join(strings.Fields(strings.Join(row, " ")), " "))
	}
	want := []string{"0 7 a@b", "17 5 30", "2 ab@c 65535", "3 busy", "20", "5 0", "6", "8", "9 2", "10 2"}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestParseTolerates(t *testing.T) {
	idle := Message{Type: Idle, SSRC: 2, Sequence: Some[uint16](7)}
	const idleHex = "85cc0003 00000002 4d435054 08020007"
	for name, c := range map[string]struct {
		hex  string
		want []Message
	}{
		"V13.0 IDs": {"82cc0006 00000002 4d435054 66020300 6a026162 6c020000 74028000",
			[]Message{{Type: Taken, SSRC: 2, Priority: Some[Priority](3), GrantedParty: "ab", MayRequest: Some(false), Indicator: Some(Normal)}}},
		"unknown fields":     {"85cc0006 00000002 4d435054 63010100 c80002 aabb 000000 08020007", []Message{idle}},
		"malformed fields":   {"85cc0006 00000002 4d435054 0d018000 0b0200ff 08020007 06400000", []Message{idle}},
		"RTCP padding":       {"a5cc0004 00000002 4d435054 08020007 00020004", []Message{idle}},
		"two messages":       {idleHex + idleHex, []Message{idle, idle}},
		"an unknown subtype": {"8dcc0002 00000002 4d435054" + idleHex, []Message{idle}},
		"a receiver report":  {"80c90001 00000002" + idleHex, []Message{idle}},
		"another name":       {"80cc0002 00000002 4d435043", nil},
	} {
		got, err := Parse(octets(t, c.hex))
		if diff := cmp.Diff(c.want, got); err != nil || diff != "" {
			t.Errorf("%s: %v %s", name, err, diff)
		}
	}
}

func TestParseRefuses(t *testing.T) {
	for text, want := range map[string]error{
		"":                              ErrTruncated,
		"80cc0003 00000002 4d435054":    ErrTruncated,
		"80cc0000":                      ErrTruncated,
		"80cc0002 00000002 4d435054 00": ErrTruncated,
		"40cc0002 00000002 4d435054":    ErrNotFloor,
		"80610002 00000002 4d435054":    ErrNotFloor,
	} {
		if _, err := Parse(octets(t, text)); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", text, err, want)
		}
	}
}

func TestValuesTooLongForAField(t *testing.T) {
	m := Message{Type: Deny, Cause: Some(DenyOther), Phrase: strings.Repeat("é", 200), UserID: strings.Repeat("x", 256), Indicator: Some(Normal)}
	got, err := Parse(m.AppendTo(nil))
	m.Phrase, m.UserID = strings.Repeat("é", 126), ""
	if diff := cmp.Diff([]Message{m}, got); err != nil || diff != "" {
		t.Error(err, diff)
	}
}

func near(a, b mc.Location) bool {
	return math.Abs(a.Latitude-b.Latitude) < 3e-5 && math.Abs(a.Longitude-b.Longitude) < 3e-5
}

func TestCoordinates(t *testing.T) {
	got, ok := (&Location{Type: 6, Value: octets(t, "a00000 400000")}).Coordinates()
	if want := (mc.Location{Latitude: -22.5, Longitude: 90}); !ok || !near(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	for _, l := range []*Location{nil, {}, {Type: 1, Value: make([]byte, 7)}, {Type: 6, Value: make([]byte, 5)}} {
		if _, ok := l.Coordinates(); ok {
			t.Errorf("%v has coordinates", l)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, example := range examples {
		f.Add(octets(f, example.hex))
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		messages, _ := Parse(datagram)
		for _, m := range messages {
			again, err := Parse(m.AppendTo(nil))
			if diff := cmp.Diff([]Message{m}, again); err != nil || diff != "" {
				t.Error(err, diff)
			}
		}
	})
}

func BenchmarkAppendTaken(b *testing.B) {
	buffer := make([]byte, 0, 256)
	b.ReportAllocs()
	for b.Loop() {
		examples[2].message.AppendTo(buffer)
	}
}
