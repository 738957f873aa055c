package client

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"
	"github.com/pion/rtp"

	"github.com/crosspatch-iwf/crosspatch/codec"
	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
)

var pcmu = Media{Codecs: []codec.Codec{codec.PCMU}}

const (
	grantedHex = "81cc0005 00000002 4d435054 0102001e 0e06 0000beef 0000"
	idleHex    = "85cc0003 00000002 4d435054 08020009"
)

// groupCall sets up a call that the server answers with some floor parameters.
func groupCall(p *peer, opts CallOptions, floorParams string, want ...string) (*Call, plane, held, *sipx.Dialog) {
	p.Helper()
	c, m := p.register(Config{Media: pcmu}), p.newPlane()
	done := begin(func() (*Call, error) { return c.CallGroup(p.ctx, fire, opts) })
	invite := p.expect(sip.INVITE, want...)
	if opts.ImplicitRequest {
		m.send(invite, "application", grantedHex) // ahead of the 200
	}
	dialog := p.accept(invite, sdpType, m.sdp(floorParams))
	return must(done())(p), m, invite, dialog
}

func TestTalksAfterAnImplicitRequest(t *testing.T) {
	p := newPeer(t, sipx.Config{})
	opts := CallOptions{ImplicitRequest: true, Broadcast: true, Alias: "sip:ic@x", Media: &Media{Codecs: pcmu.Codecs, FramesPerPacket: 2, Priority: 5, Queueing: true}}
	call, m, invite, _ := groupCall(p, opts, "mc_implicit_request;mc_floor_ssrc=7",
		"a=fmtp:MCPTT mc_queueing;mc_priority=5;mc_granted;mc_implicit_request", "a=ptime:40", "<session-type>prearranged<",
		uriElement("mcptt-request-uri", fire), "<broadcast-ind>true<", uriElement("functional-alias-URI", "sip:ic@x"), "P-Preferred-Service: urn:")
	done := beginErr(func() error { return call.Talk(p.ctx, make([]int16, 4*160), 8000) })
	m.await(m.audio, "8080 .{12} 0000beef (ff){320}")
	m.await(m.audio, "8000 .{12} 0000beef (ff){320}")
	m.await(m.floor, "94cc0003 00000007 4d435054 0d024000")
	m.send(invite, "application", idleHex)
	must(done())(t)
	event[FloorIdle](p, call.client)
}

func TestDeniedQueuedAndRevoked(t *testing.T) {
	p := newPeer(t, sipx.Config{})
	call, m, invite, _ := groupCall(p, CallOptions{Chat: true, Media: &Media{Codecs: pcmu.Codecs, Priority: 3, Queueing: true, SendLocation: true}},
		"mc_queueing", "<session-type>chat<")
	must(0, call.client.SetLocation(Location{45, 90}))(t)
	done := beginErr(func() error { return call.RequestFloor(p.ctx) })
	m.await(m.floor, "80cc0007 .{8} 4d435054 00020300 0d028400 1307 06 400000 400000 000000")
	m.send(invite, "application", "83cc0003 00000002 4d435054 02020005")
	if _, err := done(); !errors.Is(err, FloorDenied{Call: call, Cause: 5}) {
		t.Fatalf("got %v", err)
	}
	if _, err := call.Send(p.ctx, []codec.Frame{codec.Silence(codec.PCMU)}); !errors.Is(err, ErrNoFloor) {
		t.Errorf("sending without the floor: %v", err)
	}

	call.Press()
	m.send(invite, "application", "89cc0003 00000002 4d435054 03020203")
	equal(t, event[FloorQueued](p, call.client).Position, 2)
	position := begin(func() (int, error) { return call.QueuePosition(p.ctx) })
	m.await(m.floor, "88cc0002 .{8} 4d435054")
	m.send(invite, "application", "89cc0003 00000002 4d435054 03020103")
	equal(t, must(position())(t), 1)

	done = beginErr(func() error { return call.Talk(p.ctx, make([]int16, 60*8000), 8000) })
	m.send(invite, "application", grantedHex)
	m.await(m.audio, "8080.*")
	m.send(invite, "application", "86cc0003 00000002 4d435054 02020004")
	m.await(m.floor, "94cc.*")
	m.send(invite, "application", idleHex)
	if _, err := done(); !errors.Is(err, FloorRevoked{Call: call, Cause: 4}) {
		t.Errorf("got %v", err)
	}
}

func TestIncomingCallIsHeardAndMerged(t *testing.T) {
	p := newPeer(t, sipx.Config{})
	c, m := p.register(Config{}), p.newPlane()
	dialog, res, err := p.endpoint.Invite(p.ctx, p.flow, p.request(sip.INVITE, sdpType, m.sdp("mc_queueing;mc_priority=4"), infoType,
		mcpttInfo("<session-type>prearranged</session-type>"+uriElement("mcptt-calling-user-id", bob)+uriElement("mcptt-calling-group-id", fire))), sipx.DialogOptions{})
	must(0, outcome(res, err))(t)
	contains(t, res.String(), "RTP/AVP 0", "a=fmtp:MCPTT mc_priority=4", "+g.3gpp.mcptt")
	started := event[CallStarted](p, c)
	equal(t, started.Info, CallInfo{Type: Prearranged, Incoming: true, Group: fire, Caller: bob, AnswerMode: Automatic, Session: started.Info.Session})

	answer := p.inDialog(dialog, sip.INVITE, sdpType, m.sdp("mc_priority=4"), infoType, mcpttInfo(uriElement("mcptt-calling-group-id", ems)+flagElement("emergency-ind", true)))
	contains(t, answer, capture(res, `(o=.*)`)) // the same SDP keeps its version
	if info := event[CallChanged](p, c).Info; info.Group != ems || info.Urgency != Emergency {
		t.Errorf("got %+v", info)
	}

	m.send(res, "application", "92cc0009 00000002 4d435054 0413"+hex.EncodeToString([]byte(bob))+"000000 0d021000")
	m.await(m.floor, "8acc0004 .{8} 4d435054 0a020000 0c020200")
	m.send(res, "audio", "ffff")
	m.send(res, "audio", "80800001 00000000 00000005"+strings.Repeat("ff", 160))
	m.send(res, "application", idleHex)
	burst := must(started.Call.Listen(p.ctx))(t)
	equal(t, must(burst.PCM(8000))(t), make([]int16, 160))
	equal(t, burst.Group, ems)
	equal(t, event[FloorTaken](p, c).Talker, Talker{User: bob, Indicator: Indicator{Urgency: Emergency}})
	equal(t, c.Drops(), Drops{Packets: 1})

	must(0, dialog.Bye(p.ctx))(t)
	if _, err := started.Call.Listen(p.ctx); !errors.Is(err, ErrCallEnded) || len(c.Calls()) > 0 {
		t.Errorf("after the BYE: %v, %d calls", err, len(c.Calls()))
	}
}

func TestHookRingsAndDeclines(t *testing.T) {
	p := newPeer(t, sipx.Config{})
	invitations, rang := make(chan CallInfo, 1), make(chan struct{})
	p.register(Config{OnCall: func(ctx context.Context, i Invitation) Reply {
		invitations <- i.CallInfo
		i.Ring()
		select {
		case <-rang:
		case <-ctx.Done():
		}
		return Decline
	}})
	req := p.request(sip.INVITE, sdpType, p.newPlane().sdp(""), infoType, mcpttInfo("<session-type>private</session-type>"))
	req.AppendHeader(sip.NewHeader("Answer-Mode", "Manual;require"))
	_, res, err := p.endpoint.Invite(p.ctx, p.flow, req, sipx.DialogOptions{OnProvisional: func(res *sip.Response) {
		if res.StatusCode == sip.StatusRinging {
			rang <- struct{}{}
		}
	}})
	contains(t, must(res, err)(t).String(), "SIP/2.0 480", `"110 `)
	if info := <-invitations; info.Type != Private || info.AnswerMode != Manual || info.Called != alice {
		t.Errorf("got %+v", info)
	}
}

func TestEmergencyMoveRosterAndRejoin(t *testing.T) {
	p := newPeer(t, sipx.Config{})
	call, m, invite, _ := groupCall(p, CallOptions{}, "")
	done := beginErr(func() error { return call.Upgrade(p.ctx, Emergency, true) })
	p.accept(p.expect(sip.INVITE, flagElement("emergency-ind", true), "Resource-Priority: mcpttp.15", "mc_implicit_request"),
		sdpType, m.sdp("mc_implicit_request;mc_granted"))
	must(done())(t)
	event[FloorGranted](p, call.client)
	equal(t, call.Info().Urgency, Emergency)
	done = beginErr(func() error { return call.CancelUrgency(p.ctx) })
	p.accept(p.expect(sip.INVITE, flagElement("emergency-ind", false), "mcpttp.0", "!mc_implicit_request"), sdpType, m.sdp(""))
	must(done())(t)
	equal(t, call.Info().Urgency, Normal)

	done = beginErr(func() error { return call.MoveMedia(p.ctx, ByUpdate) })
	update := p.expect(sip.UPDATE, "!"+capture(invite, `(m=audio \d+ )`))
	p.accept(update, sdpType, m.sdp(""))
	must(done())(t)
	must(call.Send(p.ctx, []codec.Frame{codec.Silence(codec.PCMU)}))(t)
	equal(t, fmt.Sprint(m.await(m.audio, "8080.*").Port()), capture(update, `m=audio (\d+)`))

	users := begin(func() ([]string, error) { return call.WatchParticipants(p.ctx) })
	p.inDialog(p.accept(p.expect(sip.SUBSCRIBE, "SUBSCRIBE sip:session-1@example.org ", "Event: conference")), sip.NOTIFY, "application/conference-info+xml",
		`<conference-info entity="sip:fire@example.org"><users><user entity="sip:bob@example.org"><endpoint><status>connected</status></endpoint></user>`+
			`<user entity="sip:eve@example.org"><endpoint><status>disconnected</status></endpoint></user></users></conference-info>`)
	equal(t, must(users())(t), []string{bob})

	must(0, call.HangUp(p.ctx))(t)
	p.expect(sip.SUBSCRIBE, "Expires: 0").answer(sip.StatusOK)
	again := begin(func() (*Call, error) { return call.client.Rejoin(p.ctx, call.Info(), CallOptions{}) })
	p.expect(sip.INVITE, "INVITE sip:session-1@example.org ").answer(sip.StatusNotFound)
	if _, err := again(); err == nil || err.Error() != "refused with 404 Not Found" {
		t.Errorf("got %v", err)
	}
}

func TestPrivateCallWithDTXAndNoFloorControl(t *testing.T) {
	p := newPeer(t, sipx.Config{})
	c, m := p.register(Config{Media: Media{OctetAligned: true, DTX: true}}), p.newPlane()
	done := begin(func() (*Call, error) {
		return c.CallUser(p.ctx, bob, CallOptions{AnswerMode: Forced, NoFloorControl: true})
	})
	invite := p.expect(sip.INVITE, "Priv-Answer-Mode: Auto", "recipient-list", `<entry uri="`+bob, "octet-align=1", "!m=application")
	reply(invite.Request, sip.StatusRinging)
	event[Ringing](p, c)
	p.accept(invite, sdpType, fmt.Sprintf("v=0\nc=IN IP4 127.0.0.1\nm=audio %d RTP/AVP 98\na=rtpmap:98 AMR-WB/16000\na=fmtp:98 octet-align=1;mode-set=0", portOf(m.audio)))
	call := must(done())(t)
	if header := must(call.Encode(make([]int16, 320), 16000))(t)[0].Data[0]; header != 0x04 {
		t.Errorf("the frame header is %#x, not mode 0", header)
	}

	frame := func(header byte, size int) codec.Frame {
		return codec.Frame{Codec: codec.AMRWB, Data: append([]byte{header}, make([]byte, size)...)}
	}
	speech, sid, noData := frame(0x04, 17), frame(0x4c, 5), frame(0x7c, 0)
	equal(t, len(must(call.Send(p.ctx, []codec.Frame{speech, sid, noData, noData, speech}))(t)), 5)
	deadline, _ := p.ctx.Deadline()
	must(0, m.audio.SetReadDeadline(deadline))(t)
	var first rtp.Packet
	var got []string
	for i := range 3 {
		var packet rtp.Packet
		buffer := make([]byte, maxDatagram)
		must(0, packet.Unmarshal(buffer[:must(m.audio.Read(buffer))(t)]))(t)
		if i == 0 {
			first = packet
		}
		got = append(got, fmt.Sprintf("%d %d %v %x", packet.SequenceNumber-first.SequenceNumber, packet.Timestamp-first.Timestamp, packet.Marker, packet.Payload[:2]))
	}
	if want := []string{"0 0 true f004", "1 320 false f04c", "2 1280 true f004"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
