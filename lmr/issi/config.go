package issi

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
	"github.com/crosspatch-iwf/crosspatch/internal/udp"
	"github.com/crosspatch-iwf/crosspatch/lmr"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/internal/p25sip"
	"github.com/crosspatch-iwf/crosspatch/lmr/issi/internal/rfss"
)

// Config describes a link. All but the first four fields may be left out.
type Config struct {
	// Address is the peer RFSS's host:port, resolved on each attempt. SIP is
	// taken only from that host.
	Address string
	// Listen is our own host:port for SIP over UDP.
	Listen string
	// LocalRFSS and PeerRFSS are RFSS.system.WACN in hexadecimal, as in 02.ad5.bee07.
	LocalRFSS, PeerRFSS string

	// Home lists the talkgroups homed with us. All others are homed at the peer.
	Home []lmr.TalkgroupID
	// MediaAddress is our address for RTP. The default is that of Listen.
	MediaAddress netip.Addr
	// FirstPort and LastPort bound the RTP ports, one even port to a call. The default is any free port.
	FirstPort, LastPort uint16
	// Confirmed makes the calls that we set up confirmed ones, in which speech waits for a channel.
	Confirmed bool
	// Priority is the level of our calls and talk spurts, from 1 to 10, the highest. The default is 4.
	Priority int

	// HangTime is how long a call outlasts its last talk spurt. The default is 30 s.
	HangTime time.Duration
	// Heartbeat is the time between a call's heartbeats, in whole seconds up to 255. The default is 10 s.
	Heartbeat time.Duration
	// Keepalive is the longest time between requests that show whether the peer is up. The default is 10 s.
	Keepalive time.Duration
	// Refresh is the time between registrations of each talkgroup, and so the
	// longest that a restart of the peer goes unnoticed. The default is 1 min.
	Refresh time.Duration
	// Timeout is how long the peer has to answer a request. The default is 4 s.
	Timeout time.Duration
}

// check reports every fault at once, by the name of its key in the configuration file.
func (c Config) check() (rfss.Config, error) {
	var faults []error
	fault := func(key string, err error) {
		if err != nil {
			faults = append(faults, fmt.Errorf("%s: %w", key, err))
		}
	}
	require := func(ok bool, key, format string, args ...any) {
		if !ok {
			fault(key, fmt.Errorf(format, args...))
		}
	}
	duration := func(key string, d, fallback time.Duration) time.Duration {
		require(d >= 0, key, "%v is negative", d)
		return cmp.Or(d, fallback)
	}

	home := make(map[lmr.TalkgroupID]bool, len(c.Home))
	for _, id := range c.Home {
		require(id > 0 && id <= p25sip.MaxTalkgroup, "home_talkgroups", "%d is not 1 to %d", id, p25sip.MaxTalkgroup)
		home[id] = true
	}
	out := rfss.Config{
		Address: c.Address, Listen: c.Listen, Home: func(id lmr.TalkgroupID) bool { return home[id] },
		MediaAddress: c.MediaAddress.Unmap(), Ports: udp.Range{First: c.FirstPort, Last: c.LastPort},
		Confirmed: c.Confirmed, Priority: cmp.Or(c.Priority, rfss.DefaultPriority),
		HangTime:  duration("hang_time", c.HangTime, rfss.DefaultHangTime),
		Heartbeat: duration("heartbeat", c.Heartbeat, rfss.DefaultHeartbeat),
		Keepalive: duration("keepalive", c.Keepalive, rfss.DefaultKeepalive),
		Refresh:   duration("refresh", c.Refresh, rfss.DefaultRefresh),
		Timeout:   duration("timeout", c.Timeout, rfss.DefaultTimeout),
	}
	var errLocal, errPeer error
	out.Local, errLocal = p25sip.ParseRFSS(c.LocalRFSS)
	out.Peer, errPeer = p25sip.ParseRFSS(c.PeerRFSS)
	fault("address", checkAddress(c.Address, 1))
	fault("listen", checkAddress(c.Listen, 0))
	fault("local_rfss", errLocal)
	fault("peer_rfss", errPeer)
	require(errLocal != nil || out.Local != out.Peer, "peer_rfss", "it is the same as local_rfss")
	require(out.Ports == udp.Range{} || c.FirstPort > 0 && int(c.FirstPort)+int(c.FirstPort%2) <= int(c.LastPort),
		"media_ports", "%d-%d holds no even port", c.FirstPort, c.LastPort)
	require(out.Priority >= p25sip.MinLevel && out.Priority <= p25sip.MaxLevel,
		"priority", "%d is not %d to %d", c.Priority, p25sip.MinLevel, p25sip.MaxLevel)
	require(out.Heartbeat%time.Second == 0 && out.Heartbeat <= 255*time.Second,
		"heartbeat", "%v is not a whole number of seconds up to 255", c.Heartbeat)
	return out, errors.Join(faults...)
}

func checkAddress(address string, leastPort uint16) error {
	switch a, err := sipx.ParseAddress(address); {
	case err != nil:
		return err
	case a.Transport != sipx.UDP:
		return fmt.Errorf("%q: the ISSI runs over UDP", address)
	case a.Port < leastPort:
		return fmt.Errorf("%q has port 0", address)
	}
	return nil
}
