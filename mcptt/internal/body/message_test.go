package body

import (
	"errors"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"
	"github.com/google/go-cmp/cmp"
)

func request(headers ...string) *sip.Request {
	r := sip.NewRequest(sip.MESSAGE, sip.Uri{Host: "x"})
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.AppendHeader(sip.NewHeader(name, value))
	}
	return r
}

func TestSetWritesAsMCOPNeeds(t *testing.T) {
	r := request()
	Set(r, SDP([]byte("v=0\r\n")), Part{TypeResourceList, "recipient-list", []byte("<a/>")})
	const want = "--mcptt-part\r\nContent-Type: application/sdp\r\n\r\nv=0\r\n" +
		"--mcptt-part\r\nContent-Type: application/resource-lists+xml\r\nContent-Disposition: recipient-list\r\n\r\n<a/>\r\n--mcptt-part--\r\n"
	if got := r.ContentType().Value() + "\n" + string(r.Body()); got != "multipart/mixed;boundary=mcptt-part\n"+want {
		t.Errorf("got %q", got)
	}
}

func TestPartsSurviveAMessage(t *testing.T) {
	for _, want := range []Parts{
		nil,
		{{Type: TypeInfo, Data: []byte("<a/>")}},
		{{Type: TypeInfo, Data: []byte("a\r\n--mcptt-part--\r\nb")}, {Type: TypeSIP, Data: []byte("SIP/2.0 200 OK\r\n\r\n")}},
	} {
		r := request()
		Set(r, want...)
		got, err := Of(r)
		if diff := cmp.Diff(want, got); err != nil || diff != "" {
			t.Error(err, diff)
		}
	}
}

const twoParts = "--b=1\r\ncontent-type:Application/SDP\r\n\r\nv=0\r\n--b=1\r\nContent-Type: application/pidf+xml; charset=utf-8\r\n\r\n<a/>\r\n--b=1--"

func TestSplitIsLenient(t *testing.T) {
	for name, c := range map[string][2]string{
		"unquoted boundary": {"Multipart/Mixed; Boundary=b=1", twoParts},
		"LF and preamble":   {`multipart/related;boundary="b=1";type=x`, "hello\n" + strings.ReplaceAll(twoParts, "\r", "") + "\n"},
		"nested":            {"multipart/mixed;boundary=o", "--o\r\nContent-Type: multipart/mixed;boundary=b=1\r\n\r\n" + twoParts + "\r\n--o--\r\n"},
	} {
		got, err := Split(c[0], []byte(c[1]))
		if diff := cmp.Diff(Parts{SDP([]byte("v=0")), {Type: TypePIDF, Data: []byte("<a/>")}}, got); err != nil || diff != "" {
			t.Errorf("%s: %v %s", name, err, diff)
		}
	}
}

func TestSplitRefuses(t *testing.T) {
	for cause, c := range map[string][2]string{
		"without a Content-Type": {"", "v=0"},
		"has no boundary":        {"multipart/mixed", twoParts},
		`boundary "other"`:       {"multipart/mixed;boundary=other", twoParts},
		`boundary "b=1"`:         {"multipart/mixed;boundary=b=1", twoParts[:len(twoParts)-11]},
		"limit of 16 parts":      {"multipart/mixed;boundary=b", strings.Repeat("--b\r\n\r\nx\r\n", MaxParts+1) + "--b--"},
	} {
		if _, err := Split(c[0], []byte(c[1])); !knownError(err) || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func TestThirdPartyRegister(t *testing.T) {
	const head = "REGISTER sip:x SIP/2.0\r\nCall-ID: inner\r\n"
	response := Part{Type: TypeSIP, Data: []byte("SIP/2.0 200 OK\r\nContent-Length: 0\r\n\r\n")}
	for text, want := range map[string]string{
		head + "Content-Type: text/plain\r\nContent-Length: 4\r\n\r\nbody": "body",
		head + "Content-Length: 0\r\n":                                     "",
	} {
		got, err := Parts{response, {Type: TypeSIP, Data: []byte(text)}}.Register()
		if err != nil || got.CallID().Value() != "inner" || string(got.Body()) != want {
			t.Errorf("got %v, %v", got, err)
		}
	}
	if _, err := (Parts{response}).Register(); !errors.Is(err, ErrMissing) {
		t.Errorf("got %v", err)
	}
}

func TestAcceptContact(t *testing.T) {
	const icsi = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
	ours := request()
	AddAcceptContact(ours)
	if got := ours.GetHeaders("Accept-Contact"); len(got) != 2 ||
		got[0].Value() != "*;+g.3gpp.mcptt;require;explicit" || got[1].Value() != "*;"+icsi+";require;explicit" {
		t.Errorf("got %v", got)
	}
	contact := sip.ContactHeader{Address: sip.Uri{Scheme: "sip", Host: "x"}}
	if AddFeatureTags(&contact); contact.Value() != "<sip:x>;+g.3gpp.mcptt;"+icsi {
		t.Errorf("got %s", contact.Value())
	}
}

func TestWarning(t *testing.T) {
	if got := (Warning{148, "a \"b\"\r\nVia: c"}).Header("x").Value(); got != `399 x "148 a \"b\"  Via: c"` {
		t.Errorf("got %s", got)
	}
	for value, want := range map[string]Warning{
		`399 x:5060 "148 group is \"regrouped\""`: {148, `group is "regrouped"`},
		`301 p "a, b", 399 "120"`:                 {120, ""},
		`399 x "1234 free text"`:                  {0, "1234 free text"},
	} {
		if got, ok := WarningOf(request("Warning: " + value)); !ok || got != want {
			t.Errorf("%s: got %+v", value, got)
		}
	}
	if got, ok := WarningOf(request()); ok {
		t.Errorf("got %+v from no header", got)
	}
}

func FuzzSplit(f *testing.F) {
	f.Add("multipart/mixed;boundary=b=1", []byte(twoParts))
	f.Add("message/sip", []byte("REGISTER sip:x SIP/2.0\r\nContent-Length: 1\r\n\r\na"))
	f.Fuzz(func(t *testing.T, contentType string, data []byte) {
		parts, err := Split(contentType, data)
		if err == nil {
			_, err = parts.Register()
		}
		if err != nil && !knownError(err) || len(parts) > MaxParts {
			t.Errorf("%d parts, %v", len(parts), err)
		}
	})
}

func FuzzWarning(f *testing.F) {
	f.Add(`399 x "148 a \"b\""`)
	f.Fuzz(func(t *testing.T, value string) {
		warning, _ := ParseWarning(value)
		written := warning.Header("x").Value()
		if _, ok := ParseWarning(written); !ok || strings.ContainsAny(written, "\r\n") {
			t.Errorf("%+v is written as %q", warning, written)
		}
	})
}
