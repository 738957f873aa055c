//go:build linux

package main

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
)

// handset is one user of a crowd.
type handset struct {
	*crowd
	user    string
	voice   voice
	floor   socket
	arbiter netip.AddrPort // the server's floor port, in a call that it has made
}

// callKind is the part of mcptt-info that comes before the request URI, and the part after.
type callKind struct{ session, indicators string }

var (
	groupCall     = callKind{session: "prearranged"}
	privateCall   = callKind{session: "private"}
	emergencyCall = callKind{"prearranged", `<emergency-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></emergency-ind>`}
)

func (h *handset) description(payloadType, floorParams string) string {
	return audioDescription(h.voice.addr, payloadType) +
		fmt.Sprintf("m=application %d udp MCPTT\r\na=fmtp:MCPTT mc_priority=1%s\r\n", h.floor.addr.Port(), floorParams)
}

// call makes a call with an implicit floor request, and returns when the floor was granted.
func (h *handset) call(kind callKind, target string) (*sipx.Dialog, time.Time) {
	h.floor.drain()
	psi := h.uri("participating")
	req := sipx.NewRequest(sip.INVITE, psi, h.uri(h.user), psi, h.endpoint.Contact(h.flow, h.user),
		sip.NewHeader("Content-Type", "multipart/mixed;boundary=part"))
	req.SetBody(fmt.Appendf(nil, "--part\r\nContent-Type: application/sdp\r\n\r\n%s\r\n"+
		"--part\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n"+
		`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><session-type>%s</session-type>`+
		`<mcptt-request-uri type="Normal"><mcpttURI>%s</mcpttURI></mcptt-request-uri>%s</mcptt-Params></mcpttinfo>`+
		"\r\n--part--\r\n", h.description(strconv.Itoa(payloadType), ";mc_implicit_request"), kind.session, target, kind.indicators))
	dialog, res, err := h.endpoint.Invite(h.t.ctx, h.flow, req, sipx.DialogOptions{})
	answered := time.Now()
	h.expectSuccess(res, err, "calling "+target)
	h.voice.to, h.arbiter = h.t.mediaPort(res.Body(), h.system.host, "audio"), h.t.mediaPort(res.Body(), h.system.host, "application")
	if granted := h.expect(floorGranted); granted.After(answered) {
		return dialog, granted
	}
	return dialog, answered
}

// floorMessage is the subtype of an RTCP APP packet (TS 24.380 §8.2.2).
type floorMessage byte

const (
	floorRequest floorMessage = 0
	floorGranted floorMessage = 1
	floorRelease floorMessage = 4
	floorIdle    floorMessage = 5
)

func (h *handset) sendFloor(m floorMessage) time.Time {
	return h.floor.send([]byte{0x80 | byte(m), 204, 0, 2, 0, 0, 0, 1, 'M', 'C', 'P', 'T'}, h.arbiter)
}

// expect skips to the next message of a type, and returns when it arrived.
func (h *handset) expect(m floorMessage) time.Time {
	for {
		a, ok := h.floor.next(20 * time.Second)
		if !ok {
			h.t.check(errors.New("it did not come"), fmt.Sprintf("waiting for floor message %d", m))
		}
		if floorMessage(a.head[0]&0x0f) == m {
			return a.at
		}
	}
}

func (h *handset) releaseFloor() {
	h.floor.drain()
	h.sendFloor(floorRelease)
	h.expect(floorIdle)
}

// requestFloor returns how long the grant took.
func (h *handset) requestFloor() time.Duration {
	h.floor.drain()
	asked := h.sendFloor(floorRequest)
	return h.expect(floorGranted).Sub(asked)
}
