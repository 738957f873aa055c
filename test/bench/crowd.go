//go:build linux

package main

import (
	"context"
	"fmt"
	"net/netip"
	"regexp"
	"strconv"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/test/internal/rig"
)

// crowd is the SIP side of many handsets, on one socket. It says the least that
// the server needs, because mcptt/client would take the cores from the server.
type crowd struct {
	t        *trial
	system   *system
	endpoint *sipx.Endpoint
	flow     sipx.Flow
	handsets sync.Map // by user name

	// When each INVITE and MESSAGE was handled, and each answered call ended.
	invited, notified, released chan time.Time
}

func (s *system) newCrowd() *crowd {
	c := &crowd{t: s.t, system: s}
	for _, events := range []*chan time.Time{&c.invited, &c.notified, &c.released} {
		*events = make(chan time.Time, 2*len(s.users))
	}
	var err error
	c.endpoint, err = sipx.Listen(sipx.Config{
		Listen: []string{"udp://127.0.0.1:0"}, Handler: c.handle,
		Credentials: func(req *sip.Request) (string, string) { return req.From().Address.User, rig.Password },
	})
	if err != nil {
		s.t.check(err, "listening for SIP")
	}
	s.t.atEnd(func() { c.endpoint.Close() })
	c.flow, err = c.endpoint.Resolve(s.t.ctx, s.address("udp"))
	s.t.check(err, "resolving the server")
	return c
}

func (c *crowd) uri(user string) sip.Uri {
	return sip.Uri{Scheme: "sip", User: user, Host: c.system.domain()}
}

func (c *crowd) registration(user string) *sip.Request {
	return sipx.NewRequest(sip.REGISTER, c.uri(""), c.uri(user), c.uri(user), c.endpoint.Contact(c.flow, user))
}

func (c *crowd) expectSuccess(res *sip.Response, err error, doing string) {
	if err == nil && !res.IsSuccess() {
		err = fmt.Errorf("%s %s", res.StartLine(), sipx.Header(res, "Warning"))
	}
	c.t.check(err, doing)
}

// register registers a handset for each user.
func (c *crowd) register(users []string) []*handset {
	handsets := make([]*handset, len(users))
	c.t.each(len(users), 64, func(i int) {
		handsets[i] = &handset{crowd: c, user: users[i], voice: voice{socket: c.t.openSocket()}, floor: c.t.openSocket()}
		c.handsets.Store(users[i], handsets[i])
		res, err := c.endpoint.Do(c.t.ctx, c.flow, c.registration(users[i]))
		c.expectSuccess(res, err, "registering "+users[i])
	})
	return handsets
}

// last waits for n events and returns the time of the latest.
func (c *crowd) last(events <-chan time.Time, n int) (latest time.Time) {
	for range n {
		if at := receive(c.t, events); at.After(latest) {
			latest = at
		}
	}
	return latest
}

func tell(events chan<- time.Time) {
	select {
	case events <- time.Now():
	default: // nobody is counting
	}
}

var offeredType = regexp.MustCompile(`a=rtpmap:(\d+) AMR-WB/`)

func (c *crowd) handle(r *sipx.Request) {
	called, known := c.handsets.Load(r.Recipient.User)
	switch offered := offeredType.FindSubmatch(r.Body()); {
	case r.Method == sip.MESSAGE:
		tell(c.notified)
		_ = r.Reply(sip.StatusOK) // if it is lost, the server asks again
	case known && offered != nil:
		tell(c.invited)
		h := called.(*handset)
		res := r.Response(sip.StatusOK, c.endpoint.Contact(c.flow, h.user), sip.NewHeader("Content-Type", "application/sdp"))
		res.SetBody([]byte(h.description(string(offered[1]), "")))
		if dialog, err := r.Accept(res, sipx.DialogOptions{}); err == nil {
			context.AfterFunc(dialog.Context(), func() { tell(c.released) })
		}
	default:
		_ = r.Reply(sip.StatusNotAcceptableHere)
	}
}

// mediaPort returns the port of a media line in SDP.
func (t *trial) mediaPort(sdp []byte, host netip.Addr, media string) netip.AddrPort {
	return netip.AddrPortFrom(host, uint16(t.number(sdp, `m=`+media+` (\d+)`)))
}

// audioDescription is SDP for AMR-WB in the bandwidth-efficient packing.
func audioDescription(audio netip.AddrPort, payloadType string) string {
	return "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n" +
		"m=audio " + strconv.Itoa(int(audio.Port())) + " RTP/AVP " + payloadType + "\r\na=rtpmap:" + payloadType + " AMR-WB/16000\r\n"
}
