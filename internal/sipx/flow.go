package sipx

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// Transport is what carries SIP.
type Transport string

// The transports, as addresses spell them.
const (
	UDP Transport = "udp"
	TCP Transport = "tcp"
	TLS Transport = "tls"
)

func (t Transport) via() string { return strings.ToUpper(string(t)) }

// Flow says where a request came from, and so where to send one (RFC 5626 3).
// It is comparable and can be stored as JSON. A stored UDP flow works after a
// restart; a connection that the peer made fails with [ErrFlowClosed] once gone.
type Flow struct {
	Transport Transport      `json:"transport"`
	Remote    netip.AddrPort `json:"remote"`
	// Local is our end: the address that reaches the peer, never a wildcard, with
	// the listener's port. The port is 0 when we dial and have no such listener.
	Local netip.AddrPort `json:"local"`
	// Host is set only on a TCP or TLS flow that we dial, and dial again whenever
	// it is needed and closed. It is the host as configured.
	Host string `json:"host,omitempty"`
}

// String returns the peer's address, as in udp://192.0.2.1:5060.
func (f Flow) String() string { return string(f.Transport) + "://" + f.Remote.String() }

// Address is a parsed transport://host:port.
type Address struct {
	Transport Transport
	Host      string // a name, or an IP address without brackets
	Port      uint16
}

// ParseAddress reads transport://host:port. The transport defaults to udp, and
// the port to 5060, or 5061 for tls.
func ParseAddress(s string) (Address, error) {
	scheme, rest, found := strings.Cut(s, "://")
	if !found {
		scheme, rest = string(UDP), s
	}
	a := Address{Transport: Transport(strings.ToLower(scheme))}
	if a.Transport != UDP && a.Transport != TCP && a.Transport != TLS {
		return Address{}, fmt.Errorf("SIP address %q: the transport must be udp, tcp or tls", s)
	}
	host, port, err := splitHostPort(rest, sip.DefaultPort(scheme))
	if err != nil {
		return Address{}, fmt.Errorf("SIP address %q: %w", s, err)
	}
	a.Host, a.Port = host, uint16(port)
	return a, nil
}

// String returns the form that [ParseAddress] reads.
func (a Address) String() string { return string(a.Transport) + "://" + a.hostPort() }

func (a Address) hostPort() string { return net.JoinHostPort(a.Host, strconv.Itoa(int(a.Port))) }

func splitHostPort(s string, defaultPort int) (string, int, error) {
	bare := strings.TrimSuffix(strings.TrimPrefix(s, "["), "]")
	if _, err := netip.ParseAddr(bare); err == nil {
		return bare, defaultPort, nil
	}
	if s == "" || strings.ContainsAny(s, "/@; \t\r\n") {
		return "", 0, fmt.Errorf("%q is not host or host:port", s)
	}
	if !strings.Contains(s, ":") {
		return s, defaultPort, nil
	}
	host, digits, err := net.SplitHostPort(s)
	if err != nil {
		return "", 0, err
	}
	port, err := strconv.ParseUint(digits, 10, 16)
	if err != nil {
		return "", 0, fmt.Errorf("port %q is not a number up to 65535", digits)
	}
	return host, int(port), nil
}

// Resolve looks up an address (see [ParseAddress]) and returns the flow to it.
// It sends the peer nothing. Call it for each attempt, so that a change in DNS
// takes effect. A and AAAA records count; SRV records do not.
func (e *Endpoint) Resolve(ctx context.Context, address string) (Flow, error) {
	a, err := ParseAddress(address)
	if err != nil {
		return Flow{}, err
	}
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", a.Host)
	if err != nil {
		return Flow{}, fmt.Errorf("resolving %s: %w", address, err)
	}
	// Of a name's addresses, one that a listener can serve comes first, then IPv4.
	var best Flow
	rank := -1
	for _, ip := range ips {
		flow, flowErr := e.flowTo(a, ip.Unmap())
		if flowErr != nil {
			err = flowErr
			continue
		}
		r := 0
		if flow.Local.Port() != 0 {
			r += 2
		}
		if flow.Remote.Addr().Is4() {
			r++
		}
		if r > rank {
			best, rank = flow, r
		}
	}
	if rank < 0 {
		return Flow{}, fmt.Errorf("reaching %s: %w", address, err)
	}
	return best, nil
}

func (e *Endpoint) flowTo(a Address, ip netip.Addr) (Flow, error) {
	flow := Flow{Transport: a.Transport, Remote: netip.AddrPortFrom(ip, a.Port)}
	// Connecting a UDP socket asks the kernel for the route and sends nothing.
	probe, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(flow.Remote))
	if err != nil {
		return Flow{}, err
	}
	source := addrPort(probe.LocalAddr()).Addr()
	probe.Close()

	flow.Local = e.localFor(a.Transport, source)
	if a.Transport != UDP {
		flow.Host = a.Host
	} else if flow.Local.Port() == 0 {
		return Flow{}, fmt.Errorf("no udp:// listener can send to %s", ip)
	}
	return flow, nil
}

// localFor chooses our end of a flow whose route leaves from source. Peers trust
// us by address, so one that we listen on is preferred even to source.
func (e *Endpoint) localFor(transport Transport, source netip.Addr) netip.AddrPort {
	var onRoute, offRoute, otherTransport netip.AddrPort
	for _, l := range e.listeners {
		own := l.addr.Addr()
		if own.Is4() != source.Is4() || own.IsLoopback() && !source.IsLoopback() {
			continue
		}
		if own.IsUnspecified() {
			own = source
		}
		switch {
		case l.transport != transport:
			otherTransport = cmp.Or(otherTransport, netip.AddrPortFrom(own, 0))
		case own == source:
			onRoute = cmp.Or(onRoute, netip.AddrPortFrom(own, l.addr.Port()))
		default:
			offRoute = cmp.Or(offRoute, l.addr)
		}
	}
	return cmp.Or(onRoute, offRoute, otherTransport, netip.AddrPortFrom(source, 0))
}

// Contact returns a Contact header by which the peer on flow reaches us, ready
// for feature tags to be added. user may be empty.
func (e *Endpoint) Contact(flow Flow, user string) *sip.ContactHeader {
	uri := sip.Uri{Scheme: "sip", User: user}
	uri.Host, uri.Port = e.sentBy(flow)
	if flow.Transport != UDP {
		uri.UriParams.Add("transport", string(flow.Transport))
	}
	return &sip.ContactHeader{Address: uri}
}

func (e *Endpoint) sentBy(flow Flow) (host string, port int) {
	host = cmp.Or(e.advertisedHost, flow.Local.Addr().WithZone("").String())
	if e.advertisedPort >= 0 {
		return host, e.advertisedPort
	}
	return host, int(flow.Local.Port())
}

func addrPort(a net.Addr) netip.AddrPort {
	return unmap(a.(interface{ AddrPort() netip.AddrPort }).AddrPort())
}

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }
