package configs

import (
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/crosspatch-iwf/crosspatch/internal/sipx"
)

func sipAddress(r report, text string) (sipx.Address, bool) {
	address, err := sipx.ParseAddress(text)
	return address, r.given(text != "") && r.require(err == nil, "%.60q is not HOST:PORT, with udp://, tcp:// or tls:// before it or not", withoutLogin(text))
}

func hostPort(r report, text string) (sipx.Address, bool) {
	address, ok := splitHostPort(text)
	return address, r.given(text != "") && r.require(ok, "%.60q is not HOST:PORT", withoutLogin(text))
}

func splitHostPort(text string) (sipx.Address, bool) {
	host, digits, splitErr := net.SplitHostPort(text)
	port, err := strconv.ParseUint(digits, 10, 16)
	return sipx.Address{Transport: sipx.UDP, Host: host, Port: uint16(port)}, splitErr == nil && err == nil
}

func withoutLogin(address string) string {
	if at := strings.LastIndexByte(address, '@'); at >= 0 {
		return "***" + address[at:]
	}
	return address
}

// ipOf asks no resolver, so it returns the zero address for most names.
func ipOf(host string) netip.Addr {
	switch strings.ToLower(host) {
	case "":
		return netip.IPv4Unspecified()
	case "localhost":
		return netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	ip, _ := netip.ParseAddr(host)
	return ip.Unmap()
}

// socket is an address that we listen on or send to, with the key that gives it.
type socket struct {
	report
	host   string
	port   uint16
	stream bool
}

func socketAt(r report, text string) socket {
	address, err := sipx.ParseAddress(text)
	if err != nil {
		address, _ = splitHostPort(text)
	}
	return socket{r, address.Host, address.Port, address.Transport != sipx.UDP}
}

func (s socket) overTCP() socket {
	s.stream = true
	return s
}

func (s socket) everywhere() bool { return ipOf(s.host).IsUnspecified() }

func (s socket) sharesPort(other socket) bool {
	return s.port != 0 && s.port == other.port && s.stream == other.stream
}

func (s socket) sameHost(other socket) bool {
	return strings.EqualFold(s.host, other.host) || ipOf(s.host).IsValid() && ipOf(s.host) == ipOf(other.host)
}

func (s socket) onThisMachine() bool {
	ip := ipOf(s.host)
	own, _ := net.InterfaceAddrs() // without them, only loopback is recognised
	return ip.IsLoopback() || slices.ContainsFunc(own, func(a net.Addr) bool {
		prefix, err := netip.ParsePrefix(a.String())
		return err == nil && prefix.Addr() == ip
	})
}

func (c *Config) sockets(r report) (listeners, peers []socket) {
	for i, text := range c.SIP.Listen {
		listeners = append(listeners, socketAt(r.at("sip.listen").item(i), text))
	}
	listeners = append(listeners, socketAt(r.at("api.listen"), c.API.Listen).overTCP(), socketAt(r.at("login.listen"), c.Login.Listen).overTCP())
	for i, l := range c.Links {
		at := r.at("links").item(i)
		listener := socketAt(at.at("listen"), l.Listen)
		listeners, peers = append(listeners, listener), append(peers, socketAt(at.at("address"), l.Address))
		if l.Type == BSI {
			listeners = append(listeners, listener.overTCP())
		}
	}
	for i, p := range c.Partners {
		peers = append(peers, socketAt(r.at("partners").item(i).at("address"), p.Address))
	}
	return listeners, peers
}

// checkSockets finds ports used twice, and peers that are ourselves.
func (c *Config) checkSockets(r report) {
	listeners, peers := c.sockets(r)
	for i, s := range listeners {
		if first := slices.IndexFunc(listeners[:i], func(other socket) bool {
			return s.sharesPort(other) && (s.sameHost(other) || s.everywhere() || other.everywhere())
		}); first >= 0 {
			s.fail("port %d is already used by %s", s.port, listeners[first].key)
		}
		if ports := c.Media.Ports; !s.stream && s.port != 0 && s.port >= ports.First && s.port <= ports.Last {
			s.warn("port %d lies within media.ports, where a call may take it first", s.port)
		}
	}
	for _, peer := range peers {
		if own := slices.IndexFunc(listeners, func(s socket) bool {
			return s.sharesPort(peer) && (s.sameHost(peer) || peer.everywhere() || s.everywhere() && peer.onThisMachine())
		}); own >= 0 {
			peer.fail("that is our own %s, so traffic would loop", listeners[own].key)
		}
	}
}
