package p25sip

import (
	"errors"
	"net/netip"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/lmr/issi/internal/capture"
)

func crlf(s string) string { return strings.ReplaceAll(s, "\n", "\r\n") }

var (
	offer = crlf(`v=0
o=- 7 7 IN IP4 127.0.0.1
s=TIA-P25-Groupcall
c=IN IP4 127.0.0.1
t=0 0
m=audio 25000 RTP/AVP 100
a=rtpmap:100 X-TIA-P25-IMBE/8000
`)
	media          = Media{Address: netip.MustParseAddrPort("127.0.0.1:25000"), Format: IMBE}
	multipartType  = `multipart/mixed;boundary="P25 ISSI body boundary"`
	confirmedOffer = crlf("--P25 ISSI body boundary\nContent-Type: application/sdp\n\n") + offer + crlf(`
--P25 ISSI body boundary
Content-Type: application/x-tia-p25-issi

c-resavail:1
c-groupcalltype:1

--P25 ISSI body boundary--
`)
)

func TestNames(t *testing.T) {
	r, err := ParseRFSS("2.AD5.bee07")
	if err != nil || r != (RFSS{System{0xbee07, 0xad5}, 2}) {
		t.Fatalf("got %#v, %v", r, err)
	}
	g := Group{r.System, 0x333}
	for want, got := range map[string]sip.Uri{
		"sip:bee07ad50333@p25dr;user=TIA-P25-SG":              g.URI(),
		"sip:bee07ad50333@02.ad5.bee07.p25dr;user=TIA-P25-SG": g.At(r),
		"sip:TIA-P25-Groupcall@02.ad5.bee07.p25dr;lr":         r.GroupCallRoute(),
		"sip:02.ad5.bee07.p25dr":                              r.URI(),
	} {
		if got.String() != want {
			t.Errorf("got %s, want %s", &got, want)
		}
		if parsed, ok := ParseGroup(got); ok != strings.HasSuffix(want, "SG") || ok && parsed != g {
			t.Errorf("%s is group %v, %v", want, parsed, ok)
		}
	}
	for _, bad := range []string{"", "02.ad5", "100.ad5.bee07", "02.1000.bee07", "02.ad5.100000", "02.ad5.xyz"} {
		if _, err := ParseRFSS(bad); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}

func TestPriority(t *testing.T) {
	for text, want := range map[string]Priority{"4;a": {4, false}, "10 ; E": {10, true}, "": {1, false}} {
		if got, err := ParsePriority(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	if _, err := ParsePriority("urgent"); err == nil {
		t.Error("a word was accepted")
	}
	if !HomeWins(Priority{4, false}, Priority{4, false}) || HomeWins(Priority{4, false}, Priority{5, false}) ||
		HomeWins(Priority{9, false}, Priority{1, true}) || !HomeWins(Priority{1, true}, Priority{9, false}) {
		t.Error("a collision went to the wrong side")
	}
}

func TestMarshalCall(t *testing.T) {
	call := Call{Media: media}
	call.Media.Session = 7
	if kind, body := call.Marshal(); kind != "application/sdp" || string(body) != offer {
		t.Errorf("%s\n%s", kind, body)
	}
	call.Confirmed = true
	if kind, body := call.Marshal(); kind != multipartType || string(body) != confirmedOffer {
		t.Errorf("%s\n%s", kind, body)
	}
}

func TestParseCall(t *testing.T) {
	with := func(text string, oldNew ...string) string { return strings.NewReplacer(oldNew...).Replace(text) }
	for _, c := range []struct {
		kind, body string
		want       Call
		cause      string
	}{
		{kind: SDPType, body: offer, want: Call{Media: media}},
		{kind: multipartType, body: confirmedOffer, want: Call{Media: media, Confirmed: true}},
		{
			kind: multipartType, body: with(confirmedOffer, "c-resavail:1", "c-r:0", "c-groupcalltype", "c-gct"),
			want: Call{Media: media, Confirmed: true, NoChannel: true},
		},
		{
			kind: SDPType, body: with(offer, "AVP 100", "AVP 100 102", "IMBE/8000", "HalfRate/8000\r\na=rtpmap:102 X-TIA-P25-FullRate/8000"),
			want: Call{Media: Media{Address: media.Address, Format: Format{102, "X-TIA-P25-FullRate"}}},
		},
		{kind: SDPType, body: with(offer, "IMBE", "HalfRate"), cause: "Only full-rate"},
		{kind: SDPType, body: with(offer, "c=IN IP4 127.0.0.1", "c=IN IP4 rfss.example.org"), cause: "not a unicast IP"},
		{kind: SDPType, body: "hello", cause: "session description"},
		{kind: ParamsType, body: "c-r:1", cause: "no session description"},
		{kind: multipartType, body: confirmedOffer[:90], cause: "multipart"},
		{cause: "content type"},
	} {
		got, err := ParseCall(c.kind, []byte(c.body))
		if got != c.want || (err != nil) != (c.cause != "") || err != nil && !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%s\ngot %+v, %v; want %+v, %q", c.body, got, err, c.want, c.cause)
		}
	}
}

func TestWarningCannotBreakItsHeader(t *testing.T) {
	got := BadRequest(errors.New("a \"b\"\r\nc")).Header(RFSS{System{0xabcde, 2}, 1})
	if want := `399 01.002.abcde.p25dr "a 'b'''c"`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

// Every SIP message of NIST's traces parses, with its group, RFSS, priority and media.
func TestTraces(t *testing.T) {
	for trace, want := range map[string][2]int{capture.Origination: {6, 2}, capture.VHFToUHF: {4, 2}, capture.AllCall: {27, 9}} {
		var got [2]int // messages, and session descriptions
		for _, d := range capture.SIP(t, trace) {
			m, err := sip.ParseMessage(d.Payload)
			if err != nil {
				t.Fatalf("%v\n%s", err, d.Payload)
			}
			got[0]++
			header := func(name string) string {
				if found := m.GetHeaders(name); len(found) > 0 {
					return found[0].Value()
				}
				return ""
			}
			group, isGroup := ParseGroup(m.To().Address)
			_, errHost := ParseHost(m.Via().Host)
			_, errPriority := ParsePriority(header("Priority"))
			known := group == Group{System{0xbee07, 0xad5}, 0x333} || group == Group{System{0xabcde, 2}, 1}
			if err := errors.Join(errHost, errPriority); err != nil || !isGroup || !known {
				t.Errorf("group %v, %v\n%s", group, err, d.Payload)
			}
			if header("Content-Type") != SDPType {
				continue
			}
			got[1]++
			if call, err := ParseCall(SDPType, m.Body()); err != nil || call.Media.Format != IMBE || call.Media.Address.Port() == 0 {
				t.Errorf("%+v, %v\n%s", call, err, d.Payload)
			}
		}
		if got != want {
			t.Errorf("%s: got %v, want %v", trace, got, want)
		}
	}
}

func FuzzParseCall(f *testing.F) {
	f.Add(SDPType, []byte(offer))
	f.Add(multipartType, []byte(confirmedOffer))
	f.Fuzz(func(t *testing.T, kind string, body []byte) {
		first, err := ParseCall(kind, body)
		if err != nil {
			return
		}
		if second, err := ParseCall(first.Marshal()); err != nil || second.Media != first.Media {
			t.Errorf("%+v came back as %+v, %v", first, second, err)
		}
	})
}
