package bsi

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/internal/analog"
)

// Config describes a link. Address and Listen are required.
type Config struct {
	// Address is the box's udp://host:port or tcp://host:port, resolved on each
	// attempt. SIP and RTP are taken only from that host.
	Address string
	// Listen is our own host:port for SIP, over both UDP and TCP.
	Listen string
	// Answer makes the link wait for the box to call. Otherwise it keeps a call to the box standing.
	Answer bool
	// Resource is the user part of the URI that is called: the box's name for
	// the channel, or with Answer the only one that we take calls for.
	Resource string
	// Username and Password answer the box's digest challenge.
	Username, Password string

	// Advertise is our address as the box sees it through NAT, for SIP and SDP.
	Advertise netip.Addr
	// FirstPort and LastPort bound the RTP ports. The default is any free port.
	FirstPort, LastPort uint16
	// Keepalive is the time between OPTIONS requests, which show whether the box
	// still holds the call, and between keep-alives on the RTP port. The default is 15 s.
	Keepalive time.Duration
	// NoOptions is for a box that ignores OPTIONS in a call, and would seem dead.
	NoOptions bool

	// Analog's keying defaults to [lmr.KeyByVoice].
	lmr.Analog
}

const minKeepalive = 100 * time.Millisecond

// userPart is the user of RFC 3261 25.1.
var userPart = regexp.MustCompile(`^[\w.!~*'()&=+$,%-]*$`)

// settle fills in the defaults, and reports every fault by the name of its key in the configuration file.
func (c Config) settle() (Config, error) {
	var faults []error
	require := func(ok bool, format string, args ...any) {
		if !ok {
			faults = append(faults, fmt.Errorf(format, args...))
		}
	}
	peer, err := sipx.ParseAddress(c.Address)
	require(err == nil, "address: %w", err)
	require(err != nil || peer.Transport != sipx.TLS && peer.Port != 0, "address: %q needs udp or tcp, and a port other than 0", c.Address)
	_, err = sipx.ParseAddress(c.Listen)
	require(err == nil && !strings.Contains(c.Listen, "://"), "listen: %q is not host:port", c.Listen)
	require(userPart.MatchString(c.Resource), "resource: %q cannot stand before the @ of a SIP URI", c.Resource)
	require((c.Username == "") == (c.Password == ""), "username: it needs a password, as a password needs it")
	require(c.FirstPort == 0 && c.LastPort == 0 || c.FirstPort > 0 && int(c.FirstPort)+int(c.FirstPort%2)+2 <= int(c.LastPort),
		"media_ports: %d-%d does not hold two even ports", c.FirstPort, c.LastPort)
	c.Keepalive = cmp.Or(c.Keepalive, 15*time.Second)
	require(c.Keepalive >= minKeepalive, "keepalive: %v is under %v", c.Keepalive, minKeepalive)
	c.Advertise = c.Advertise.Unmap()
	c.Analog, err = analog.Settle(c.Analog, lmr.KeyByVoice)
	return c, errors.Join(append(faults, err)...)
}
