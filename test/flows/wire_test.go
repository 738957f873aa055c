package flows

import (
	"bytes"
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/crosspatch-iwf/crosspatch/internal/testenv"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// One AMR-WB frame of 12.65 kbit/s whose 253 bits are all ones, in each packing (RFC 4867 §4.3, §4.4).
var (
	efficientFrame = slices.Concat([]byte{0xF1, 0x7F}, bytes.Repeat([]byte{0xFF}, 30), []byte{0xFE})
	alignedFrame   = slices.Concat([]byte{0xF0, 0x14}, bytes.Repeat([]byte{0xFF}, 31), []byte{0xF8})
)

// The fields of TS 24.380 §8.2.3.
const priorityField, durationField, causeField, queueField, talkerField, sourceField, typeField, ssrcField = 0, 1, 2, 3, 4, 10, 12, 14

// TestTS24380_6_3_FloorControlOnTheWire plays a whole incident with hand-written
// packets, and then has tshark and xmllint judge all that the server sent.
func TestTS24380_6_3_FloorControlOnTheWire(t *testing.T) {
	w := world(t, rig.Setup{Users: map[string]string{"carol": "priority: 9"}})
	alice, bob, carol := newHandset(t, w, "alice"), newHandset(t, w, "bob"), newHandset(t, w, "carol")
	for _, h := range []*handset{alice, bob, carol} {
		h.register(600).subscribe().is(200)
		h.accept("NOTIFY")
		h.affiliate(w.Fire).is(200)
		h.accept("NOTIFY")
	}
	cause := func(fields map[byte]string) byte { return fields[causeField][1] }

	// §14.3.4: without mc_granted, the grant follows as a message.
	answer := alice.invite(w.Fire, amrWB, "mc_priority=5;mc_implicit_request").is(200).has("mc_implicit_request")
	equal(t, "the talk time", alice.told(floorGranted)[durationField], "\x00\x1e")
	bob.answer(octetAligned, "mc_queueing;mc_priority=1")
	carol.answer(amrWB, "mc_priority=9")
	taken := bob.told(floorTaken)
	equal(t, "the talker", taken[talkerField], alice.id)
	carol.told(floorTaken)
	alice.speak(97, 0, efficientFrame)
	packet := bob.listen()
	equal(t, "the repacked frame", string(packet[12:]), string(alignedFrame))
	equal(t, "the marker and payload type", packet[1], 0x80|98)
	equal(t, "the SSRC", string(packet[8:12]), taken[ssrcField][:4])
	equal(t, "the relayed frame", string(carol.listen()[12:]), string(efficientFrame))

	carol.tell(floorRequest, priorityField, 2, 1, 0)
	equal(t, "the cause of a denial without queueing", cause(carol.told(floorDeny)), 1)
	bob.tell(floorRequest)
	equal(t, "bob's place", bob.told(positionInfo)[queueField][0], 1)
	bob.tell(positionRequest)
	equal(t, "bob's place", bob.told(positionInfo)[queueField][0], 1)

	carol.tell(floorRequest, priorityField, 2, 9, 0)
	equal(t, "the cause of a pre-emption", cause(alice.told(floorRevoke)), 4)
	alice.tell(floorRelease | ackWanted)
	ack := alice.told(floorAck)
	equal(t, "the acknowledgement's source and type", ack[sourceField]+ack[typeField], "\x00\x02\x04\x00")
	carol.told(floorGranted)
	equal(t, "the talker", alice.told(floorTaken)[talkerField], carol.id)
	carol.tell(floorRelease)
	equal(t, "the talker from the queue", alice.told(floorTaken)[talkerField], bob.id)
	bob.tell(floorRelease)
	alice.told(floorIdle)

	onAir(t, w, 101, 7001)
	key(t, w, 1001, 101, short)
	equal(t, "the radio", alice.told(floorTaken)[talkerField], w.Radio(1001))
	for range short {
		alice.listen()
		bob.listen()
	}

	alice.do("SUBSCRIBE", answer.find(`Contact: <([^>]*)`), "Event: conference\nExpires: 0", infoType, info("", w.Fire)).is(200)
	alice.accept("NOTIFY").has("conference-info", bob.id)
	alice.invite(w.EMS, amrWB, "").is(403).has(`Warning: 399 county.example.org "120 `)
	id := w.Server.Regroup("incident1", w.Fire, w.EMS)
	alice.accept("MESSAGE").has("<regroup-action>create<", "<mcptt-regroup-uri><mcptt-regroup-uri>"+id+"<", "<preconfigured-group>"+w.Server.ID("incident"))
	w.Server.Cancel(id)
	alice.accept("MESSAGE").has("<regroup-action>remove<", "<preconfigured-group>")
	_, stop := meanwhile(t, func(context.Context) error { return w.Server.Node.Close() })
	alice.accept("BYE")
	stop()

	t.Run("tshark", func(t *testing.T) { dissect(t, alice, bob) })
	t.Run("xmllint", func(t *testing.T) { validate(t, alice, bob) })
}

// dissect checks one handset of each packing.
func dissect(t *testing.T, efficient, aligned *handset) {
	for h, packing := range map[*handset]string{efficient: "RFC 3267 BW-efficient", aligned: "RFC 3267 octet aligned"} {
		// tshark would learn of the ports from the SDP, but the capture has other addresses.
		testenv.Capture{
			Datagrams: slices.Concat(h.sip.received, h.audio.received, h.floor.received),
			DecodeAs: []string{
				fmt.Sprintf("udp.port==%d,sip", h.sip.address().Port()), fmt.Sprintf("udp.port==%d,rtp", h.audio.address().Port()),
				fmt.Sprintf("udp.port==%d,rtcp", h.floor.address().Port()), "rtp.pt==97,amr_wb", "rtp.pt==98,amr_wb",
			},
			Options: []string{"amr.encoding.version:" + packing},
		}.CheckWellFormed(t)
	}
}

// validate checks each distinct document that has a schema. Tuple IDs are
// URIs in TS 24.379, which RFC 3863's schema does not allow, so those are replaced.
func validate(t *testing.T, handsets ...*handset) {
	document, tuple := regexp.MustCompile(`(?s)<(mcpttinfo|presence|conference-info)\b.*?</(?:mcpttinfo|presence|conference-info)>`), regexp.MustCompile(`<tuple id="[^"]*"`)
	roots, done := map[string]bool{}, map[string]bool{}
	for _, h := range handsets {
		for text := range h.seen {
			for _, match := range document.FindAllStringSubmatch(text, -1) {
				if !done[match[0]] {
					done[match[0]], roots[match[1]] = true, true
					testenv.ValidateXML(t, []byte(tuple.ReplaceAllString(match[0], `<tuple id="t"`)))
				}
			}
		}
	}
	equal(t, "kinds of document", len(roots), 3)
}

func TestTS24380_6_3_4_4_4_TalkTimeAndMediaWithoutPermission(t *testing.T) {
	w := world(t, rig.Setup{Groups: map[string]string{"office": "talk_time: 1s"}})
	alice, bob := newHandset(t, w, "alice").register(600), newHandset(t, w, "bob").register(600)
	alice.affiliate(w.Office).is(200)
	alice.invite(w.Office, amrWB, "").is(200)
	alice.tell(floorRequest)
	equal(t, "the cause when she is alone", alice.told(floorDeny)[causeField][1], 3)
	bob.affiliate(w.Office).is(200)
	bob.answer(amrWB, "")
	bob.told(floorIdle)
	alice.tell(floorRequest)
	alice.told(floorGranted)
	bob.told(floorTaken)
	bob.speak(97, 0, efficientFrame)
	equal(t, "the cause for media without permission", bob.told(floorRevoke)[causeField][1], 3)
	alice.speak(97, 0, efficientFrame)
	for range 2 { // T2, and then T8
		equal(t, "the cause for too long a burst", alice.told(floorRevoke)[causeField][1], 2)
	}
}

func TestFieldFault12_MediaFollowsANATsPorts(t *testing.T) {
	w := world(t, rig.Setup{})
	alice := newHandset(t, w, "alice").register(600)
	alice.affiliate(w.Fire).is(200)
	private := strings.ReplaceAll(alice.sdp(amrWB, ""), alice.sip.address().Addr().String(), rig.Host().String())
	alice.do("INVITE", alice.psi, "", "sdp", private, infoType, info("prearranged", w.Fire)).is(200)
	// Her packets come from other ports than her SDP names, and later from yet others.
	for range 2 {
		alice.audio, alice.floor = newSocket(t, alice.sip.address().Addr()), newSocket(t, alice.sip.address().Addr())
		alice.tell(floorRequest)
		alice.told(floorGranted)
		for n := range 9 {
			alice.speak(97, n, efficientFrame)
		}
		alice.tell(floorRelease)
		onAir(t, w, 101, 7001)
		key(t, w, 1001, 101, short)
		alice.told(floorTaken)
		alice.listen()
		alice.told(floorIdle)
	}
}
