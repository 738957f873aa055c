package flows

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// counted waits until a series of the metrics is above zero.
func counted(t *testing.T, s *rig.System, series string) {
	t.Helper()
	nonzero := regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(series) + ` [1-9]`)
	rig.Eventually(t, series, func() bool {
		req, err := http.NewRequestWithContext(rig.Context(t), http.MethodGet, fmt.Sprintf("http://%s:8080/metrics", s.Host), nil)
		rig.Must(t, err)
		req.Header.Set("Authorization", "Bearer "+rig.Token)
		req.Close = true
		res, err := http.DefaultClient.Do(req)
		rig.Must(t, err)
		defer res.Body.Close()
		text, err := io.ReadAll(res.Body)
		return err == nil && nonzero.Match(text)
	})
}

func TestMalformedSIPXMLAndSDPGetA4xx(t *testing.T) {
	w := world(t, rig.Setup{})
	alice := newHandset(t, w, "alice").register(600)
	alice.affiliate(w.Fire).is(200)
	sdp, call := alice.sdp(amrWB, ""), info("prearranged", w.Fire)
	invite := func(sdp, info string) string {
		return alice.request("INVITE", alice.psi, "", "sdp", sdp, infoType, info)
	}
	// An edit of the same length keeps Content-Length true.
	edit := func(from, to string) string { return strings.Replace(invite(sdp, call), from, to, 1) }
	regroup := func(document string) string {
		return alice.request("MESSAGE", alice.psi, "", "vnd.3gpp.mcptt-regroup+xml", document)
	}
	for name, c := range map[string]struct {
		request string
		status  int
	}{
		"no SDP":                {alice.request("INVITE", alice.psi, "", infoType, call), 488},
		"no mcptt-info":         {alice.request("INVITE", alice.psi, "", "sdp", sdp), 400},
		"SDP that is not":       {invite("hello", call), 400},
		"port out of range":     {invite(regexp.MustCompile(`audio \d+`).ReplaceAllString(sdp, "audio 99999"), call), 400},
		"unknown codec":         {invite(alice.sdp("18\na=rtpmap:18 G729/8000\n", ""), call), 488},
		"interleaved AMR-WB":    {invite(alice.sdp(amrWB+"a=fmtp:97 interleaving=4\n", ""), call), 488},
		"SRTP":                  {invite(strings.Replace(sdp, "RTP/AVP", "RTP/SAVP", 1), call), 488},
		"XML cut short":         {invite(sdp, call[:90]), 400},
		"XML of another kind":   {invite(sdp, "<html/>"), 400},
		"XML with an entity":    {invite(sdp, `<!DOCTYPE x [<!ENTITY g "`+w.Fire+`">]>`+info("prearranged", "&g;")), 400},
		"XML nested deeply":     {invite(sdp, strings.Replace(call, "<session-type>", strings.Repeat("<a>", 5000), 1)), 413},
		"group that is no URI":  {invite(sdp, info("prearranged", "fire dispatch")), 400},
		"another boundary":      {edit("boundary=b1", "boundary=b2"), 400},
		"CSeq of another kind":  {edit("1 INVITE", "1 NOTIFY"), 400},
		"unknown extension":     {alice.request("INVITE", alice.psi, "Require: teleport", "sdp", sdp, infoType, call), 420},
		"unknown method":        {alice.request("SHOUT", alice.psi, ""), 405},
		"unknown event":         {alice.request("SUBSCRIBE", alice.psi, "Event: weather"), 489},
		"PIDF that is not":      {alice.request("PUBLISH", alice.psi, "Event: presence\nExpires: 4294967295", "pidf+xml", "<presence"), 400},
		"regroup with no parts": {regroup(`<mcpttregroup xmlns="urn:3gpp:ns:preconfiguredRegroup:1.0"/>`), 400},
		"plain text":            {alice.request("MESSAGE", alice.psi, "", "json", "{}"), 415},
	} {
		if res := alice.exchange(c.request); !strings.HasPrefix(res.text, fmt.Sprint("SIP/2.0 ", c.status)) {
			t.Errorf("%s: want %d, got:\n%s", name, c.status, res.text)
		}
	}

	tcp, err := net.Dial("tcp", alice.server.String())
	rig.Must(t, err)
	defer tcp.Close()
	whole := invite(sdp, call)
	for _, junk := range []string{"\x00\xff\x00", "INVITE\r\n\r\n", "SIP/2.0 9999\r\n\r\n", whole[:200], whole[:len(whole)-50]} {
		alice.sip.send(alice.server, []byte(junk))
		_, _ = tcp.Write([]byte(junk)) // the server may have closed it
	}
	counted(t, w.Server, `crosspatch_sip_drops_total{cause="malformed"}`)
	equal(t, "calls", len(w.Server.List("/v1/calls", running)), 0)
	alice.invite(w.Fire, amrWB, "").is(200)
}

func TestMalformedMediaIsCountedAndTheCallGoesOn(t *testing.T) {
	w := world(t, rig.Setup{})
	alice, bob := newHandset(t, w, "alice").register(600), newHandset(t, w, "bob").register(600)
	alice.affiliate(w.Fire).is(200)
	bob.affiliate(w.Fire).is(200)
	alice.invite(w.Fire, amrWB, "mc_granted;mc_implicit_request").is(200).has("mc_granted")
	bob.answer(amrWB, "")
	bob.told(floorTaken)

	for _, junk := range []string{"\x80", "\x00not RTP at all", "\x8f\x61\x00\x01\x00\x00\x00\x00\x00\x00\x00\x01", "\x84\xcc\xff\xff\x00\x00\x00\x01MCPT"} {
		alice.audio.send(alice.farAudio, []byte(junk))
		alice.floor.send(alice.farFloor, []byte(junk))
	}
	alice.tell(13)                                  // no such subtype
	alice.speak(97, 0, efficientFrame[:10])         // too short for its frame type
	alice.speak(97, 1, []byte{0xF5, 0x40, 0})       // frame type 10
	alice.speak(33, 2, bytes.Repeat([]byte{1}, 33)) // not negotiated
	stranger := newHandset(t, w, "nobody")
	stranger.farAudio, stranger.farFloor = alice.farAudio, alice.farFloor
	stranger.speak(97, 3, append([]byte{0xF1, 0x40}, make([]byte, 31)...))
	stranger.tell(floorRelease)
	counted(t, w.Server, `crosspatch_media_drops_total{cause="malformed"}`)
	counted(t, w.Server, `crosspatch_media_drops_total{cause="wrong-source"}`)

	alice.speak(97, 4, efficientFrame)
	equal(t, "the first packet that bob gets", string(bob.listen()[12:]), string(efficientFrame))
}

// TestMalformedRadioPacketsAreCounted puts a relay between the link and the FNE,
// which sends ahead of each datagram every shorter one that it begins with.
func TestMalformedRadioPacketsAreCounted(t *testing.T) {
	w := world(t, rig.Setup{})
	fne, relay := netip.MustParseAddrPort(w.Town.Address()), newSocket(t, rig.Host())
	var damaging atomic.Bool
	go func() {
		var link netip.AddrPort
		for data := make([]byte, 1<<14); ; {
			n, from, err := relay.ReadFromUDPAddrPort(data)
			if err != nil {
				return
			}
			to := link
			if from != fne {
				link, to = from, fne
			}
			for size := 1; size < n && to == link && damaging.Load(); size += 13 {
				_, _ = relay.WriteToUDPAddrPort(data[:size], to)
			}
			_, _ = relay.WriteToUDPAddrPort(data[:n], to)
		}
	}()
	w.Server.Reload(strings.Replace(w.Server.YAML(), fne.String(), relay.address().String(), 1))
	w.AwaitReady()
	alice := phone(w, "alice", w.Fire)
	damaging.Store(true)
	key(t, w, 1001, 101, short)
	hearAll(t, w.Radio(1001), short, alice)
	counted(t, w.Server, `crosspatch_link_drops_total{cause="malformed",link="town"}`)
}
