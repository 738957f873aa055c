package sdp

import (
	"errors"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/payload"
	"github.com/crosspatch-iwf/crosspatch/mcptt/internal/floor"
)

var (
	at      = netip.MustParseAddrPort
	options = cmp.Options{cmpopts.IgnoreUnexported(Description{}), cmpopts.EquateComparable(netip.AddrPort{})}
)

const (
	head = "v=0\no=- 1 1 IN IP4 192.0.2.10\ns=-\nc=IN IP4 192.0.2.10\nt=0 0\n"

	plainOffer = head + `m=audio 40000 RTP/AVP 97
i=speech
a=rtpmap:97 AMR-WB/16000
m=application 40002 udp MCPTT
a=fmtp:MCPTT mc_queueing;mc_priority=5;mc_granted;mc_implicit_request`

	sloppyOffer = `v=0
o=a b c
a=sendonly
m=image 9 udptl t38
m=audio 4000 RTP/SAVP 0
c=IN IP4 192.0.2.1
m=audio  5000  RTP/AVP 96 99 101 100 8 18
a=rtpmap:96 AMR-WB/16000
a=fmtp:96 crc=1
a=fmtp:99 Octet-Align = 1; mode-set=0, 2,8; robust-sorting=0
a=rtpmap:99 amr-wb/16000/1

b=XY:1
c=in ip6 [2001:db8::1]
a=rtpmap:101 telephone-event/8000
a=rtpmap:100 OPUS/48000/2
a=ptime:40
m=application 5002 UDP mcptt
c=IN IP6 2001:db8::2
a=fmtp:mcptt mc_priority=0:mc_floor_ssrc=4000000000:mc_future=1:mc_ssrc=x
`
)

func mustParse(t *testing.T, text string) *Description {
	t.Helper()
	d, err := Parse([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func checkText(t *testing.T, got []byte, want string) {
	t.Helper()
	if diff := cmp.Diff(strings.ReplaceAll(want, "\n", "\r\n"), string(got)); diff != "" {
		t.Error(diff)
	}
}

func TestParse(t *testing.T) {
	for text, want := range map[string]*Description{
		plainOffer: {
			Audio: at("192.0.2.10:40000"), Formats: []payload.Format{{Codec: codec.AMRWB, PayloadType: 97}}, Floor: at("192.0.2.10:40002"),
			Params: FloorParams{Queueing: true, Priority: floor.Some[floor.Priority](5), Granted: true, ImplicitRequest: true},
		},
		sloppyOffer: {
			Audio: at("[2001:db8::1]:5000"), Direction: SendOnly, PacketTime: 40 * time.Millisecond, Floor: at("[2001:db8::2]:5002"),
			Formats: []payload.Format{
				{Codec: codec.AMRWB, PayloadType: 99, OctetAligned: true, Modes: 0b1_0000_0101},
				{Codec: codec.Opus, PayloadType: 100}, {Codec: codec.PCMA, PayloadType: 8},
			},
			Params: FloorParams{Priority: floor.Some[floor.Priority](0), FloorSSRC: floor.Some[uint32](4e9)},
		},
		head + "m=audio 2 RTP/AVP 0\nc=IN IP4 0.0.0.0\nm=application 0 udp MCPTT": {
			Audio: at("0.0.0.0:2"), Direction: SendOnly, Formats: []payload.Format{{Codec: codec.PCMU}},
		},
	} {
		if diff := cmp.Diff(want, mustParse(t, text), options); diff != "" {
			t.Error(diff)
		}
	}
}

func TestParseRefuses(t *testing.T) {
	const amr = head + "m=audio 2 RTP/AVP 97\na=rtpmap:97 AMR-WB/16000\n"
	for _, c := range []struct {
		text  string
		want  error
		cause string
	}{
		{"", ErrMalformed, "empty"},
		{"<xml/>", ErrMalformed, "not v=0"},
		{head + "m=audio 2", ErrMalformed, "needs media"},
		{head + "m=audio 70000 RTP/AVP 0", ErrMalformed, "70000"},
		{"v=0\nm=audio 2 RTP/AVP 0", ErrMalformed, "no c= line"},
		{amr + "c=IN IP4 ue.example.org", ErrMalformed, "ue.example.org"},
		{amr + "c=IN IP4 224.0.0.1", ErrMalformed, "unicast"},
		{head + strings.Repeat("m=audio 2 RTP/AVP 0\n", 17), ErrMalformed, "limit"},
		{head + "m=audio 0 RTP/AVP 0", ErrNoAudio, "audio"},
		{head + "m=audio 2 TCP/RTP/AVP 0", ErrNoAudio, "TCP"},
		{head + "m=audio 2 RTP/AVP 96 18\na=rtpmap:96 EVS/16000", ErrNoCodec, `"EVS/16000", payload type 18`},
		{amr + "a=fmtp:97 crc=1", ErrNoCodec, "crc"},
		{amr + "a=fmtp:97 robust-sorting=1", ErrNoCodec, "robust-sorting"},
		{amr + "a=fmtp:97 interleaving=4", ErrNoCodec, "interleaving"},
		{amr + "a=fmtp:97 mode-set=9", ErrNoCodec, `mode "9"`},
		{head + "m=audio 2 RTP/SAVP 0", ErrProtected, "RTP/SAVP"},
		{head + "a=key-mgmt:mikey AQ==\nm=audio 2 RTP/AVP 0", ErrProtected, "key-mgmt"},
	} {
		if _, err := Parse([]byte(c.text)); !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%q: got %v, want %v and %q", c.text, err, c.want, c.cause)
		}
	}
}

func TestOffer(t *testing.T) {
	d := Description{
		Audio: at("[::1]:2000"), Formats: Formats(codec.AMRWB, codec.Opus, codec.PCMU, codec.PCMA, codec.IMBE), Floor: at("[::1]:2002"),
		Params: FloorParams{Queueing: true, Priority: floor.Some[floor.Priority](3)},
	}
	checkText(t, d.Offer(Origin{7, 8}), `v=0
o=- 7 8 IN IP6 ::1
s=-
c=IN IP6 ::1
t=0 0
m=audio 2000 RTP/AVP 97 98 111 0 8
i=speech
a=rtpmap:97 AMR-WB/16000
a=fmtp:97 max-red=0
a=rtpmap:98 AMR-WB/16000
a=fmtp:98 octet-align=1;max-red=0
a=rtpmap:111 opus/48000/2
a=rtpmap:0 PCMU/8000
a=rtpmap:8 PCMA/8000
a=ptime:20
a=maxptime:240
a=sendrecv
m=application 2002 udp MCPTT
a=fmtp:MCPTT mc_queueing;mc_priority=3
`)
}

func TestAnswerMirrorsTheOffer(t *testing.T) {
	offer := mustParse(t, sloppyOffer)
	format, err := offer.Choose()
	if err != nil {
		t.Fatal(err)
	}
	d := Description{
		Audio: at("192.0.2.10:2000"), Formats: []payload.Format{format}, Floor: at("192.0.2.10:2002"),
		Params: FloorParams{Queueing: true, Granted: true, Priority: floor.Some[floor.Priority](9)},
	}
	const want = head + `m=image 0 udptl t38
m=audio 0 RTP/SAVP 0
m=audio 2000 RTP/AVP 99
i=speech
a=rtpmap:99 AMR-WB/16000
a=fmtp:99 octet-align=1;mode-set=0,2,8;max-red=0
a=ptime:20
a=maxptime:240
`
	checkText(t, d.Answer(offer, Origin{1, 1}), want+"a=recvonly\nm=application 2002 UDP mcptt\na=fmtp:MCPTT mc_priority=0\n")
	d.Floor = netip.AddrPort{}
	checkText(t, d.Reoffer(offer, Origin{1, 1}), want+"a=sendrecv\nm=application 0 UDP mcptt\n")
}

func TestAnswerWithoutFloorControl(t *testing.T) {
	offer := mustParse(t, plainOffer+";mc_no_floor_ctrl")
	d := *mustParse(t, plainOffer)
	if got := string(d.Answer(offer, Origin{})); offer.HasFloorControl() || !strings.HasSuffix(got, "a=fmtp:MCPTT mc_no_floor_ctrl\r\n") {
		t.Errorf("got %s", got)
	}
}

func TestChoose(t *testing.T) {
	offer := mustParse(t, sloppyOffer)
	if got, err := offer.Choose(codec.PCMA, codec.Opus); err != nil || got.Codec != codec.Opus {
		t.Errorf("got %v, %v; want the offerer's preference", got, err)
	}
	if _, err := offer.Choose(codec.PCMU); !errors.Is(err, ErrNoCodec) {
		t.Errorf("got %v", err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(plainOffer))
	f.Add([]byte(sloppyOffer))
	f.Fuzz(func(t *testing.T, data []byte) {
		offer, err := Parse(data)
		if err != nil {
			return
		}
		d := Description{Audio: at("192.0.2.1:2"), Formats: offer.Formats[:1], Floor: at("192.0.2.1:4")}
		answer := mustParse(t, string(d.Answer(offer, Origin{})))
		if answer.Formats[0] != offer.Formats[0] || len(answer.lines) != len(offer.lines) || answer.Floor.IsValid() != offer.Floor.IsValid() {
			t.Errorf("%+v is answered with %+v", offer, answer)
		}
	})
}
